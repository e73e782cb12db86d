"""A model's own log likelihood, as a function of unconstrained coordinates."""

from typing import Any

import numpy as np

from ...models import ConstantRate, LifetimeModel, PowerLaw, RecurrenceModel
from ...models.core.multilevel import Effect, range_of
from ...models.core.priors import REAL
from ...models.lifetime.terms import split_terms
from ..core.loo import chunks
from ..lifetime.compression import group_log_likelihood

PRIOR_DRAWS = 64


class Likelihood:
    """A coordinate is a parameter's log, logit, or value in units of its prior's spread.

    The priors supply starting points and nothing else.
    """

    model: Any

    def __init__(self, model: Any, data: Any) -> None:
        if not isinstance(model, RecurrenceModel | LifetimeModel):
            raise TypeError(f"mle takes a recurrence or lifetime model, not {model!r}.")
        model._require_data(data)
        if getattr(model, "varying", ()) or (not getattr(model, "pooled", True) and len(data.systems) > 1):
            raise ValueError(
                "mle fits one population. Pool the model, or fit one system or group with data.select(...)."
            )
        self.model, self.data = model, data
        self._terms = split_terms(data, by_group=False)[0] if isinstance(model, LifetimeModel) else None
        self._history = None if isinstance(model, LifetimeModel) else model._history(data)
        priors, self._starts = {**model.default_priors(data), **model.priors}, self._rough_values()
        self.effects = [
            Effect(name, model.ranges.get(name) or range_of(priors[name]), False) for name in model.parameters
        ]
        self.floors = np.array([getattr(model, "floors", {}).get(name, 0.0) for name in model.parameters])
        self.widths = np.array(
            [np.std(self._starts[effect.name]) if effect.range == REAL else 1.0 for effect in self.effects]
        )

    def _rough_values(self) -> dict[str, np.ndarray]:
        model, history = self.model, self._history
        if type(model) in (PowerLaw, ConstantRate) and history is not None:
            shape, count = (
                np.nan_to_num(history.likeliest_shape(), nan=1.0),
                np.maximum(history.failures, 0.5),
            )
            scale = history.last_age * (history.relative_exposure(shape[:, None])[:, 0] / count) ** (
                1 / shape
            )
            return {"shape": shape, "scale": scale, "rate": count / history.exposure}
        drawn = model._draw_prior(self.data, (PRIOR_DRAWS,), np.random.default_rng(0))
        values = {name: np.array(drawn[name]).ravel() for name in model.parameters}
        for row, hint in enumerate(model._likely_modes(self.data) if history is None else []):
            for name, value in hint.items():
                values[name][row] = value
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
        return self.model._complete(
            dict(zip(self.model.parameters, self.natural(points).T[..., None], strict=True))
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
                    [self.model._log_likelihood(gaps, values).sum(axis=1) for gaps in parts], axis=0
                )
        return np.where(np.isfinite(total), total, -np.inf)
