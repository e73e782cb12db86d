"""A hazard with no family: its log is a linear spline in the log of age, so it is a chain of Weibulls."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, Self

import numpy as np
import numpyro.distributions as dist

from ...data import DataError, Lifetimes, Recurrences
from .. import math
from ..core.problem import Values
from ..lifetime.base import LifeTraits
from ..lifetime.scaled import SHAPE_PRIOR_TEXT, shape_prior
from ..math import Array
from ..priors.stated import POSITIVE, REAL, PriorsByName, mean_rate
from .base import Hazard
from .family import Events, HazardModel

MOST_KNOTS = 20
BEYOND, LEAST_BEND_BEYOND = "bend_beyond", 2.0
NEAR_ZERO, LONGEST = 1e-9, 1000.0
MOST_LOG_HEIGHT = 60.0
"""An overflow in a piece that an age has not reached would poison the gradient."""


class Spline(Hazard):
    """The hazard is `rate` at the first knot. Its local Weibull `shape` changes by a bend at each knot."""

    rate: Array
    shape: Array
    bends: tuple[Array, ...]
    knots: tuple[float, ...] = field(metadata={"static": True})

    def log_at(self, t: Array) -> Array:
        since = self._log_ages_since_knots(t)
        bent = sum(bend * math.maximum(each, 0.0) for bend, each in zip(self.bends, since, strict=True))
        return math.log(self.rate) + (self.shape - 1) * since[0] + bent

    def cumulative(self, t: Array) -> Array:
        """In log age, the integrand of each piece is an exponential, which starts at a `log_height`."""
        since, widths = self._log_ages_since_knots(t), np.diff(np.log(self.knots)).tolist()
        shape, log_height = self.shape, math.log(self.rate) + float(np.log(self.knots[0]))
        before = math.exp(log_height) / shape
        reached = (before * math.exp(shape * math.minimum(since[0], 0.0)), 0.0, 1.0, 0.0)
        for bend, length, width in zip(self.bends, since, [*widths, 0.0], strict=True):
            shape, height = shape + bend, math.exp(math.minimum(log_height, MOST_LOG_HEIGHT))
            piece = (before, height, shape, math.minimum(length, LONGEST))
            reached = tuple(math.where(length > 0, *pair) for pair in zip(piece, reached, strict=True))
            before, log_height = before + height * _integral_of_exp(shape, width), log_height + shape * width
        before, height, shape, length = reached
        return before + height * _integral_of_exp(shape, length)

    def _log_ages_since_knots(self, t: Array) -> list[Array]:
        log_t = math.log(t)
        return [log_t - knot for knot in np.log(self.knots).tolist()]


def _integral_of_exp(slope: Array, length: Array) -> Array:
    slope = math.where(abs(slope) < NEAR_ZERO, slope + 2 * NEAR_ZERO, slope)
    return math.expm1(slope * length) * slope**-1


@dataclass(frozen=True, eq=False, repr=False)
class SplineHazard(HazardModel):
    """A hazard that follows the data. With `predictors={"hazard": ...}` it is Bayesian Cox regression.

    On log-log axes the hazard is a line that bends at each knot. It is `rate` at the first, and before that
    is a Weibull's of some `shape`. The last knot is at the greatest age seen, so only its prior speaks of
    `bend_beyond`, and the bands fan out from there. It takes lives or repairs, and the options of
    `HazardModel`.

    Args:
        knots: Their ages; or their number, to part the failures evenly.

    Examples:
        >>> fit = inference.fit(models.SplineHazard(knots=3), data.generator_fans())
        >>> fit.model.parameters
        ('rate', 'shape', 'bend_1', 'bend_2', 'bend_beyond')
    """

    knots: Any = 5

    traits = LifeTraits(all_fail=False, has_tail=False)
    equations = (
        "log hazard(t) = log rate + (shape - 1) log(t / knot_1) + sum of bend_k max(log(t / knot_k), 0)",
    )

    def __post_init__(self) -> None:
        if isinstance(self.knots, Integral):
            is_valid = 1 <= int(self.knots) <= MOST_KNOTS
        else:
            ages = np.asarray(self.knots, dtype=float)
            is_valid = (
                ages.ndim == 1
                and 0 < len(ages) <= MOST_KNOTS
                and bool(np.all(np.diff([0, *ages, np.inf]) > 0))
            )
            self._set(knots=tuple(ages.ravel().tolist()))
        if not is_valid:
            raise ValueError(
                f"knots is a number from 1 to {MOST_KNOTS}, or so many rising ages, not {self.knots!r}."
            )
        super().__post_init__()

    @property
    def _bends(self) -> list[str]:
        count = len(self.knots) if isinstance(self.knots, tuple) else self.knots
        return [*(f"bend_{position}" for position in range(1, count)), BEYOND]

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {"rate": POSITIVE, "shape": POSITIVE} | dict.fromkeys(self._bends, REAL)

    @property
    def default_prior_text(self) -> Mapping[str, str]:  # type: ignore[override]
        bends = dict.fromkeys(self._bends, "Normal(0, 1 / log(next knot / knot))")
        beyond = f"Normal(0, {LEAST_BEND_BEYOND:g}), or as wide as the bend before"
        return {"rate": "LogNormal(log(mean rate), 10)", "shape": SHAPE_PRIOR_TEXT, **bends, BEYOND: beyond}

    def default_priors(self, data: Events) -> PriorsByName:
        """By the next knot, a usual bend has moved the hazard by a factor of e."""
        widths = list(1 / np.diff(np.log(self._ages())))
        widths.append(max([LEAST_BEND_BEYOND, *widths[-1:]]))
        bends = {name: dist.Normal(0.0, width) for name, width in zip(self._bends, widths, strict=True)}
        return {"rate": dist.LogNormal(np.log(mean_rate(data)), 10.0), "shape": shape_prior()} | bends

    def placed_for(self, data: Any) -> Self:
        if isinstance(self.knots, tuple) or not isinstance(data, Lifetimes | Recurrences):
            return self
        if not data.n_failures:
            raise DataError("A spline's knots lie among the failures, and there are none. Fit a Weibull.")
        if isinstance(data, Lifetimes):
            ages, counts = data.time, data.count * data.failed
        else:
            ages, counts = data.end, data.failures
        order = np.argsort(ages)
        ranks = np.searchsorted(
            counts[order].cumsum(), data.n_failures * np.arange(1, self.knots) / self.knots
        )
        knots = np.unique([*ages[order][ranks], data.last_age])
        return replace(self, knots=knots[knots > 0])

    def _ages(self) -> tuple[float, ...]:
        if not isinstance(self.knots, tuple):
            raise ValueError("Here a SplineHazard needs the ages of its knots. Give them, or use fit.model.")
        return self.knots

    def _hazard(self, values: Values) -> Hazard:
        return Spline(
            values["rate"], values["shape"], tuple(values[name] for name in self._bends), self._ages()
        )
