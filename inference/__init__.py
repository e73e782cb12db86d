"""How models are fitted, checked, compared and stored."""

from .classical.kaplan_meier import kaplan_meier
from .core.compare import compare
from .core.diagnostics import ConvergenceWarning
from .core.fit import Fit
from .fitting import engines, fit, load
from .priors import bayes_risk, compare_priors, sensitivity

__all__ = [
    "ConvergenceWarning",
    "Fit",
    "bayes_risk",
    "compare",
    "compare_priors",
    "engines",
    "fit",
    "kaplan_meier",
    "load",
    "sensitivity",
]
