"""The distributions that the zoo's declarations use beside NumPyro's own, for use in a copy of one."""

from .core.exit_distribution import ExitAge
from .core.multilevel import (
    logitnormal_around,
    lognormal_around,
    pymc_logitnormal_around,
    pymc_lognormal_around,
)
from .core.pymc_bridge import pymc_variable

__all__ = [
    "ExitAge",
    "logitnormal_around",
    "lognormal_around",
    "pymc_logitnormal_around",
    "pymc_lognormal_around",
    "pymc_variable",
]
