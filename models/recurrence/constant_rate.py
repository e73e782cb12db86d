"""The homogeneous Poisson process."""

from dataclasses import dataclass

import numpy as np

from .. import math
from ..core.priors import FEWEST_FAILURES, POSITIVE
from ..core.problem import Values
from ..math import Array
from .base import RecurrenceModel
from .history import History
from .structure import PriorStructure, TrendForm


@dataclass(frozen=True, eq=False, repr=False)
class ConstantRate(RecurrenceModel):
    """A system that neither improves nor wears: failures arrive at a constant `rate`.

    The default prior is 1/rate, under which n failures in a total time T give rate ~ Gamma(n, T).

    It takes the options of `RecurrenceModel`.

    Examples:
        >>> round(float(inference.fit(models.ConstantRate(), data.musa()).mtbf().median()), -2)
        1800.0
    """

    equations = ("intensity(t) = rate",)
    ranges = {"rate": POSITIVE}
    default_prior_text = {"rate": "1/rate (improper)"}
    trend_form = TrendForm.CONSTANT
    level_ranges = ranges

    def log_baseline_count(self, start: Array, end: Array, values: Values) -> Array:
        return math.log(values["rate"]) + math.log(end - start)

    def log_baseline_intensity(self, t: Array, values: Values) -> Array:
        return math.log(values["rate"]) + 0.0 * t

    @property
    def prior_structure(self) -> PriorStructure:
        """A subclass may have other default priors."""
        is_plain = type(self) is ConstantRate and not (self.fixed_values or self.predictors or self.frailty)
        return PriorStructure.ONE_RATE if is_plain else PriorStructure.GENERAL

    def improprieties(self, history: History) -> dict[str, np.ndarray]:
        if "rate" in self.priors or self.has_own_declaration:
            return {}
        return {"there is no failure": history.failures < 1}

    def rough_estimates(self, history: History) -> dict[str, np.ndarray]:
        return {"rate": np.maximum(history.failures, FEWEST_FAILURES) / history.exposure}

    @property
    def improper_powers(self) -> dict[str, float]:
        return {"rate": -1}

    def _proper_example(self) -> str:
        return "priors={'rate': lognormal_between(low, high)}"
