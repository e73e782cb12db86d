"""Which engines fit a recurrence model."""

from functools import partial
from typing import Any

from ...models import Hierarchical, KernelPrior, PowerLaw, RecurrenceModel
from ..engines import nuts, pymc
from ..engines.settings import Engine
from . import exact, gibbs, hierarchical_gibbs, kernel_gibbs


def engines_for(model: RecurrenceModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    engines: dict[str, Engine] = {"exact": exact.sample} if exact.applies(model) else {}
    prior = model.prior if isinstance(model, PowerLaw) else None
    engines["gibbs"] = hierarchical_gibbs.sample if isinstance(prior, Hierarchical) else gibbs.sample
    if isinstance(prior, KernelPrior):
        engines["gibbs"] = kernel_gibbs.sample
    if prior is None or prior.smooth:
        careful: dict[str, Any] = {"target_accept": 0.97} if prior is not None and prior.learnt else {}
        engines["nuts"] = partial(nuts.sample, **careful)
        engines |= {"pymc": partial(pymc.sample, **careful)} if pymc.applies(model) else {}
    return engines
