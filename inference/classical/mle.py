"""Maximum likelihood, from the same declaration that the Bayesian fits use."""

import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, overload

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ...data import DataError, Degradation, Lifetimes, Recurrences
from ...data.errors import listing
from ...models import LifetimeModel, RecurrenceModel
from ...models.core.problem import Values
from ...models.events.model import EventModel
from ...models.recurrence.structure import TrendForm
from ..core.draws import SAMPLE_DIMS, tail_levels
from ..core.fit import ESTIMATE
from ..core.maxima import Peak
from ..engines.settings import Draws
from ..fitting import fit_type_of
from ..questions.answering import Answering, Qualified
from ..questions.arguments import At
from ..questions.drift import Drift
from ..questions.lives import LifeQuestions
from ..questions.predictive import Predictive
from ..questions.repairs import RepairQuestions
from . import pivots
from .likelihood import Likelihood
from .profile import Profile, extremes

CLIMBS, MIXTURE_CLIMBS = 3, 20
SPIKE_SHAPE = 200.0
AT_LIMIT = 1e-4
COPIES = 1000
"""Of the estimates, for the answers that are simulated or allow for drift."""


@overload
def mle(model: EventModel, data: Lifetimes | Degradation) -> "OfLives": ...
@overload
def mle(model: EventModel, data: Recurrences) -> "OfRepairs": ...
def mle(model: EventModel, data: Lifetimes | Recurrences | Degradation) -> "MaximumLikelihood":
    """The maximum-likelihood fit of one population or process. Priors play no part, unless they are numbers.

    With exact failure times a GLFP's likelihood is unbounded, since one mode can be a spike on one failure.
    The estimate is then, as usual, the highest regular maximum that is found.

    Args:
        model: A model of repairs, lives or wear, in which no parameter varies by system or group.
        data: The data.

    Returns:
        The `estimates`, with their standard errors, intervals and `log_likelihood`.

    Raises:
        DataError: If the likelihood has no finite maximum.

    Examples:
        >>> inference.mle(models.PowerLaw(), data.musa()).estimates["shape"].round(4).item()
        0.3979
    """
    model = _one_population(model, data)
    likelihood = Likelihood(model, data)
    jumping = _jumps_in(model)
    best = likelihood.maximum_over_jumps(jumping) if jumping else _highest_peak(likelihood)
    if not best.finite:
        last = zip(likelihood.links, likelihood.natural(best.point), strict=True)
        reached = ", ".join(f"{name} {value:.3g}" for name, value in last)
        raise DataError(
            f"The likelihood of {type(model).__name__} has no finite maximum for {data!r}: it is "
            f"flat or still rising at {reached}. Use a simpler model, or inference.fit, whose priors give "
            "an answer."
        )
    return (OfRepairs if isinstance(data, Recurrences) else OfLives)(likelihood, best)


def _jumps_in(model: EventModel) -> str | None:
    return model.prior_structure.jumps_in if isinstance(model, RecurrenceModel) else None


def _highest_peak(likelihood: Likelihood) -> Peak:
    heights, _ = likelihood(likelihood.starts)
    climbs = MIXTURE_CLIMBS if len(likelihood.model.space.free) > 2 else CLIMBS
    peaks = [likelihood.maximum(start) for start in likelihood.starts[np.argsort(-heights)[:climbs]]]
    peaks = [peak for peak in peaks if not _is_spike(likelihood, peak)] or peaks
    return max(peaks, key=lambda peak: peak.value + 1e-6 * peak.finite)


def _one_population(model: EventModel, data: Any) -> EventModel:
    """The model that is fitted to such data, unless `mle` must refuse it."""
    if not isinstance(model, EventModel):
        raise TypeError(f"mle takes a recurrence or lifetime model, or a path of wear, not {model!r}.")
    if model.space.ceilings:
        raise ValueError("early_limit is a prior, and mle uses none. Leave it out.")
    problem = model.bind(data)
    problem.require_suited()
    fitted = problem.model
    is_unpooled = isinstance(fitted, RecurrenceModel) and not fitted.pooled and len(data.systems) > 1
    if is_unpooled or vars(fitted).get("varying"):
        raise ValueError(
            "mle fits one population. Pool the model, or fit one system or group with data.select(...)."
        )
    if fitted.space.is_point:
        raise ValueError(f"{fitted.call()} fixes every parameter, so there is nothing to estimate.")
    return fitted


def _is_spike(likelihood: Likelihood, peak: Peak) -> bool:
    values = likelihood.values(peak.point)
    shapes = likelihood.model.traits.spike_shapes if isinstance(likelihood.model, LifetimeModel) else ()
    return not peak.finite and any(values[name].item() >= SPIKE_SHAPE for name in shapes)


