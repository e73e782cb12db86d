"""Which engines fit a recurrence model."""

from ...models import RecurrenceModel
from ..engines.settings import Engine, as_fixed
from . import chains, exact, posterior


def engines_for(model: RecurrenceModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.is_fixed:
        return {"exact": as_fixed}
    engines: dict[str, Engine] = {"exact": exact.sample} if exact.applies(model) else {}
    if not model.prior_is_joint:
        engines["importance"] = posterior.by_importance
    engines["gibbs"] = chains.by_gibbs
    if model.prior_is_smooth:
        engines["nuts"] = chains.by_nuts
        engines.setdefault("importance", posterior.by_importance)
    if model.prior_is_smooth and model.translates_to_pymc:
        engines["pymc"] = chains.by_pymc
    return engines
