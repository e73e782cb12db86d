"""Places from which to look for the modes of a lifetime model."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data import Lifetimes
from ...models import LifetimeModel
from ...models.core.multilevel import Effect
from ...models.core.priors import Prior, draw

MOST_REDRAWS = 2000
DRAWS_PER_START = 3
BURSTS = 12
TWO_MODES = {"defective", "early_time", "early_shape", "wearout_time", "wearout_shape"}


def draw_shared(
    effect: Effect, priors: Mapping[str, Prior], size: tuple[int, ...], rng: np.random.Generator
) -> np.ndarray:
    value = draw(priors[effect.name], size, rng)
    for _ in range(MOST_REDRAWS):
        if not effect.is_cut or np.all(effect.allows(value)):
            return value
        value = np.where(effect.allows(value), value, draw(priors[effect.name], size, rng))
    raise ValueError(f"The prior of {effect.name} has almost no mass in the range that the model allows.")


def scattered(
    effects: Sequence[Effect], priors: Mapping[str, Prior], count: int, groups: int, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """Each variable as starts by elements. The groups start together, at a moderate spread."""
    values, size = {}, (count, DRAWS_PER_START)
    for effect in effects:
        if not effect.varying:
            values[effect.name] = draw_shared(effect, priors, size, rng)[:, :1].copy()
            continue
        for name, prior in [(effect.typical, priors[effect.name]), (effect.spread, priors[effect.spread])]:
            values[name] = np.median(draw(prior, size, rng), axis=1, keepdims=True)
        middle = effect.population_quantile(0.5, values[effect.typical], values[effect.spread])
        values[effect.name] = np.repeat(middle, groups, axis=1)
    return values


def likely_modes(model: LifetimeModel, data: Lifetimes) -> list[dict[str, float]]:
    """Values near which a mode may hide. With two failure modes, either can explain a burst of failures."""
    if not (data.n_failures and set(model.parameters) >= TWO_MODES):
        return []
    ages, counts = data.time[data.failed], data.count[data.failed]
    bursts = np.quantile(ages, np.linspace(0.05, 0.95, BURSTS), weights=counts, method="inverted_cdf")
    share, last = min(data.n_failures / data.n_units / 2, 0.3), data.time.max()
    slow_wearout = {"defective": share, "wearout_time": last, "wearout_shape": 1.5}
    early = [{"early_time": age, "early_shape": 6.0, **slow_wearout} for age in bursts]
    return early + [{"wearout_time": age, "wearout_shape": 8.0} for age in (bursts[-1], last)]
