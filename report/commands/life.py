"""The B10 life in plain words, which say no more than the data show."""

from typing import Any

import numpy as np
from scipy import optimize

from ...data import Lifetimes
from ...inference.core.average import Qualified
from ...inference.lifetime.average import LifetimeAverage
from ..wording import LEVEL, rounded, share_interval, with_interval, with_unit
from .answer import doubts_about, estimate

TENTH = 0.1
TELL_SHAPE = "If you know the Weibull shape, give it with --shape."
PLATEAU_FAILURES, PLATEAU_SHARE = 10, 0.05
"""A plateau takes this many failures, of which at most that share came in the later half of the running."""
LEAST_UNREACHED = 0.2
"""The share of the draws that must agree. Those of a GLFP never do, since it always wears out."""


def b10_life(mixed: LifetimeAverage, remedy: str) -> tuple[Qualified, list[str], dict[str, Any]]:
    """The draws, the sentences and the facts."""
    lives, last_age = mixed.data, mixed.data.time.max()
    whose = "the units of an average group" if mixed.weight_of(lambda model: model.varying) else "all units"
    life = mixed.draws_of(lambda fit: fit.quantile(TENTH, population="average"))
    b10 = estimate(life.answer)
    so_far = estimate(mixed.draws_of(lambda fit: fit.cdf(last_age, population="average")).answer)
    failed = f"By age {with_unit(f'{last_age:,.6g}', lives.unit)}, {share_interval(so_far)} of {whose} fail."

    facts = {"b10": b10, "failed_by_last_age": {"age": last_age, **so_far}}
    if has_plateau(lives) and so_far["upper"] < TENTH and np.isinf(life.answer).mean() > LEAST_UNREACHED:
        plateau = (
            "The failures have levelled off: fewer than a tenth will ever fail, unless another cause sets in "
            "at greater ages, of which the data say nothing."
        )
        return life, [f"{failed} {plateau}"], facts

    sentences = []
    if is_one_inspection(lives):
        sentences.append(f"One inspection cannot tell how failures change with age. {failed}")
    elif b10["upper"] == np.inf:
        sentences.append(failed)
    about_b10 = _about_b10(b10, whose, lives, is_disputed=bool(life.rivals))
    return life, [*sentences, " ".join(about_b10 + doubts_about(life, remedy))], facts


def _about_b10(b10: dict[str, float], whose: str, lives: Lifetimes, is_disputed: bool) -> list[str]:
    if b10["lower"] == np.inf:
        return [f"Nothing in these data points to an age by which a tenth of {whose} fail."]
    if b10["upper"] < np.inf:
        sentences = [f"A tenth of {whose} fail by age {with_interval(b10, lives.unit)}."]
    else:
        least = with_unit(rounded(b10["lower"]), lives.unit)
        sentences = [
            f"It takes at least {least} for a tenth to fail, with probability {(1 + LEVEL) / 2:.0%}."
        ]
    if b10["median"] > lives.time.max():
        sentences.append("That is an extrapolation beyond the ages observed.")
    if b10["upper"] == np.inf and not is_disputed:
        sentences.append("The data do not settle an upper limit.")
    return sentences


def is_one_inspection(lives: Lifetimes) -> bool:
    return np.ptp(lives.time) == 0 and not lives.lower[lives.failed].any()


def has_plateau(lives: Lifetimes) -> bool:
    """Whether the failures all but stopped, while units went on running for as long again."""

    def running_before(age: float) -> float:
        return lives.count @ (np.clip(age, lives.entry, lives.lower) - lives.entry)

    last_age = lives.lower.max()
    if lives.n_failures < PLATEAU_FAILURES or not running_before(last_age):
        return False
    halfway = optimize.brentq(lambda age: running_before(age) - running_before(last_age) / 2, 0, last_age)
    late = lives.count @ (lives.failed & (lives.upper > halfway))
    return late <= PLATEAU_SHARE * lives.n_failures
