"""PyMC's log-normal, started at its median.

PyMC's own starts at the mean, which for a vague prior is so far above the data that a mixture's parts swap.
An `initval` would do too, but `pm.do` and `pm.compute_log_likelihood` refuse a model that has one.
"""

from typing import Any

from ..math import Array
from .libraries import import_quietly

pm = import_quietly("pymc")


class LogNormalRV(type(pm.LogNormal.rv_op)):  # type: ignore[misc]
    pass


class LogNormal(pm.LogNormal):  # type: ignore[name-defined]
    rv_op = LogNormalRV()

    @staticmethod
    def support_point(variable: Array, size: Any, mu: Array, sigma: Array) -> Array:
        return pm.math.exp(mu) * pm.math.ones_like(variable)
