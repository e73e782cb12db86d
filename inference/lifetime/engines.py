"""The engines of lifetime models. A chain starts from the pilot, and is certified afterwards."""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import jax
import numpy as np

from ...models import LifetimeModel
from ...models.core.model import is_variant, translates_to_pymc
from ...models.core.problem import Values
from ...models.lifetime.problem import LifetimeProblem
from ...models.priors.joint import origins_of
from ..core.diagnostics import LEAST_ESS, MOST_R_HAT, chain_statistics, slowest_elements
from ..core.stacks import has_array_stats
from ..engines import nuts, pymc, slices
from ..engines.settings import CannotSample, Draws, Engine, Settings, as_fixed
from ..posterior import Posterior
from .coordinates import GroupCoordinates
from .pilot import THIN, Pilot
from .posterior import LifetimePosterior, by_importance

LEAST_THIN, MOST_THIN = 4, 150
TRIAL_LENGTH = 500
LARGE_DATA_ACCEPT, SMALL_DATA_ACCEPT = 0.95, 0.99


def engines_for(model: LifetimeModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.space.is_point:
        return {"exact": as_fixed}
    by_nuts = partial(_by_gradient, nuts.sample)
    # The blocked moves assume the usual independent priors, and slices are slower than NUTS.
    chains: dict[str, Callable[[Pilot], Draws]] = {"gibbs": _gibbs, "nuts": by_nuts}
    if is_variant(model) or origins_of(model.priors):
        chains = {"nuts": by_nuts, "gibbs": _slices}
    if translates_to_pymc(model):
        chains["pymc"] = partial(_by_gradient, pymc.sample)
    engines = {"importance": by_importance} | {
        name: partial(_after_pilot, each) for name, each in chains.items()
    }
    return {name: partial(_timed, engine) for name, engine in engines.items()}


def _timed(engine: Engine, problem: LifetimeProblem, settings: Settings) -> Draws:
    began = time.perf_counter()
    draws = engine(problem, settings)
    return replace(
        draws, notes={"compression": None, **draws.notes, "sampling_seconds": time.perf_counter() - began}
    )


def _after_pilot(sampler: Callable[[Pilot], Draws], problem: LifetimeProblem, settings: Settings) -> Draws:
    pilot = Pilot(problem, settings.with_defaults())

    def sample() -> Draws:
        pilot.take_terms()
        return sampler(pilot)

    if not pilot.compression:
        return sampler(pilot)
    with suppress(CannotSample):
        return pilot.compression.certified(sample)
    pilot.compression = None
    return sample()


def _worst_mixing(draws: Draws) -> tuple[float, float]:
    """The least effective sample size, and the largest R-hat, of the slowest variables."""
    arrays = [values.reshape(*values.shape[:2], -1) for values in draws.variables.values()]
    found = [chain_statistics(array[..., slowest_elements(array)]) for array in arrays]
    ess = min(np.min([part["ess_bulk"], part["ess_tail"]]) for part in found)
    return float(np.nan_to_num(ess, nan=1.0)), max(part["r_hat"].max() for part in found)


def _thinning_for(trial: Draws) -> int:
    """At which about three draws are worth an independent one."""
    chains, length = next(iter(trial.variables.values())).shape[:2]
    sweeps_per_effective_draw = chains * length * THIN / _worst_mixing(trial)[0]
    return int(np.clip(sweeps_per_effective_draw / 3, LEAST_THIN, MOST_THIN // 3))


def _gibbs(pilot: Pilot) -> Draws:
    """Thin by the autocorrelation that the pilot or a trial shows, and by more if the draws fall short."""
    settings = pilot.settings
    warmup = settings.warmup // 10
    if not has_array_stats():  # Nothing measures the autocorrelation, so it is taken to be high.
        thin = MOST_THIN // 3
        return replace(pilot.advance(warmup, settings.draws, thin, "gibbs"), notes={"thin": thin})
    thin = _thinning_for(pilot.last_stage)
    if thin > LEAST_THIN:
        trial = pilot.advance(warmup, TRIAL_LENGTH, THIN, "gibbs trial")
        pilot.learn(trial)
        thin = _thinning_for(trial)
    draws = pilot.advance(warmup, settings.draws, thin, "gibbs")
    ess, r_hat = _worst_mixing(draws)
    has_mixed = ess >= LEAST_ESS and r_hat <= MOST_R_HAT
    if settings.chains * settings.draws >= 4 * LEAST_ESS and not has_mixed:
        thin = max(3 * thin, MOST_THIN // 3)
        pilot.learn(draws)
        draws = pilot.advance(warmup, settings.draws, thin, "gibbs, longer")
    return replace(draws, notes={"thin": thin})


def _posterior(pilot: Pilot) -> Posterior:
    """In the coordinates that the pilot has learnt.

    If groups are very alike, its draws miss even the most telling likelihood, and the curvature stands in.
    """
    groups = pilot.compression.groups if pilot.compression else pilot.exact
    coordinates = GroupCoordinates.of(pilot.problem, pilot.aids)
    learnt = LifetimePosterior(pilot.problem, coordinates, pilot.aids, True, pilot.exact, groups)
    medians = {name: np.median(each, axis=0)[None] for name, each in pilot.last_stage.flattened().items()}
    likelihoods = dict(pilot.aids.likelihoods)
    for name, curved in learnt.approximated_at(medians).aids.likelihoods.items():
        if not likelihoods[name].precision[curved.precision.argmax()]:
            likelihoods[name] = curved
    return replace(learnt, aids=pilot.aids._replace(likelihoods=likelihoods))


def _ends(pilot: Pilot) -> list[Values]:
    with jax.enable_x64(True):
        return [jax.device_get(pilot.sampler.keep(state, None)) for state in pilot.states]


def _slices(pilot: Pilot) -> Draws:
    return slices.sample(_posterior(pilot), pilot.settings, _ends(pilot))


def _by_gradient(sample: Callable[..., Draws], pilot: Pilot) -> Draws:
    # Running units put a cliff in the density. Small data reach it more, and can afford small steps.
    target_accept = LARGE_DATA_ACCEPT if pilot.is_large else SMALL_DATA_ACCEPT
    return sample(_posterior(pilot), pilot.settings, _ends(pilot), target_accept)
