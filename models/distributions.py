"""The distributions that the zoo's declarations use beside NumPyro's own, for use in a copy of one."""

from .events.exit_age import ExitAge
from .expression.sticks import numpyro_weights, pymc_weights
from .priors.multilevel import (
    logitnormal_around,
    lognormal_around,
    pymc_logitnormal_around,
    pymc_lognormal_around,
)
from .priors.pymc_bridge import pymc_variable

__all__ = [
    "ExitAge",
    "logitnormal_around",
    "lognormal_around",
    "numpyro_weights",
    "pymc_logitnormal_around",
    "pymc_lognormal_around",
    "pymc_variable",
    "pymc_weights",
]
