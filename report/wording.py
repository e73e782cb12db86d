"""Numbers and verdicts as a person would write them."""

from collections.abc import Callable, Iterable, Mapping
from math import floor, inf, isfinite, log10
from typing import Any

from ..data.tables.headers import UNITS
from ..inference.core.settings_at import spelt

LEVEL = 0.9
"""The probability in every interval that is put into words."""
ONE_SIDED_LEVEL = (1 + LEVEL) / 2
"""The probability of being above such an interval's lower end."""
SIGNIFICANT = 0.05
SMALLEST_PLAIN, LARGEST_PLAIN = 1e-4, 1e10
"""Beyond these, a number is written with an exponent."""


def rounded(value: float, digits: int = 3) -> str:
    """To a few significant digits, with thousands separators."""
    if not isfinite(value):
        return "no limit" if value == inf else "undefined"
    if value == 0 or not SMALLEST_PLAIN <= abs(value) < LARGEST_PLAIN:
        return f"{value:.{digits}g}"
    places = digits - 1 - floor(log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def with_unit(text: str, unit: str | None) -> str:
    name = unit or "units of time"
    if text == "1" and (unit is None or unit in UNITS.values()):
        name = name.replace("s ", " ").removesuffix("s")
    return f"{text} {name}"


def with_interval(found: dict[str, float], unit: str | None) -> str:
    if found["median"] == inf:
        least = with_unit(rounded(found["lower"]), unit)
        return (
            "unlimited"
            if found["lower"] == inf
            else f"at least {least}, with probability {ONE_SIDED_LEVEL:.0%}"
        )
    return f"{with_unit(rounded(found['median']), unit)} ({_interval(found, rounded)})"


def count_interval(found: dict[str, float]) -> str:
    noun = "failure" if found["median"] == 1 else "failures"
    return f"{_whole(found['median'])} {noun} ({_interval(found, _whole)})"


def share_interval(found: dict[str, float]) -> str:
    def spell(share: float) -> str:
        if 0 < 100 * share < SMALLEST_PLAIN:
            return "0%"
        return f"{rounded(100 * share, 2)}%"

    return f"{spell(found['median'])} ({_interval(found, spell)})"


def _whole(count: float) -> str:
    return f"{count:,.0f}" if count < LARGEST_PLAIN else rounded(count)


def _interval(found: dict[str, float], spell: Callable[[float], str]) -> str:
    upper = "upwards" if found["upper"] == inf else f"to {spell(found['upper'])}"
    return f"{LEVEL:.0%} interval {spell(found['lower'])} {upper}"


def joined(items: Iterable[object], word: str = "and") -> str:
    """'a', 'a and b' or 'a, b and c'."""
    texts = [str(item) for item in items]
    if len(texts) < 2:
        return "".join(texts)
    return f"{', '.join(texts[:-1])} {word} {texts[-1]}"


def listed_setting(setting: Mapping[str, Any]) -> str:
    return " and ".join(f"{name} is {spelt(value)}" for name, value in setting.items())


def p_value(value: float) -> str:
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"


def percent(probability: float) -> str:
    """Never a flat 0% or 100%, which draws cannot show."""
    if probability > 0.999:
        return "over 99.9%"
    if probability < 0.001:
        return "under 0.1%"
    return f"{probability:.0%}" if 0.02 < probability < 0.98 else f"{probability:.1%}"


def default_horizon(span: float) -> float:
    """A fifth of the span of ages observed, as a round number."""
    return float(f"{span / 5:.2g}")
