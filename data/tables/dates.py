"""Dates in a table become ages."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .column import GLANCED_ROWS, MISSING, tidy_text
from .headers import DATE_ROLES, FLAG_ROLES, UNITS
from .table import Table

SECONDS = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "months": 2_629_800,
    "years": 31_557_600,
}
MONTHS = 12
SHARED_ROLES = ("in_service", "first_seen", "last_seen")
YEARS = (1700, 2250)
"""A date beyond these, such as 9999-12-31, is a code or a slip."""
CLOCK = r"[ T,]+(\d\d?:\d\d.*)"
IN_DIGITS = r"^(\d{4}[-/.])?(\d\d?)[-/.](\d\d?)"
YEAR_LAST = r"^(\d\d?)[-/.](\d\d?)[-/.](\d{4}|\d\d)\b"


def _distinct(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    codes, found = pd.factorize(column, use_na_sentinel=False)
    text = tidy_text(pd.Series(found)).str.replace(r"^(\d{4})(\d\d)(\d\d)(\.0)?$", r"\1-\2-\3", regex=True)
    return codes, text.mask(text.str.lower().isin([*MISSING, "nat"]), "")


def _seconds(text: pd.Series, dayfirst: bool) -> np.ndarray:
    """Since 1970; NaN for a text that is no date, or that the parser had to complete or reorder."""

    def parsed(texts: pd.Series, dayfirst: bool = False) -> pd.Series:
        dates = pd.to_datetime(texts, format="mixed", dayfirst=dayfirst, errors="coerce", utc=True)
        return dates.where(dates.dt.year.between(*YEARS))

    day = text.str.replace(CLOCK, "", regex=True)
    day = day.where(day.str.count(r"\d+|[A-Za-z]{3,}").ge(3) & day.str.count(r"\d+").ge(2))
    year, first, second = (part for _, part in day.str.extract(IN_DIGITS).items())
    leads = year.isna() & dayfirst
    dates = parsed(day.where(leads), True).where(leads, parsed(day.mask(leads)))
    dates = dates.where(first.isna() | (dates.dt.day == pd.to_numeric(first.where(leads, second))))
    clock = parsed("1970-01-01 " + text.str.extract(CLOCK)[0].fillna("00:00"))
    since = [(part - pd.Timestamp(0, tz="UTC")).dt.total_seconds() for part in (dates, clock)]
    return np.add(*since).to_numpy(dtype=float, na_value=np.nan)


def _order_of_day_and_month(source: str, text: pd.Series, dayfirst: bool | None) -> bool:
    if dayfirst is not None:
        return dayfirst
    parts = text.str.extract(YEAR_LAST).dropna()
    first, second = parts[0].astype(int), parts[1].astype(int)
    day_is_first, day_is_second = (first > MONTHS).any(), (second > MONTHS).any()
    is_american = day_is_second and not day_is_first  # No other order has a day in the middle.
    if (short := parts[2].str.len() == 2).any() and not is_american:
        example = text[short.idxmax()]
        doubt = "has a two-digit year, which could be at either end"
    elif (first == second).all() or day_is_first != day_is_second:
        return bool(day_is_first)
    elif day_is_first:
        raise DataError(
            f"{source} mixes day-first and month-first dates: {text[first.idxmax()]!r} and "
            f"{text[second.idxmax()]!r}. Use one form."
        )
    else:
        example = text[(first != second).idxmax()]
        doubt = "could have its day or its month first"
    raise DataError(
        f"{source}: the date {example!r} {doubt}. Pass dayfirst=True or dayfirst=False, or write "
        f"dates as 2024-01-31."
    )


def holds_dates(column: pd.Series) -> bool:
    text = _distinct(column.dropna())[1].head(GLANCED_ROWS)
    text = text[text != ""]
    return len(text) > 0 and any(not np.isnan(_seconds(text, first)).any() for first in (True, False))


def order_giving(table: Table, role: str, day: str) -> bool | None:
    """The `dayfirst` under which all of a column's dates are this day, written as 2024-01-31; if any."""
    _, text = _distinct(table.cells[role])
    wanted = _seconds(pd.Series([day]), dayfirst=False)[0]
    return next((first for first in (False, True) if np.all(_seconds(text, first) == wanted)), None)


