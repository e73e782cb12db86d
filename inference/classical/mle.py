"""Maximum likelihood, from the same likelihood code that the Bayesian fits use."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy import optimize, special

from ...data import DataError, Lifetimes
from ...data.errors import listing
from ...models.core.priors import REAL
from ...models.core.problem import Values
from ...models.recurrence.structure import TrendForm
from ..core.fit import tail_levels
from ..core.newton import Peak, climb
from ..core.questions import ages
from ..core.settings_at import At
from ..lifetime.populations import Formula, Population, fractions
from . import pivots
from .likelihood import Likelihood

CLIMBS, MIXTURE_CLIMBS = 3, 20
SPIKE_SHAPE = 200.0
PROFILE_POINTS = 25
FARTHEST = 40.0
"""How many log units from the estimate a profile is followed."""


def mle(model: Any, data: Any) -> "MaximumLikelihood":
    """The maximum-likelihood fit of one population or process. Priors play no part, unless they are numbers.

    With exact failure times a GLFP's likelihood is unbounded, since one mode can be a spike on one failure.
    The estimate is then, as usual, the highest regular maximum.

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
    if getattr(model, "ceilings", None):
        raise ValueError("early_limit is a prior, and mle uses none. Leave it out.")
    likelihood = Likelihood(model, data)
    starts = likelihood.starts
    climbs = MIXTURE_CLIMBS if len(model.free_parameters) > 2 else CLIMBS
    order = np.argsort(-likelihood(starts))[:climbs]
    peaks = climb(likelihood, starts[order])
    peaks = [peak for peak in peaks if not _is_spike(likelihood, peak)] or peaks
    best = max(peaks, key=lambda peak: peak.value + 1e-6 * peak.finite)
    if not best.finite:
        last = zip(likelihood.names, likelihood.natural(best.point), strict=True)
        reached = ", ".join(f"{name} {value:.3g}" for name, value in last)
        raise DataError(
            f"The likelihood of {type(model).__name__} has no finite maximum for {data!r}: it is "
            f"flat or still rising at {reached}. Use a simpler model, or inference.fit, whose priors give "
            "an answer."
        )
    pairs = zip(likelihood.estimands, best.point, strict=True)
    point, signs = np.transpose([each.folded(coordinate) for each, coordinate in pairs])
    information = best.information * np.outer(signs, signs)
    return MaximumLikelihood(likelihood, best._replace(point=point, information=information))


def _is_spike(likelihood: Likelihood, peak: Peak) -> bool:
    model = likelihood.model
    values = model.fixed_values | dict(zip(likelihood.names, likelihood.natural(peak.point), strict=True))
    return not peak.finite and any(values[name] >= SPIKE_SHAPE for name in getattr(model, "spike_shapes", ()))


