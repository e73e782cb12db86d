"""The plot of a decision to replace."""

import numpy as np
from matplotlib.axes import Axes

from ...inference.questions.prior_share import MOSTLY
from ...inference.questions.replacement import Replacement
from ..wording import rounded
from . import style


def plot_replacement(decision: Replacement, *, ax: Axes | None = None) -> Axes:
    """The expected cost per unit of time by age of replacement, with the best age marked.

    Args:
        decision: What a fit's `replacement` returned.
        ax: The axes to draw on. By default, new ones.

    Returns:
        The axes.

    Examples:
        >>> fit = inference.fit(models.Weibull(priors={"shape": 3}), data.generator_fans())
        >>> ax = report.plot_replacement(fit.replacement(planned=1, failure=10))
    """
    style.require(decision, Replacement, "what a fit's replacement() returns")
    curve, is_never = decision.curve, np.isinf(decision.age)
    title = "No age of replacement pays" if is_never else f"Replace at age {rounded(decision.age)}"
    if decision.prior_share > MOSTLY:
        title = f"The best age, {rounded(decision.age)}, comes mostly from the prior"
    xlabel = style.age_label(decision.unit, "Age of replacement")
    ax = style.axes(ax, title, xlabel, f"Cost per {style.one(decision.unit)}")
    style.shade(ax, curve.index, curve["lower"], curve["upper"], style.BLUE)
    ax.plot(curve.index, curve["mean"], color=style.BLUE, label="Expected cost, 90% band")
    if np.isinf(decision.baseline_age):
        baseline = "Without planned replacement"
    else:
        baseline = f"Replacing at {rounded(decision.baseline_age)}"
    ax.axhline(decision.baseline_rate, color=style.INK, linestyle="--", linewidth=1, label=baseline)
    if not is_never:
        saves = f"Best age: saves {decision.saving:.0%}"
        ax.plot(decision.age, decision.cost_rate, "o", color=style.VERMILION, label=saves)
    if decision.last_age < curve.index[-1]:
        beyond = max(decision.last_age, curve.index[0]), curve.index[-1]
        ax.axvspan(*beyond, color=style.GREY, alpha=0.12, linewidth=0, label="Beyond the data")
    ax.set_xlim(0, curve.index[-1])
    ax.set_ylim(0, max(1.3 * decision.baseline_rate, 1.5 * curve["mean"].min(), 1.1 * curve["upper"].min()))
    style.plain_numbers(ax.xaxis)
    return style.with_legend(ax)
