"""The candidates of `priorzoo repairs`."""

from typing import Any

import numpy as np

from ... import data, models
from . import effects
from .answer import Question
from .few_failures import is_too_little
from .trends import chance_of_improving

Candidates = dict[str, models.RecurrenceModel]
FORMS = {"power law": models.PowerLaw, "log-linear": models.LogLinear, "constant rate": models.ConstantRate}
GROWTH = {
    "Goel-Okumoto": models.GoelOkumoto,
    "delayed S": models.DelayedS,
    "Musa-Okumoto": models.MusaOkumoto,
}
KIJIMA = {"imperfect repair I": 1, "imperfect repair II": 2}
FEWEST_FAILURES = 10
"""For growth; and, of failures that follow a repair, for imperfect repair."""
LIKELY_GROWTH = 0.9
"""The growth models cannot express wear, so they are tried only at this chance that the system improves."""


def candidates(histories: data.Recurrences, question: Question) -> Candidates:
    effects.require_setting(histories, question)
    if is_too_little(histories):
        return {}
    is_fleet = len(histories.systems) > 1
    if question.predictors is not None:
        # Without a frailty, the other differences between systems would pass for effects.
        options: dict[str, Any] = {"predictors": {"intensity": question.predictors}, "frailty": is_fleet}
        return {f"{name} with frailty": form(**options) for name, form in FORMS.items()}
    forms = _of_fleet(histories) if is_fleet else _of_one_system(histories)
    return forms | _with_repairs(histories)


def _of_one_system(history: data.Recurrences) -> Candidates:
    is_growing = history.n_failures >= FEWEST_FAILURES and chance_of_improving(history) > LIKELY_GROWTH
    forms: dict[str, Any] = FORMS | GROWTH if is_growing else FORMS
    return {name: form() for name, form in forms.items()}


def _of_fleet(histories: data.Recurrences) -> Candidates:
    # A system may have no failure, so separate fits need a proper prior. This one is worth one failure.
    mean_gap = float((histories.end - histories.start).sum() / histories.n_failures)
    return {f"pooled {name}": form() for name, form in FORMS.items()} | {
        "partly pooled power law": models.PowerLaw(models.Hierarchical()),
        "separate power laws": models.PowerLaw(models.Conjugate(1.0, 1.0, y=mean_gap), pooled=False),
    }


def _with_repairs(histories: data.Recurrences) -> Candidates:
    after_a_repair = np.sum(histories.failures * (histories.start > 0))
    if histories.grouped or not histories.is_whole or after_a_repair < FEWEST_FAILURES:
        return {}
    return {name: models.ImperfectRepair(kind) for name, kind in KIJIMA.items()}
