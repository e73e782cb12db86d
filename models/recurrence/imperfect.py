"""Kijima's imperfect repair: a repair takes away part of a system's age."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import numpyro.distributions as dist

from ...data import DataError, Recurrences
from ..core.problem import Values
from ..hazards.base import Hazard
from ..hazards.power import Power
from ..hazards.virtual_age import VirtualAge
from ..math import Array
from ..priors.stated import CLOSED_UNIT_INTERVAL, POSITIVE, PriorsByName, mean_rate
from .base import RecurrenceModel
from .structure import RepairTraits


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
    traits = RepairTraits(repairs_matter=True, level_ranges={"scale": POSITIVE})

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
        mean_gap = 1 / mean_rate(data)
        return {
            "shape": dist.LogNormal(0.0, 1.0),
            "scale": dist.LogNormal(np.log(mean_gap), 3.0),
            # As good as new and as bad as old are the usual beliefs. A uniform prior all but rules both out.
            "retained": dist.Beta(0.25, 0.25),
        }

    @property
    def changeable(self) -> tuple[str, ...]:
        return ()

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

    def _hazard(self, values: Values) -> Hazard:
        return VirtualAge(Power.of(values), values["retained"], self.kind)
