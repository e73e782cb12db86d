"""Bayesian nonparametric regression (Mittman 2017, chapters 2 and 3)."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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

T_DEGREES = 3.0


class Base(NamedTuple):
    """coef ~ centre + scale * (t or normal), independently; sigma^2 ~ InverseGamma(shape, rate)."""

    centre: Array
    scale: Array
    shape: Array
    rate: Array


@dataclass(frozen=True, eq=False, repr=False)
class BNPRegression(ExpressionModel):
    """Each gene takes its (coef, sigma) from one of many atoms, under a Dirichlet or Pitman-Yor process.

    The process is cut off at `truncation` atoms, by default the first power of two above 1.5 genes^0.75.
    The base measure is centred on the median of the least-squares estimates. `base="t"` gives coefficients
    Student's t with 3 degrees of freedom and the estimates' standard deviation as scale. `base="normal"`
    is the thesis's normal with twice that scale, which can explain a huge effect away as noise.
    """

    truncation: int | None = None
    discount: float = 0.0
    base: str = field(default="t", kw_only=True)

    equations = (
        REGRESSION,
        "(coef, sigma)[gene] ~ P",
        "P ~ PitmanYor(concentration, discount, base measure set from the least-squares estimates)",
    )

    def __post_init__(self) -> None:
        require_truncation(self.truncation)
        if not 0 <= self.discount < 1:
            raise ValueError(f"discount must be at least 0 and below 1, not {self.discount!r}.")
        if self.base not in ("t", "normal"):
            raise ValueError(f"base must be 't' or 'normal', not {self.base!r}.")
        super().__post_init__()

    def default_priors(self, data: Expression) -> Mapping[str, dist.Distribution]:
        return {"concentration": dist.Gamma(3.0, 3 / np.sqrt(len(data.genes)))}

    def _size(self, genes: int) -> int:
        wanted = 1.5 * genes**0.75 * (1 + 4 * self.discount)
        return int(self.truncation or 2 ** np.clip(np.ceil(np.log2(wanted)), 6, 16))

    def _base(self, genes: GeneStatistics) -> Base:
        variance, spread = genes.variance, genes.spread
        shape = 2 + min(variance.mean() ** 2 / max(variance.var(), 1e-300), 1e3)
        return Base(
            np.median(genes.estimate, axis=0),
            spread * (1 if self.base == "t" else 2),
            shape,
            variance.mean() * (shape - 1),
        )

    def _population_dims(self, data: Expression) -> tuple[dict[str, Dims], dict[str, Any]]:
        size = self._size(len(data.genes))
        dims = {"atom_coef": ("atom", "coefficient"), "atom_sigma": ("atom",), "log_weight": ("atom",)}
        return dims, {"atom": range(size), "stick": range(size - 1)}

    def _declare(self, ppl: PPL, inputs: Inputs) -> None:
        """The allocations are summed out, so a gene's own coef and sigma do not appear."""
        base = inputs.base
        log_weight = declare_weights(ppl, inputs.priors["concentration"], self.discount, "atom")
        standard = dist.StudentT(T_DEGREES, 0.0, 1.0) if self.base == "t" else dist.Normal(0.0, 1.0)
        coef = base.centre + base.scale * ppl.sample("atom_score", standard, ("atom", "coefficient"))
        log_gamma = ppl.flat("atom_precision_free", ("atom",)) / math.sqrt(base.shape) + math.log(base.shape)
        ppl.factor("atom_precision", base.shape * log_gamma - math.exp(log_gamma) - math.gammaln(base.shape))
        log_sigma = (math.log(base.rate) - log_gamma) / 2
        ppl.deterministic("atom_coef", coef, ("atom", "coefficient"))
        ppl.deterministic("atom_sigma", math.exp(log_sigma), ("atom",))
        ppl.factor(
            "likelihood",
            math.logsumexp(log_weight + inputs.genes.log_likelihood(coef[None], log_sigma[None]), axis=1),
        )

    def _draw_population(self, inputs: Inputs, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        base = inputs.base
        shape = (size, len(base.centre))
        score = rng.standard_t(T_DEGREES, shape) if self.base == "t" else rng.normal(size=shape)
        atoms = {
            "atom_coef": base.centre + base.scale * score,
            "atom_sigma": np.sqrt(base.rate / rng.gamma(base.shape, size=size)),
        }
        return draw_weights(inputs.priors["concentration"], self.discount, size, rng) | atoms

    def _draw_genes(
        self, population: Values, member: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        return {"coef": population["atom_coef"][member], "sigma": population["atom_sigma"][member]}
