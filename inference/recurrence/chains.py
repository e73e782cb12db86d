"""The compiled engines of recurrence models."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ...models.recurrence.base import RecurrenceProblem
from ...models.recurrence.structure import PriorStructure
from ..engines import nuts, pymc, slices
from ..engines.settings import Draws, Settings
from . import hierarchical_gibbs, kernel_gibbs
from .posterior import RecurrencePosterior, starts_in_every_mode

CAREFUL_ACCEPTANCE = 0.97
DRAWS_FOR_REPAIRS = 4000
"""A chain enters and leaves the long tail towards a perfect repair only now and then."""
SPECIAL_GIBBS = {
    PriorStructure.GAMMA_POPULATION: hierarchical_gibbs.sample,
    PriorStructure.KERNEL: kernel_gibbs.sample,
}


def by_gibbs(problem: RecurrenceProblem, settings: Settings) -> Draws:
    if special := SPECIAL_GIBBS.get(problem.model.prior_structure):
        return special(problem, settings)
    # A declaration of one's own may tie the systems together.
    plate = None if problem.model.pooled or problem.model.has_own_declaration else "system"
    return _sampled(slices.sample, problem, settings, plate=plate)


def by_nuts(problem: RecurrenceProblem, settings: Settings) -> Draws:
    return _by_gradient(nuts.sample, problem, settings)


def by_pymc(problem: RecurrenceProblem, settings: Settings) -> Draws:
    return _by_gradient(pymc.sample, problem, settings)


def _by_gradient(sample: Callable[..., Draws], problem: RecurrenceProblem, settings: Settings) -> Draws:
    careful: dict[str, Any] = {"target_accept": CAREFUL_ACCEPTANCE} if problem.model.prior_is_learnt else {}
    return _sampled(sample, problem, settings, **careful)


def _sampled(
    sample: Callable[..., Draws], problem: RecurrenceProblem, settings: Settings, **how: Any
) -> Draws:
    if settings.draws is None and problem.model.repairs_matter:
        settings = replace(settings, draws=DRAWS_FOR_REPAIRS)
    return sample(
        RecurrencePosterior.for_chains(problem), settings, starts_in_every_mode(problem, settings), **how
    )
