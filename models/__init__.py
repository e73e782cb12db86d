"""What each model is: its priors, its likelihood and how to simulate from it."""

import warnings as _warnings

with _warnings.catch_warnings():  # Importing NumPyro adds a global warning filter.
    import numpyro as _numpyro  # noqa: F401

from . import math
from .core.priors import logitnormal_between, lognormal_between
from .recurrence.base import RecurrenceModel
from .recurrence.constant_rate import ConstantRate
from .recurrence.log_linear import LogLinear
from .recurrence.power_law import PowerLaw
from .recurrence.priors import Conjugate, Noninformative

__all__ = [
    "Conjugate",
    "ConstantRate",
    "LogLinear",
    "Noninformative",
    "PowerLaw",
    "RecurrenceModel",
    "logitnormal_between",
    "lognormal_between",
    "math",
]
