"""Chen's shortcut to a forecast (2004, section 3.4.2), which ignores the uncertainty of the parameters."""

from typing import Any

import numpy as np

from ...data import Recurrences
from ...models.recurrence.structure import TrendForm
from .exact import Mixture


def plugged_in(model: Any, data: Recurrences) -> Mixture:
    """The maximum-likelihood intensity times (n - 1) / n."""
    history = model.history_of(data)
    count, spread = history.failures, history.log_age_sum
    is_power_law = model.trend_form is TrendForm.POWER and not model.fixed_values
    is_simple = len(data.systems) == 1 and not data.grouped and data.is_whole
    if not (is_power_law and is_simple and count > 1 and spread > 0):
        raise ValueError(
            "The plug-in shortcut is for the power law of one system, watched from age 0, with exact "
            "times of two or more failures and no fixed parameter. Leave plug_in out."
        )
    log_scale = np.log(history.last_age) - np.log(count - 1) * spread / count
    return Mixture({"shape": (count / spread)[None], "log_scale": log_scale[None]}, np.ones(1), np.inf)
