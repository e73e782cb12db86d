"""The cost of each coming period, what to pull first, and the usual parameters."""

import re
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data import DataError
from ...data.container import Container
from ...inference.questions.prior_share import MOSTLY
from ...inference.saving.files import FileKind, opening_of
from ...models import PowerLaw, Weibull
from ...models.predictors.design import term_dim
from ..wording import LEVEL, Estimate, joined, percent, rounded
from .answer import AveragedAnswer, Question
from .reading import is_warranty_chart

AT_RISK = FileKind("a table of what is at risk", lambda file: b",remaining_lower," in opening_of(file))
USUAL_PERIODS, MOST_PERIODS, SHOWN_UNITS, MOST_SHAPES = 12, 1000, 5, 4


def periods_of(data: Container, question: Question) -> int | None:
    """How many the forecast is split into; None if it is not."""
    listed = len(question.sales) if question.sales and len(question.sales) > 1 else None
    if listed and question.periods not in (None, listed):
        raise DataError(
            f"--sales has {listed} numbers, for {question.periods} periods. Give one, or one for each."
        )
    periods = question.periods or listed
    if is_warranty_chart(data) and not question.replace:
        periods = periods or int(np.ceil(question.horizon or USUAL_PERIODS))
    if question.sales or question.cost:
        periods = periods or USUAL_PERIODS
    if periods and question.replace:
        raise DataError("A forecast by period replaces no unit, so it cannot go with --replace.")
    if periods and periods > MOST_PERIODS:
        raise DataError(f"A forecast has at most {MOST_PERIODS:,} periods. Give fewer with --periods.")
    return periods


def tell_periods(answer: AveragedAnswer) -> None:
    question, noun = answer.question, "return" if is_warranty_chart(answer.data) else "failure"
    if (periods := periods_of(answer.data, question)) is None:
        return
    sales = None if question.sales is None else np.squeeze(question.sales)
    terms: dict[str, Any] = {
        "additions": sales,
        "retire_at": question.retire_at,
        "cost": question.cost,
        "drift": question.drift,
    }
    table = answer.by_period = answer.mixed.forecast_by_period(
        np.linspace(0, answer.horizon, periods + 1), **terms
    )
    answer.facts["by_period"] = [
        {"start": at.left, "end": at.right, **row} for at, row in table.to_dict("index").items()
    ]
    last = table.iloc[-1]

    def total(prefix: str, spell: Any, then: str = "") -> str:
        return Estimate(*(last[prefix + name] for name in ("mean", "lower", "upper"))).in_words(spell, then)

    count = total("total_", _count, f" {noun}s")
    cost = f", at a cost of {total('total_cost_', rounded)}" if question.cost else ""
    new = "No further unit is sold" if noun == "return" else "None is added"
    if sales is not None:
        new = f"{np.broadcast_to(sales, periods).sum():,.0f} new units start in that time"
    cover = question.retire_at or getattr(answer.data, "cover", None)
    ending = f"each is counted until age {answer.age(cover)}" if cover else "each is counted at every age"
    advice = "" if cover or noun == "failure" else "If the cover ends, give that age with --retire-at."
    doubt = "This comes mostly from the prior." if table.attrs["prior_share"] > MOSTLY else ""
    drift = answer.about_drift(last["total_mean"])
    drift += ["If it will hold steady, give --drift 0."] * bool(drift and question.drift is None)
    answer.say(
        f"Over the next {answer.age(answer.horizon)}, expect {count}{cost}.", *drift, doubt, leads=True
    )
    answer.say(f"{new}, and {ending}.", advice)
    answer.assumptions.append(f"{new}, and {ending}.")
    titles = {"": f"{noun}s", "total_": "so far", "cost_": "cost", "total_cost_": "cost so far"}
    shown = {
        title: [
            f"{_count(mean)} ({_count(low)} to {_count(high)})"
            for mean, low, high in table[columns].to_numpy()
        ]
        for prefix, title in titles.items()
        if set(columns := [prefix + name for name in ("mean", "lower", "upper")]) <= set(table)
    }
    ends = [f"to {period.right:,.6g}" for period in table.index]
    answer.tables[f"The {noun}s expected in each period, with {LEVEL:.0%} intervals"] = pd.DataFrame(
        shown, ends
    )


