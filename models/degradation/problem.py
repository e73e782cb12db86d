"""A path of wear with its readings."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...data import DataError
from ..core.problem import Axes, Dims, Values
from ..events.problem import EventProblem
from ..priors.stated import PriorsByName
from .marginal import INDICES, OwnWear
from .path import DegradationPath, are_measured, first_reading
from .readings import Readings

BLOCK_VALUES = 2**21


class Inputs(NamedTuple):
    observed: Readings
    priors: PriorsByName


class WearProblem(EventProblem[DegradationPath]):
    @cached_property
    def observed(self) -> Readings:
        model, data = self.model, self.data
        rows, direction = are_measured(data), np.sign(model.threshold - model.usual_start(data))
        by_row = (data.time[rows], data.value[rows], data.serial[rows])
        ends = (model.threshold, direction, data.last_age)
        return Readings(*by_row, data.group, model.design_for(data), *ends, len(data.groups), model.is_logged)

    @cached_property
    def inputs(self) -> Inputs:
        return Inputs(self.observed, self._declared_priors())

    @property
    def auxiliary_dims(self) -> dict[str, Dims]:
        return dict.fromkeys(["rate", *["head_start"] * (self.model.start is None)], ("serial",))

    def auxiliary_draws(self, reported: Values) -> dict[str, np.ndarray]:
        """The engines integrate them out, so they are drawn given all else."""
        readings, space = self.observed, self.model.space
        shape = reported[space.free[0]].shape
        columns = {name: draws.reshape(np.prod(shape), -1) for name, draws in reported.items()}
        blocks = np.prod(shape) * max(readings.total, readings.n_units * len(INDICES)) // BLOCK_VALUES + 1
        rng, parts = np.random.default_rng(0), []
        for rows in np.array_split(np.arange(np.prod(shape)), min(blocks, np.prod(shape))):
            values = space.completed({name: each[rows] for name, each in columns.items()})
            with np.errstate(all="ignore"):
                score, _, head_start = OwnWear.of(readings, values).draw(values["noise"], rng)
            parts.append([readings.usual_rates(values) * np.exp(values["rate_spread"] * score), head_start])
        drawn = np.concatenate(parts, axis=1).reshape(2, *shape, -1)
        return dict(zip(self.auxiliary_dims, drawn, strict=False))

    def require_suited(self) -> None:
        """There is no formula of a user's to check, but the paths must run towards the threshold."""
        model, data = self.model, self.data
        model.require_data(data)
        direction, side = self.observed.direction, model.usual_start(data)
        wear = direction * (data.value - side)
        usual_ages = np.bincount(data.serial, data.time) / np.bincount(data.serial)
        ages = data.time - usual_ages[data.serial] if model.start is None else data.time
        if (ages if np.ptp(ages) else data.time - data.time.mean()) @ wear <= 0:
            way = "rise" if direction > 0 else "fall"
            raise DataError(
                f"The threshold {model.threshold:g} is never approached. The readings start near {side:.4g} "
                f"and would have to {way}, but {first_reading(data, np.arange(len(wear)) == wear.argmin())}. "
                "Check the threshold's side and unit."
            )
        if (is_past := (data.time == 0) & (direction * (data.value - model.threshold) >= 0)).any():
            raise DataError(f"No new unit can be past the threshold, and {first_reading(data, is_past)}.")

    def require_posterior(self) -> None:
        if self.model.space.is_point:
            raise ValueError(f"{self.model.call()} fixes every parameter. Leave one to be learnt.")
        super().require_posterior()
        if self.dims.get("group_rate") != (("group",) if self.model.varying else None):
            raise ValueError(
                f"{self.model.call()} must record 'group_rate' by group if, and only if, varying='rate'."
            )

    def ending(self, inputs: Inputs, values: Values) -> None:
        self.model.numpyro_readings(inputs.observed, values)

    def _stock_axes(self) -> Axes:
        effects, terms = self._effect_axes()
        axes = Axes(
            dict.fromkeys(self.model.parameters, ()) | effects, {**terms, "serial": self.data.serials}
        )
        if self.model.varying:
            axes.dims["group_rate"], axes.coords["group"] = ("group",), self.data.groups
        return axes
