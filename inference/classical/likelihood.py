"""A model's own log likelihood, as a function of unconstrained coordinates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...data import Lifetimes, Recurrences
from ...models.core.multilevel import Effect, range_of
from ...models.core.priors import REAL, Prior
from ..core.loo import chunks
from ..lifetime.compression import group_log_likelihood
from ..lifetime.starts import draw_shared, likely_modes
from ..lifetime.terms import split_terms

PRIOR_DRAWS = 64


class Likelihood:
    """A coordinate is a parameter's log, logit, or value in units of its prior's spread.

    The priors supply starting points and nothing else.
    """

    model: Any

    def __init__(self, model: Any, data: Any) -> None:
        if isinstance(model, type) or getattr(model, "data_type", None) not in (Recurrences, Lifetimes):
            raise TypeError(f"mle takes a recurrence or lifetime model, not {model!r}.")
        model.require_data(data)
        if getattr(model, "varying", ()) or (not getattr(model, "pooled", True) and len(data.systems) > 1):
            raise ValueError(
                "mle fits one population. Pool the model, or fit one system or group with data.select(...)."
            )
        if not model.free_parameters:
            raise ValueError(f"{model.call()} fixes every parameter, so there is nothing to estimate.")
        self.model, self.data = model, data
        self._terms = split_terms(data, by_group=False)[0] if model.data_type is Lifetimes else None
        self._history = None if model.data_type is Lifetimes else model.history_of(data)
        priors = model.priors_for(data)
        self._starts = self._rough_values(priors)
        self.effects = [
            Effect(name, model.parameter_ranges.get(name) or range_of(priors[name]))
            for name in model.free_parameters
        ]
        self.floors = np.array(
            [getattr(model, "floors", {}).get(name, 0.0) for name in model.free_parameters]
        )
        self.widths = np.array(
            [np.std(self._starts[effect.name]) if effect.range == REAL else 1.0 for effect in self.effects]
        )

    def _rough_values(self, priors: Mapping[str, Prior]) -> dict[str, np.ndarray]:
        model, rng = self.model, np.random.default_rng(0)
        if self._history is not None:
            drawn = model.rough_estimates(self._history) or model.draw_one_system(self.data, PRIOR_DRAWS, rng)
            return {name: np.ravel(drawn[name]) for name in model.free_parameters}
        values = {
            effect.name: np.array(draw_shared(effect, priors, (PRIOR_DRAWS,), rng))
            for effect in model.effects_under(priors)
        }
        for row, hint in enumerate(likely_modes(model, self.data)):
            for name in hint.keys() & values.keys():
                values[name][row] = hint[name]
        return values

    @property
    def starts(self) -> np.ndarray:
        parts = zip(self.effects, self.floors, strict=True)
        return (
            np.column_stack([effect.to_link(self._starts[effect.name] - floor) for effect, floor in parts])
            / self.widths
        )

    def natural(self, points: np.ndarray) -> np.ndarray:
        columns = np.moveaxis(points * self.widths, -1, 0)
        return (
            np.stack(
                [effect.to_natural(column) for effect, column in zip(self.effects, columns, strict=True)], -1
            )
            + self.floors
        )

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of each parameter by its coordinate."""
        return self.widths * np.exp(
            [effect.log_slope(x) for effect, x in zip(self.effects, point * self.widths, strict=True)]
        )

    def values(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """As columns, in the form that the model's formulas take."""
        return self.model.completed(
            dict(zip(self.model.free_parameters, self.natural(points).T[..., None], strict=True))
        )

    def __call__(self, points: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = self.values(points)
            if self._terms is not None:
                total = group_log_likelihood(self.model, self._terms, values)
            else:
                assert self._history is not None
                parts = map(
                    self._history.gaps.take, chunks(np.arange(len(self._history.gaps.end)), len(points))
                )
                total = np.sum(
                    [self.model.gap_log_likelihood(gaps, values).sum(axis=1) for gaps in parts], axis=0
                )
        return np.where(np.isfinite(total), total, -np.inf)
