"""What each model is: its priors, its likelihood and how to simulate from it."""

from typing import TYPE_CHECKING

from . import math
from .core.libraries import names_on_first_use
from .core.priors import logitnormal_between, lognormal_between
from .lifetime.base import LifetimeModel
from .lifetime.competing import CompetingModes
from .lifetime.gamma import Gamma
from .lifetime.glfp import GLFP, glfp_ladder
from .lifetime.log_logistic import LogLogistic
from .lifetime.log_normal import LogNormal
from .lifetime.weibull import LFP, Weibull
from .recurrence.base import RecurrenceModel
from .recurrence.constant_rate import ConstantRate
from .recurrence.empirical_bayes import EmpiricalBayes
from .recurrence.growth import DelayedS, GoelOkumoto, MusaOkumoto
from .recurrence.hierarchical import Hierarchical
from .recurrence.imperfect import ImperfectRepair
from .recurrence.log_linear import LogLinear
from .recurrence.power_law import PowerLaw
from .recurrence.priors import Conjugate, Noninformative

if TYPE_CHECKING:
    from . import distributions
    from .expression.bnp import BNPRegression
    from .expression.mixture import MixtureRegression, NormalRegression
    from .lifetime.distribution import GLFPDistribution
    from .recurrence.kernel_prior import KernelPrior
else:
    __getattr__, __dir__ = names_on_first_use(
        __name__,
        BNPRegression="expression.bnp",
        GLFPDistribution="lifetime.distribution",
        KernelPrior="recurrence.kernel_prior",
        MixtureRegression="expression.mixture",
        NormalRegression="expression.mixture",
        distributions="distributions",
    )

__all__ = [
    "GLFP",
    "LFP",
    "BNPRegression",
    "CompetingModes",
    "Conjugate",
    "ConstantRate",
    "DelayedS",
    "EmpiricalBayes",
    "GLFPDistribution",
    "Gamma",
    "GoelOkumoto",
    "Hierarchical",
    "ImperfectRepair",
    "KernelPrior",
    "LifetimeModel",
    "LogLinear",
    "LogLogistic",
    "LogNormal",
    "MixtureRegression",
    "MusaOkumoto",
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
