"""The compiled engines of lifetime models. A chain starts from the pilot, and is certified afterwards."""

import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import jax
import numpy as np

from ...models.core.problem import Problem, Values
from ..core.diagnostics import LEAST_ESS, MOST_R_HAT, chain_statistics, slowest_elements
from ..engines import nuts, pymc, slices
from ..engines.settings import Draws, Settings
from ..posterior import Posterior
from . import compression
from .coordinates import GroupCoordinates
from .pilot import COMPRESS_ABOVE, THIN, Pilot

LEAST_THIN, MOST_THIN = 4, 150
TRIAL_LENGTH = 500
LARGE_DATA_ACCEPT, SMALL_DATA_ACCEPT = 0.95, 0.99


def by_gibbs(problem: Problem, settings: Settings) -> Draws:
    return _certified(_gibbs, problem, settings)


def by_nuts(problem: Problem, settings: Settings) -> Draws:
    return _certified(partial(_by_gradient, nuts.sample), problem, settings)


def by_pymc(problem: Problem, settings: Settings) -> Draws:
    return _certified(partial(_by_gradient, pymc.sample), problem, settings)


def by_slices(problem: Problem, settings: Settings) -> Draws:
    return _certified(
        lambda pilot: slices.sample(_posterior(pilot), pilot.settings, _ends(pilot)), problem, settings
    )


def _certified(sampler: Callable[[Pilot], Draws], problem: Problem, settings: Settings) -> Draws:
    """Sample; check every draw against the exact likelihood; refine and sample again if it matters."""
    began = time.perf_counter()
    pilot = Pilot(problem, settings.with_defaults())
    for refinements in range(compression.REFINEMENTS + 2):
        draws = sampler(pilot)
        notes: dict[str, Any] = {"sampling_seconds": time.perf_counter() - began, "compression": None}
        if not pilot.compressed:
            break
        values = draws.flattened()
        errors = np.abs(compression.errors(problem.model, pilot.exact, pilot.groups, values))
        if compression.is_accurate(errors):
            notes["compression"] = compression.certificate(errors, refinements, pilot.exact, pilot.groups)
            break
        if refinements < compression.REFINEMENTS:
            pilot.refine(values, errors)
        else:
            pilot.stop_compressing()
    return replace(draws, notes=draws.notes | notes)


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
    """In the coordinates that the pilot has learnt."""
    return Posterior(pilot.problem, GroupCoordinates.of(pilot.problem, pilot.aids), pilot.aids, shortcut=True)


def _ends(pilot: Pilot) -> list[Values]:
    with jax.enable_x64(True):
        return [jax.device_get(pilot.sampler.keep(state, None)) for state in pilot.states]


def _by_gradient(sample: Callable[..., Draws], pilot: Pilot) -> Draws:
    # Running units put a cliff in the density. Small data reach it more, and can afford small steps.
    target_accept = LARGE_DATA_ACCEPT if pilot.exact_terms.size > COMPRESS_ABOVE else SMALL_DATA_ACCEPT
    return sample(_posterior(pilot), pilot.settings, _ends(pilot), target_accept)
