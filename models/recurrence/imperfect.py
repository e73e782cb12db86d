"""Kijima's imperfect repair: a repair takes away part of a system's age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro
import numpyro.distributions as dist
from scipy import special

from ...data import DataError, Recurrences
from .. import math
from ..core.priors import CLOSED_UNIT_INTERVAL, FEWEST_FAILURES, POSITIVE, PriorsByName
from ..core.problem import Values
from ..core.pymc_bridge import pymc_variable
from ..math import Array
from .base import RecurrenceModel, WatchedGaps
from .history import log_power_difference
from .paths import REPAIRED_AT, VIRTUAL_AGE, simulate_repairs
from .processes import LOG_FACTOR

TIED_AGE = "least virtual age of a tie"
NEARLY_STEADY = 500.0
"""Beyond this cumulative hazard, the hazard hardly changes within one gap."""


@dataclass(frozen=True, eq=False, repr=False)
class ImperfectRepair(RecurrenceModel):
    """A system fails with the Weibull hazard of its *virtual age*, which each repair turns back.

    The parameters are `shape`, `scale` and `retained`, the share of age that a repair leaves. At 0 a repair
    makes the system as good as new, and at 1 it changes nothing, as in `PowerLaw`. Every system needs the
    exact age of each failure since it was new. The other options are those of `RecurrenceModel`.

    Args:
        kind: Kijima's type. Under 1, a repair acts on the age gained since the last repair. Under 2, it acts
            on all the virtual age, so the failure rate settles at a level.

    Examples:
        >>> watched = data.Recurrences([100, 100, 100], system=["a", "b", "c"], failed=0)
        >>> model = models.ImperfectRepair(kind=2)
        >>> trucks = model.simulate(watched, {"shape": 3, "scale": 8, "retained": 0.5})
        >>> fit = inference.fit(model, trucks)
        >>> bool(0.3 < fit.posterior["retained"].median() < 0.7)
        True
    """

    kind: int = 1

    ranges = {"shape": POSITIVE, "scale": POSITIVE, "retained": CLOSED_UNIT_INTERVAL}
    default_prior_text = {
        "shape": "LogNormal(0, 1)",
        "scale": "LogNormal(log(time watched per failure), 3)",
        "retained": "Beta(0.25, 0.25)",
    }
    level_ranges = {"scale": POSITIVE}
    repairs_matter = True

    def numpyro_model(self, gaps: WatchedGaps, priors: PriorsByName, constants: None) -> None:
        with self.numpyro_systems(gaps):
            shape = numpyro.sample("shape", priors["shape"])
            retained = numpyro.sample("retained", priors["retained"])
            scale = numpyro.sample("scale", priors["scale"])
        self.numpyro_failures(gaps, {"shape": shape, "scale": scale, "retained": retained}, priors)

    def pymc_model(self, gaps: WatchedGaps, priors: PriorsByName, constants: None) -> None:
        shape = pymc_variable("shape", priors["shape"], self.system_dims)
        retained = pymc_variable("retained", priors["retained"], self.system_dims)
        scale = pymc_variable("scale", priors["scale"], self.system_dims)
        self.pymc_failures(gaps, {"shape": shape, "scale": scale, "retained": retained}, priors)

    def __post_init__(self) -> None:
        if isinstance(self.kind, bool) or self.kind not in (1, 2):
            raise ValueError(f"kind is Kijima's type, 1 or 2, not {self.kind!r}.")
        self._set(kind=int(self.kind))
        super().__post_init__()

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        after = "v + retained * x" if self.kind == 1 else "retained * (v + x)"
        return (
            "intensity = (shape / scale) (virtual age / scale)^(shape - 1)",
            f"after a run of length x from the virtual age v, a repair leaves {after}",
        )

    def default_priors(self, data: Recurrences) -> PriorsByName:
        mean_gap = data.exposure / max(data.n_failures, FEWEST_FAILURES)
        return {
            "shape": dist.LogNormal(0.0, 1.0),
            "scale": dist.LogNormal(np.log(mean_gap), 3.0),
            # As good as new and as bad as old are the usual beliefs. A uniform prior all but rules both out.
            "retained": dist.Beta(0.25, 0.25),
        }

    def require_data(self, data: Any) -> None:
        super().require_data(data)
        if data.grouped or not data.is_whole:
            lack = "are counts in intervals" if data.grouped else "have a late entry or a break in the watch"
            raise DataError(
                f"ImperfectRepair needs the age of every repair since a system was new, and these data {lack}"
                ". Use a model in which repairs change nothing, such as PowerLaw."
            )

    def mean_count(self, t: Array, *args: Array, **parameters: Array) -> Array:
        """Refused, because it has no formula. A fit's `mean_count` simulates it."""
        raise ValueError("Under imperfect repair the mean count has no formula. Use a fit's mean_count.")

    # The virtual age

    def of_gaps(self, values: Values, gaps: Any) -> Values:
        past = gaps.past
        retained = self.of_processes(values, past.process)["retained"]
        by_row = retained * past.repaired_at if self.kind == 1 else past.discounted_runs(retained)
        state = {VIRTUAL_AGE: by_row[..., past.row], REPAIRED_AT: past.repaired_at[past.row]}
        return {**super().of_gaps(values, gaps), **state, TIED_AGE: past.shortest / 2}

    def after_repair(self, age: Array, values: Values) -> dict[str, Array]:
        """The state that a repair at this age leaves."""
        of_age = age if self.kind == 1 else self._virtual_age(age, values)
        return {VIRTUAL_AGE: values["retained"] * of_age, REPAIRED_AT: age}

    def _virtual_age(self, t: Array, values: Values) -> Array:
        return values[VIRTUAL_AGE] + math.maximum(t - values[REPAIRED_AT], 0.0)

    # The formulas, between one repair and the next

    def log_baseline_count(self, start: Array, end: Array, values: Values) -> Array:
        shape = values["shape"]
        first = self._virtual_age(start, values)
        return log_power_difference(shape, first, first + (end - start)) - shape * math.log(values["scale"])

    def log_baseline_intensity(self, t: Array, values: Values) -> Array:
        shape = values["shape"]
        age = self._virtual_age(t, values)
        if TIED_AGE in values:  # Ties come from rounding. At a virtual age of 0, their hazard has no bound.
            age = math.where(t > values[REPAIRED_AT], age, math.maximum(age, values[TIED_AGE]))
        return math.log(shape) + (shape - 1) * math.log(age) - shape * math.log(values["scale"])

    def age_reaching(self, start: np.ndarray, hazard: np.ndarray, values: Values) -> np.ndarray:
        """The age by which so much hazard has added up since `start`."""
        shape, scale = values["shape"], _own_scale(values)
        first = self._virtual_age(start, values)
        last = scale * ((first / scale) ** shape + hazard) ** (1 / shape)
        return start + np.maximum(last - first, 0.0)

    def mean_gap(self, values: Values) -> np.ndarray:
        """The mean time from the last repair to the next failure."""
        shape, scale = values["shape"], _own_scale(values)
        age = values[VIRTUAL_AGE]
        spent = (age / scale) ** shape
        mean = scale * special.gamma(1 + 1 / shape) * special.gammaincc(1 / shape, spent) * np.exp(spent)
        return np.where(spent < NEARLY_STEADY, mean, age / (shape * spent))

    def _simulated(self, like: Recurrences, values: Values, rng: np.random.Generator) -> Recurrences:
        return simulate_repairs(self, like, values, rng)


def _own_scale(values: Values) -> np.ndarray:
    """With the factor of covariates and frailty."""
    if LOG_FACTOR not in values:
        return values["scale"]
    return values["scale"] * np.exp(-values[LOG_FACTOR] / values["shape"])