class MaximumLikelihood(Answering):
    """What `mle` returns. It answers a fit's questions at the estimates, and `interval` bounds an answer.

    A forecast takes the estimates as known, and allows for no drift unless you state one.

    Attributes:
        estimates: By parameter.
        standard_errors: From the observed information. An estimate at the end of its range has none.
        covariance: From the same.
        log_likelihood: At the maximum.

    Examples:
        >>> round(inference.mle(models.Weibull(), data.generator_fans()).log_likelihood, 2)
        -135.15
    """

    def __init__(self, likelihood: Likelihood, peak: Peak) -> None:
        self._likelihood = likelihood
        self.model = likelihood.model
        self.data, self.log_likelihood = likelihood.data, peak.value
        names, slopes = list(likelihood.links), likelihood.slopes(peak.point)
        self.estimates = pd.Series(likelihood.natural(peak.point), names, name="estimate")
        self._point = likelihood.coordinates(self.estimates.to_numpy())  # Not in a mirror image.

        covariance = np.linalg.inv(peak.information)
        self._root = np.linalg.cholesky(covariance)
        self._coordinate_errors = np.sqrt(covariance.diagonal())
        limits = np.array([link.limits for link in likelihood.links.values()])
        slopes[np.abs(self._point[:, None] - limits).min(axis=1) < AT_LIMIT] = np.nan
        if _jumps_in(self.model):
            slopes[:] = np.nan
        self.covariance = pd.DataFrame(covariance * np.outer(slopes, slopes), names, names)
        self.standard_errors = pd.Series(self._coordinate_errors * np.abs(slopes), names, name="se")

    def interval(
        self, name: str | Callable[[Any], Any], level: float = 0.95, method: str = "profile"
    ) -> tuple[Any, Any]:
        """A confidence interval for one parameter, or for an answer.

        Args:
            name: The parameter; or a question, such as `lambda fit: fit.quantile(0.1)`. For a forecast, the
                interval is of its mean.
            level: The confidence.
            method: "profile" likelihood, "wald", "log-wald" (on the logit of a share, and above any floor),
                or "exact" where a pivot exists. A profile that never falls far enough gives the edge of the
                range.

        Returns:
            The lower and upper limit, which are arrays if the answer is.

        Examples:
            >>> low, high = inference.mle(models.PowerLaw(), data.musa()).interval("shape", 0.9, "exact")
            >>> round(low, 2), round(high, 2)
            (0.29, 0.5)
            >>> fans = inference.mle(models.Weibull(), data.generator_fans())
            >>> np.round(fans.interval(lambda fit: fit.quantile(0.1)), -2).tolist()
            [1400.0, 5700.0]
        """
        self._require_smooth()
        z = special.ndtri(np.array(tail_levels(level)))
        if callable(name):
            return self._interval_of(name, z[1], method)
        profile = self._profile(name)
        if method == "exact":
            if not self._is_plain:
                raise ValueError(
                    "The exact intervals allow no fixed parameter, predictors or frailty. Use 'profile'."
                )
            low, high = pivots.exact_interval(self.model, self.data, name, level)
        elif method == "wald":
            low, high = self.estimates[name] + z * self.standard_errors[name]
        elif method == "log-wald":
            if profile.natural(-np.inf) < 0:
                raise ValueError(
                    f"{name} can be negative, so it has no log-Wald interval. Use method='wald'."
                )
            low, high = profile.natural(profile.centre + z * profile.error)
        elif method == "profile":
            low, high = profile.natural(list(map(profile.crossing, z)))
        else:
            raise ValueError(f"method must be 'profile', 'wald', 'log-wald' or 'exact', not {method!r}.")
        return float(low), float(high)

    def profile(self, name: str) -> pd.Series:
        """The profile likelihood: that of each value of a parameter, with the others at their best.

        Args:
            name: The parameter.

        Returns:
            The likelihood relative to its maximum, by value.

        Examples:
            >>> round(float(inference.mle(models.PowerLaw(), data.musa()).profile("shape").max()), 6)
            1.0
        """
        self._require_smooth()
        return self._profile(name).curve().rename_axis(name)

    @property
    def used(self) -> dict[Any, Any]:
        return {None: self._at_estimates.answering}

    def draws_of(self, question: Callable[[Any], xr.DataArray]) -> Qualified:
        [draws] = self._asked(question)
        is_simulated = (draws != draws[0, 0]).any()
        return Qualified(
            draws.mean(SAMPLE_DIMS) if is_simulated else draws[0, 0].drop_vars(SAMPLE_DIMS), 0.0, {}
        )

    def _asked(self, question: Callable[[Any], Any]) -> list[Any]:
        return [question(self._at_estimates.answering)]

    @cached_property
    def _at_estimates(self) -> Any:
        return self._fit_at(self._point, COPIES)

    def _fit_at(self, point: np.ndarray, copies: int) -> Any:
        """A fit whose draws all lie at one point."""
        problem, values = self._likelihood.problem, self._likelihood.values(point)
        draws = {
            name: np.tile(values[name] if own else values[name][0, 0], (1, copies) + (1,) * len(own))
            for name, own in problem.dims.items()
            if name in values
        }
        fit: Any = fit_type_of(self.model).from_draws(problem, ESTIMATE, Draws(draws))
        fit.learnt_drift = Drift.stated(0)
        return fit

    def _interval_of(self, question: Callable[[Any], Any], z: float, method: str) -> tuple[Any, Any]:
        if method != "profile":
            raise ValueError(f"An answer has only a profile interval, and none by {method!r}.")
        if isinstance(self.model, RecurrenceModel) and (
            self.model.traits.repairs_matter or self.model.frailty
        ):
            raise ValueError(
                f"The answers of {self.model.call()} are simulated, and have no profile. Use inference.fit."
            )

        def answer_at(point: np.ndarray) -> np.ndarray:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                answer = question(self._fit_at(point, 1))
            return np.asarray(
                answer.mean() if isinstance(answer, Predictive) else answer, dtype=float
            ).squeeze()

        low, high = extremes(
            answer_at, self._likelihood, self._point, self._root, self.log_likelihood - z**2 / 2
        )
        return (low, high) if low.ndim else (float(low), float(high))

    @property
    def values(self) -> Values:
        """The estimates, as the model's formulas take them."""
        return self._likelihood.values(self._point)

    @property
    def _is_plain(self) -> bool:
        return not self.model.space.fixed and list(self._likelihood.links) == list(self.model.parameters)

    def _require_smooth(self) -> None:
        if name := _jumps_in(self.model):
            raise ValueError(
                f"The likelihood jumps as {name} passes each failure, so the usual intervals do not hold. "
                "Use inference.fit."
            )

    def _profile(self, name: str) -> Profile:
        if name not in (names := list(self._likelihood.links)):
            raise ValueError(f"There is no parameter {name!r}. Valid: {listing(names)}.")
        index = names.index(name)
        return Profile(
            self._likelihood, index, self._point, self.log_likelihood, self._coordinate_errors[index]
        )

    def __repr__(self) -> str:
        table = pd.concat([self.estimates, self.standard_errors], axis=1)
        printed = table.to_string(float_format="{:.6g}".format)
        return (
            f"Maximum likelihood of {type(self.model).__name__} for {self.data!r}\n{printed}\n"
            f"log likelihood {self.log_likelihood:.4f}"
        )


