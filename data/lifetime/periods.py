"""Labels of periods, such as "Jun", "2024-06", "Q2 2024" or "Week 23", as consecutive numbers."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from ..tables.dates import MONTHS
from ..tables.headers import UNITS

DAY_FORMATS = ("%Y-%m-%d-%H:%M:%S", "%Y-%m-%d")
MONTH_FORMATS = ("%b", "%b-%y", "%b-%Y", "%y-%b", "%Y-%b", "%Y-%m", "%Y-m-%m", "%m-%Y", "%Y%m")
QUARTER = (r"(?P<year>\d{4})-q-(?P<quarter>[1-4])", r"q-(?P<quarter>[1-4])-(?P<year>\d{4})")
NUMBERED = r"(?:(?P<word>day|week|wk|month|mo|year|yr|period|mis)-)?(?P<number>\d{1,4})(?:-0)?"


class Period(NamedTuple):
    """`number` counts in `unit`, which is None if the label does not say. A bare month is of any year."""

    number: int
    unit: str | None
    is_bare_month: bool = False
    is_date: bool = False


def period_of(label: str) -> Period | None:
    text = "-".join(re.findall(r"[\d:]+|[^\W\d_]+", re.sub(r"sept\b", "sep", label.lower())))
    if found := re.fullmatch(NUMBERED, text):
        is_year = not found["word"] and len(found["number"]) == 4
        return Period(int(found["number"]), "years" if is_year else UNITS.get(found["word"]))
    if found := re.fullmatch(QUARTER[0], text) or re.fullmatch(QUARTER[1], text):
        return Period(4 * int(found["year"]) + int(found["quarter"]), "quarters")
    for form in (*DAY_FORMATS, *MONTH_FORMATS, *(form.replace("b", "B") for form in MONTH_FORMATS)):
        with suppress(ValueError):
            day = Period(datetime.strptime(text, form).toordinal(), "days", is_date=True)
            return day if form in DAY_FORMATS else in_months(day)._replace(is_bare_month=text.isalpha())
    return None


def ascending(periods: list[Period], first: int | None = None) -> np.ndarray:
    """Their numbers. A bare month is the first of its name from the one before, or from `first`."""
    numbers: list[int] = []
    for period in periods:
        earliest = numbers[-1] if numbers else first
        if period.is_bare_month and earliest is not None:
            numbers.append(earliest + (period.number - earliest) % MONTHS)
        else:
            numbers.append(period.number)
    return np.array(numbers)


def in_months(period: Period) -> Period:
    """A date as the month that it stands for."""
    day = datetime.fromordinal(period.number) if period.is_date else None
    return period if day is None else Period(MONTHS * day.year + day.month - 1, "months")
