"""What the expression models share: a regression per gene, and stick-breaking weights across genes."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import numpyro.distributions as dist

from ...data import Counts, DataError, Expression
from .. import math
from ..core.model import Model, Problem, Values
from ..core.numerics import draw_log_gamma
from ..core.ppl import PPL, Dims
from ..core.priors import POSITIVE, draw
from ..math import Array
from .statistics import GeneStatistics

FEWEST_GENES = 3
REGRESSION = "y[gene, sample] ~ Normal(design[sample] . coef[gene], sigma[gene] / sqrt(weight))"


class Inputs(NamedTuple):
    """`base` holds the constants of the base measure, which are set from the least-squares estimates."""

    genes: GeneStatistics
    base: Any
    priors: Mapping[str, dist.Distribution]


@dataclass(frozen=True, eq=False, repr=False)
class ExpressionModel(Model):
    """A weighted regression for each gene, whose `coef` and `sigma` come from one learnt population."""

    data_type = Expression
    default_prior_text = {"concentration": "Gamma(3, 3 / sqrt(genes))"}

    @property
    def parameters(self) -> tuple[str, ...]:
        return ("coef", "sigma", *self._prior_ranges())

    def simulate(self, like: Expression, parameters: Values | None = None, *, seed: int = 0) -> Expression:
        """New values with the design and weights of `like`, at `coef` and `sigma` or at a prior draw."""
        self._require_data(like)
        rng = np.random.default_rng(seed)
        values = self._draw_prior(like, (), rng) if parameters is None else parameters
        try:
            coef = np.broadcast_to(
                np.asarray(values["coef"], dtype=float), (len(like.genes), len(like.coefficients))
            )
            sigma = np.broadcast_to(np.asarray(values["sigma"], dtype=float), len(like.genes))
        except (KeyError, ValueError) as error:
            raise ValueError("Give coef, genes by coefficients, and sigma, one for each gene.") from error
        if not (np.isfinite(coef).all() and np.all((sigma > 0) & np.isfinite(sigma))):
            raise ValueError("coef must be finite, and sigma positive.")
        noise = sigma[:, None] / np.sqrt(like.weights) * rng.normal(size=like.values.shape)
        return like._replace(values=coef @ like.design.T + noise)

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {"concentration": POSITIVE}

    def _require_data(self, data: Any) -> None:
        if isinstance(data, Counts):
            raise DataError(f"{type(self).__name__} takes log expression, not counts. Use data.voom(counts).")
        super()._require_data(data)

    def _size(self, genes: int) -> int:
        """The number of atoms or components."""
        raise NotImplementedError

    def _base(self, genes: GeneStatistics) -> Any:
        raise NotImplementedError

    def _population_dims(self, data: Expression) -> tuple[dict[str, Dims], dict[str, Any]]:
        """The variables that describe the population, and the labels of their dimensions."""
        raise NotImplementedError

    def _draw_population(self, inputs: Inputs, size: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _draw_genes(
        self, population: Values, member: np.ndarray, rng: np.random.Generator
    ) -> dict[str, np.ndarray]:
        """`coef` and `sigma` of genes that belong to the atoms or components `member`."""
        raise NotImplementedError

    def _bind(self, data: Expression) -> Problem:
        self._require_data(data)
        genes = GeneStatistics.of(data)
        if len(data.genes) < FEWEST_GENES or not genes.squares.max() > 1e-20 * np.abs(data.values).max() ** 2:
            raise DataError(
                f"{self.call()} learns from the genes, and needs at least {FEWEST_GENES} with some "
                f"noise in them."
            )
        dims, coords = self._population_dims(data)
        dims = {
            "coef": ("gene", "coefficient"),
            "sigma": ("gene",),
            **dict.fromkeys(self._prior_ranges(), ()),
            **dims,
        }
        coords = {"gene": data.genes, "coefficient": data.coefficients, **coords}
        return Problem(self, data, Inputs(genes, self._base(genes), self._priors_for(data)), dims, coords)

    def _draw_prior(self, data: Expression, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        inputs, count = self._bind(data).inputs, self._size(len(data.genes))
        drawn = []
        for _ in range(int(np.prod(size))):
            population = self._draw_population(inputs, count, rng)
            member = rng.choice(count, len(data.genes), p=np.exp(population["log_weight"]))
            drawn.append(population | self._draw_genes(population, member, rng))
        return {
            name: np.reshape([each[name] for each in drawn], (*size, *np.shape(value)))
            for name, value in drawn[0].items()
        }


def require_truncation(truncation: Any) -> None:
    if truncation is not None and not (isinstance(truncation, int | np.integer) and 2 <= truncation <= 2**16):
        raise ValueError(f"truncation must be a whole number from 2 to 65,536, or None, not {truncation!r}.")


def stick_shapes(concentration: Array, discount: float, size: int) -> tuple[float, Array]:
    """The two shapes of the Beta prior of each of the first size - 1 sticks."""
    return 1 - discount, concentration + discount * np.arange(1.0, size)


def log_weights(log_taken: Array, log_left: Array) -> Array:
    """From the log of each stick's share and of its remainder. The last atom takes what is left."""
    return math.concatenate([log_taken, np.zeros(1)]) + math.concatenate([np.zeros(1), log_left.cumsum()])


def declare_weights(ppl: PPL, prior: dist.Distribution, discount: float, dim: str) -> Array:
    """Each stick is sampled as log(-b log(1 - v)), whose prior hardly depends on the concentration."""
    a, b = stick_shapes(ppl.sample("concentration", prior), discount, ppl.sizes[dim])
    free = ppl.flat("stick_free", ("stick",))
    log_left = -math.exp(free) / b
    log_taken = math.log1mexp(log_left)
    log_beta = math.gammaln(a) + math.gammaln(b) - math.gammaln(a + b)
    ppl.factor("sticks", (a - 1) * log_taken + b * log_left - log_beta + free - math.log(b))
    return ppl.deterministic("log_weight", log_weights(log_taken, log_left), (dim,))


def draw_weights(
    prior: dist.Distribution, discount: float, size: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    concentration = draw(prior, (), rng)
    taken, left = (
        draw_log_gamma(shape, (size - 1,), rng) for shape in stick_shapes(concentration, discount, size)
    )
    total = np.logaddexp(taken, left)
    return {"concentration": concentration, "log_weight": log_weights(taken - total, left - total)}
