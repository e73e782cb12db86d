"""The priors that a user states: their checks, their words, and their densities and draws in NumPy."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any, NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution
from scipy import special

from ...data.errors import listing
from ..core.tracing import elementwise
from .families import FAMILIES
from .joint import FromFit

FEWEST_FAILURES = 0.5
"""What no failures count as in a rough rate, so that it is not zero."""
REAL, POSITIVE, UNIT_INTERVAL = (-np.inf, np.inf), (0.0, np.inf), (0.0, 1.0)
PriorsByName = Mapping[str, Distribution]

LEAST_MASS = 1e-4
MASS_DRAWS = 1_000_000


class Closed(NamedTuple):
    """A range whose ends are values too."""

    low: float
    high: float


CLOSED_UNIT_INTERVAL = Closed(*UNIT_INTERVAL)


def lies_in(value: Any, limits: tuple[float, float]) -> bool:
    low, high = limits
    if isinstance(limits, Closed):
        return bool(np.all((value >= low) & (value <= high)))
    return bool(np.all((value > low) & (value < high)))


class NamedPrior(NamedTuple):
    """A prior as plain values."""

    family: str
    arguments: dict[str, float]


def logit_normal(loc: Any, scale: Any) -> Distribution:
    return dist.TransformedDistribution(dist.Normal(loc, scale), dist.transforms.SigmoidTransform())


def lognormal_between(low: float, high: float, mass: float = 0.95) -> Distribution:
    """A log-normal prior, from the range in which you believe that a positive parameter lies.

    Args:
        low: The lower end.
        high: The upper end.
        mass: How sure you are. The rest lies equally on either side.

    Returns:
        A NumPyro distribution, for `priors=`.

    Examples:
        >>> round(float(np.exp(models.lognormal_between(100, 10_000).loc)))
        1000
    """
    if not 0 < low < high < np.inf:
        raise ValueError(f"lognormal_between needs 0 < low < high, not {low} and {high}.")
    return dist.LogNormal(*_normal_between(np.log(low), np.log(high), mass))


def logitnormal_between(low: float, high: float, mass: float = 0.95) -> Distribution:
    """A logit-normal prior, from the range in which you believe that a share lies.

    Args:
        low: The lower end, above 0.
        high: The upper end, below 1.
        mass: How sure you are. The rest lies equally on either side.

    Returns:
        A NumPyro distribution, for `priors=`.

    Examples:
        >>> models.LFP(priors={"defective": models.logitnormal_between(0.01, 0.2)}).priors
        {'defective': LogitNormal(-2.991, 0.8186)}
    """
    if not 0 < low < high < 1:
        raise ValueError(f"logitnormal_between needs 0 < low < high < 1, not {low} and {high}.")
    return logit_normal(*_normal_between(special.logit(low), special.logit(high), mass))


def _normal_between(low: float, high: float, mass: float) -> tuple[float, float]:
    if not 0 < mass < 1:
        raise ValueError(f"mass must lie between 0 and 1, such as 0.9, not {mass!r}.")
    return float((low + high) / 2), float((high - low) / (2 * special.ndtri((1 + mass) / 2)))


def named_prior(prior: Distribution) -> NamedPrior | None:
    """The family and arguments of a prior, or None if it is not among `FAMILIES`."""
    family, holders = type(prior).__name__, [prior]
    base: Any = getattr(prior, "base_dist", None)
    if type(base) is dist.Normal:
        steps = [type(transform) for transform in getattr(prior, "transforms", [])]
        if "Truncated" in family:
            family, holders = "TruncatedNormal", [prior, base]
        elif family == "TransformedDistribution" and steps == [dist.transforms.SigmoidTransform]:
            family, holders = "LogitNormal", [base]
    if family not in FAMILIES or not type(prior).__module__.startswith("numpyro"):
        return None
    found = {
        name: getattr(holder, name)
        for name in FAMILIES[family].arguments
        for holder in holders
        if hasattr(holder, name)
    }
    return NamedPrior(family, {name: float(value) for name, value in found.items()})


def require_named(prior: Distribution, purpose: str) -> NamedPrior:
    if (named := named_prior(prior)) is None:
        raise ValueError(
            f"A {type(prior).__name__} prior cannot be {purpose}. These can: {listing(FAMILIES, 30)}."
        )
    return named


def build(family: str, arguments: Mapping[str, float]) -> Distribution:
    """The inverse of `named_prior`."""
    if family not in FAMILIES:
        raise ValueError(f"unknown prior family {family!r}")
    return (logit_normal if family == "LogitNormal" else getattr(dist, family))(**arguments)


def describe(prior: Distribution | float) -> str:
    if isinstance(prior, float):
        return f"{prior:g}"
    if isinstance(prior, FromFit):
        return repr(prior)
    if (named := named_prior(prior)) is None:
        return type(prior).__name__
    return f"{named.family}({', '.join(f'{value:.4g}' for value in named.arguments.values())})"


def statement(prior: Distribution | float | str) -> str:
    """What follows a variable's name, for a prior, its text or a number."""
    if isinstance(prior, float):
        return f"= {prior:g}, fixed"
    return f"~ {prior if isinstance(prior, str) else describe(prior)}"


