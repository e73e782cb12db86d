"""Warranty returns, in a table of shipments by period and returns by period: a Nevada chart."""

import re
from dataclasses import replace

import numpy as np

from ..container import Reading
from ..errors import LONG_LISTING, DataError, listing
from ..tables.column import tidy_text
from ..tables.headers import UNITS, is_named
from ..tables.sheet import TOTAL_WORDS, Sheet
from ..tables.source import FileOptions, Ignored, Source, open_sheet
from ..tables.table import Table
from .container import Lifetimes
from .periods import Period, ascending, in_months, period_of
from .returns import Chart, lives_in, within_periods

SHIPPED = (
    *("shipments", "shipped", "units shipped", "quantity shipped", "qty shipped", "sales", "sold"),
    *("units sold", "quantity", "qty", "volume", "produced", "production", "units"),
    *("quantity in service", "ship qty", "ship", "built"),
)
FEWEST_PERIODS = 2
SHORTEST_MONTH = 28
LONGER_UNITS = {("days", 7): "weeks", ("months", 3): "quarters", ("months", 12): "years"}


def read_warranty(
    source: Source,
    *,
    shipped: str | None = None,
    unit: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    warranty: float | None = None,
    cumulative: bool | None = None,
    intervals: bool = False,
    ignore: Ignored = None,
) -> Lifetimes:
    """Read lifetimes from a table with a row for each period of shipment and a column for each of return.

    The first column names the period: a month, quarter, date or number. Columns numbered 1, 2, 3 that every
    row fills from the left are ages. A return's age is the number of periods since shipment, and all other
    units are running at the end of the records.

    Args:
        source: A DataFrame, or the path of a file.
        shipped: The column with the number shipped.
        unit: The unit of the periods, where their names do not say.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, where the file leaves it open.
        encoding: The encoding of the file, where it cannot be guessed.
        warranty: How many periods the cover lasts. Later returns are unseen, and older units are retired.
        cumulative: Whether the cells are running totals.
        ignore: Columns, or sheets, to leave out.
        intervals: Whether a return lies anywhere in its period, as the command takes it. That suits a
            forecast by period. By default it lies at the period's end, as is the custom.

    Returns:
        The lives.

    Examples:
        >>> chart = {"Month": ["Jun", "Jul"], "Shipped": [100, 140], "Jul": [3, 0], "Aug": [3, 2]}
        >>> data.read_warranty(pd.DataFrame(chart))
        Lifetimes(240 units, 8 failures, 1 group, ages 0 to 2 months)
    """
    options = FileOptions(decimal, encoding, sheet, ignore)
    opened = open_sheet(source, lambda row: is_chart(row, shipped), options)
    lives = warranty_in(opened, shipped, unit, warranty, cumulative)
    return within_periods(lives) if intervals else lives


def is_chart(header: list[str], shipped: str | None = None) -> bool:
    position = _shipped_column(header, shipped)
    return position is not None and len(_period_columns(header, position)) >= FEWEST_PERIODS


def _shipped_column(header: list[str], shipped: str | None) -> int | None:
    def fits(name: str) -> bool:
        return is_named(name, SHIPPED) if shipped is None else name.strip() == str(shipped).strip()

    return next((position for position, name in enumerate(header) if position and fits(name)), None)


def _period_columns(header: list[str], after: int) -> dict[int, Period]:
    found = {position: period_of(name) for position, name in enumerate(header) if position > after}
    return {position: period for position, period in found.items() if period is not None}


def warranty_in(
    sheet: Sheet, shipped: str | None, unit: str | None, warranty: float | None, cumulative: bool | None
) -> Lifetimes:
    sheet = replace(sheet, header=sheet.kept_header)
    quantity = _shipped_column(sheet.header, shipped)
    if quantity is None or not (columns := _period_columns(sheet.header, quantity)):
        raise DataError(
            f"{sheet.name} needs the period of shipment, then the number shipped (name its column with "
            f"shipped=), then a column for each period of return, headed like 'Jul' or '2024-07'. It has "
            f"{listing(filter(None, sheet.header), LONG_LISTING)}."
        )
    table = _table(sheet, quantity, list(columns))
    sizes = table.counts(quantity)
    filled = np.column_stack([~np.isnan(table.numbers(position, np.nan)) for position in columns])
    returns = np.column_stack([table.counts(position, missing=0) for position in columns])
    if not filled.any():
        raise DataError(f"{sheet.name} has no returns. Write 0 for a period that had none.")
    past = slice(np.flatnonzero(filled.any(axis=0))[-1] + 1)  # Empty columns after that are still to come.
    filled, returns = filled[:, past], returns[:, past]
    periods = list(columns.values())[past]
    if _are_ages(periods, filled):
        layout, own_unit = "warranty returns by age", periods[0].unit
        ages = np.broadcast_to(ascending(periods), filled.shape)
        watched = ages[:, 0] + filled.sum(axis=1) - 1
    else:
        layout = "warranty returns by period"
        ages, own_unit = _ages_by_date(table, periods)
        watched = ages[:, -1]
    table.refuse((returns * (ages < 0)).any(axis=1), 0, "this has returns from before it was shipped.")
    if unit is not None and own_unit is not None and UNITS.get(unit.lower(), unit) != own_unit:
        raise DataError(f"{sheet.name} is in {own_unit}, not {unit}. unit= does not convert ages.")
    chart = Chart(table, sizes, np.where(filled, returns, np.nan), ages, np.maximum(watched, 0))
    lives, left_out = lives_in(chart, warranty, cumulative)
    headers = {"period": table.headers[0], "shipped": table.headers[quantity]}
    return lives.replaced(unit=own_unit or unit).as_read(Reading(sheet.name, headers, layout, left_out))


