"""`priorzoo repairs`: is the system improving, what is its MTBF, and what comes next?"""

from typing import Any

import pandas as pd

from ... import data, inference, models
from ...inference.recurrence.fit import RecurrenceFit
from ...models.recurrence.structure import TrendForm
from ..wording import LEVEL, default_horizon, percent, rounded, with_interval, with_unit
from .answer import Answer, estimate, predicted

DATA_SETS = {"musa": data.musa, "valve-seats": data.valve_seats}
read = data.read_recurrences
CONVINCING = 0.95
SHOWN_SYSTEMS = 4


def candidates(histories: data.Recurrences) -> dict[str, models.RecurrenceModel]:
    if histories.n_failures < 2:
        raise data.DataError(
            f"{histories!r} is too little to choose a model from. In Python, fit a prior of your own, "
            "such as models.PowerLaw(prior=models.Conjugate(m, a))."
        )
    pooled = {
        "power law": models.PowerLaw(),
        "log-linear": models.LogLinear(),
        "constant rate": models.ConstantRate(),
    }
    if len(histories.systems) == 1:
        return pooled
    # A system may have no failure, so separate fits need a proper prior. This one is worth one failure.
    weak = models.Conjugate(1.0, 1.0, y=float((histories.end - histories.start).sum() / histories.n_failures))
    return {f"pooled {name}": model for name, model in pooled.items()} | {
        "partly pooled power law": models.PowerLaw(models.Hierarchical()),
        "separate power laws": models.PowerLaw(weak, pooled=False),
    }


def answer(ranked: dict[str, RecurrenceFit], horizon: float | None = None) -> Answer:
    """`ranked` holds the fits, best first."""
    best = next(iter(ranked.values()))
    unit, last_age, fleet = best.data.unit, best.data.end.max(), len(best.data.systems) > 1
    horizon = default_horizon(last_age - best.data.start.min()) if horizon is None else horizon
    trend, trend_facts = _trend(ranked, "The fleet" if fleet else "The system")
    mtbf, count, wait = (
        estimate(1 / _mean_intensity(best, last_age)),
        predicted(best.forecast(horizon)),
        predicted(best.next_failure()),
    )

    whose = f"The MTBF of an average system at age {last_age:,.6g}" if fleet else "Its present MTBF"
    sentences = [
        trend,
        f"{whose} is {with_interval(mtbf, unit)}.",
        f"In the next {with_unit(f'{horizon:,.6g}', unit)}, expect {count['median']:,.0f} "
        f"failure{'' if count['median'] == 1 else 's'}{' in the whole fleet' if fleet else ''} "
        f"({LEVEL:.0%} interval {count['lower']:,.0f} to {count['upper']:,.0f}).",
        f"The next failure is due in {with_interval(wait, unit)}.",
    ]
    facts: dict[str, Any] = {
        "trend": trend_facts,
        "mtbf": mtbf,
        "forecast": {"horizon": horizon, **count},
        "next_failure": wait,
    }
    check, facts["goodness_of_fit"] = _goodness_of_fit(best)
    sentences.append(check)
    if best.model.pooled:
        return Answer(sentences, facts)
    own = best.mtbf()
    systems = pd.DataFrame(
        {label: estimate(own.sel(system=label)) for label in best.data.systems}
    ).T.sort_values("median")
    facts["systems"] = systems.rename_axis("system").reset_index().to_dict("records")
    worst = systems.head(SHOWN_SYSTEMS).map(rounded).rename(columns={"median": "MTBF"})
    return Answer(
        sentences, facts, {f"The systems with the lowest present MTBF, with {LEVEL:.0%} intervals": worst}
    )


def _goodness_of_fit(best: RecurrenceFit) -> tuple[str, dict[str, Any] | None]:
    """LOO only ranks the candidates, and the best of them can still be wrong."""
    model = models.PowerLaw() if best.model.trend_form is TrendForm.POWER else best.model
    try:
        outcome = inference.goodness_of_fit(best.data, model=model)
    except ValueError as error:
        return f"The goodness of fit could not be tested. {error}", None
    result = (
        f"{outcome.test} of {outcome.null}{'' if best.model.pooled else ' with one shape'}, p = "
        f"{outcome.pvalue:.2g}"
    )
    facts = {"test": outcome.test, "statistic": outcome.statistic, "pvalue": outcome.pvalue}
    if outcome.pvalue >= 1 - CONVINCING:
        return f"There is no sign of a bad fit ({result}).", facts
    if not best.model.pooled:
        return f"Either the systems differ in shape, or the power law fits badly ({result}).", facts
    return f"The best candidate still fits badly ({result}), so take these intervals as rough.", facts


def _mean_intensity(fit: RecurrenceFit, age: float) -> Any:
    return fit.intensity(age) if fit.model.pooled else fit.intensity(age).mean("system")


def _trend(ranked: dict[str, RecurrenceFit], subject: str) -> tuple[str, dict[str, Any]]:
    """Judged by the best model that allows a trend: a constant rate has decided the question already."""
    flexible = {name: fit for name, fit in ranked.items() if fit.model.trend_form is not TrendForm.CONSTANT}
    if not flexible:
        return "No model with a trend was fitted, so nothing can be said about one.", {}
    name, fit = next(iter(flexible.items()))
    last_age = fit.data.end.max()
    halfway = (fit.data.start.min() + last_age) / 2
    change = estimate(ratio := _mean_intensity(fit, last_age) / _mean_intensity(fit, halfway))
    falling = float((ratio < 1).mean())
    if max(falling, 1 - falling) < CONVINCING:
        finding = (
            f"{subject} shows no clear trend: the probability that it is improving is {percent(falling)}."
        )
    else:
        finding = (
            f"{subject} is {'improving' if falling > 0.5 else 'getting worse'}, with probability "
            f"{percent(max(falling, 1 - falling))}."
        )
    source = "" if fit is next(iter(ranked.values())) else f", by {name}"
    detail = (
        f"The failure rate is {change['median']:.2f} times what it was at age {rounded(halfway, 4)} "
        f"({LEVEL:.0%} interval {change['lower']:.2f} to {change['upper']:.2f}{source})."
    )
    return f"{finding} {detail}", {
        "model": name,
        "probability_improving": falling,
        "rate_against_halfway": change,
    }
