"""Parameters that are shared by all groups, or vary between them around a typical value.

On its link scale (log, logit or identity) a varying parameter is normal across groups. `<name>_typical`
is the centre of that normal, on the natural scale, and `<name>_spread` its standard deviation.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from scipy import special

from .. import math
from ..core import pm
from ..core.numerics import log_normal_above
from ..math import Array
from .axis import Axis
from .distributions import NormalAbove, TruncatedAround
from .stated import POSITIVE, REAL, UNIT_INTERVAL, bounds, is_number, logit_normal

LEAST_SPREAD = 1e-12
"""It is added to every spread. Below it, the groups' density would be only rounding."""
LINK_NAMES = {POSITIVE: "log ", UNIT_INTERVAL: "logit "}


def lognormal_around(typical: Array, spread: Array, floor: float | None = None) -> Distribution:
    """The distribution of a positive parameter across groups: its log is normal.

    Args:
        typical: The median, before any cut.
        spread: The standard deviation of the log.
        floor: A value below which it is cut off.

    Returns:
        A NumPyro distribution.

    Examples:
        >>> round(float(models.distributions.lognormal_around(100.0, 0.5).cdf(100.0)), 2)
        0.5
    """
    spread = spread + LEAST_SPREAD
    if floor is None:
        return dist.LogNormal(math.log(typical), spread)
    linked = NormalAbove(math.log(typical), spread, float(math.log(floor)))
    return TruncatedAround(linked, dist.transforms.ExpTransform(), floor, np.inf)


def logitnormal_around(typical: Array, spread: Array, floor: float | None = None) -> Distribution:
    """The distribution of a share across groups: its logit is normal.

    Args:
        typical: The median, before any cut.
        spread: The standard deviation of the logit.
        floor: A value below which it is cut off.

    Returns:
        A NumPyro distribution.

    Examples:
        >>> round(float(models.distributions.logitnormal_around(0.1, 0.5).cdf(0.1)), 2)
        0.5
    """
    spread = spread + LEAST_SPREAD
    if floor is None:
        return logit_normal(_logit(typical), spread)
    linked = NormalAbove(_logit(typical), spread, float(_logit(floor)))
    return TruncatedAround(linked, dist.transforms.SigmoidTransform(), floor, 1.0)


def normal_around(typical: Array, spread: Array, floor: float | None = None) -> Distribution:
    spread = spread + LEAST_SPREAD
    return dist.Normal(typical, spread) if floor is None else NormalAbove(typical, spread, floor)


def pymc_lognormal_around(name: str, typical: Array, spread: Array, floor: float | None = None) -> Array:
    """The twin of `lognormal_around`, in an open `pymc.Model` that has the dimension `group`.

    Args:
        name: The name of the variable.
        typical: The median, before any cut.
        spread: The standard deviation of the log.
        floor: A value below which it is cut off.

    Returns:
        A variable with a value for each group.

    Examples:
        >>> with pm.Model(coords={"group": ["a", "b"]}):
        ...     scale = models.distributions.pymc_lognormal_around("scale", 100.0, 0.5)
    """
    spread = spread + LEAST_SPREAD
    if floor is None:
        return pm.LogNormal(name, math.log(typical), spread, dims="group")
    return _pymc_truncated_around(typical, spread, Parameter(name, POSITIVE, floor=floor))


def pymc_logitnormal_around(name: str, typical: Array, spread: Array, floor: float | None = None) -> Array:
    """The twin of `logitnormal_around`, in an open `pymc.Model` that has the dimension `group`.

    Args:
        name: The name of the variable.
        typical: The median, before any cut.
        spread: The standard deviation of the logit.
        floor: A value below which it is cut off.

    Returns:
        A variable with a value for each group.

    Examples:
        >>> with pm.Model(coords={"group": ["a", "b"]}):
        ...     defective = models.distributions.pymc_logitnormal_around("defective", 0.1, 0.5)
    """
    spread = spread + LEAST_SPREAD
    if floor is None:
        logodds = pm.distributions.transforms.logodds
        return pm.LogitNormal(name, mu=_logit(typical), sigma=spread, default_transform=logodds, dims="group")
    return _pymc_truncated_around(typical, spread, Parameter(name, UNIT_INTERVAL, floor=floor))


