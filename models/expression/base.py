"""What the expression models share: a regression for each gene, and one population of genes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import stats

from ...data import Counts, DataError, Expression
from .. import math
from ..core.model import Model
from ..core.problem import Declared, Dims, Values
from ..math import Array
from ..priors.stated import POSITIVE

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


@dataclass(frozen=True, eq=False, repr=False)
class ExpressionModel(Model):
    """A weighted regression for each gene, whose `coef` and `sigma` come from one learnt population."""

    shared_noise: bool = field(default=True, kw_only=True)

    data_type = Expression
    discount = 0.0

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
        values = self.bind(like).draw_prior((), rng) if parameters is None else parameters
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
        """Given the atoms or the components, sample the genes and observe their values."""
        raise NotImplementedError

    def mixture_size(self, genes: int) -> int:
        """The number of atoms or components."""
        raise NotImplementedError

    def base_for(self, data: Expression) -> Any:
        """The constants of the base measure."""
        raise NotImplementedError

    @property
    def _fixable(self) -> tuple[str, ...]:
        return ()

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {"concentration": POSITIVE}

    def _prior_lines(self, data: Any) -> list[str]:
        split = "a fit then splits coef into a true effect and an error that the samples share"
        return super()._prior_lines(data) + [split] * self.shared_noise


def _is_truncation(size: Any) -> bool:
    return isinstance(size, int | np.integer) and 2 <= int(size) <= MOST_TRUNCATION
