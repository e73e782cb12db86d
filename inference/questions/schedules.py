"""`schedule=`: covariates that will change, as a design with spells."""

from typing import Any

import numpy as np
import pandas as pd

from ...data.errors import DataError, listing, warn
from ...models.events.model import EventModel, require_changeable
from ...models.predictors.design import Design, Spells
from ...models.predictors.formula_text import covariates_of, predictors_using
from .arguments import Asked, At, as_frame, settings_of
from .prior_share import AnswerWarning

START = "start"


def asked_under(model: EventModel, data: Any, at: At, schedule: Any) -> Asked:
    """About a new unit. `at` gives the covariates that the schedule leaves out."""
    if schedule is None:
        return Asked.of(model, data, at)
    constant = pd.DataFrame(index=[0]) if at is None else as_frame(at)
    if len(constant) > 1:
        raise ValueError("Beside a schedule, at= is one setting. Ask for each in turn.")
    if twice := [name for name in _parsed(schedule)[1] if name in constant]:
        raise ValueError(f"The schedule sets {listing(twice)}, so it cannot be given another value too.")
    return Asked(_scheduled(model, data, constant, schedule))


def design_in_service(model: EventModel, data: Any, at: At, schedule: Any, age: np.ndarray) -> Design:
    """Of each unit or system: its own covariates, or else `at`, and from its `age` on any schedule."""
    if at is None:
        past, own = model.design_for(data).for_any_mode().untruncated(), data.covariates
    else:
        alike = np.zeros(len(age), dtype=int)
        past, own = Asked.one(model, data, at).design.take(alike), as_frame(at).iloc[alike]
    if schedule is None:
        return past
    future = _scheduled(model, data, pd.DataFrame(index=age) if own is None else own, schedule)
    return _joined(past, future, age)


def _joined(past: Design, future: Design, age: np.ndarray) -> Design:
    if future.spells is None:
        return past
    begun = np.zeros((len(age), 1)) if past.spells is None else np.minimum(past.spells.starts, age[:, None])
    terms = {}
    for key, before in past.terms.items():
        if (changing := key._replace(changes=True)) in future.terms:
            after = future.terms[changing]
        elif key.changes:
            after = before[..., -1:].repeat(future.spells.starts.shape[1], axis=-1)
        else:
            terms[key] = before
            continue
        before = before if key.changes else before[..., None].repeat(begun.shape[1], axis=-1)
        terms[changing] = np.concatenate([before, after], axis=-1)
    return past._replace(
        terms=terms, spells=Spells.starting(np.hstack([begun, age[:, None] + future.spells.starts]))
    )


def _scheduled(model: EventModel, data: Any, constant: pd.DataFrame, schedule: Any) -> Design:
    """With a row for each of the `constant` settings."""
    starts, steps = _parsed(schedule)
    steps = settings_of(data, steps.to_dict("list"), [])
    if idle := [name for name in steps if name not in covariates_of(model)]:
        warn(f"This model does not use {listing(idle)}, so no answer changes with it.", AnswerWarning)
    require_changeable(model, list(steps))
    rows = np.arange(len(constant)).repeat(len(starts))
    settings = constant.iloc[rows].reset_index(drop=True)
    settings = settings.assign(**{name: np.tile(steps[name], len(constant)) for name in steps})
    if not model.predictors:
        return Design()
    moved = predictors_using(model, list(steps))
    terms = {}
    for key, values in Asked.of(model, data, settings).design.terms.items():
        by_spell = values.reshape(len(values), len(constant), len(starts))
        changes = key.variable.removesuffix("_effect") in moved
        terms[key._replace(changes=changes)] = by_spell if changes else by_spell[..., 0]
    return Design(terms, spells=Spells.starting(np.tile(starts, (len(constant), 1))) if moved else None)


def _parsed(schedule: Any) -> tuple[np.ndarray, pd.DataFrame]:
    table = pd.DataFrame(schedule) if isinstance(schedule, dict | pd.DataFrame) else pd.DataFrame()
    if START not in table or table.shape[1] < 2 or not len(table):
        raise DataError(
            f"schedule is a DataFrame with a column {START!r}, and one for each covariate that it sets, as "
            f"in pd.DataFrame({{{START!r}: [0, 500], 'celsius': [20, 80]}})."
        )
    starts = pd.to_numeric(table[START], errors="coerce").to_numpy(dtype=float)
    if not (starts[0] == 0 and np.all(np.diff(starts) > 0) and np.isfinite(starts[-1])):
        raise DataError(f"The starts of a schedule must rise from 0, and are {listing(table[START])}.")
    return starts, table.drop(columns=START)
