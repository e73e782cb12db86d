"""Which engines fit a recurrence model."""

from collections.abc import Callable
from functools import partial
from typing import Any

from ...models import RecurrenceModel
from ...models.recurrence.base import RecurrenceProblem
from ...models.recurrence.structure import PriorStructure
from ..engines import nuts, pymc
from ..engines.settings import Draws, Engine, Settings
from . import exact, gibbs, hierarchical_gibbs, kernel_gibbs
from .coordinates import target_of

SPECIAL_GIBBS = {
    PriorStructure.GAMMA_POPULATION: hierarchical_gibbs.sample,
    PriorStructure.KERNEL: kernel_gibbs.sample,
}


def engines_for(model: RecurrenceModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    engines: dict[str, Engine] = {"exact": exact.sample} if exact.applies(model) else {}
    if not model.has_own_declaration:
        engines["gibbs"] = SPECIAL_GIBBS.get(model.prior_structure, gibbs.sample)
    if model.prior_is_smooth:
        engines["nuts"] = partial(_by_gradient, nuts.sample)
    if model.prior_is_smooth and pymc.applies(model):
        engines["pymc"] = partial(_by_gradient, pymc.sample)
    return engines


def _by_gradient(sample: Callable[..., Draws], problem: RecurrenceProblem, settings: Settings) -> Draws:
    careful: dict[str, Any] = {"target_accept": 0.97} if problem.model.prior_is_learnt else {}
    return sample(target_of(problem), settings, **careful)
