"""What the models with weight say of repairs, and of the faults that remain."""

import numpy as np

from ...inference.core.predictive import CountBlend
from ...inference.core.prior_share import MOSTLY
from ...inference.recurrence.average import RecurrenceAverage
from ...inference.recurrence.fit import RecurrenceFit
from ...models import RecurrenceModel
from ..wording import LEVEL, ONE_SIDED_LEVEL, count_interval, percent, share_interval
from .answer import Answer, estimate, predicted

WORTH_TELLING = 0.5
"""The weight that the models behind a sentence must have."""
NEARLY_ALL = 0.99
"""A repair that may retain this share of the age may change nothing."""
ROUNDING = 1e-9


def _repairs_matter(model: RecurrenceModel) -> bool:
    return model.repairs_matter


def _has_total(model: RecurrenceModel) -> bool:
    return "total" in model.parameters


def dispersion(mixed: RecurrenceAverage) -> float:
    """The variance of a count over that of a Poisson count, where failures come in clusters; or else 1."""
    return sum(mixed.weights[name] * max(fit.answers.dispersion(), 1.0) for name, fit in mixed.used.items())


def are_repairs_felt(fit: RecurrenceFit) -> bool:
    """Whether they clearly leave less than all the wear."""
    return fit.model.repairs_matter and estimate(fit.draws["retained"])["upper"] <= NEARLY_ALL


def about_repairs(mixed: RecurrenceAverage) -> Answer:
    """From the imperfect repair that has the most weight."""
    if mixed.weight_of(_repairs_matter) < WORTH_TELLING:
        return Answer([], {})
    fit = next(fit for fit in mixed.used.values() if fit.model.repairs_matter)
    retained = estimate(fit.draws["retained"])
    rising = float(np.mean(fit.draws["shape"] > 1))
    facts = {"repairs": {"kind": fit.model.kind, "retained": retained, "shape": estimate(fit.draws["shape"])}}
    if not are_repairs_felt(fit):
        return Answer([], facts)
    if rising > ONE_SIDED_LEVEL:
        what = "the wear since the last one" if fit.model.kind == 1 else "the wear so far"
        helps = "help" if mixed.weight_of(_repairs_matter) > LEVEL else "seem to help"
        return Answer([f"Repairs {helps}: each leaves {share_interval(retained)} of {what}."], facts)
    if rising < 1 - ONE_SIDED_LEVEL:
        return Answer(["Failures come in clusters: the failure rate is highest just after a repair."], facts)
    return Answer([], facts)


def about_faults(mixed: RecurrenceAverage) -> Answer:
    """From the models that have a total."""
    weight = mixed.weight_of(_has_total)
    if weight < WORTH_TELLING:
        return Answer([], {})
    found = mixed.among(_has_total).distribution_of(lambda fit: fit.remaining_faults(), CountBlend)
    count = predicted(found.answer)
    sentence = f"If every fault is removed once found, expect {count_interval(count)} more in all."
    if found.prior_share > MOSTLY:
        sentence += " This comes mostly from the prior."
    if weight < 1 - ROUNDING:
        sentence += f" Models with {percent(1 - weight)} of the weight do not assume that the failures end."
    return Answer([sentence], {"remaining_faults": {**count, "weight": weight}})