def bounds(prior: Distribution) -> tuple[float, float]:
    return ends_of(prior.support)


def ends_of(support: Any) -> tuple[float, float]:
    return getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)


def draw(prior: Distribution, size: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    if isinstance(prior, FromFit):
        return prior.draw(size, rng)
    if (named := named_prior(prior)) is not None:
        return FAMILIES[named.family].draw(size, rng, **named.arguments)
    with jax.enable_x64(True):
        return np.asarray(prior.sample(jax.random.key(rng.integers(2**31)), size), dtype=float)


def log_density(prior: Distribution, values: np.ndarray) -> np.ndarray:
    """The prior's log density in double precision; -inf outside its support."""
    low, high = map(float, bounds(prior))
    densities = elementwise(lambda law, value: law.log_prob(value), prior, values)
    return np.where((values > low) & (values < high), densities, -np.inf)


def cut_off(name: str, prior: Distribution, low: float, high: float) -> tuple[float, float, float]:
    """The ends of the prior's support between `low` and `high`, and its mass there."""
    own_low, own_high = map(float, bounds(prior))
    low, high = max(low, own_low), min(high, own_high)
    if (low, high) == (own_low, own_high):
        return low, high, 1.0
    if isinstance(prior, FromFit):
        raise ValueError(
            f"{name} lies between {low:g} and {high:g} in this model, unlike in that of its prior."
        )
    mass = _mass_between(prior, low, high) if low < high else 0.0
    if not mass > LEAST_MASS:
        raise ValueError(
            f"{name} lies between {low:g} and {high:g} in this model, and its prior has almost no mass "
            "there. Give it another."
        )
    return low, high, mass


def _mass_between(prior: Distribution, low: float, high: float) -> float:
    if (named := named_prior(prior)) is not None:
        below, within = FAMILIES[named.family].cdf(np.array([low, high]), **named.arguments)
        return float(within - below)
    own_low, own_high = bounds(prior)
    with jax.ensure_compile_time_eval(), jax.enable_x64(True):
        try:
            below = float(prior.cdf(low)) if low > own_low else 0.0
            within = float(prior.cdf(high)) if high < own_high else 1.0
            return within - below
        except NotImplementedError:
            # The mass is only a constant of the density, so a rough one does no harm.
            values = draw(prior, (MASS_DRAWS,), np.random.default_rng(0))
            return float(np.mean((values > low) & (values < high)))


def is_number(prior: Any) -> bool:
    return isinstance(prior, Real) and not isinstance(prior, bool)


class Priors(Mapping[str, Any]):
    """An immutable mapping from parameter names to checked priors, or to the numbers that fix them."""

    def __init__(self, priors: Any, ranges: Mapping[str, tuple[float, float]]) -> None:
        if not isinstance(priors, Mapping):
            raise TypeError(f"priors must be a dict from names to NumPyro distributions, not {priors!r}.")
        for name, prior in priors.items():
            if name not in ranges:
                raise ValueError(
                    f"There is no parameter {name!r} to give a prior. Valid: {listing(ranges, 30)}."
                )
            if is_number(prior):
                _check_number(name, prior, ranges[name])
            else:
                _check(name, prior, ranges[name])
        self._priors = {
            name: float(each) if is_number(each) else each for name, each in sorted(priors.items())
        }

    def __getitem__(self, name: str) -> Any:
        return self._priors[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._priors)

    def __len__(self) -> int:
        return len(self._priors)

    def __repr__(self) -> str:
        return "{" + ", ".join(f"{name!r}: {describe(prior)}" for name, prior in self.items()) + "}"


def _is_proper_scalar(prior: Distribution) -> bool:
    is_degenerate = isinstance(prior, dist.ImproperUniform | dist.Delta)
    return not is_degenerate and not prior.is_discrete and prior.shape() == ()


def _check_number(name: str, value: float, limits: tuple[float, float]) -> None:
    lowest, highest = limits
    if not lies_in(value, limits):
        raise ValueError(
            f"{name!r} lies between {lowest:g} and {highest:g}, so it cannot be fixed at {value}."
        )


def _check(name: str, prior: Any, limits: tuple[float, float]) -> None:
    lowest, highest = limits
    if not isinstance(prior, Distribution):
        raise TypeError(
            f"The prior of {name!r} must be a NumPyro distribution, such as dist.LogNormal(0, 1), "
            f"or a number that fixes it, not {prior!r}."
        )
    if not _is_proper_scalar(prior):
        raise ValueError(f"The prior of {name!r} must be a proper, continuous distribution of one number.")
    low, high = bounds(prior)
    if low < lowest or high > highest:
        raise ValueError(
            f"{name!r} lies between {lowest:g} and {highest:g}, but its prior {describe(prior)} does not. "
            "Use lognormal_between, logitnormal_between or a truncated distribution."
        )


def mean_rate(data: Any) -> float:
    """Of failures, for the centre of a default prior."""
    return max(data.n_failures, FEWEST_FAILURES) / (data.exposure or data.last_age)
