"""Log expression as the observed variable of a declaration."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import stats

from ...data import Expression
from .. import math
from ..core.problem import Values
from ..math import Array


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

    def log_likelihood(self, model: Any, draws: Values) -> np.ndarray:
        return stats.norm.logpdf(self.values, *self._at(draws))

    def replicate(self, model: Any, draws: Values, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(*self._at(draws))

    def _at(self, draws: Values) -> tuple[np.ndarray, np.ndarray]:
        sigma = draws["sigma"].astype(float)
        return self.mean_and_sd(apparent_coef(draws).reshape(*sigma.shape, -1), sigma)


def apparent_coef(draws: Values) -> Array:
    """What the declarations call `coef`. A fit takes out of it the error that the samples share."""
    return draws["coef"] + draws["shared_error"] if "shared_error" in draws else draws["coef"]
