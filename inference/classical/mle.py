"""Maximum likelihood, from the same declaration that the Bayesian fits use."""

from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special

from ...data import DataError, Lifetimes, Recurrences
from ...data.errors import listing
from ...models import LifetimeModel, RecurrenceModel
from ...models.core.problem import Values
from ...models.events.model import EventModel
from ...models.recurrence.structure import TrendForm
from ..core.draws import tail_levels
from ..core.maxima import Peak
from ..questions.arguments import At, ages, fractions
from ..questions.populations import Formula, Population
from . import pivots
from .likelihood import Likelihood
from .profile import Profile

CLIMBS, MIXTURE_CLIMBS = 3, 20
SPIKE_SHAPE = 200.0
AT_LIMIT = 1e-4


def mle(model: EventModel, data: Lifetimes | Recurrences) -> "MaximumLikelihood":
    """The maximum-likelihood fit of one population or process. Priors play no part, unless they are numbers.

    With exact failure times a GLFP's likelihood is unbounded, since one mode can be a spike on one failure.
    The estimate is then, as usual, the highest regular maximum that is found.

    Args:
        model: A recurrence or lifetime model, in which no parameter varies by system or group.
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
    heights, _ = likelihood(likelihood.starts)
    climbs = MIXTURE_CLIMBS if len(model.free_parameters) > 2 else CLIMBS
    peaks = [likelihood.maximum(start) for start in likelihood.starts[np.argsort(-heights)[:climbs]]]
    peaks = [peak for peak in peaks if not _is_spike(likelihood, peak)] or peaks
    best = max(peaks, key=lambda peak: peak.value + 1e-6 * peak.finite)
    if not best.finite:
        last = zip(likelihood.links, likelihood.natural(best.point), strict=True)
        reached = ", ".join(f"{name} {value:.3g}" for name, value in last)
        raise DataError(
            f"The likelihood of {type(model).__name__} has no finite maximum for {data!r}: it is "
            f"flat or still rising at {reached}. Use a simpler model, or inference.fit, whose priors give "
            "an answer."
        )
    return MaximumLikelihood(likelihood, best)


def _one_population(model: EventModel, data: Any) -> EventModel:
    """The model that is fitted to such data, unless `mle` must refuse it."""
    if not isinstance(model, LifetimeModel | RecurrenceModel):
        raise TypeError(f"mle takes a recurrence or lifetime model, not {model!r}.")
    if isinstance(model, LifetimeModel) and model.ceilings:
        raise ValueError("early_limit is a prior, and mle uses none. Leave it out.")
    fitted = cast(EventModel, model.for_data(data))
    fitted.require_data(data)
    fitted.require_sound_formula(data)
    is_unpooled = isinstance(fitted, RecurrenceModel) and not fitted.pooled and len(data.systems) > 1
    if is_unpooled or (isinstance(fitted, LifetimeModel) and fitted.varying):
        raise ValueError(
            "mle fits one population. Pool the model, or fit one system or group with data.select(...)."
        )
    if fitted.is_fixed:
        raise ValueError(f"{fitted.call()} fixes every parameter, so there is nothing to estimate.")
    return fitted


def _is_spike(likelihood: Likelihood, peak: Peak) -> bool:
    values = likelihood.values(peak.point)
    shapes = getattr(likelihood.model, "spike_shapes", ())
    return not peak.finite and any(values[name].item() >= SPIKE_SHAPE for name in shapes)


def _labelled(
    units: Population, formula: Formula, points: np.ndarray, coords: dict[str, Any]
) -> xr.DataArray:
    coords = units.coords | coords
    shape = [len(labels) for labels in coords.values()]
    return xr.DataArray(units.each(formula, points).reshape(shape), coords, list(coords))


class MaximumLikelihood:
    """What `mle` returns.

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
        self.model: Any = likelihood.model  # Of either kind, as in `Fit`.
        self.data, self.log_likelihood = likelihood.data, peak.value
        names, slopes = list(likelihood.links), likelihood.slopes(peak.point)
        self.estimates = pd.Series(likelihood.natural(peak.point), names, name="estimate")
        self._point = likelihood.coordinates(self.estimates.to_numpy())  # Not in a mirror image.

        covariance = np.linalg.inv(peak.information)
        self._coordinate_errors = np.sqrt(covariance.diagonal())
        limits = np.array([link.limits for link in likelihood.links.values()])
        slopes[np.abs(self._point[:, None] - limits).min(axis=1) < AT_LIMIT] = np.nan
        self.covariance = pd.DataFrame(covariance * np.outer(slopes, slopes), names, names)
        self.standard_errors = pd.Series(self._coordinate_errors * np.abs(slopes), names, name="se")

    def interval(self, name: str, level: float = 0.95, method: str = "profile") -> tuple[float, float]:
        """A confidence interval for one parameter.

        Args:
            name: The parameter.
            level: The confidence.
            method: "profile" likelihood, "wald", "log-wald" (on the logit of a share, and above any floor),
                or "exact" where a pivot exists. A profile that never falls far enough gives the edge of the
                range.

        Returns:
            The lower and upper limit.

        Examples:
            >>> low, high = inference.mle(models.PowerLaw(), data.musa()).interval("shape", 0.9, "exact")
            >>> round(low, 2), round(high, 2)
            (0.29, 0.5)
        """
        profile = self._profile(name)
        z = special.ndtri(np.array(tail_levels(level)))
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
        return self._profile(name).curve().rename_axis(name)

    def corrected(self) -> pd.DataFrame:
        """The power law's estimates with their corrections for bias (Chen 2004, sections 2.3 and 2.4).

        Returns:
            The shape and the present intensity: by maximum likelihood, unbiased, modified, and of least
                squared error.

        Examples:
            >>> table = inference.mle(models.PowerLaw(), data.musa()).corrected()
        """
        return pivots.corrected_estimates(self._of_power_law())

    def mtbf(self) -> pd.Series:
        """The power law's mean time to the next failure.

        Returns:
            Three estimates: 1 / intensity, the exact mean, and that of Qiao and Tsokos.

        Examples:
            >>> len(inference.mle(models.PowerLaw(), data.musa()).mtbf())
            3
        """
        age = self._of_power_law().end.max()
        return pivots.mtbf_estimates(self.estimates["shape"], self.estimates["scale"], age)

    def quantile(self, p: ArrayLike, *, at: At = None, mode: Any = None) -> xr.DataArray:
        """For lifetimes: the age by which the fraction p fails, at the estimates.

        Args:
            p: A fraction, or a list of them.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            The ages, without an interval.

        Examples:
            >>> round(float(inference.mle(models.Weibull(), data.generator_fans()).quantile(0.1)))
            3137
        """
        units = self._population(at, mode)
        return _labelled(units, units.quantile, *fractions(p))

    def cdf(self, t: ArrayLike, *, at: At = None, mode: Any = None) -> xr.DataArray:
        """For lifetimes: the fraction that fails by age t, at the estimates.

        Args:
            t: An age, or a list of ages.
            at: The covariates to ask at.
            mode: One failure mode that acts alone, or a list of them.

        Returns:
            The fractions, without an interval.

        Examples:
            >>> round(float(inference.mle(models.Weibull(), data.generator_fans()).cdf(3137)), 2)
            0.1
        """
        units = self._population(at, mode)
        return _labelled(units, units.cdf, *ages(t))

    def failed_by_mode(self, t: ArrayLike, *, at: At = None) -> xr.DataArray:
        """For competing modes: the fraction that each has claimed by age t, at the estimates.

        Args:
            t: An age, or a list of ages.
            at: The covariates to ask at.

        Returns:
            The fractions, by mode.

        Examples:
            >>> lives = data.Lifetimes([2, 5, 9, 40, 48, 55], mode=["surge"] * 3 + ["wear"] * 3)
            >>> model = models.CompetingModes({"surge": models.Weibull(), "wear": models.Weibull()})
            >>> inference.mle(model, lives).failed_by_mode(50).dims
            ('mode',)
        """
        units = self._population(at, None)
        points, coords = ages(t)
        return _labelled(units, units.failed_by_mode, points, {"mode": list(units.model.mode_names)} | coords)

    @property
    def values(self) -> Values:
        """The estimates, as the model's formulas take them."""
        return self._likelihood.values(self._point)

    def _population(self, at: At, mode: Any) -> Population:
        if not isinstance(self.model, LifetimeModel):
            raise ValueError(f"This question is for a model of lifetimes, not {self.model.call()}.")
        return Population.of(self.model, self.data, self.values, {}, at, mode)

    @property
    def _is_plain(self) -> bool:
        return not self.model.fixed_values and list(self._likelihood.links) == list(self.model.parameters)

    def _of_power_law(self) -> Recurrences:
        """The data, if that is their model."""
        if getattr(self.model, "trend_form", None) is not TrendForm.POWER or not self._is_plain:
            raise ValueError(f"These estimates are for PowerLaw(), not {self.model.call()}.")
        return self.data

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
