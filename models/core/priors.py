"""Priors are NumPyro distributions. This module states, checks, prints and stores them."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from numpyro.distributions.transforms import SigmoidTransform
from scipy import special

from ...data.errors import listing

Z_95 = float(special.ndtri(0.975))
REAL, POSITIVE, UNIT_INTERVAL = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
PriorsByName = Mapping[str, Distribution]

FAMILIES: dict[str, dict[str, str]] = {
    "Beta": {"concentration1": "alpha", "concentration0": "beta"},
    "Cauchy": {"loc": "alpha", "scale": "beta"},
    "Exponential": {"rate": "lam"},
    "Gamma": {"concentration": "alpha", "rate": "beta"},
    "HalfCauchy": {"scale": "beta"},
    "HalfNormal": {"scale": "sigma"},
    "InverseGamma": {"concentration": "alpha", "rate": "beta"},
    "Laplace": {"loc": "mu", "scale": "b"},
    "LogNormal": {"loc": "mu", "scale": "sigma"},
    "LogUniform": {"low": "lower", "high": "upper"},
    "Logistic": {"loc": "mu", "scale": "s"},
    "LogitNormal": {"loc": "mu", "scale": "sigma"},
    "Normal": {"loc": "mu", "scale": "sigma"},
    "Pareto": {"scale": "m", "alpha": "alpha"},
    "StudentT": {"df": "nu", "loc": "mu", "scale": "sigma"},
    "TruncatedNormal": {"loc": "mu", "scale": "sigma", "low": "lower", "high": "upper"},
    "Uniform": {"low": "lower", "high": "upper"},
    "Weibull": {"scale": "beta", "concentration": "alpha"},
}
"""The families that can be saved and translated: NumPyro's argument names, and PyMC's for them."""


class Spelling(NamedTuple):
    """A prior as plain values."""

    family: str
    arguments: dict[str, float]


def logit_normal(loc: Any, scale: Any) -> Distribution:
    return dist.TransformedDistribution(dist.Normal(loc, scale), SigmoidTransform())


def lognormal_between(low: float, high: float) -> Distribution:
    """The log-normal prior whose central 95% interval is (low, high)."""
    if not 0 < low < high < np.inf:
        raise ValueError(f"lognormal_between needs 0 < low < high, not {low} and {high}.")
    return dist.LogNormal(*_normal_between(np.log(low), np.log(high)))


def logitnormal_between(low: float, high: float) -> Distribution:
    """The logit-normal prior whose central 95% interval is (low, high)."""
    if not 0 < low < high < 1:
        raise ValueError(f"logitnormal_between needs 0 < low < high < 1, not {low} and {high}.")
    return logit_normal(*_normal_between(special.logit(low), special.logit(high)))


def _normal_between(low: float, high: float) -> tuple[float, float]:
    return float((low + high) / 2), float((high - low) / (2 * Z_95))


def spell(prior: Distribution) -> Spelling | None:
    """The family and arguments of a prior, or None if it is not among `FAMILIES`."""
    family, holders = type(prior).__name__, [prior]
    if type(base := getattr(prior, "base_dist", None)) is dist.Normal:
        steps = [type(transform) for transform in getattr(prior, "transforms", [])]
        if "Truncated" in family:
            family, holders = "TruncatedNormal", [prior, base]
        elif family == "TransformedDistribution" and steps == [SigmoidTransform]:
            family, holders = "LogitNormal", [base]
    if family not in FAMILIES or not type(prior).__module__.startswith("numpyro"):
        return None
    found = {
        name: getattr(holder, name)
        for name in FAMILIES[family]
        for holder in holders
        if hasattr(holder, name)
    }
    return Spelling(family, {name: float(value) for name, value in found.items()})


def require_spelling(prior: Distribution, purpose: str) -> Spelling:
    if (spelling := spell(prior)) is None:
        raise ValueError(
            f"A {type(prior).__name__} prior cannot be {purpose}. These can: {listing(FAMILIES, 30)}."
        )
    return spelling


def build(family: str, arguments: Mapping[str, float]) -> Distribution:
    """The inverse of `spell`."""
    if family not in FAMILIES:
        raise ValueError(f"unknown prior family {family!r}")
    return (logit_normal if family == "LogitNormal" else getattr(dist, family))(**arguments)


def describe(prior: Distribution) -> str:
    if (spelling := spell(prior)) is None:
        return type(prior).__name__
    return f"{spelling.family}({', '.join(f'{value:.4g}' for value in spelling.arguments.values())})"


def bounds(prior: Distribution) -> tuple[float, float]:
    support = prior.support
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def is_bounded(prior: Distribution | None, natural: tuple[float, float]) -> bool:
    """Whether a prior has walls inside the parameter's natural range, which a sampler must know about."""
    return prior is not None and bounds(prior) != natural


def draw(prior: Distribution, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    with jax.enable_x64(True):
        return np.asarray(prior.sample(jax.random.key(rng.integers(2**31)), size), dtype=float)


def log_density(prior: Distribution, values: np.ndarray) -> np.ndarray:
    """The prior's log density in double precision; -inf outside its support."""
    low, high = bounds(prior)
    inside = (values > low) & (values < high)
    if not inside.any():
        return np.full(np.shape(values), -np.inf)
    with jax.enable_x64(True):
        return np.where(inside, prior.log_prob(np.where(inside, values, values[inside][0])), -np.inf)


class Priors(Mapping[str, Distribution]):
    """An immutable mapping from parameter names to checked priors."""

    def __init__(self, priors: Any, ranges: Mapping[str, tuple[float, float]]) -> None:
        if not isinstance(priors, Mapping):
            raise TypeError(f"priors must be a dict from names to NumPyro distributions, not {priors!r}.")
        for name, prior in priors.items():
            if name not in ranges:
                raise ValueError(
                    f"There is no parameter {name!r} to give a prior. Valid: {listing(ranges, 30)}."
                )
            _check(name, prior, *ranges[name])
        self._priors = dict(sorted(priors.items()))

    def __getitem__(self, name: str) -> Distribution:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name!r}: {describe(prior)}" for name, prior in self.items()) + "}"


def _check(name: str, prior: Any, lowest: float, highest: float) -> None:
    if not isinstance(prior, Distribution):
        raise TypeError(
            f"The prior of {name!r} must be a NumPyro distribution, such as dist.LogNormal(0, 1), "
            f"not {prior!r}."
        )
    if isinstance(prior, dist.ImproperUniform | dist.Delta) or prior.is_discrete or prior.shape() != ():
        raise ValueError(f"The prior of {name!r} must be a proper, continuous distribution of one number.")
    low, high = bounds(prior)
    if low < lowest or high > highest:
        raise ValueError(
            f"{name!r} lies between {lowest:g} and {highest:g}, but its prior {describe(prior)} does not. "
            "Use lognormal_between, logitnormal_between or a truncated distribution."
        )
