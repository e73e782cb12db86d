"""Normal and mixture-of-normal populations of (coef, log sigma); see Mittman (2017, chapter 5)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import Expression
from .. import math
from ..core.libraries import pm
from ..core.priors import PriorsByName
from ..core.problem import Dims, Problem, Values
from ..math import Array
from .base import REGRESSION, ExpressionModel, require_truncation
from .components import CoefGivenSigma, Components
from .statistics import GeneStatistics
from .sticks import numpyro_weights, pymc_weights, sticks_left
from .values import GeneValues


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

    @property
    def pairs(self) -> tuple[np.ndarray, np.ndarray]:
        """The rows and columns of that factor's entries below the diagonal."""
        return np.tril_indices(len(self.centre), -1)

    def root(self, squares: Array, below: Array) -> Array:
        """The factor of each component, from its chi-squares and its standard normals."""
        terms = len(self.centre)
        place = np.zeros((terms, terms), dtype=int)
        place[self.pairs] = np.arange(len(self.pairs[0]))
        bartlett = math.sqrt(squares)[:, :, None] * np.eye(terms) + below[:, place] * np.tri(terms, k=-1)
        return bartlett / self.width[:, None]


@dataclass(frozen=True, eq=False, repr=False)
class NormalPopulations(ExpressionModel):
    """Each gene's (coef, log sigma) is drawn from one of `mixture_size` multivariate normals."""

    has_atoms = False
    population_dims = {
        "component_mean": ("component", "term"),
        "component_root": ("component", "term", "axis"),
        "log_weight": ("component",),
    }

    def numpyro_model(self, genes: GeneValues, priors: PriorsByName, base: Base) -> None:
        """Which component a gene belongs to is summed out."""
        size = self.mixture_size(len(genes.values))
        if size > 1:
            log_weight = numpyro_weights(priors, 0.0, size)
        else:
            log_weight = numpyro.deterministic("log_weight", np.zeros(1))
        with numpyro.plate("component", size):
            mean = numpyro.sample("component_mean", dist.Normal(base.centre, base.scale).to_event(1))
            # The precision is Wishart, by Bartlett's decomposition.
            squares = numpyro.sample("component_squares", dist.Chi2(base.degrees).to_event(1))
            below = numpyro.sample("component_below", dist.Normal().expand([len(base.pairs[0])]).to_event(1))
            root = numpyro.deterministic("component_root", base.root(squares, below))
        components = Components(log_weight, mean, root)
        with numpyro.plate("gene", len(genes.values)):
            sigmas = dist.LogNormal(*components.log_sigma)
            sigma = numpyro.sample(
                "sigma", dist.MixtureSameFamily(dist.Categorical(logits=log_weight), sigmas)
            )
            coef = numpyro.sample("coef", CoefGivenSigma(components, sigma))
        with numpyro.plate("gene", len(genes.values), dim=-2), numpyro.plate("specimen", len(genes.design)):
            numpyro.sample("expression", dist.Normal(*genes.mean_and_sd(coef, sigma)), obs=genes.values)

    def pymc_model(self, genes: GeneValues, priors: PriorsByName, base: Base) -> None:
        size = self.mixture_size(len(genes.values))
        if size > 1:
            log_weight = pymc_weights(priors, 0.0, size, "component")
        else:
            log_weight = pm.Deterministic("log_weight", pm.math.zeros(1), dims="component")
        mean = pm.Normal("component_mean", base.centre, base.scale, dims=("component", "term"))
        squares = pm.Gamma("component_squares", base.degrees / 2, 0.5, dims=("component", "term"))
        below = pm.Normal("component_below", dims=("component", "pair"))
        root = pm.Deterministic(
            "component_root", base.root(squares, below), dims=("component", "term", "axis")
        )
        components = Components(log_weight, mean, root)
        centres, spreads = components.log_sigma
        if size > 1:
            sigma = pm.Mixture(
                "sigma", math.exp(log_weight), pm.LogNormal.dist(centres, spreads), dims="gene"
            )
        else:
            sigma = pm.LogNormal("sigma", centres[0], spreads[0], dims="gene")
        coef = CoefGivenSigma.pymc("coef", components, sigma, base.centre[:-1], dims=("gene", "coefficient"))
        pm.Normal(
            "expression", *genes.mean_and_sd(coef, sigma), observed=genes.values, dims=("gene", "specimen")
        )

    def auxiliary_dims(self, data: Expression) -> dict[str, Dims]:
        dims = {"component_squares": ("component", "term"), "component_below": ("component", "pair")}
        return dims | ({"stick_left": ("stick",)} if self.mixture_size(len(data.genes)) > 1 else {})

    def auxiliary_draws(self, problem: Problem, reported: Values) -> dict[str, np.ndarray]:
        base = problem.inputs.base
        bartlett = reported["component_root"] * base.width[:, None]
        return {
            "component_squares": bartlett.diagonal(axis1=-2, axis2=-1) ** 2,
            "component_below": bartlett[..., *base.pairs],
            "stick_left": sticks_left(reported["log_weight"]),
        }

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

    def _population_coords(self, data: Expression) -> dict[str, range]:
        size, terms = self.mixture_size(len(data.genes)), len(data.coefficients) + 1
        lengths = {"component": size, "term": terms, "axis": terms, "pair": terms * (terms - 1) // 2}
        if size > 1:
            lengths["stick"] = size - 1
        return {dim: range(length) for dim, length in lengths.items()}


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

    def default_priors(self, data: Expression) -> PriorsByName:
        return {"concentration": dist.Gamma(2.0, 2.0)}

    def mixture_size(self, genes: int) -> int:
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

    def mixture_size(self, genes: int) -> int:
        return 1

    def _relative_width(self) -> float:
        return 1.0
