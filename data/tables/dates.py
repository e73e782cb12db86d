"""Dates in a table become ages."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from ..errors import DataError, listing
from .flags import GLANCED_ROWS
from .headers import DATE_ROLES, FLAG_ROLES, UNITS
from .numbers import MISSING, tidy_text
from .periods import MONTHS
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


def split_off_dates(named: dict[str, Any], header: list[str]) -> tuple[dict[str, str], dict[str, str]]:
    """The roles that were given a column, and those that were given one date for all rows."""

    def is_date(given: Any) -> bool:
        return str(given) not in header and holds_dates(pd.Series([given], dtype=object))

    dates = {role: str(named[role]) for role in SHARED_ROLES if role in named and is_date(named[role])}
    return {role: name for role, name in named.items() if role not in dates}, dates


def with_shared_dates(table: Table, dates: dict[str, str]) -> Table:
    columns = {role: (date, np.full(len(table), date, dtype=object)) for role, date in dates.items()}
    return table.with_columns(**columns) if columns else table


def order_giving(table: Table, role: str, day: str) -> bool | None:
    """The `dayfirst` under which all of a column's dates are this day, written as 2024-01-31; if any."""
    _, text = _distinct(table.cells[role])
    wanted = _seconds(pd.Series([day]), dayfirst=False)[0]
    return next((first for first in (False, True) if np.all(_seconds(text, first) == wanted)), None)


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
        codes, text = _distinct(table.cells[role])
        seconds = _seconds(text, self.dayfirst)
        is_unreadable = np.isnan(seconds) & (text != "").to_numpy(dtype=bool)
        table.refuse(is_unreadable[codes], role, "this is not a date. Write it as 2024-01-31, or clear it.")
        table.refuse(seconds[codes] > self.as_of, role, "this is after the as-of date.")
        return seconds[codes]

    def _ages(self, table: Table, system: np.ndarray | None = None) -> dict[str, np.ndarray]:
        """Each date as an age, NaN where it is missing. A system's own dates may be on one of its rows."""
        dates = {role: self.dates(table, role) for role in DATE_ROLES}
        dates["as_of"] = np.full(len(table), self.as_of)
        if system is not None:
            for role in SHARED_ROLES:
                shared = pd.Series(dates[role]).groupby(system).transform("max").to_numpy()
                if role in table:
                    why = "a system has one such date, and these rows disagree."
                    table.refuse(dates[role] < shared, role, why)
                dates[role] = shared
        why = "the date is missing. Fill it in or remove the row."
        table.refuse(np.isnan(dates["in_service"]), "in_service", why)
        ages = {role: (date - dates["in_service"]) / SECONDS[self.unit] for role, date in dates.items()}
        for role in {"failure_date", "last_seen"} & table.headers.keys():
            table.refuse(ages[role] < 0, role, "this is before the unit entered service.")
        return ages | {"first_seen": np.fmax(ages["first_seen"], 0.0)}

    def _with_ages(self, table: Table, time: np.ndarray, failed: np.ndarray, entry: np.ndarray) -> Table:
        role = next((role for role in ("failure_date", "last_seen") if role in table), "in_service")
        name = table.headers[role]
        entry_name = table.headers.get("first_seen", name)
        headers = {role: header for role, header in table.headers.items() if role not in FLAG_ROLES}
        kept = replace(table, headers=headers)
        return kept.with_columns(time=(name, time), failed=(name, failed), entry=(entry_name, entry))

    def lives(self, table: Table) -> Table:
        """With the roles time, failed and entry of one life per row."""
        ages = self._ages(table)
        if not table.has_flags and "failure_date" not in table:
            raise DataError(
                f"{table.source} does not say which units failed. Name a column with "
                f"failure_date= or failed=."
            )
        failed = table.failed() if table.has_flags else ~np.isnan(ages["failure_date"])
        time = np.where(np.isnan(ages["failure_date"]), ages["last_seen"], ages["failure_date"])
        table.refuse(failed & np.isnan(time), "in_service", "this unit failed, but has no date of failure.")
        self._require_end(table, np.isnan(time))
        time = np.where(np.isnan(time), ages["as_of"], time)
        return self._with_ages(table, time, failed, ages["first_seen"])

    def histories(self, table: Table) -> Table:
        """With a row for each failure, and one for each system's end of observation, if that is known."""
        system, _ = table.labels("system", default="system")
        ages = self._ages(table, system)
        dated = ~np.isnan(ages["failure_date"])
        end = np.where(np.isnan(ages["last_seen"]), ages["as_of"], ages["last_seen"])
        if table.has_flags:
            why = "this failure has no date. Name its column with failure_date=."
            table.refuse(table.failed() & ~dated, "in_service", why)
        failed = table.failed() & dated
        self._require_end(table, np.isnan(end) & ~np.isin(system, system[dated]))
        if "failure_date" in table:
            why = "this is after the system was last seen."
            table.refuse(ages["failure_date"] > end, "failure_date", why)
        _, first_rows = np.unique(system, return_index=True)
        has_ending_row = np.isin(system, system[dated & ~failed])
        ends = np.setdiff1d(first_rows, np.flatnonzero(np.isnan(end) | has_ending_row))
        rows = np.append(np.flatnonzero(dated), ends)
        time = np.append(ages["failure_date"][dated], end[ends])
        is_failure = np.append(failed[dated], np.zeros(len(ends), bool))
        return self._with_ages(table.take(rows), time, is_failure, ages["first_seen"][rows])

    def _require_end(self, table: Table, open_ended: np.ndarray) -> None:
        if open_ended.any() and np.isnan(self.as_of):
            raise DataError(
                f"{table.source}, row {table.cells.index[open_ended][0]}: there is no failure and no last "
                "date. Say until when such units were watched, as in as_of='2024-12-31'."
            )
