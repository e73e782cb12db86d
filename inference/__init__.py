"""How models are fitted, checked, compared and stored."""

from .classical.kaplan_meier import kaplan_meier
from .core.compare import compare
from .core.diagnostics import ConvergenceWarning
from .core.fit import Fit
from .fitting import engines, fit, load

__all__ = ["ConvergenceWarning", "Fit", "compare", "engines", "fit", "kaplan_meier", "load"]
