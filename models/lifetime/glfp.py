"""The generalized limited failure population model (Chan and Meeker 1999; Mittman 2017, chapter 4)."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import Lifetimes
from .. import math
from ..core.problem import Values
from ..events.exit_age import ExitAge
from ..events.intervals import Intervals
from ..hazards.base import Hazard
from ..hazards.competing import Competing
from ..hazards.power import Capped, Limited, Power
from ..math import Array
from ..priors.multilevel import (
    logitnormal_around,
    lognormal_around,
    pymc_logitnormal_around,
    pymc_lognormal_around,
)
from ..priors.pymc_bridge import pymc_effects, pymc_variable
from ..priors.stated import POSITIVE, UNIT_INTERVAL, PriorsByName, logit_normal
from .base import LifetimeModel, LifeTraits
from .scaled import mean_age

HOURS_IN_A_YEAR = 8760.0


@dataclass(frozen=True, eq=False, repr=False)
class GLFP(LifetimeModel):
    """The generalised limited failure population: all units wear out, and a `defective` share also fails
    early.

    Each of the two modes is a Weibull, with the parameters `early_time` and `early_shape`, or `wearout_time`
    and `wearout_shape`. The wear-out hazard rises, so its shape is above 1. The other options are those of
    `LifetimeModel`.

    Args:
        early_level: `early_time` is the age by which this fraction of the defective units fail early.
        wearout_level: `wearout_time` is the age by which this fraction of all units wear out.
        early_limit: An age that `early_time` stays below. Nothing else makes the early mode early, and it can
            settle on a burst of failures in mid-life.

    Examples:
        >>> models.GLFP(varying="wearout_time").parameters
        ('defective', 'early_time', 'early_shape', 'wearout_time', 'wearout_shape')
    """

    early_level: float = field(default=0.5, kw_only=True)
    wearout_level: float = field(default=0.2, kw_only=True)
    early_limit: float | None = field(default=None, kw_only=True)

    equations = (
        "survival(t) = (1 - defective * F_early(t)) * (1 - F_wearout(t))",
        "F(t) = 1 - (1 - level)^((t / time)^shape) for each mode",
    )
    ranges = {
        "defective": UNIT_INTERVAL,
        "early_time": POSITIVE,
        "early_shape": POSITIVE,
        "wearout_time": POSITIVE,
        "wearout_shape": POSITIVE,
    }
    floors = {"wearout_shape": 1.0}
    traits = LifeTraits(spike_shapes=("early_shape", "wearout_shape"))
    default_prior_text = {
        "defective": "LogitNormal(-3, 1.5)",
        "early_time": "LogNormal(log(mean age / 10), 1.5)",
        "early_shape": "LogNormal(0, 0.5)",
        "wearout_time": "LogNormal(log(2 * mean age), 1.5)",
        "wearout_shape": "LogNormal(1, 0.75)",
    }

    def numpyro_model(self, units: Intervals, priors: PriorsByName) -> None:
        def parameter(name: str, across_groups: Callable[..., dist.Distribution]) -> Array:
            """One value for all units or, if it varies, one for each group around a typical value."""
            if name not in self.varying:
                return numpyro.sample(name, priors[name])  # Already cut off at any floor or limit.
            typical = numpyro.sample(f"{name}_typical", priors[name])
            spread = numpyro.sample(f"{name}_spread", priors[f"{name}_spread"])
            with numpyro.plate("group", units.n_groups):
                by_group = numpyro.sample(name, across_groups(typical, spread, self.floors.get(name)))
            return by_group[units.group]

        values = {
            "defective": parameter("defective", logitnormal_around),
            "early_time": parameter("early_time", lognormal_around),
            "early_shape": parameter("early_shape", lognormal_around),
            "wearout_time": parameter("wearout_time", lognormal_around),
            "wearout_shape": parameter("wearout_shape", lognormal_around),  # Its floor is 1.
        }
        effects = {name: numpyro.sample(name, priors[name]) for name in units.design.effects}
        values = units.design.shifted(values | effects)  # By each unit's covariates, if there are predictors.
        # A unit is seen from its entry age until it fails, or until its watch ends.
        with numpyro.plate("unit", len(units)):
            numpyro.sample("exit_age", ExitAge(self, values, units.watch), obs=units.age)

    def pymc_model(self, units: Intervals, priors: PriorsByName) -> None:
        def parameter(name: str, across_groups: Callable[..., Array]) -> Array:
            if name not in self.varying:
                return pymc_variable(name, priors[name])
            typical = pymc_variable(f"{name}_typical", priors[name])
            spread = pymc_variable(f"{name}_spread", priors[f"{name}_spread"])
            return across_groups(name, typical, spread, self.floors.get(name))[units.group]

        values = {
            "defective": parameter("defective", pymc_logitnormal_around),
            "early_time": parameter("early_time", pymc_lognormal_around),
            "early_shape": parameter("early_shape", pymc_lognormal_around),
            "wearout_time": parameter("wearout_time", pymc_lognormal_around),
            "wearout_shape": parameter("wearout_shape", pymc_lognormal_around),
        }
        effects = {name: pymc_effects(name, priors[name]) for name in units.design.effects}
        values = units.design.shifted(values | effects)
        ExitAge.pymc("exit_age", self, values, units.watch, observed=units.age, dims=units.dim)

    def __post_init__(self) -> None:
        if not (0 < self.early_level < 1 and 0 < self.wearout_level < 1):
            raise ValueError("early_level and wearout_level must lie between 0 and 1.")
        super().__post_init__()
        if self.early_limit is not None and (not self.early_limit > 0 or "early_time" in self.varying):
            raise ValueError(
                "early_limit must be a positive age, and needs an early_time that does not vary."
            )

    @property
    def ceilings(self) -> Mapping[str, float]:
        return {} if self.early_limit is None else {"early_time": self.early_limit}

    def default_priors(self, data: Lifetimes) -> PriorsByName:
        return {
            "defective": logit_normal(-3.0, 1.5),
            "early_time": dist.LogNormal(np.log(mean_age(data) / 10), 1.5),
            "early_shape": dist.LogNormal(0.0, 0.5),
            "wearout_time": dist.LogNormal(np.log(2 * mean_age(data)), 1.5),
            "wearout_shape": dist.LogNormal(1.0, 0.75),
        }

    def _hazard(self, values: Values) -> Hazard:
        def mode(name: str, level: float) -> tuple[Array, Array]:
            shape, time = values[f"{name}_shape"], values[f"{name}_time"]
            return shape, math.log(time) - math.constant(np.log(-np.log1p(-level))) / shape

        early = Limited(Capped(*mode("early", self.early_level)), values["defective"])
        return Competing((early, Power(*mode("wearout", self.wearout_level))))


def glfp_ladder(published: bool = False) -> dict[str, GLFP]:
    """The four nested GLFPs of Mittman (2017), each of which lets one more parameter vary by group.

    Args:
        published: Whether to use the thesis's priors, which are for ages in hours. Its pooled model also
            keeps `early_time` within a year: the thesis reports that mode of the posterior, which is not the
            highest.

    Returns:
        The models by name, simplest first.

    Examples:
        >>> list(models.glfp_ladder())
        ['pooled', '+wearout_time', '+wearout_shape', '+defective']
    """
    steps = ("wearout_time", "wearout_shape", "defective")
    rungs = {"pooled": (), **{f"+{name}": steps[: count + 1] for count, name in enumerate(steps)}}
    if not published:
        return {name: GLFP(varying=varying) for name, varying in rungs.items()}
    ladder = {}
    for name, varying in rungs.items():
        early_limit = None if varying else HOURS_IN_A_YEAR
        ladder[name] = GLFP(varying=varying, priors=_published_priors(varying), early_limit=early_limit)
    return ladder


def _published_priors(varying: tuple[str, ...]) -> dict[str, dist.Distribution]:
    """Sections 4.4.2 and 4.6.1.2. Their log sigma is minus our log shape, and its priors are symmetric."""
    if not varying:
        return {
            "defective": logit_normal(-3.0, 2.0),
            "early_time": dist.LogNormal(8.0, 4.0),
            "early_shape": dist.LogNormal(0.0, 2.5),
            "wearout_time": dist.LogNormal(10.0, 4.0),
            "wearout_shape": dist.LogNormal(0.0, 2.5),
        }
    return {
        "defective": logit_normal(-3.0, 1.0),
        "early_time": dist.LogNormal(7.0, 2.0),
        "early_shape": dist.LogNormal(0.0, 1.0),
        "wearout_time": dist.LogNormal(9.0, 2.0),
        "wearout_shape": dist.LogNormal(0.0, 2.0 if "wearout_shape" in varying else 1.0),
        **{f"{name}_spread": dist.HalfCauchy(1.0) for name in varying},
    }
