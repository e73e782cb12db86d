"""The families of prior that can be saved, translated to PyMC, and evaluated by SciPy without a compiler."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import special, stats


class Family(NamedTuple):
    """`arguments` has NumPyro's names, and PyMC's for them. `to_scipy` turns them into those of `law`."""

    arguments: dict[str, str]
    law: Any
    to_scipy: Callable[..., tuple[float, ...]]

    def log_density(self, values: np.ndarray, **arguments: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return self.law.logpdf(values, *self.to_scipy(**arguments))

    def cdf(self, values: np.ndarray, **arguments: float) -> np.ndarray:
        return self.law.cdf(values, *self.to_scipy(**arguments))

    def draw(self, size: tuple[int, ...], rng: np.random.Generator, **arguments: float) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.asarray(self.law.rvs(*self.to_scipy(**arguments), size=size, random_state=rng))

    def bounds(self, **arguments: float) -> tuple[float, float]:
        low, high = self.law.support(*self.to_scipy(**arguments))
        return float(low), float(high)


class _LogitNormal:
    """SciPy has it as `johnsonsb`, whose log density underflows in the tails."""

    cdf, rvs, support = stats.johnsonsb.cdf, stats.johnsonsb.rvs, stats.johnsonsb.support

    @staticmethod
    def logpdf(share: np.ndarray, offset: float, slope: float) -> np.ndarray:
        score = offset + slope * special.logit(share)
        return stats.norm.logpdf(score) + np.log(slope) - np.log(share) - np.log1p(-share)


class _Laplace:
    """SciPy's log density underflows here too."""

    cdf, rvs, support = stats.laplace.cdf, stats.laplace.rvs, stats.laplace.support

    @staticmethod
    def logpdf(value: np.ndarray, loc: float, scale: float) -> np.ndarray:
        return -np.abs(value - loc) / scale - np.log(2 * scale)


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
    "Laplace": Family({"loc": "mu", "scale": "b"}, _Laplace, _location_and_scale),
    "LogNormal": Family(
        {"loc": "mu", "scale": "sigma"}, stats.lognorm, lambda loc, scale: (scale, 0, np.exp(loc))
    ),
    "LogUniform": Family({"low": "lower", "high": "upper"}, stats.loguniform, lambda low, high: (low, high)),
    "Logistic": Family({"loc": "mu", "scale": "s"}, stats.logistic, _location_and_scale),
    "LogitNormal": Family(
        {"loc": "mu", "scale": "sigma"}, _LogitNormal, lambda loc, scale: (-loc / scale, 1 / scale)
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
