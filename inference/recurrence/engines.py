"""Which engines fit a recurrence model."""

from ...models import RecurrenceModel
from ..engines.settings import Engine, as_fixed
from . import chains, exact, surface


def engines_for(model: RecurrenceModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    if model.is_fixed:
        return {"exact": as_fixed}
    engines: dict[str, Engine] = {"exact": exact.sample} if exact.applies(model) else {}
    if not model.has_own_declaration and not model.prior_is_joint:
        engines["importance"] = surface.sample
    if not model.has_own_declaration:
        engines["gibbs"] = chains.by_gibbs
    if model.prior_is_smooth:
        engines["nuts"] = chains.by_nuts
        engines.setdefault("importance", chains.by_importance_as_declared)
    if model.prior_is_smooth and model.translates_to_pymc:
        engines["pymc"] = chains.by_pymc
    return engines
