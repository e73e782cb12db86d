"""Normal and mixture-of-normal populations of (coef, log sigma); see Mittman (2017, chapter 5)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from ...data import Expression
from .. import math
from ..core.model import Values
from ..core.ppl import PPL, Dims
from ..math import Array
from .base import REGRESSION, ExpressionModel, Inputs, declare_weights, draw_weights, require_truncation
from .statistics import GeneStatistics


class Base(NamedTuple):
    """A component's mean ~ Normal(centre, scale), and its covariance is inverse Wishart with mean
    diag(width^2).

    The degrees of freedom are the dimension plus 2, so a gene alone in a component has t tails, with 3.
    """

    centre: Array
    scale: Array
    width: Array

    @property
    def degrees(self) -> np.ndarray:
        """Of the squared diagonal of the precision's Cholesky factor (Bartlett's decomposition)."""
        return len(self.centre) + 2.0 - np.arange(len(self.centre))


@dataclass(frozen=True, eq=False, repr=False)
class NormalPopulations(ExpressionModel):
    """Each gene's (coef, log sigma) is drawn from one of `_size` multivariate normals."""

    def _relative_width(self) -> float:
        """The prior width of a component, as a share of the spread of the least-squares estimates."""
        raise NotImplementedError

    def _base(self, genes: GeneStatistics) -> Base:
        log_sigma = np.log(genes.variance) / 2
        spread = np.append(genes.spread, max(log_sigma.std(), 0.1))
        return Base(
            np.median(np.column_stack([genes.estimate, log_sigma]), axis=0),
            spread,
            spread * self._relative_width(),
        )

    def _population_dims(self, data: Expression) -> tuple[dict[str, Dims], dict[str, Any]]:
        size, terms = self._size(len(data.genes)), range(len(data.coefficients) + 1)
        dims = {
            "component_mean": ("component", "term"),
            "component_root": ("component", "term", "axis"),
            "log_weight": ("component",),
        }
        coords = {
            "component": range(size),
            "term": terms,
            "axis": terms,
            "pair": range(len(terms) * (len(terms) - 1) // 2),
        }
        return dims, coords | ({"stick": range(size - 1)} if size > 1 else {})

    def _declare(self, ppl: PPL, inputs: Inputs) -> None:
        """The allocations are summed out. Genes are sampled in standard errors from their estimates."""
        base, genes, size = inputs.base, inputs.genes, ppl.sizes["term"]
        if ppl.sizes["component"] > 1:
            log_weight = declare_weights(ppl, inputs.priors["concentration"], 0.0, "component")
        else:
            log_weight = ppl.deterministic("log_weight", np.zeros(1), ("component",))
        mean = base.centre + base.scale * ppl.normal("component_score", 0.0, 1.0, ("component", "term"))
        log_diagonal = ppl.flat("component_log_diagonal", ("component", "term"))
        ppl.factor("component_diagonal", base.degrees * log_diagonal - math.exp(2 * log_diagonal) / 2)
        below = ppl.normal("component_below", 0.0, 1.0, ("component", "pair"))
        root = _assemble(math.exp(log_diagonal), below, size) / base.width[:, None]
        ppl.deterministic("component_mean", mean, ("component", "term"))
        ppl.deterministic("component_root", root, ("component", "term", "axis"))

        errors = math.exp(base.centre[-1]) / math.sqrt(genes.information.diagonal(0, 1, 2))
        coef = ppl.deterministic(
            "coef",
            genes.estimate + errors * ppl.flat("coef_score", ("gene", "coefficient")),
            ("gene", "coefficient"),
        )
        log_sigma = base.centre[-1] + ppl.flat("sigma_score", ("gene",))
        ppl.deterministic("sigma", math.exp(log_sigma), ("gene",))
        point = math.concatenate([coef, log_sigma[:, None]], axis=1)
        scores = ((point[:, None, :, None] - mean[None, :, :, None]) * root[None]).sum(axis=2)
        ppl.factor(
            "population",
            math.logsumexp(log_weight + log_diagonal.sum(axis=1) - (scores**2).sum(axis=-1) / 2, axis=1),
        )
        ppl.factor("likelihood", genes.log_likelihood(coef[:, None], log_sigma[:, None]))

    def _draw_population(self, inputs: Inputs, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        base, terms = inputs.base, len(inputs.base.centre)
        weights = (
            draw_weights(inputs.priors["concentration"], 0.0, size, rng)
            if size > 1
            else {"log_weight": np.zeros(1)}
        )
        bartlett = _assemble(
            np.sqrt(rng.chisquare(base.degrees, (size, terms))),
            rng.normal(size=(size, terms * (terms - 1) // 2)),
            terms,
        )
        return weights | {
            "component_mean": rng.normal(base.centre, base.scale, (size, terms)),
            "component_root": bartlett / base.width[:, None],
        }

    def _draw_genes(
        self, population: Values, member: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        mean, root = population["component_mean"][member], population["component_root"][member]
        point = mean + np.linalg.solve(root.mT, rng.normal(size=(*mean.shape, 1)))[..., 0]
        return {"coef": point[:, :-1], "sigma": np.exp(point[:, -1])}


def _assemble(diagonal: Array, below: Array, size: int) -> Array:
    """Lower triangular matrices, with a first axis of components."""
    rows, columns = np.tril_indices(size, -1)
    place = np.zeros((size, size), dtype=int)
    place[rows, columns] = np.arange(len(rows))
    return diagonal[:, :, None] * np.eye(size) + below[:, place] * np.tri(size, k=-1)


@dataclass(frozen=True, eq=False, repr=False)
class MixtureRegression(NormalPopulations):
    """A Dirichlet-process mixture of normals, cut off at `truncation` components: by default genes^0.38,
    and at least 40.

    It learns skewness, heavy tails and the dependence of effects and noise on the level of expression,
    with dozens of components where `BNPRegression` needs thousands of atoms.
    """

    truncation: int | None = None

    equations = (
        REGRESSION,
        "(coef, log sigma)[gene] ~ Normal(mean, covariance), with (mean, covariance)[gene] ~ P",
        "P ~ DirichletProcess(concentration, base measure set from the least-squares estimates)",
    )
    default_prior_text = {"concentration": "Gamma(2, 2)"}

    def __post_init__(self) -> None:
        require_truncation(self.truncation)
        super().__post_init__()

    def default_priors(self, data: Expression) -> Mapping[str, dist.Distribution]:
        return {"concentration": dist.Gamma(2.0, 2.0)}

    def _size(self, genes: int) -> int:
        return int(self.truncation or max(40, round(genes**0.38)))

    def _relative_width(self) -> float:
        return 0.5


@dataclass(frozen=True, eq=False, repr=False)
class NormalRegression(NormalPopulations):
    """One multivariate normal for all genes: the parametric rival of the other two."""

    equations = (
        REGRESSION,
        "(coef, log sigma)[gene] ~ Normal(mean, covariance), with priors set from the "
        "least-squares estimates",
    )

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {}

    def _size(self, genes: int) -> int:
        return 1

    def _relative_width(self) -> float:
        return 1.0
