"""The families of prior that can be saved and translated to PyMC. SciPy draws rough starts from them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats


class Family(NamedTuple):
    """`arguments` has NumPyro's names, and PyMC's for them. `to_scipy` turns them into those of `law`."""

    arguments: dict[str, str]
    law: Any
    to_scipy: Callable[..., tuple[float, ...]]

    def cdf(self, values: np.ndarray, **arguments: float) -> np.ndarray:
        return self.law.cdf(values, *self.to_scipy(**arguments))

    def draw(self, size: tuple[int, ...], rng: np.random.Generator, **arguments: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.rvs(*self.to_scipy(**arguments), size=size, random_state=rng))


def _location_and_scale(loc: float, scale: float) -> tuple[float, float]:
    return loc, scale


def _truncated_normal(
    loc: float, scale: float, low: float = -np.inf, high: float = np.inf
) -> tuple[float, ...]:
    return (low - loc) / scale, (high - loc) / scale, loc, scale


FAMILIES = {
    "Beta": Family(
        {"concentration1": "alpha", "concentration0": "beta"},
        stats.beta,
        lambda concentration1, concentration0: (concentration1, concentration0),
    ),
    "Cauchy": Family({"loc": "alpha", "scale": "beta"}, stats.cauchy, _location_and_scale),
    "Exponential": Family({"rate": "lam"}, stats.expon, lambda rate: (0, 1 / rate)),
    "Gamma": Family(
        {"concentration": "alpha", "rate": "beta"},
        stats.gamma,
        lambda concentration, rate: (concentration, 0, 1 / rate),
    ),
    "HalfCauchy": Family({"scale": "beta"}, stats.halfcauchy, lambda scale: (0, scale)),
    "HalfNormal": Family({"scale": "sigma"}, stats.halfnorm, lambda scale: (0, scale)),
    "InverseGamma": Family(
        {"concentration": "alpha", "rate": "beta"},
        stats.invgamma,
        lambda concentration, rate: (concentration, 0, rate),
    ),
    "Laplace": Family({"loc": "mu", "scale": "b"}, stats.laplace, _location_and_scale),
    "LogNormal": Family(
        {"loc": "mu", "scale": "sigma"}, stats.lognorm, lambda loc, scale: (scale, 0, np.exp(loc))
    ),
    "LogUniform": Family({"low": "lower", "high": "upper"}, stats.loguniform, lambda low, high: (low, high)),
    "Logistic": Family({"loc": "mu", "scale": "s"}, stats.logistic, _location_and_scale),
    "LogitNormal": Family(
        {"loc": "mu", "scale": "sigma"}, stats.johnsonsb, lambda loc, scale: (-loc / scale, 1 / scale)
    ),
    "Normal": Family({"loc": "mu", "scale": "sigma"}, stats.norm, _location_and_scale),
    "Pareto": Family({"scale": "m", "alpha": "alpha"}, stats.pareto, lambda scale, alpha: (alpha, 0, scale)),
    "StudentT": Family(
        {"df": "nu", "loc": "mu", "scale": "sigma"}, stats.t, lambda df, loc, scale: (df, loc, scale)
    ),
    "TruncatedNormal": Family(
        {"loc": "mu", "scale": "sigma", "low": "lower", "high": "upper"}, stats.truncnorm, _truncated_normal
    ),
    "Uniform": Family({"low": "lower", "high": "upper"}, stats.uniform, lambda low, high: (low, high - low)),
    "Weibull": Family(
        {"scale": "beta", "concentration": "alpha"},
        stats.weibull_min,
        lambda scale, concentration: (concentration, 0, scale),
    ),
}
