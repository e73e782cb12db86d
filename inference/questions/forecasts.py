"""The failures to come among a fit's units in service."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data import Lifetimes
from ...data.errors import listing
from ...models import LifetimeModel
from ...models.hazards.base import Hazard
from ...models.predictors.design import Design
from .arguments import At, in_words, settings_of
from .counts import CountTable
from .drift import Drift
from .prior_share import prior_share
from .prospects import Prospects
from .renewal import Renewals, renewal_mixture
from .schedules import design_in_service
from .service import Service, failures_in


class Outset(NamedTuple):
    """Which units a forecast is about, and what it assumes of them."""

    group: Any = None
    retire_at: ArrayLike | None = None
    drift: float | None = None
    at: At = None
    mode: Any = None
    schedule: Any = None

    def service(self, fit: Any, horizon: float) -> Service:
        return Service.of(fit.data, horizon, self.group, self.retire_at)

    def design(self, model: LifetimeModel, data: Lifetimes) -> Design:
        return design_in_service(model, data, self.at, self.schedule, data.lower)

    def in_words(self, model: LifetimeModel, data: Lifetimes) -> str:
        words = " under their own covariates" if model.predictors else ""
        if self.at is not None:
            words = f" at {in_words(settings_of(data, self.at, []).iloc[0])}"
        words += "" if self.schedule is None else " so far, and under the schedule from now on"
        return words if self.mode is None else f"{words}, with only {listing(model.traits.modes)} acting"


def failures_within(fit: Any, horizon: float, replace: bool, outset: Outset) -> CountTable:
    if replace and outset.schedule is not None:
        raise ValueError("A schedule is for the units now in service, so it cannot go with replace=True.")
    service, model = outset.service(fit, horizon), fit.model.only(outset.mode)
    drift = Drift.of(fit, outset.drift)
    design, table = outset.design(model, fit.data), CountTable(np.ones(1))
    if fleets := service.stretches(model, fit.draws, design):
        table, cumulative = failures_in(model, fit.draws, fleets, design, drift)
        if replace and horizon:
            table = renewal_mixture(Renewals(model, fit.draws, fleets, design, drift, horizon))
        table.prior_share = prior_share(cumulative[:, None], fit.log_prior)
    table.assumption = service.assumption(outset.in_words(model, fit.data), replace)
    return table


def prospects_of(fit: Any, outset: Outset) -> Prospects:
    data, model, service = fit.data, fit.model.only(outset.mode), outset.service(fit, 0.0)
    drift, design = Drift.of(fit, outset.drift), outset.design(model, data)

    def hazard(rows: np.ndarray, draws: np.ndarray, design: Design = design) -> Hazard:
        own = model.hazard_at(model.space.among(fit.draws.take(draws)), design.take(rows), data.group[rows])
        return own.times(np.log(drift.factors(len(draws)))[:, None])

    ids = pd.RangeIndex(len(data.count), name="row")
    if data.serial is not None:
        ids = pd.Index(data.serials, name="serial")[data.serial]
    labels = pd.DataFrame({"group": pd.Index(data.groups)[data.group]} if len(data.groups) > 1 else {}, ids)
    return Prospects(
        labels,
        data.lower,
        data.count * service.at_risk,
        data.count * (service.at_risk if service.at_risk.any() else service.chosen),
        service.limit,
        hazard,
        partial(hazard, design=design.latest()),
        fit.draws,
    )
