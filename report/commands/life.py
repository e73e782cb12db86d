"""The B10 life in plain words, which say no more than the data show."""

from typing import Any

import numpy as np

from ...data import Lifetimes
from ...inference.core.average import Qualified
from ...inference.core.settings_at import in_words, settings_of
from ...inference.lifetime.average import LifetimeAverage
from ...inference.lifetime.plateau import has_plateau
from ..wording import ONE_SIDED_LEVEL, rounded, share_interval, with_interval, with_unit
from .answer import doubts_about, estimate, quotable
from .effects import about_setting

TENTH = 0.1
TELL_SHAPE = "If you know the Weibull shape, give it with --shape."
BEYOND_AGES = "That is an extrapolation beyond the ages observed."
LEAST_UNREACHED = 0.2
"""The share of the draws that must agree. Those of a GLFP never do, since it always wears out."""


def b10_life(
    mixed: LifetimeAverage, remedy: str, at: dict[str, Any] | None, group: Any = None
) -> tuple[Qualified, list[str], dict[str, Any]]:
    """The draws, the sentences and the facts, of one `group` or else of an average one."""
    lives = mixed.data
    last_age = lives.last_age if group is None else lives.select(group=group).last_age
    if group is not None:
        whose, asked = f"the units of group {group}", {"group": group, "at": at}
    else:
        differ = mixed.weight_of(lambda model: model.varying)
        whose = "the units of an average group" if differ else "all units"
        asked = {"population": "average", "at": at}
    if at is not None:
        whose = f"{whose.removeprefix('all ')} at {in_words(settings_of(lives, at, []).iloc[0])}"
    life = mixed.draws_of(lambda fit: fit.quantile(TENTH, **asked))
    b10 = quotable(estimate(life.answer), lives)
    so_far = estimate(mixed.draws_of(lambda fit: fit.cdf(last_age, **asked)).answer)
    failed = f"By age {with_unit(f'{last_age:,.6g}', lives.unit)}, {share_interval(so_far)} of {whose} fail."

    facts = {"b10": b10, "failed_by_last_age": {"age": last_age, **so_far}}
    if (
        at is None
        and has_plateau(lives)
        and so_far["upper"] < TENTH
        and np.isinf(life.answer).mean() > LEAST_UNREACHED
    ):
        plateau = (
            "The failures have levelled off: fewer than a tenth will ever fail, unless another cause sets in "
            "at greater ages, of which the data say nothing."
        )
        return life, [f"{failed} {plateau}"], facts

    sentences = []
    if is_one_inspection(lives):
        sentences.append(f"One inspection cannot tell how failures change with age. {failed}")
    elif b10["upper"] == np.inf and at is None:
        sentences.append(failed)
    about_b10 = _about_b10(b10, whose, lives.unit, last_age, is_disputed=bool(life.rivals))
    if about_setting(lives, at) and BEYOND_AGES in about_b10:
        about_b10.remove(BEYOND_AGES)
    sentences.append(" ".join(about_b10 + doubts_about(life, remedy, lives) + about_setting(lives, at)))
    return life, sentences, facts


def _about_b10(
    b10: dict[str, float], whose: str, unit: str | None, last_age: float, is_disputed: bool
) -> list[str]:
    if b10["lower"] == np.inf:
        return [f"Nothing in these data points to an age by which a tenth of {whose} fail."]
    if b10["upper"] < np.inf:
        sentences = [f"A tenth of {whose} fail by age {with_interval(b10, unit)}."]
    else:
        least = with_unit(rounded(b10["lower"]), unit)
        sure = f"with probability {ONE_SIDED_LEVEL:.0%}"
        sentences = [f"It takes at least {least} for a tenth of {whose} to fail, {sure}."]
    if b10["median"] > last_age:
        sentences.append(BEYOND_AGES)
    if b10["upper"] == np.inf and not is_disputed:
        sentences.append("The data do not settle an upper limit.")
    return sentences


def is_one_inspection(lives: Lifetimes) -> bool:
    return np.ptp(lives.time) == 0 and not lives.lower[lives.failed].any()