class OfLives(MaximumLikelihood, LifeQuestions):
    """The estimates of a lifetime model."""


class OfRepairs(MaximumLikelihood, RepairQuestions):
    """The estimates of a recurrence model.

    Examples:
        >>> round(float(inference.mle(models.PowerLaw(), data.musa()).mtbf(67_344)), -2)
        4500.0
    """

    model: RecurrenceModel

    def corrected(self) -> pd.DataFrame:
        """The power law's estimates with their corrections for bias (Chen 2004, sections 2.3 and 2.4).

        Returns:
            The shape and the present intensity: by maximum likelihood, unbiased, modified, and of least
                squared error.

        Examples:
            >>> table = inference.mle(models.PowerLaw(), data.musa()).corrected()
        """
        if not self._is_power_law:
            raise ValueError(f"These estimates are for PowerLaw(), not {self.model.call()}.")
        return pivots.corrected_estimates(self.data)

    def mtbf(self, t: ArrayLike | None = None, *, at: At = None) -> Any:
        """The mean time between failures.

        Args:
            t: An age, or a list of ages. By default, the end of observation.
            at: The covariates to ask at.

        Returns:
            As for a fit. With neither argument, a plain power law gives three estimates: 1 / intensity, the
                exact mean, and that of Qiao and Tsokos.

        Examples:
            >>> len(inference.mle(models.PowerLaw(), data.musa()).mtbf())
            3
        """
        if t is None and at is None and self._is_power_law:
            return pivots.mtbf_estimates(self.estimates["shape"], self.estimates["scale"], self.data.last_age)
        return super().mtbf(t, at=at)

    @property
    def _is_power_law(self) -> bool:
        return self.model.traits.trend_form is TrendForm.POWER and self._is_plain