def _outermost_crossing(excess: Callable[[float], float], centre: float, limit: float) -> float:
    """The whole way to the limit is searched, since the profile may have another peak."""
    points = np.linspace(centre, limit, PROFILE_POINTS)
    last = np.flatnonzero([True, *(excess(point) < 0 for point in points[1:])])[-1]
    return limit if last == len(points) - 1 else optimize.brentq(excess, *points[last : last + 2], xtol=1e-9)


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
        self._likelihood, self._peak = likelihood, peak
        self.model, self.data, self.log_likelihood = likelihood.model, likelihood.data, peak.value
        names, slopes = likelihood.names, likelihood.slopes(peak.point)
        self._covariance = np.linalg.inv(peak.information)
        self.estimates = pd.Series(likelihood.natural(peak.point), names, name="estimate")
        self.covariance = pd.DataFrame(self._covariance * np.outer(slopes, slopes), names, names)
        self.standard_errors = pd.Series(np.sqrt(np.diag(self._covariance)) * slopes, names, name="se")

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
        index = self._index(name)
        z = special.ndtri(np.array(tail_levels(level)))
        if method == "exact" and not self._is_plain:
            raise ValueError(
                "The exact intervals allow no fixed parameter, predictors or frailty. Use 'profile'."
            )
        if method == "exact":
            return pivots.exact_interval(self.model, self.data, name, level)
        if method == "wald":
            low, high = self.estimates[name] + z * self.standard_errors[name]
        elif method == "log-wald":
            if self._likelihood.estimands[index].link.range == REAL:
                raise ValueError(
                    f"{name} can be negative, so it has no log-Wald interval. Use method='wald'."
                )
            low, high = self._natural(index, self._peak.point[index] + z * self._coordinate_se(index))
        elif method == "profile":
            low, high = self._natural(index, np.array([self._crossing(index, each) for each in z]))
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
        index = self._index(name)
        centre, reach = self._peak.point[index], 8 * self._coordinate_se(index)
        edges = np.clip([self._crossing(index, z) for z in (-3.0, 3.0)], centre - reach, centre + reach)
        sides = [np.linspace(centre, edge, PROFILE_POINTS) for edge in edges]
        drops = np.concatenate([list(map(self._profiler(index), side)) for side in sides])
        values = pd.Index(self._natural(index, np.concatenate(sides)), name=name)
        return pd.Series(np.exp(-drops), values, name="relative likelihood").iloc[1:].sort_index()

    def corrected(self) -> pd.DataFrame:
        """The power law's estimates with their corrections for bias (Chen 2004, sections 2.3 and 2.4).

        Returns:
            The shape and the present intensity: by maximum likelihood, unbiased, modified, and of least
                squared error.

        Examples:
            >>> table = inference.mle(models.PowerLaw(), data.musa()).corrected()
        """
        return pivots.corrected_estimates(self._of_power_law().data)

    def mtbf(self) -> pd.Series:
        """The power law's mean time to the next failure.

        Returns:
            Three estimates: 1 / intensity, the exact mean, and that of Qiao and Tsokos.

        Examples:
            >>> len(inference.mle(models.PowerLaw(), data.musa()).mtbf())
            3
        """
        estimates = self._of_power_law().estimates
        return pivots.mtbf_estimates(estimates["shape"], estimates["scale"], self.data.end.max())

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
        return _labelled(units, units.failed_by_mode, points, {"mode": list(self.model.mode_names)} | coords)

    @property
    def values(self) -> Values:
        """The estimates, as the model's formulas take them."""
        return self._likelihood.values(self._peak.point[None])

    def _population(self, at: At, mode: Any) -> Population:
        if self.model.data_type is not Lifetimes:
            raise ValueError(f"This question is for a model of lifetimes, not {self.model.call()}.")
        return Population.of(self.model, self.data, self.values, {}, at, mode)

    @property
    def _is_plain(self) -> bool:
        return not self.model.fixed_values and self._likelihood.names == list(self.model.parameters)

    def _of_power_law(self) -> "MaximumLikelihood":
        if getattr(self.model, "trend_form", None) is not TrendForm.POWER or not self._is_plain:
            raise ValueError(f"These estimates are for PowerLaw(), not {self.model.call()}.")
        return self

    def _index(self, name: str) -> int:
        if name not in (names := self._likelihood.names):
            raise ValueError(f"There is no parameter {name!r}. Valid: {listing(names)}.")
        return names.index(name)

    def _coordinate_se(self, index: int) -> float:
        return np.sqrt(self._covariance[index, index])

    def _natural(self, index: int, coordinates: np.ndarray) -> np.ndarray:
        estimand = self._likelihood.estimands[index]
        return estimand.value(np.clip(coordinates, *estimand.limits))

    def _profiler(self, index: int) -> Callable[[float], float]:
        """The drop in log likelihood at a coordinate. A search starts from the nearest earlier result."""
        solved = {float(self._peak.point[index]): np.delete(self._peak.point, index)}

        def drop(coordinate: float) -> float:
            start = solved[min(solved, key=lambda known: abs(known - coordinate))]
            [peak] = climb(
                lambda rest: self._likelihood(np.insert(rest, index, coordinate, axis=1)), start[None]
            )
            solved[coordinate] = peak.point
            return min(self.log_likelihood - peak.value, 1e6)

        return drop

    def _crossing(self, index: int, z: float) -> float:
        """The coordinate, on the side of z's sign, where the profile has dropped by z^2 / 2."""
        drop = self._profiler(index)
        centre, se = self._peak.point[index], self._coordinate_se(index)
        limits = self._likelihood.estimands[index].limits
        if np.isfinite(limits).all():
            limit = limits[1] if z > 0 else limits[0]
            return _outermost_crossing(lambda x: drop(x) - z**2 / 2, centre, limit)
        inner, step = centre, np.sign(z) * min(se, 0.5)
        while drop(inner + step) < z**2 / 2:
            inner, step = inner + step, 1.3 * step
            if abs(inner - centre) > max(FARTHEST, 20 * se):
                return np.sign(z) * np.inf
        return optimize.brentq(lambda x: drop(x) - z**2 / 2, inner, inner + step, xtol=1e-8 * se)

    def __repr__(self) -> str:
        table = pd.concat([self.estimates, self.standard_errors], axis=1)
        printed = table.to_string(float_format="{:.6g}".format)
        return (
            f"Maximum likelihood of {type(self.model).__name__} for {self.data!r}\n{printed}\n"
            f"log likelihood {self.log_likelihood:.4f}"
        )
