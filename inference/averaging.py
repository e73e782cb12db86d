"""Average fits of the same data."""

from collections.abc import Mapping
from typing import Any, overload

from ..data import DataError
from .core.fit import Fit
from .lifetime.fit import LifetimeFit
from .questions.average import Average
from .questions.lives import LifeQuestions
from .questions.repairs import RepairQuestions
from .recurrence.fit import RecurrenceFit
from .scoring.compare import weights_of


class LifetimeAverage(Average, LifeQuestions):
    """The questions of a fit of lifetimes, answered by several."""


class RecurrenceAverage(Average, RepairQuestions):
    """The questions of a fit of repairable systems, answered by several."""


@overload
def average(fits: Mapping[Any, LifetimeFit], *, by: str | None = None) -> LifetimeAverage: ...
@overload
def average(fits: Mapping[Any, RecurrenceFit], *, by: str | None = None) -> RecurrenceAverage: ...
def average(fits: Mapping[Any, Any], *, by: str | None = None) -> LifetimeAverage | RecurrenceAverage:
    """Answer a fit's questions from all the models that the data cannot tell apart.

    Args:
        fits: Fits of the same `Lifetimes` or `Recurrences`, by name.
        by: What LOO leaves out, or "evidence", as in `compare`.

    Returns:
        An object with the questions of those fits, and their `weights`. An answer on which the models
        disagree comes with a warning that the data do not settle it.

    Examples:
        >>> from priorzoo import data, inference, models
        >>> fans = data.generator_fans()
        >>> both = {"Weibull": models.Weibull(), "LFP": models.LFP()}
        >>> mixed = inference.average({name: inference.fit(model, fans) for name, model in both.items()})
        >>> bool(mixed.weights.min() > 0.3)
        True
        >>> mixed.forecast(1000).interval(0.9)
        (0.0, 5.0)
    """
    if not isinstance(fits, Mapping) or not fits:
        raise TypeError("average takes a dict from names to fits, as in average({'Weibull': fit, ...}).")
    answering = {name: fit.answering if isinstance(fit, Fit) else fit for name, fit in fits.items()}
    if all(isinstance(fit, LifetimeFit) for fit in answering.values()):
        _require_same_units_in_service(answering)
        return LifetimeAverage(fits, weights_of(fits, by))
    if all(isinstance(fit, RecurrenceFit) for fit in answering.values()):
        return RecurrenceAverage(fits, weights_of(fits, by))
    raise TypeError(
        "average takes fits of lifetime models, or of recurrence models. compare ranks any others."
    )


def _require_same_units_in_service(fits: Mapping[Any, LifetimeFit]) -> None:
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.data.groups != reference.data.groups and fit.data.n_units == reference.data.n_units:
            raise DataError(
                f"{first!r} and {name!r} answer for different groups. Put what sets the units apart in the "
                "data, as their group or a covariate."
            )
        has_same_ages = fit.data.digest() == reference.data.digest()
        if has_same_ages and (fit.data.running != reference.data.running).any():
            raise DataError(
                f"The data of {first!r} and {name!r} differ in which units are retired. Fit one set."
            )
