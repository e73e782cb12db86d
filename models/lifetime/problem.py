"""A lifetime model with its lives."""

from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data.errors import DataError, listing
from ..core.problem import Axes, Dims, Values
from ..events.intervals import Intervals
from ..events.problem import EventProblem
from ..priors.distributions import Truncated
from ..priors.multilevel import Parameter, require_link
from ..priors.stated import PriorsByName, cut_off
from .base import LifetimeModel

MOST_DECLARED_REPEATS = 100_000
"""Counts that would add more rows stay whole in a declaration, where each row costs time at every step."""
MOST_OBSERVED_REPEATS = 2**22


class Inputs(NamedTuple):
    observed: Intervals
    priors: PriorsByName


class LifetimeProblem(EventProblem[LifetimeModel]):
    @cached_property
    def linked(self) -> tuple[Parameter, ...]:
        """Each free parameter, with its link."""
        return self.model.linked_parameters(self.priors)

    @cached_property
    def observed(self) -> Intervals:
        return Intervals.of_lives(self.data, self.model.design_for(self.data), MOST_OBSERVED_REPEATS)

    @cached_property
    def inputs(self) -> Inputs:
        priors = self._declared_priors()
        for each in self.linked:
            if each.is_cut and not each.varying:
                priors[each.name] = Truncated.of(each.name, priors[each.name], *each.bounds)
        units = Intervals.of_lives(self.data, self.model.design_for(self.data), MOST_DECLARED_REPEATS)
        return Inputs(units, priors)

    def require_posterior(self) -> None:
        if self.model.varying and len(self.data.groups) < 2:
            raise DataError(
                f"{listing(self.model.varying)} cannot vary by group in data with one group. Name a group "
                f"column, or leave varying out."
            )
        for each in self.linked:
            if each.varying:
                require_link(each, self.priors[each.name], "groups should differ")
            elif each.is_cut:
                cut_off(each.name, self.priors[each.name], *each.bounds)
        super().require_posterior()

    def ending(self, inputs: Inputs, values: Values) -> None:
        self.model.numpyro_failures(inputs.observed, self.model.space.among(values), inputs.priors)

    def _stock_axes(self) -> Axes:
        dims: dict[str, Dims] = dict.fromkeys(self.model.fixed_values, ())
        for each in self.linked:
            dims |= (
                {each.name: ("group",), each.typical: (), each.spread: ()}
                if each.varying
                else {each.name: ()}
            )
        effects, terms = self._effect_axes()
        return Axes(dims | effects, {**terms, "group": self.data.groups} if self.model.varying else terms)


class ScaledProblem(LifetimeProblem):
    """If a B life takes the place of `scale`, a fit reports both."""

    @property
    def auxiliary_dims(self) -> dict[str, Dims]:
        if "scale" in self.model.parameters:
            return {}
        return {"scale": ("group",) if self.model.varying else ()}

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        columns = {name: np.atleast_3d(reported[name]) for name in self.model.parameters}
        scale = self.model.derived_from(columns)["scale"]
        return {"scale": scale if self.model.varying else scale[..., 0]}

    @property
    def unreported(self) -> Collection[str]:
        return ()
