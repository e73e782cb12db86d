"""How models are fitted, checked, compared and stored."""

from .averaging import average
from .classical.hypothesis_tests import goodness_of_fit, trend_test
from .classical.imprecise import imprecise_growth
from .classical.kaplan_meier import kaplan_meier
from .classical.mcf import mcf
from .classical.mle import mle
from .core.diagnostics import ConvergenceWarning
from .core.fit import Fit
from .fitting import engines, fit, load, prior
from .planning import plan_test
from .priors import bayes_risk, compare_priors, sensitivity
from .rivals.limma import limma
from .rivals.results import agreement
from .rivals.two_groups import two_groups
from .scoring.compare import compare

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "agreement",
    "average",
    "bayes_risk",
    "compare",
    "compare_priors",
    "engines",
    "fit",
    "goodness_of_fit",
    "imprecise_growth",
    "kaplan_meier",
    "limma",
    "load",
    "mcf",
    "mle",
    "plan_test",
    "prior",
    "sensitivity",
    "trend_test",
    "two_groups",
]
