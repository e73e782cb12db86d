"""What the expression models share: a regression for each gene, and one population of genes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from scipy import stats

from ...data import Counts, DataError, Expression
from .. import math
from ..core.model import Model
from ..core.problem import Declared, Dims, Problem, Values
from ..math import Array
from ..priors.stated import POSITIVE, PriorsByName
from .statistics import GeneStatistics
from .sticks import sticks_left

FEWEST_GENES = 3
LEAST_NOISE = 1e-20
"""A residual sum of squares below this share of the greatest squared value is only rounding."""
MOST_TRUNCATION = 2**16
OF_GENES: dict[str, Dims] = {"coef": ("gene", "coefficient"), "sigma": ("gene",)}
REGRESSION = "y[gene, sample] ~ Normal(design[sample] . coef[gene], sigma[gene] / sqrt(weight))"


class GeneValues(NamedTuple):
    """`values` and `weights` are genes by samples, and `design` is samples by coefficients."""

    values: Array
    weights: Array
    design: Array

    @classmethod
    def of(cls, data: Expression) -> Self:
        return cls(data.values, data.weights, data.design)

    @property
    def name(self) -> str:
        return "expression"

    @property
    def total(self) -> int:
        return self.values.size

    def coords(self, data: Expression) -> dict[str, Sequence[Any]]:
        return {"gene": data.genes, "specimen": data.samples}

    def mean_and_sd(self, coef: Array, sigma: Array) -> tuple[Array, Array]:
        """Of each value, given each gene's coefficients and sigma."""
        return coef @ self.design.T, sigma[..., None] / math.sqrt(self.weights)

    def by_atom(self, coef: Array, sigma: Array) -> tuple[Array, Array]:
        """The same for every gene at every atom: genes by atoms by samples."""
        return self._replace(weights=self.weights[:, None, :]).mean_and_sd(coef, sigma)

    def log_likelihood(self, model: Declared, draws: Values) -> np.ndarray:
        return stats.norm.logpdf(self.values, *self._at(draws))

    def replicate(self, model: Declared, draws: Values, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*self._at(draws))

    def _at(self, draws: Values) -> tuple[np.ndarray, np.ndarray]:
        sigma = draws["sigma"].astype(float)
        return self.mean_and_sd(apparent_coef(draws).reshape(*sigma.shape, -1), sigma)


def apparent_coef(draws: Values) -> Array:
    """What the declarations call `coef`. A fit takes out of it the error that the samples share."""
    return draws["coef"] + draws["shared_error"] if "shared_error" in draws else draws["coef"]


class Inputs(NamedTuple):
    """`base` holds the constants of the base measure, which are set from the least-squares estimates."""

    observed: GeneValues
    priors: PriorsByName
    base: Any


