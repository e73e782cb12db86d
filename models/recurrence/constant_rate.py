"""The homogeneous Poisson process."""

import numpy as np

from .. import math
from ..hazards.base import LogHazard
from ..math import Array
from ..priors.stated import FEWEST_FAILURES, POSITIVE
from .base import RecurrenceModel
from .history import History
from .structure import PriorStructure, RepairTraits, TrendForm


class Constant(LogHazard):
    rate: Array

    def log_between(self, start: Array, end: Array) -> Array:
        return math.log(self.rate) + math.log(end - start)

    def log_at(self, t: Array) -> Array:
        return math.log(self.rate) + 0.0 * t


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
    hazard_type = Constant
    traits = RepairTraits(TrendForm.CONSTANT, level_ranges=ranges)
    proper_example = "priors={'rate': lognormal_between(low, high)}"

    @property
    def prior_structure(self) -> PriorStructure:
        """A subclass may have other default priors."""
        is_plain = type(self) is ConstantRate and not (self.fixed_values or self.predictors or self.frailty)
        return PriorStructure(is_exact=is_plain)

    def improprieties(self, history: History) -> dict[str, np.ndarray]:
        return {} if "rate" in self.priors else {"there is no failure": history.failures < 1}

    def rough_estimates(self, history: History) -> dict[str, np.ndarray]:
        return {"rate": np.maximum(history.failures, FEWEST_FAILURES) / history.exposure}

    @property
    def improper_powers(self) -> dict[str, float]:
        return {"rate": -1}
