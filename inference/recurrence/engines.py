"""The engines of recurrence models."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from ...models import RecurrenceModel
from ...models.core.model import translates_to_pymc
from ...models.recurrence.problem import RecurrenceProblem
from ..engines import nuts, pymc, slices
from ..engines.settings import Draws, Engine, Settings, as_fixed
from . import exact, hierarchical_gibbs, kernel_gibbs
from .posterior import RecurrencePosterior, by_importance, starts_in_every_mode

CAREFUL_ACCEPTANCE = 0.97
DRAWS_IF_STICKY = 4000
"""A chain reaches the long tail towards a perfect repair, or another place for a step, only now and then."""


def engines_for(model: RecurrenceModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.space.is_point:
        return {"exact": as_fixed}
    engines: dict[str, Engine] = {"exact": exact.sample} if model.prior_structure.is_exact else {}
    if not model.prior_structure.is_joint:
        engines["importance"] = by_importance
    engines["gibbs"] = by_gibbs
    if model.prior_structure.is_smooth:
        engines["nuts"] = partial(_by_gradient, nuts.sample)
        engines.setdefault("importance", by_importance)
    if model.prior_structure.is_smooth and translates_to_pymc(model):
        engines["pymc"] = partial(_by_gradient, pymc.sample)
    return engines


def by_gibbs(problem: RecurrenceProblem, settings: Settings) -> Draws:
    if problem.model.prior_structure.is_hierarchical:
        return hierarchical_gibbs.sample(problem, settings)
    if problem.model.prior_structure.is_kernel:
        return kernel_gibbs.sample(problem, settings)
    # A declaration of one's own may tie the systems together.
    plate = None if problem.model.pooled or problem.is_variant else "system"
    return _sampled(slices.sample, problem, settings, plate=plate)


def _by_gradient(sample: Callable[..., Draws], problem: RecurrenceProblem, settings: Settings) -> Draws:
    careful: dict[str, Any] = (
        {"target_accept": CAREFUL_ACCEPTANCE} if problem.model.prior_structure.is_learnt else {}
    )
    return _sampled(sample, problem, settings, **careful)


def _sampled(
    sample: Callable[..., Draws], problem: RecurrenceProblem, settings: Settings, **how: Any
) -> Draws:
    if settings.draws is None and (
        problem.model.traits.repairs_matter or problem.model.prior_structure.jumps_in
    ):
        settings = replace(settings, draws=DRAWS_IF_STICKY)
    return sample(
        RecurrencePosterior.for_chains(problem), settings, starts_in_every_mode(problem, settings), **how
    )
