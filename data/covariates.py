"""Covariates: read from a table's columns, and held as one array of numbers and codes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .errors import DataError, listing
from .tables.numbers import tidy_text
from .tables.table import Table

FIELDS = ("covariate_values", "covariate_levels")
"""An array with a column for each covariate; and for each, its name and its levels, or None for numbers."""
ROLE = "covariate "
UNKNOWN = ("", "na", "n/a", "nan", "null", "#n/a", "<na>", "?")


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


def of_rows(table: Table) -> dict[str, Any]:
    """The `FIELDS`, with a row for each of the table's."""
    values, levels = _columns(table)
    for role, column in values.items():
        table.refuse(np.isnan(column), role, "the value is missing. Fill it in or remove the row.")
    return _fields(values, levels)


def of_systems(table: Table, systems: tuple[Any, ...]) -> dict[str, Any]:
    """The `FIELDS`, with a row for each of `systems`. A value may be written on just one of its rows."""
    values, levels = _columns(table)
    if not values:
        return _fields(values, levels)
    system, labels = table.labels("system", default="system")
    by_system = pd.DataFrame(values).groupby(system).first()
    for role, column in values.items():
        own = by_system[role].to_numpy()[system]
        table.refuse(np.isnan(own), role, "this system has no value. Fill it in or remove the system.")
        why = "a system has one value of a covariate, and its rows disagree."
        table.refuse((column != own) & ~np.isnan(column), role, why, may_drop=False)
    kept = pd.Index(labels).get_indexer(pd.Index(systems))
    return _fields({role: by_system[role].to_numpy()[kept] for role in values}, levels)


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


def _fields(values: dict[str, np.ndarray], levels: dict[str, Any]) -> dict[str, Any]:
    if not values:
        return dict.fromkeys(FIELDS)
    named = tuple((role.removeprefix(ROLE), known) for role, known in levels.items())
    return dict(zip(FIELDS, [np.column_stack(list(values.values())), named], strict=True))


def _columns(table: Table) -> tuple[dict[str, np.ndarray], dict[str, Any]]:
    """With NaN where a value is missing."""
    values: dict[str, np.ndarray] = {}
    levels: dict[str, Any] = {}
    for role in table.headers:
        if role.startswith(ROLE):
            values[role], levels[role] = _column(table, role)
    return values, levels


def _column(table: Table, role: str) -> tuple[np.ndarray, tuple[Any, ...] | None]:
    column = table.cells[role]
    if column.dtype.kind in "mM":
        raise DataError(f"{table.source}, column {table.headers[role]!r}: turn these times into numbers.")
    if column.dtype.kind == "b":
        return column.to_numpy(dtype=float, na_value=np.nan), None
    if column.dtype == "category":
        column = column.cat.remove_unused_categories()
        return np.where(column.isna(), np.nan, column.cat.codes), tuple(map(str, column.cat.categories))
    if column.dtype.kind in "iuf" or table.peek(table.headers[role]) is not None:
        numbers = table.numbers(role, missing=np.nan)
        table.refuse(np.isinf(numbers), role, "a covariate must be finite. Correct it or remove the row.")
        return numbers, None
    is_missing = tidy_text(column).str.lower().isin(UNKNOWN).to_numpy()
    codes = np.full(len(table), np.nan)
    codes[~is_missing], levels = table.without(is_missing).labels(role, default="")
    return codes, levels
