"""What each model is: its priors, its likelihood and how to simulate from it."""

from .core.libraries import import_numpyro

import_numpyro()

from . import distributions, math
from .core.model import problem_of
from .degradation.path import DegradationPath
from .degradation.problem import WearProblem
from .expression.bnp import BNPRegression
from .expression.mixture import MixtureRegression, NormalPopulations, NormalRegression
from .expression.problem import AtomProblem, ComponentProblem
from .hazards.family import HazardModel, MinimalRepair
from .hazards.gompertz import Gompertz
from .hazards.spline import SplineHazard
from .lifetime.base import LifetimeModel
from .lifetime.competing import CompetingModes
from .lifetime.distribution import GLFPDistribution
from .lifetime.gamma import Gamma, GeneralisedGamma
from .lifetime.glfp import GLFP, glfp_ladder
from .lifetime.log_logistic import LogLogistic
from .lifetime.log_normal import LogNormal
from .lifetime.problem import LifetimeProblem, ScaledProblem
from .lifetime.scaled import ScaledLife
from .lifetime.weibull import LFP, ThreeParameterWeibull, Weibull, WeibullMixture
from .priors.stated import logitnormal_between, lognormal_between
from .recurrence.base import RecurrenceModel
from .recurrence.change_point import ChangePoint
from .recurrence.constant_rate import ConstantRate
from .recurrence.empirical_bayes import EmpiricalBayes
from .recurrence.growth import DelayedS, GoelOkumoto, MusaOkumoto
from .recurrence.hierarchical import Hierarchical
from .recurrence.imperfect import ImperfectRepair
from .recurrence.kernel_prior import KernelPrior
from .recurrence.log_linear import LogLinear
from .recurrence.power_law import PowerLaw
from .recurrence.priors import Conjugate, Noninformative
from .recurrence.problem import PowerLawProblem, RecurrenceProblem

problem_of.register(LifetimeModel, LifetimeProblem)
problem_of.register(ScaledLife, ScaledProblem)
problem_of.register(RecurrenceModel, RecurrenceProblem)
problem_of.register(PowerLaw, PowerLawProblem)
problem_of.register(DegradationPath, WearProblem)
problem_of.register(BNPRegression, AtomProblem)
problem_of.register(NormalPopulations, ComponentProblem)

__all__ = [
    "GLFP",
    "LFP",
    "BNPRegression",
    "ChangePoint",
    "CompetingModes",
    "Conjugate",
    "ConstantRate",
    "DegradationPath",
    "DelayedS",
    "EmpiricalBayes",
    "GLFPDistribution",
    "Gamma",
    "GeneralisedGamma",
    "GoelOkumoto",
    "Gompertz",
    "HazardModel",
    "Hierarchical",
    "ImperfectRepair",
    "KernelPrior",
    "LifetimeModel",
    "LogLinear",
    "LogLogistic",
    "LogNormal",
    "MinimalRepair",
    "MixtureRegression",
    "MusaOkumoto",
    "Noninformative",
    "NormalRegression",
    "PowerLaw",
    "RecurrenceModel",
    "SplineHazard",
    "ThreeParameterWeibull",
    "Weibull",
    "WeibullMixture",
    "distributions",
    "glfp_ladder",
    "logitnormal_between",
    "lognormal_between",
    "math",
]