def _count(number: float) -> str:
    return f"{number:,.0f}" if number >= 10 or number == int(number) else f"{number:.1f}"


def tell_at_risk(answer: AveragedAnswer) -> None:
    worst = answer.at_risk.head(SHOWN_UNITS)
    answer.facts["at_risk"] = worst.reset_index().to_dict("records")
    if len(worst):
        lives = worst[["remaining", "remaining_lower", "remaining_upper"]].to_numpy()
        columns = {
            "age": worst["age"].map("{:,.6g}".format).to_numpy(),
            "chance": worst["probability"].map(percent).to_numpy(),
            "remaining life": ["{} ({} to {})".format(*map(rounded, life)) for life in lives],
        }
        caption = f"Likeliest to fail in the next {answer.age(answer.horizon)}, with {LEVEL:.0%} intervals"
        answer.tables[caption] = pd.DataFrame(columns, list(worst.index))


def write_at_risk(answer: AveragedAnswer, path: str | None) -> str:
    if path is None:
        return ""
    table = answer.at_risk.reset_index()
    table = table.map(lambda cell: as_cell(cell) if isinstance(cell, str) else cell)
    AT_RISK.write(path, table.to_csv(index=False, float_format="%.6g").encode("utf-8-sig"))
    return f"{path} lists what is in service, by its risk in the next {answer.age(answer.horizon)}."


def as_cell(label: object) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return f"'{label}" if re.match(r"\s*[=+\-@]|[\t\r]", str(label)) else str(label)


def tell_parameters(answer: AveragedAnswer) -> None:
    """Of the best Weibull or power law, whatever its weight; and any activation energy."""
    usual = {name: fit for name, fit in answer.mixed.fits.items() if type(fit.model) in (Weibull, PowerLaw)}
    if usual:
        _tell_shape(answer, *next(iter(usual.items())))
    for variable, draws in answer.used[0].posterior.items():
        for term in draws[draws.dims[-1]].to_numpy() if str(variable).endswith("scale_effect") else ():
            if re.fullmatch(r"arrhenius\([^:]*\)", str(term)):
                _tell_energy(answer, str(variable), term)


def _tell_shape(answer: AveragedAnswer, name: Any, fit: Any) -> None:
    shapes, words = fit.posterior["shape"], []
    found: dict[str, Any] = {}
    if shapes.ndim == 2:
        found["shape"] = Estimate.of(shapes)
        words += [f"the shape (beta) is {found['shape'].in_words(rounded)}"] * (
            "shape" not in fit.model.space.fixed
        )
    elif shapes.sizes.get("group", np.inf) <= MOST_SHAPES:
        found["shape"] = {str(group): Estimate.of(shapes.sel(group=group)) for group in fit.data.groups}
        own = [f"{shape.in_words(rounded)} for {group}" for group, shape in found["shape"].items()]
        words.append(f"the shape (beta) is {joined(own)}")
    if type(fit.model) is Weibull and not (fit.model.varying or fit.model.predictors):
        found["scale"] = answer.estimate_age(fit.posterior["scale"])
        words.append(f"the scale (eta) is {found['scale'].as_age(answer.data.unit)}")
    if words:
        answer.facts["parameters"] = {"model": name, **found}
        doubt = "" if answer.weights.get(name) else ", which predicts worse than others"
        answer.say(f"Under {name}{doubt}, {' and '.join(words)}.")


def _tell_energy(answer: AveragedAnswer, variable: str, term: str) -> None:
    def energy(fit: Any) -> xr.DataArray:
        return fit.with_prior_share(fit.posterior[variable].sel({term_dim(variable): term}, drop=True))

    formulas = answer.used[0].model.predictors
    found = Estimate.of(
        answer.mixed.among(lambda model: model.predictors == formulas).draws_of(energy).answer
    )
    mode = variable.removesuffix("scale_effect").rstrip("_")
    answer.facts.setdefault("activation_energy", []).append({"mode": mode or None, **asdict(found)})
    answer.say(f"The activation energy{f' of {mode}' * bool(mode)} is {found.in_words(rounded, ' eV')}.")
