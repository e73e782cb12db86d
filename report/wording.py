"""Numbers and verdicts as a person would write them."""

from math import floor, inf, isfinite, log10

LEVEL = 0.9
"""The probability in every interval that is put into words."""


def rounded(value: float, digits: int = 3) -> str:
    """To a few significant digits, with thousands separators."""
    if not isfinite(value):
        return "infinite" if value == inf else "undefined"
    if value == 0 or not 1e-4 <= abs(value) < 1e10:
        return f"{value:.{digits}g}"
    places = digits - 1 - floor(log10(abs(value)))
    return f"{round(value, places):,.{max(places, 0)}f}"


def with_unit(text: str, unit: str | None) -> str:
    return f"{text} {unit or 'units of time'}"


def with_interval(found: dict[str, float], unit: str | None) -> str:
    interval = f"{LEVEL:.0%} interval {rounded(found['lower'])} to {rounded(found['upper'])}"
    return f"{with_unit(rounded(found['median']), unit)} ({interval})"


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