@dataclass(frozen=True, eq=False, repr=False)
class ExpressionModel(Model):
    """A weighted regression for each gene, whose `coef` and `sigma` come from one learnt population."""

    shared_noise: bool = field(default=True, kw_only=True)

    data_type = Expression
    discount = 0.0
    has_atoms: ClassVar[bool]
    """Whether genes take their values from shared atoms, or else from normal components."""
    population_dims: ClassVar[Mapping[str, Dims]]
    """The variables that describe the population."""
    unreported_dims: ClassVar[Mapping[str, Dims]]
    """Those of the declaration from which an atom's or a component's own are made."""

    def __post_init__(self) -> None:
        if not isinstance(self.shared_noise, bool):
            raise TypeError(f"shared_noise is True or False, not {self.shared_noise!r}.")
        if (size := getattr(self, "truncation", None)) is not None and not _is_truncation(size):
            raise ValueError(f"truncation must be a whole number from 2 to 65,536, or None, not {size!r}.")
        super().__post_init__()

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*OF_GENES, *self._prior_ranges())

    def simulate(self, like: Expression, parameters: Values | None = None, *, seed: int = 0) -> Expression:
        """New values with the same design and weights.

        Args:
            like: The genes and samples.
            parameters: `coef`, genes by coefficients, and `sigma`, by gene. By default, a draw from the
                prior.
            seed: The same seed gives the same values.

        Returns:
            The log expression.

        Examples:
            >>> blank = data.Expression(np.zeros((3, 4)), np.ones((4, 1)))
            >>> genes = models.NormalRegression().simulate(blank, {"coef": 5.0, "sigma": 0.1})
            >>> genes.values[0].round().tolist()
            [5.0, 5.0, 5.0, 5.0]
        """
        self.require_data(like)
        rng = np.random.default_rng(seed)
        values = self.draw_prior(like, (), rng) if parameters is None else parameters
        shape = (len(like.genes), len(like.coefficients))
        try:
            coef = np.broadcast_to(np.asarray(values["coef"], dtype=float), shape)
            sigma = np.broadcast_to(np.asarray(values["sigma"], dtype=float), len(like.genes))
        except (KeyError, ValueError) as error:
            raise ValueError("Give coef, genes by coefficients, and sigma, one for each gene.") from error
        if not (np.isfinite(coef).all() and np.all((sigma > 0) & np.isfinite(sigma))):
            raise ValueError("coef must be finite, and sigma positive.")
        return like.replaced(values=rng.normal(*GeneValues.of(like).mean_and_sd(coef, sigma)))

    def require_data(self, data: Any) -> None:
        if isinstance(data, Counts):
            raise DataError(
                f"{type(self).__name__} takes log expression, not counts. Use "
                "data.voom(data.expressed(counts))."
            )
        super().require_data(data)

    def numpyro_genes(self, genes: GeneValues, base: Any, population: Values) -> None:
        """Given the variables of `population_dims`, sample the genes and observe their values."""
        raise NotImplementedError

    def mixture_size(self, genes: int) -> int:
        """The number of atoms or components."""
        raise NotImplementedError

    def base_for(self, data: Expression) -> Any:
        """The constants of the base measure."""
        raise NotImplementedError

    def population_of(self, data: Expression, values: Values) -> Any:
        """The population that these values of the `population_dims` describe."""
        return values

    def mirror_for(self, data: Expression) -> np.ndarray | None:
        """If the population is symmetric, the matrix that reverses a gene's contrasts."""
        return None

    def inputs_for(self, data: Expression) -> Inputs:
        has_noise = GeneStatistics.of(data).squares.max() > LEAST_NOISE * np.abs(data.values).max() ** 2
        if len(data.genes) < FEWEST_GENES or not has_noise:
            raise DataError(
                f"{self.call()} learns from the genes, and needs at least {FEWEST_GENES} with some "
                "noise in them."
            )
        return Inputs(GeneValues.of(data), self.priors_for(data), self.base_for(data))

    def observations_in(self, data: Expression) -> GeneValues:
        return GeneValues.of(data)

    def bind(self, data: Expression) -> Problem:
        self.require_data(data)
        dims = {**OF_GENES, **dict.fromkeys(self._prior_ranges(), ()), **self.population_dims}
        inputs = self.inputs_for(data)
        size = self.mixture_size(len(data.genes))
        coords = {"gene": data.genes, "coefficient": data.coefficients, **self._axes(size, inputs.base)}
        if size > 1:
            coords["stick"] = range(size - 1)
        stock = Problem(self, data, lambda: inputs, dims, coords)
        if not self.has_atoms:
            return self._as_declared(stock, [*self.population_dims, *OF_GENES])
        problem = self._as_declared(stock, self.population_dims)
        if problem.is_variant and problem.dims.keys() & OF_GENES:
            raise ValueError(
                f"{self.call()} gives each gene its atom's coef and sigma. Use other names for yours."
            )
        return replace(problem, dims={**problem.dims, **OF_GENES})

    def _ending(self, inputs: Inputs, values: Values) -> None:
        self.numpyro_genes(inputs.observed, inputs.base, values)

    def auxiliary_dims(self, data: Expression) -> dict[str, Dims]:
        if self.has_own_declaration:  # Its engines keep all that it declares.
            return {}
        sticks = {"stick_left": ("stick",)} if self.mixture_size(len(data.genes)) > 1 else {}
        return {**self.unreported_dims, **sticks}

    def auxiliary_draws(self, problem: Problem, reported: Values) -> dict[str, np.ndarray]:
        return {"stick_left": sticks_left(reported["log_weight"])}

    @property
    def _fixable(self) -> tuple[str, ...]:
        return ()

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {"concentration": POSITIVE}

    def _prior_lines(self, data: Any) -> list[str]:
        split = "a fit then splits coef into a true effect and an error that the samples share"
        return super()._prior_lines(data) + [split] * self.shared_noise

    def _axes(self, size: int, base: Any) -> dict[str, range]:
        """The labels of the population's dimensions."""
        raise NotImplementedError


def _is_truncation(size: Any) -> bool:
    return isinstance(size, int | np.integer) and 2 <= int(size) <= MOST_TRUNCATION
