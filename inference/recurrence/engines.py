"""Which engines fit a recurrence model."""

from ...models import RecurrenceModel
from ..engines import nuts, pymc
from ..engines.settings import Engine
from . import exact, gibbs


def engines_for(model: RecurrenceModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    engines: dict[str, Engine] = {"exact": exact.sample} if exact.applies(model) else {}
    engines |= {"gibbs": gibbs.sample, "nuts": nuts.sample}
    return engines | ({"pymc": pymc.sample} if pymc.applies(model) else {})