def dates_in(table: Table, role: str, dayfirst: bool | None) -> np.ndarray:
    """In seconds since 1970, and NaN where they are missing."""
    codes, text = _distinct(table.cells[role])
    seconds = _seconds(text, _order_of_day_and_month(table.source, text, dayfirst))
    is_unreadable = np.isnan(seconds) & (text != "").to_numpy(dtype=bool)
    table.refuse(is_unreadable[codes], role, "this is not a date. Write it as 2024-01-31, or clear it.")
    return seconds[codes]


@dataclass(frozen=True)
class Calendar:
    """How one table's dates are read. `as_of` is in seconds since 1970, or NaN."""

    unit: str
    dayfirst: bool
    as_of: float

    @classmethod
    def of(cls, table: Table, unit: str | None, as_of: Any, dayfirst: bool | None) -> Self | None:
        """None for a table without dates."""
        roles = [role for role in DATE_ROLES if role in table]
        if not roles and as_of is None:
            return None
        if "in_service" not in table or "time" in table or "entry" in table:
            raise DataError(
                f"{table.source}: ages from dates need in_service=, which is a column or one date for all, "
                f"and no column of ages. It has {listing(table.headers.values())}."
            )
        if (name := UNITS.get((unit or "days").lower())) not in SECONDS:
            raise DataError(f"Ages from dates must be in {listing(SECONDS)}, not {unit!r}.")
        stop = _distinct(pd.Series([as_of], dtype=object))[1]
        texts = pd.concat([stop, *(_distinct(table.cells[role])[1] for role in roles)], ignore_index=True)
        dayfirst = _order_of_day_and_month(table.source, texts, dayfirst)
        if np.isnan(end := _seconds(stop, dayfirst)[0]) and as_of is not None:
            raise DataError(f"as_of must be a date such as '2024-01-31', not {as_of!r}.")
        if as_of is not None and end % SECONDS["days"] == 0:
            # A bare date covers what happened during that day.
            dates = _seconds(texts, dayfirst)
            end = dates[dates < end + SECONDS["days"]].max()
        return cls(str(name), dayfirst, end)

    def dates(self, table: Table, role: str) -> np.ndarray:
        if role not in table:
            return np.full(len(table), np.nan)
        seconds = dates_in(table, role, self.dayfirst)
        table.refuse(seconds > self.as_of, role, "this is after the as-of date.")
        return seconds

    def ages(self, table: Table, by_system: bool = False) -> dict[str, np.ndarray]:
        """Each date as an age, NaN where it is missing. A system's own dates may be on one of its rows."""
        dates = {role: self.dates(table, role) for role in DATE_ROLES}
        dates["as_of"] = np.full(len(table), self.as_of)
        for role in SHARED_ROLES:
            if by_system and role in table:
                shared = table.by_system(dates[role]).transform("max").to_numpy()
                why = "a system has one such date, and these rows disagree."
                table.refuse(dates[role] < shared, role, why)
                dates[role] = shared
        why = "the date is missing. Fill it in or remove the row."
        table.refuse(np.isnan(dates["in_service"]), "in_service", why)
        ages = {role: (date - dates["in_service"]) / SECONDS[self.unit] for role, date in dates.items()}
        for role in ("failure_date", "last_seen"):
            table.refuse(ages[role] < 0, role, "this is before the unit entered service.")
        end = np.where(np.isnan(ages["last_seen"]), ages["as_of"], ages["last_seen"])
        return ages | {"first_seen": np.fmax(ages["first_seen"], 0.0), "end": end}


def with_ages(table: Table, time: np.ndarray, failed: np.ndarray, entry: np.ndarray) -> Table:
    """A dated table in the usual roles."""
    header = next(
        table.headers[role] for role in ("failure_date", "last_seen", "in_service") if role in table
    )
    exits = table.without_roles(*FLAG_ROLES).with_columns(header, time=time, failed=failed)
    return exits.with_columns(table.headers.get("first_seen", header), entry=entry)


def refuse_open_ends(table: Table, open_ended: np.ndarray) -> None:
    if open_ended.any():
        raise DataError(
            f"{table.source}, row {table.cells.index[open_ended][0]}: there is no failure and no last "
            "date. Say until when such units were watched, as in as_of='2024-12-31'."
        )
