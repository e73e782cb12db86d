"""What the problems of the zoo's models share, whatever their kind of data."""

from collections.abc import Collection
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpyro.distributions import Distribution

from . import running
from .model import Model, is_variant
from .problem import Axes, Problem
from .variants import declared_axes

Kind_co = TypeVar("Kind_co", bound=Model, covariant=True)


class ZooProblem(Problem[Kind_co]):
    @cached_property
    def priors(self) -> dict[str, Distribution]:
        """The proper priors in force, of all that is not fixed."""
        return self.model.priors_for(self.data)

    @property
    def is_variant(self) -> bool:
        return is_variant(self.model)

    @cached_property
    def axes(self) -> Axes:
        stock = self._stock_axes()
        return declared_axes(self, stock, self._required(stock)) if self.is_variant else stock

    def draw_prior(self, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        return running.draw_priors(self.model, self.proper_inputs(), size, int(rng.integers(2**31)))

    def require_suited(self) -> None:
        self.model.require_data(self.data)

    def require_posterior(self) -> None:
        _ = self.axes  # Those of a variant come from checking its declaration.

    def _stock_axes(self) -> Axes:
        raise NotImplementedError

    def _required(self, stock: Axes) -> Collection[str]:
        """The variables that a variant must record."""
        raise NotImplementedError
