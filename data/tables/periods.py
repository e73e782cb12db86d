"""Labels of periods, such as "Jun", "2024-06", "Q2 2024" or "Week 23", as consecutive numbers."""

import re
from contextlib import suppress
from datetime import datetime
from typing import NamedTuple

import numpy as np

from .headers import UNITS

MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
DAY_FORMATS = ("%Y-%m-%d %H:%M:%S", "%Y-%m-%d")
MONTH_IN_DIGITS = (r"(?P<year>\d{4})[-/.m]?(?P<month>\d\d?)", r"(?P<month>\d\d?)[-/.](?P<year>\d{4})")
MONTH_IN_WORDS = (
    r"(?P<month>[a-z]{3,9})\.?(?:[-/ ']*(?P<year>\d{4}|\d\d))?",
    r"(?P<year>\d{4}|\d\d)[-/ ](?P<month>[a-z]{3,9})",
)
QUARTER = (r"(?P<year>\d{4})[- ]?q(?P<quarter>[1-4])", r"q(?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})")
NUMBERED = r"(?P<word>|day|week|wk|month|mo|year|yr|period|mis)[ _]?(?P<number>\d{1,4})(?:\.0)?"
FIRST_SHORT_YEAR = 1969


class Period(NamedTuple):
    """`number` counts in `unit`, which is None if the label does not say. A bare month is of any year."""

    number: int
    unit: str | None
    is_bare_month: bool = False
    day_of_month: int | None = None


def period_of(label: str) -> Period | None:
    text = label.strip().lower()
    for form in DAY_FORMATS:
        with suppress(ValueError):
            day = datetime.strptime(text, form)
            return Period(day.toordinal(), "days", day_of_month=day.day)
    for pattern in QUARTER:
        if found := re.fullmatch(pattern, text):
            return Period(4 * int(found["year"]) + int(found["quarter"]), "quarters")
    for pattern in (*MONTH_IN_DIGITS, *MONTH_IN_WORDS):
        if (found := re.fullmatch(pattern, text)) and (month := _month(found["month"])) is not None:
            year = _year(found["year"] or "0")
            return Period(12 * year + month, "months", is_bare_month=found["year"] is None)
    if found := re.fullmatch(NUMBERED, text):
        unit = UNITS.get(found["word"])
        is_year = not found["word"] and len(found["number"]) == 4
        return Period(int(found["number"]), "years" if is_year else unit)
    return None


def _year(text: str) -> int:
    return int(text) if len(text) > 2 else FIRST_SHORT_YEAR + (int(text) - FIRST_SHORT_YEAR) % 100


def _month(text: str) -> int | None:
    if text.isdecimal():
        return int(text) - 1 if 1 <= int(text) <= len(MONTHS) else None
    return next((number for number, name in enumerate(MONTHS) if name.startswith(text)), None)


def ascending(periods: list[Period], first: int | None = None) -> np.ndarray:
    """Their numbers. A bare month is the first of its name from the one before, or from `first`."""
    numbers: list[int] = []
    for period in periods:
        earliest = numbers[-1] if numbers else first
        if period.is_bare_month and earliest is not None:
            numbers.append(earliest + (period.number - earliest) % len(MONTHS))
        else:
            numbers.append(period.number)
    return np.array(numbers)


def in_months(period: Period) -> Period:
    """A date as the month that it stands for."""
    day = datetime.fromordinal(period.number)
    return Period(12 * day.year + day.month - 1, "months")
