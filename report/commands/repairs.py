"""`priorzoo repairs`: is the system improving, what is its MTBF, and what comes next?"""

from typing import Any

from ... import data, models
from ...inference.recurrence.fit import RecurrenceFit
from ..wording import LEVEL, default_horizon, percent, rounded, with_interval, with_unit
from .answer import Answer, estimate, predicted

DATA_SETS = {"musa": data.musa, "valve-seats": data.valve_seats}
read = data.read_recurrences
CONVINCING = 0.95


def candidates(histories: data.Recurrences) -> dict[str, models.RecurrenceModel]:
    if histories.n_failures < 2:
        raise data.DataError(
            f"{histories!r} is too little to choose a model from. In Python, fit a prior of your own, "
            "such as models.PowerLaw(prior=models.Conjugate(m, a))."
        )
    return {
        "power law": models.PowerLaw(),
        "log-linear": models.LogLinear(),
        "constant rate": models.ConstantRate(),
    }


def answer(ranked: dict[str, RecurrenceFit], horizon: float | None = None) -> Answer:
    """`ranked` holds the fits, best first."""
    best = next(iter(ranked.values()))
    unit, last_age, fleet = best.data.unit, best.data.end.max(), len(best.data.systems) > 1
    horizon = default_horizon(last_age - best.data.start.min()) if horizon is None else horizon
    trend, trend_facts = _trend(ranked, "The fleet" if fleet else "The system")
    mtbf, count, wait = (
        estimate(best.mtbf()),
        predicted(best.forecast(horizon)),
        predicted(best.next_failure()),
    )

    whose = f"The MTBF of one system at age {last_age:,.6g}" if fleet else "Its present MTBF"
    sentences = [
        trend,
        f"{whose} is {with_interval(mtbf, unit)}.",
        f"In the next {with_unit(f'{horizon:,.6g}', unit)}, expect {count['median']:,.0f} "
        f"failure{'' if count['median'] == 1 else 's'}{' in the whole fleet' if fleet else ''} "
        f"({LEVEL:.0%} interval {count['lower']:,.0f} to {count['upper']:,.0f}).",
        f"The next failure is due in {with_interval(wait, unit)}.",
    ]
    facts = {
        "trend": trend_facts,
        "mtbf": mtbf,
        "forecast": {"horizon": horizon, **count},
        "next_failure": wait,
    }
    return Answer(sentences, facts)


def _trend(ranked: dict[str, RecurrenceFit], subject: str) -> tuple[str, dict[str, Any]]:
    """Judged by the best model that allows a trend: a constant rate has decided the question already."""
    flexible = {name: fit for name, fit in ranked.items() if not isinstance(fit.model, models.ConstantRate)}
    if not flexible:
        return "No model with a trend was fitted, so nothing can be said about one.", {}
    name, fit = next(iter(flexible.items()))
    last_age = fit.data.end.max()
    halfway = (fit.data.start.min() + last_age) / 2
    change = estimate(ratio := fit.intensity(last_age) / fit.intensity(halfway))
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
