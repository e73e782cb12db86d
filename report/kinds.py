"""One record for each kind of data. The commands, the page and `plot` know the kinds only from here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from .. import data
from ..data.container import Container
from ..inference import Fit
from ..inference.degradation.fit import DegradationFit
from ..inference.expression.fit import ExpressionFit
from ..inference.lifetime.fit import LifetimeFit
from ..inference.recurrence.fit import RecurrenceFit
from ..inference.saving.files import FileKind
from ..models.core.model import Model
from .commands import (
    bounds,
    candidates,
    decisions,
    degradation,
    gene_table,
    genes,
    lifetimes,
    reading,
    repairs,
)
from .commands.answer import Answer, Question
from .commands.comparison import EVERY_MODEL, Screen


@dataclass(frozen=True)
class Kind:
    """The functions take the `container`, or fits of `fit_type`.

    `answer` takes the fits by name, best first. Data that have no `candidates` get `bounds` in its place.
    `plots` names the module with the `overview`, since only a plot may import matplotlib.
    """

    title: str
    container: type[Container]
    fit_type: type[Fit]
    data_sets: dict[str, Callable[[], Container]]
    read: Callable[..., Container]
    describe: Callable[[Any], str]
    tally: Callable[[Any], str]
    candidates: Callable[[Any, Question], Mapping[str, Model]]
    answer: Callable[[Any, Question], Answer]
    plots: str
    screen: Screen = EVERY_MODEL
    bounds: Callable[[Any, Answer], None] | None = None
    prepare: Callable[[Any, bool], Container] | None = None
    results: FileKind = decisions.AT_RISK
    write_results: Callable[[Any, str | None], str] = decisions.write_at_risk


KINDS = {
    "repairs": Kind(
        title="Is the system improving, and what comes next?",
        container=data.Recurrences,
        fit_type=RecurrenceFit,
        data_sets={"musa": data.musa, "valve-seats": data.valve_seats},
        read=data.read_recurrences,
        describe=reading.describe_repairs,
        tally=reading.tally_repairs,
        candidates=candidates.for_repairs,
        answer=repairs.answer,
        plots="recurrence",
        screen=candidates.SCREEN_OF_REPAIRS,
        bounds=bounds.tell_least_mtbf,
    ),
    "lifetimes": Kind(
        title="How long do the units last?",
        container=data.Lifetimes,
        fit_type=LifetimeFit,
        data_sets={
            "backblaze": data.backblaze,
            "fans": data.generator_fans,
            "motors": data.motor_insulation,
            "simulated": data.simulated_fleet,
        },
        read=reading.read_lives,
        describe=reading.describe_lives,
        tally=reading.tally_lives,
        candidates=candidates.for_lives,
        answer=lifetimes.answer,
        plots="lifetime",
        screen=candidates.SCREEN_OF_LIVES,
        bounds=bounds.tell_least_life,
    ),
    "degradation": Kind(
        title="When will wear reach its threshold?",
        container=data.Degradation,
        fit_type=DegradationFit,
        data_sets={"lasers": data.lasers},
        read=data.read_degradation,
        describe=degradation.describe,
        tally=lambda readings: f"There are {degradation.describe(readings)}.",
        candidates=degradation.candidates,
        answer=degradation.answer,
        plots="degradation",
    ),
    "genes": Kind(
        title="Which genes respond?",
        container=data.Expression,
        fit_type=ExpressionFit,
        data_sets={"maize": data.maize, "simulated": data.simulated_hybrids},
        read=reading.read_genes,
        describe=reading.describe_genes,
        tally=lambda expression: f"There are {reading.describe_genes(expression)}.",
        candidates=candidates.for_genes,
        answer=genes.answer,
        plots="expression",
        screen=Screen(scores_alone=False),
        prepare=reading.prepare_genes,
        results=gene_table.RESULTS,
        write_results=gene_table.write_results,
    ),
}


def kind_of(observed: Container) -> Kind:
    return next(kind for kind in KINDS.values() if isinstance(observed, kind.container))
