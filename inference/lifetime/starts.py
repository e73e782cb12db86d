"""Places from which to look for the modes of a lifetime model."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpyro.distributions import Distribution

from ...data import Lifetimes
from ...models import LifetimeModel
from ...models.priors.multilevel import Parameter
from ...models.priors.stated import draw

MOST_REDRAWS = 2000
DRAWS_PER_START = 3
BURSTS = 12
BURST_SHARES = (0.03, 0.06, 0.12, 0.25, 0.5)
WEIBULL_LOG_SD = 1.28
"""The standard deviation of the log of a Weibull life, times its shape."""
TWO_MODES = {"defective", "early_time", "early_shape", "wearout_time", "wearout_shape"}


def draw_shared(
    parameter: Parameter, priors: Mapping[str, Distribution], size: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    value = draw(priors[parameter.name], size, rng)
    for _ in range(MOST_REDRAWS):
        if not parameter.is_cut or np.all(parameter.allows(value)):
            return value
        value = np.where(parameter.allows(value), value, draw(priors[parameter.name], size, rng))
    raise ValueError(f"The prior of {parameter.name} has almost no mass in the range that the model allows.")


def scattered(
    parameters: Sequence[Parameter],
    priors: Mapping[str, Distribution],
    count: int,
    groups: int,
    rng: np.random.Generator,
) -> dict[str, np.ndarray]:
    """Each variable as starts by elements. The groups start together, at a moderate spread."""
    values, size = {}, (count, DRAWS_PER_START)
    for parameter in parameters:
        if not parameter.varying:
            values[parameter.name] = draw_shared(parameter, priors, size, rng)[:, :1].copy()
            continue
        for name, prior in [
            (parameter.typical, priors[parameter.name]),
            (parameter.spread, priors[parameter.spread]),
        ]:
            values[name] = np.median(draw(prior, size, rng), axis=1, keepdims=True)
        middle = parameter.population_quantile(0.5, values[parameter.typical], values[parameter.spread])
        values[parameter.name] = np.repeat(middle, groups, axis=1)
    return values


def _has_two_modes(model: LifetimeModel, data: Lifetimes) -> bool:
    return data.n_failures > 0 and set(model.parameters) >= TWO_MODES


def sharp_bursts(model: LifetimeModel, data: Lifetimes) -> list[dict[str, float]]:
    """For each of several shares of the failures, an early mode on the densest such share."""
    if not _has_two_modes(model, data):
        return []
    log_ages = np.log(data.time[data.failed])
    levels = (np.arange(200) + 0.5) / 200
    ordered = np.quantile(log_ages, levels, weights=data.count[data.failed], method="inverted_cdf")
    hints = []
    for share in BURST_SHARES:
        runs = np.lib.stride_tricks.sliding_window_view(ordered, int(share * len(levels)))
        densest = runs[np.ptp(runs, axis=1).argmin()]
        age = np.exp(np.median(densest))
        at_risk = data.count @ ((data.entry < age) & (data.time >= age / 1.01))
        hints.append(
            {
                "defective": min(share * data.n_failures / max(at_risk, 1), 0.8),
                "early_time": age,
                "early_shape": WEIBULL_LOG_SD / max(densest.std(), 0.01),
                "wearout_time": np.exp(np.median(ordered)),
                "wearout_shape": 1.5,
            }
        )
    return hints


def likely_modes(model: LifetimeModel, data: Lifetimes) -> list[dict[str, float]]:
    """Values near which a mode may hide. With two failure modes, either can explain a burst of failures."""
    if not _has_two_modes(model, data):
        return []
    ages, counts = data.time[data.failed], data.count[data.failed]
    bursts = np.quantile(ages, np.linspace(0.05, 0.95, BURSTS), weights=counts, method="inverted_cdf")
    share, last = min(data.n_failures / data.n_units / 2, 0.3), data.time.max()
    slow_wearout = {"defective": share, "wearout_time": last, "wearout_shape": 1.5}
    early = [{"early_time": age, "early_shape": 6.0, **slow_wearout} for age in bursts]
    return early + [{"wearout_time": age, "wearout_shape": 8.0} for age in (bursts[-1], last)]