def _table(sheet: Sheet, quantity: int, returns: list[int]) -> Table:
    """By position, without totals."""
    cells = sheet.filled_rows([0])
    used = [0, quantity, *returns]
    for position, name in enumerate(sheet.header):
        is_unused = name and position > quantity and position not in used
        is_stray = is_unused and not re.search(r"(?i)total|sum|%|rate", name)
        if is_stray and tidy_text(cells[position]).str.fullmatch(r"\d+(\.0)?").any():
            raise DataError(
                f"{sheet.name}: if column {name!r} holds returns, head it like '2024-07'. If not, pass "
                f"ignore={name!r}."
            )
    is_total = tidy_text(cells[0]).str.fullmatch(TOTAL_WORDS, case=False).to_numpy(dtype=bool)
    cells = cells.loc[~is_total, used]
    if cells.empty:
        raise DataError(f"{sheet.name} has no rows of data.")
    headers = {position: sheet.header[position] for position in used}
    table = Table(sheet.name, cells, headers, sheet.decimal_mark(cells[used[1:]]))
    table.refuse_faults()
    return table


def _are_ages(periods: list[Period], filled: np.ndarray) -> bool:
    """Columns numbered from 0 or 1, which every row fills from the left, and the newer ones less far."""
    ages = ascending(periods)
    lengths = filled.sum(axis=1)
    is_numbered = not periods[0].is_bare_month and ages[0] <= 1 and np.all(np.diff(ages) == 1)
    is_from_left = np.array_equal(filled, np.arange(len(ages)) < lengths[:, None])
    return bool(is_numbered and is_from_left and np.ptp(lengths) > 0)


def _ages_by_date(table: Table, returned: list[Period]) -> tuple[np.ndarray, str | None]:
    """Each shipment's age in each column, and the unit."""
    labels = [period_of(label) for label in tidy_text(table.cells[0])]
    unknown = np.array([label is None for label in labels])
    table.refuse(unknown, 0, "this is not a period. Write it like 'Jun', '2024-06', '2024Q2' or '6'.")
    shipped, returned = _in_one_unit(table.source, [label for label in labels if label], returned)
    if returned[0].unit is None and shipped[0].unit is not None:
        raise DataError(
            f"{table.source}: the columns look like ages. Write 0 for an age without returns, and leave "
            "empty the ages that a shipment has not reached."
        )
    starts = min(ascending(shipped), ascending(shipped[::-1])[::-1], key=np.ptp)  # The newest may be first.
    ends = ascending(returned, first=starts.min())
    step = int(np.gcd.reduce(np.append(starts, ends) - ends[0])) or 1
    if np.any(np.diff(ends) != step):
        raise DataError(
            f"{table.source}: the columns must be periods that follow one another, with none missing."
        )
    why = "this is after the records of returns end. If it is not, write the periods with their years."
    table.refuse(starts > ends[-1] + step, 0, why)
    unit = returned[0].unit or shipped[0].unit
    return (ends - starts[:, None]) // step, unit if step == 1 else LONGER_UNITS.get((str(unit), step))


def _in_one_unit(
    name: str, shipped: list[Period], returned: list[Period]
) -> tuple[list[Period], list[Period]]:
    """Dates stand for months, unless they are closer than that."""
    days = np.unique([period.number for period in shipped + returned if period.is_date])
    in_columns = [period.number for period in returned if period.is_date]
    if np.all(np.diff(in_columns if len(in_columns) > 1 else days) >= SHORTEST_MONTH):
        shipped, returned = list(map(in_months, shipped)), list(map(in_months, returned))
    periods = shipped + returned
    mixes_units = len({period.unit for period in periods} - {None}) > 1
    mixes_bare_months = len({period.is_bare_month for period in periods}) > 1
    if mixes_units or mixes_bare_months:
        raise DataError(f"{name}: write the periods of shipment and of return in one way, such as '2024-06'.")
    return shipped, returned