def _pymc_truncated_around(typical: Array, spread: Array, parameter: Parameter) -> Array:
    """PyMC's `Truncated` draws infinities once the floor is far above the centre."""

    def above_floor(centre: Array, spread: Array, size: Any) -> Array:
        return parameter.to_natural(
            pm.TruncatedNormal.dist(centre, spread, lower=parameter.link_floor, size=size)
        )

    top = None if parameter.range[1] == np.inf else parameter.range[1]
    return pm.CustomDist(
        parameter.name,
        parameter.to_link(typical),
        spread,
        dist=above_floor,
        default_transform=pm.distributions.transforms.Interval(parameter.floor, top),
        class_name="TruncatedAround",
        dims="group",
    )


def pymc_normal_around(name: str, typical: Array, spread: Array, floor: float | None = None) -> Array:
    spread = spread + LEAST_SPREAD
    if floor is None:
        return pm.Normal(name, typical, spread, dims="group")
    return pm.TruncatedNormal(name, mu=typical, sigma=spread, lower=floor, dims="group")


ACROSS_GROUPS = {POSITIVE: lognormal_around, UNIT_INTERVAL: logitnormal_around, REAL: normal_around}
"""By the range of a parameter."""
PYMC_ACROSS_GROUPS: dict[tuple[float, float], Callable[..., Array]] = {
    POSITIVE: pymc_lognormal_around,
    UNIT_INTERVAL: pymc_logitnormal_around,
    REAL: pymc_normal_around,
}


def _logit(share: Array) -> Array:
    return math.log(share) - math.log1p(-share)


def range_of(prior: Distribution) -> tuple[float, float]:
    """A user's parameter takes its link from the kind of its prior's support, which tracing keeps."""
    if isinstance(prior.support, type(dist.constraints.unit_interval)):
        return UNIT_INTERVAL
    return POSITIVE if isinstance(prior.support, type(dist.constraints.positive)) else REAL


def require_link(parameter: Parameter, prior: Any, purpose: str) -> None:
    if parameter.range == REAL and (prior is None or is_number(prior) or bounds(prior) != REAL):
        raise ValueError(
            f"The prior of {parameter.name} does not say on which scale {purpose}. Give the class "
            "ranges = {name: (low, high), ...}, with (0, inf), (0, 1) or (-inf, inf) for every parameter."
        )


@dataclass(frozen=True)
class Parameter:
    """One parameter, and its link.

    A `floor` cuts its prior, or its distribution across groups, off below that value. A shared parameter
    may also have a `ceiling`.
    """

    name: str
    range: tuple[float, float]
    varying: bool = False
    floor: float | None = None
    ceiling: float | None = None

    @property
    def typical(self) -> str:
        return f"{self.name}_typical"

    @property
    def spread(self) -> str:
        return f"{self.name}_spread"

    @property
    def link_range(self) -> tuple[float, float]:
        """Any other range has the identity as its link."""
        return self.range if self.range in ACROSS_GROUPS else REAL

    def to_link(self, value: Array) -> Array:
        return Axis(*self.link_range).coordinate(value)

    def to_natural(self, linked: Array) -> Array:
        return Axis(*self.link_range).value(linked)

    def log_slope(self, linked: Array) -> Array:
        """The log derivative of the natural value by the linked one."""
        return Axis(*self.link_range).log_slope(linked)

    @property
    def link_floor(self) -> float:
        return -np.inf if self.floor is None else float(self.to_link(self.floor))

    def population_density(self, linked: Array, centre: Array, spread: Array) -> Array:
        """The log density of a group's linked value, where it is above the floor."""
        return log_normal_above(linked, centre, spread, self.link_floor)

    def population_quantile(self, level: Array, typical: np.ndarray, spread: np.ndarray) -> np.ndarray:
        """A quantile of the natural value across groups."""
        centre = self.to_link(typical)
        above = special.log_ndtr((centre - self.link_floor) / spread)
        return self.to_natural(centre - spread * special.ndtri_exp(np.log1p(-level) + above))

    @property
    def is_cut(self) -> bool:
        return self.floor is not None or self.ceiling is not None

    @property
    def bounds(self) -> tuple[float, float]:
        low = -np.inf if self.floor is None else self.floor
        high = np.inf if self.ceiling is None else self.ceiling
        return low, high

    def allows(self, value: Array) -> Array:
        low, high = self.bounds
        return (value > low) & (value < high)
