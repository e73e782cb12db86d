"""What each model is: its priors, its likelihood and how to simulate from it."""

import warnings as _warnings

with _warnings.catch_warnings():  # Importing NumPyro adds a global warning filter.
    _warnings.filterwarnings("ignore", "IProgress not found")  # Our progress bars need no widgets.
    import numpyro as _numpyro  # noqa: F401

from . import distributions, math
from .core.priors import logitnormal_between, lognormal_between
from .expression.bnp import BNPRegression
from .expression.mixture import MixtureRegression, NormalRegression
from .lifetime.base import LifetimeModel
from .lifetime.distribution import GLFPDistribution
from .lifetime.glfp import GLFP, glfp_ladder
from .lifetime.weibull import LFP, Weibull
from .recurrence.base import RecurrenceModel
from .recurrence.constant_rate import ConstantRate
from .recurrence.empirical_bayes import EmpiricalBayes
from .recurrence.hierarchical import Hierarchical
from .recurrence.kernel_prior import KernelPrior
from .recurrence.log_linear import LogLinear
from .recurrence.power_law import PowerLaw
from .recurrence.priors import Conjugate, Noninformative

__all__ = [
    "GLFP",
    "LFP",
    "BNPRegression",
    "Conjugate",
    "ConstantRate",
    "EmpiricalBayes",
    "GLFPDistribution",
    "Hierarchical",
    "KernelPrior",
    "LifetimeModel",
    "LogLinear",
    "MixtureRegression",
    "Noninformative",
    "NormalRegression",
    "PowerLaw",
    "RecurrenceModel",
    "Weibull",
    "distributions",
    "glfp_ladder",
    "logitnormal_between",
    "lognormal_between",
    "math",
]
