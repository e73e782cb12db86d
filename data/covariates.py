"""Covariates: read from a table's columns, and held as one array of numbers and codes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .errors import DataError, listing
from .tables.column import UNKNOWN, tidy_text
from .tables.table import Table

FIELDS = ("covariate_values", "covariate_levels")
"""An array with a column for each covariate; and for each, its name and its levels, or None for numbers."""
ROLE = "covariate "


def named_roles(names: Iterable[str] | str | None) -> dict[str, str]:
    """A role for each column that a reader was asked for."""
    if isinstance(names, pd.DataFrame | Mapping):
        raise DataError("A reader's covariates= is a list of column names, as in covariates=['celsius'].")
    if names is None:
        return {}
    if isinstance(names, str):
        names = [names]
    return {f"{ROLE}{name}": name for name in names}


def given_columns(frame: Any) -> dict[str, pd.Series]:
    """By role, the columns that a container was given."""
    if frame is None:
        return {}
    if not isinstance(frame, pd.DataFrame | Mapping):
        raise DataError("covariates must be a DataFrame, or a dict from names to columns.")
    columns = {f"{ROLE}{name}": column for name, column in frame.items()}
    if len(columns) < len(frame.keys()):
        raise DataError("Two covariates have the same name. Rename one.")
    return columns


def fields_of(table: Table, owner: str | None = None) -> dict[str, Any]:
    """The `FIELDS`, with a row for each of the table's.

    With an `owner`, such as the system, a value that never changes may be written on just one of its rows.
    """
    columns, levels = [], []
    for role in table.headers:
        if role.startswith(ROLE):
            values, known = _column(table, role)
            columns.append(values if owner is None else _filled_in(table, role, values, owner))
            why = "the value is missing. Fill it in or remove the row."
            table.refuse_units(np.isnan(columns[-1]), role, why, may_drop=not table.has("entry", "start"))
            levels.append((role.removeprefix(ROLE), known))
    return (
        {"covariate_values": np.column_stack(columns), "covariate_levels": tuple(levels)} if columns else {}
    )


def frame_of(values: np.ndarray | None, levels: Any, index: Any = None) -> pd.DataFrame | None:
    """The `FIELDS` as a table of numbers and categories."""
    if values is None:
        return None
    columns = {
        name: column if known is None else pd.Categorical.from_codes(column.astype(int), known)
        for (name, known), column in zip(levels, values.T, strict=True)
    }
    return pd.DataFrame(columns, index)


def in_words(levels: Any) -> str:
    """For a container's repr."""
    return "" if levels is None else f", with {listing(name for name, _ in levels)}"


def _filled_in(table: Table, role: str, values: np.ndarray, owner: str) -> np.ndarray:
    by_owner = pd.Series(values).groupby(table.labels(owner)[0])
    least, most = (by_owner.transform(extreme).to_numpy() for extreme in ("min", "max"))
    noun = "system" if owner == "system" else "unit"
    table.refuse(np.isnan(least), role, f"this {noun} has no value. Fill it in or remove the {noun}.")
    return np.where(least == most, least, values)


def _column(table: Table, role: str) -> tuple[np.ndarray, tuple[Any, ...] | None]:
    """With NaN where a value is missing."""
    column = table.cells[role]
    if column.dtype.kind in "mM":
        raise DataError(f"{table.source}, column {table.headers[role]!r}: turn these times into numbers.")
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=float, na_value=np.nan), None
    if column.dtype == "category":
        column = column.cat.remove_unused_categories()
        return np.where(column.isna(), np.nan, column.cat.codes), tuple(map(str, column.cat.categories))
    if table[role].numbers is not None:
        numbers = table.numbers(role, missing=np.nan)
        table.refuse(np.isinf(numbers), role, "a covariate must be finite. Correct it or remove the row.")
        return numbers, None
    is_missing = tidy_text(column).str.lower().isin([*UNKNOWN, ""]).to_numpy()
    codes = np.full(len(table), np.nan)
    codes[~is_missing], levels = table.without(is_missing).labels(role)
    return codes, levels
