"""A workbook with the failures on one sheet and the survivors on another."""

import re
from dataclasses import replace

import pandas as pd

from ..errors import DataError
from ..tables.headers import FLAG_ROLES, Roles, is_named, role_of, unit_in, words
from ..tables.sheet import Sheet, total_rows
from .layouts import FAILURE_AGES, FAILURE_COUNTS, SURVIVOR_AGES, SURVIVOR_COUNTS

TITLES = {
    "running": r"suspen|censor|running|surviv|unfailed|(not|non|no) ?fail|in (service|use)|\bactive|^s$",
    "failed": r"fail|return|^f$",
}
COUNTS = ("units", *(name for name in (*FAILURE_COUNTS, *SURVIVOR_COUNTS) if name.startswith("n")))
FLAG = "outcome (by sheet)"


def failures_and_survivors(
    roles: Roles, name: str, sheets: dict[str, Sheet]
) -> tuple[Sheet, list[str]] | None:
    """The two sheets as one table, and their titles; None if the titles do not say that they are such."""
    kinds = {title: kind for title in sheets if (kind := _kind_of(title))}
    are_survivors = len(sheets) == 1 and is_named(next(iter(sheets)), SURVIVOR_AGES) and kinds
    if sorted(kinds.values()) != sorted(TITLES) and not are_survivors:
        return None
    titles = sorted(kinds, key=kinds.__getitem__)
    first, *others = (_with_count_named(sheets[title]) for title in titles)
    headers = [["time"] if first.headless else first.header]
    if are_survivors:
        headers = [["time" if is_named(each, SURVIVOR_AGES) else each for each in headers[0]]]
    headers += [_headers_like(name, other, first, roles) for other in others]
    if first.headless and len(first.header) > 1:
        return None
    header = list(dict.fromkeys(each for names in headers for each in names))
    has_flags = all(any(role_of(each, FLAG_ROLES) for each in names) for names in headers)
    parts = []
    for title, names in zip(titles, headers, strict=True):
        if len(set(names)) < len(names):
            raise DataError(f"{name}, sheet {title!r}: give every column a name of its own.")
        cells = sheets[title].filled_rows()
        if totals := total_rows(cells):
            raise DataError(f"{name}, sheet {title!r}, row {totals[0]}: this is a total. Remove the row.")
        absent = {each: 1 if _role(each, roles) == "count" else "" for each in header if each not in names}
        part = cells.set_axis(names, axis=1).assign(**absent)[header]
        part = part if has_flags else part.assign(**{FLAG: kinds[title]})
        parts.append(part.set_axis([f"{row} of {title!r}" for row in part.index]))
    both = pd.concat(parts)
    return Sheet.of(name, list(both.columns), both), titles


def _kind_of(title: str) -> str | None:
    return next((kind for kind, pattern in TITLES.items() if re.search(pattern, words(title))), None)


def _with_count_named(sheet: Sheet) -> Sheet:
    def is_count(position: int, header: str) -> bool:
        if not is_named(header, COUNTS):
            return False
        return pd.to_numeric(sheet.cells(())[position], errors="coerce").notna().any()

    header = ["count" if is_count(position, name) else name for position, name in enumerate(sheet.header)]
    return replace(sheet, header=header)


def _role(header: str, roles: Roles) -> str | None:
    time_names = (*roles["time"], *FAILURE_AGES, *SURVIVOR_AGES, "censoring time")
    match = role_of(header, {**roles, "time": time_names})
    return None if match is None else match[0]


def _headers_like(name: str, sheet: Sheet, model: Sheet, roles: Roles) -> list[str]:
    """The headers of `sheet`, spelt as `model` spells those of the same name or role."""
    spellings = ["time"] if model.headless else model.header

    def counterpart(header: str) -> str:
        role = _role(header, roles)
        same_name = [other for other in spellings if words(other) == words(header)]
        same_role = [other for other in spellings if role is not None and _role(other, roles) == role]
        is_lone = len(sheet.header) == len(spellings) == 1
        fallback = spellings[0] if is_lone else header
        other = (same_name or same_role or [fallback])[0]
        if len({unit_in(header), unit_in(other)} - {None}) > 1:
            raise DataError(f"{name}: columns {other!r} and {header!r} are in different units. Use one.")
        return other

    return [counterpart("time" if sheet.headless else header) for header in sheet.header]
