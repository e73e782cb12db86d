"""`priorzoo plan`: how many units must be tested, and for how long, to show a reliability?"""

from argparse import Namespace
from typing import Any

import pandas as pd

from ... import inference, models
from ...data.errors import counted
from ...inference.planning import Plan
from ..wording import LEVEL, percent, rounded

AIMS = ("life", "reliability", "mtbf", "confidence", "duration", "units", "failures")


def plan_of(options: Namespace) -> tuple[Plan, str]:
    """With what it assumes, in words."""
    asked = {name: value for name, value in vars(options).items() if value is not None}
    whose = {name: asked[name] for name in ("group", "at") if name in asked}
    if (options.mtbf is None) == (options.life is None) or (options.life is None) != (
        options.reliability is None
    ):
        raise ValueError("Say what to show: --life and --reliability, or else --mtbf.")
    if options.belief and (options.shape or options.between):
        raise ValueError("--belief is the whole prior, so leave --shape and --between out.")
    if whose and not options.belief:
        raise ValueError("--group and --at are about the fit of --belief, so give that too.")
    belief, assumption = _stated(options) if not options.belief else (inference.load(options.belief), "")
    assumption = assumption or f"The product is like that of {options.belief}, apart from the usual drift."
    aim = {name: asked[name] for name in AIMS if name in asked}
    plan = inference.plan_test(belief, **aim, **whose)
    if options.belief or options.between:
        assumption += " That belief counts as evidence, so whoever accepts the test must share it."
    if options.between:
        plain = inference.plan_test(_stated(Namespace(**vars(options) | {"between": None}))[0], **aim)
        assumption += f" Without it, test {counted(plain.units, 'unit')} for {plain.duration:,.6g}."
    return plan, assumption


def _stated(options: Namespace) -> tuple[Any, str]:
    if options.mtbf is not None and options.shape is not None:
        raise ValueError("--mtbf is for a constant failure rate, so leave --shape out.")
    is_as_long = options.units is None and options.duration in (None, options.life)
    if options.mtbf is None and options.shape is None and (options.between or not is_as_long):
        raise ValueError("That plan depends on how units age. Give the Weibull shape with --shape.")
    priors = {} if options.shape is None else {"shape": options.shape}
    words = ["The failure rate is constant."] * (options.mtbf is not None)
    words += [f"The Weibull shape is {options.shape:g}."] if priors else []
    if options.between:
        low, high = options.between
        name, ends = ("b10", (low, high)) if options.mtbf is None else ("rate", (1 / high, 1 / low))
        priors[name] = models.lognormal_between(*ends, mass=LEVEL)
        subject = "B10 life" if options.mtbf is None else "MTBF"
        words.append(
            f"The {subject} is believed to lie from {low:,.6g} to {high:,.6g}, with probability {LEVEL:.0%}."
        )
    else:
        words.append(
            "Nothing is believed beforehand, so the chance of passing is unknown. --between states a belief."
        )
    return (models.Weibull if options.mtbf is None else models.ConstantRate)(priors=priors), " ".join(words)


def printable(plan: Plan) -> pd.DataFrame:
    trade = plan.trade.dropna(axis=1)
    shown = {"duration": trade["duration"].map(lambda length: rounded(length, 4))}
    if "chance_of_passing" in trade:
        shown["chance of passing"] = trade["chance_of_passing"].map(percent)
    return pd.DataFrame(shown).reset_index()
