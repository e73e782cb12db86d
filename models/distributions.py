"""The distributions that the zoo's declarations use beside NumPyro's own, for use in a copy of one."""

from .core.exit_age import ExitAge
from .core.multilevel import logitnormal_around, lognormal_around

__all__ = ["ExitAge", "logitnormal_around", "lognormal_around"]
