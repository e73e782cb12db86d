"""Any data set reads back from every layout, and any mangled file gives data or a `DataError`."""

import gzip
import io
import itertools
import tempfile
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from priorzoo import data
from priorzoo.data import Lifetimes, Recurrences

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("ignore::UserWarning")]
DAY_ZERO = pd.Timestamp("2021-01-04")
AGES = st.integers(3, 5000)
LABELS = st.sampled_from(["007", "NA", "Pümpe 1", "a,b", "x"])


class Case(NamedTuple):
    """Some data, as a table or as tables by sheet, with the way to read it."""

    read: Callable
    table: Any
    expected: Any
    options: dict = {}


def dates(days):
    return (DAY_ZERO + pd.to_timedelta(pd.Series(days, dtype=float), "D")).dt.strftime("%Y-%m-%d").to_numpy()


@st.composite
def units(draw):
    """With a failure and a survivor at least."""
    rows = draw(st.lists(st.tuples(AGES, st.booleans()), max_size=8))
    age, failed = map(np.array, zip((draw(AGES), True), (draw(AGES), False), *rows, strict=True))
    return age, failed, Lifetimes(age, failed=failed)


@st.composite
def flags(draw):
    age, failed, _ = draw(units())
    group = draw(st.lists(LABELS, min_size=len(age), max_size=len(age)))
    header, codes = draw(st.sampled_from([("event", (1, 0)), ("censored", (0, 1)), ("state", ("F", "S"))]))
    table = pd.DataFrame({"hours": age, header: np.where(failed, *codes), "site": group})
    return Case(data.read_lifetimes, table, Lifetimes(age, failed=failed, group=group), {"group": "site"})


@st.composite
def two_columns(draw):
    age, failed, lives = draw(units())
    table = pd.DataFrame({"failures": pd.Series(age[failed]), "suspensions": pd.Series(age[~failed])})
    return Case(data.read_lifetimes, table, lives)


@st.composite
def two_sheets(draw):
    age, failed, lives = draw(units())
    sheets = {"Failures": {"Time to failure": age[failed]}, "Suspensions": {"Suspension time": age[~failed]}}
    return Case(data.read_lifetimes, {title: pd.DataFrame(sheet) for title, sheet in sheets.items()}, lives)


@st.composite
def split_lives(draw):
    age, failed, lives = draw(units())
    rows = []
    for unit, (last, event) in enumerate(zip(age, failed, strict=True)):
        cuts = [0, *sorted(draw(st.sets(st.integers(1, int(last) - 1), max_size=3))), last]
        rows += [(unit, start, stop, int(event and stop == last)) for start, stop in itertools.pairwise(cuts)]
    table = pd.DataFrame(draw(st.permutations(rows)), columns=["id", "start", "stop", "event"])
    return Case(data.read_lifetimes, table, lives)


@st.composite
def dated_lives(draw):
    age, failed, _ = draw(units())
    table = pd.DataFrame({"serial": range(len(age)), "failed on": dates(np.where(failed, age, np.nan))})
    options = {"in_service": dates([0])[0], "as_of": dates([5000])[0]}
    return Case(data.read_lifetimes, table, Lifetimes(np.where(failed, age, 5000), failed=failed), options)


@st.composite
def counts(draw):
    rows = draw(st.lists(st.tuples(AGES, st.integers(0, 9), st.integers(2, 9)), min_size=1, max_size=6))
    age, failures, others = np.array(rows).T
    count, none = np.append(failures, others), np.full(len(age), np.inf)
    if draw(st.booleans()):
        table = pd.DataFrame({"hours": age, "failures": failures, "suspensions": others})
        lower = np.append(age, age)
    else:
        table = pd.DataFrame({"hours": age, "failed": failures, "number inspected": failures + others})
        lower = np.append(0 * age, age)
    return Case(data.read_lifetimes, table, Lifetimes(lower=lower, upper=np.append(age, none), count=count))


@st.composite
def warranty(draw):
    size, first = draw(st.integers(2, 14)), draw(st.integers(0, 11))
    months = pd.period_range("2022-01", periods=30, freq="M")[first:].strftime(
        draw(st.sampled_from(["%b", "%Y-%m"]))
    )
    ages = np.arange(1, size + 1) - np.arange(size)[:, None]
    returns = np.random.default_rng(draw(st.integers(0, 99))).integers(0, 5, ages.shape) * (ages > 0)
    table = pd.DataFrame(np.where(ages > 0, returns, np.nan), columns=months[1 : size + 1])
    table = pd.concat([pd.DataFrame({"Month": months[:size], "Shipped": 100}), table], axis=1)
    expected = Lifetimes(
        np.append(ages[ages > 0], ages[:, -1]),
        failed=np.arange((ages > 0).sum() + size) < (ages > 0).sum(),
        count=np.append(returns[ages > 0], 100 - returns.sum(axis=1)),
    )
    return Case(data.read_warranty, table, expected, {"cumulative": False, "warranty": 99})


@st.composite
def snapshots(draw):
    drives = draw(st.lists(st.tuples(AGES, st.integers(1, 3), st.booleans()), min_size=1, max_size=4))
    rows = [
        (dates([day])[0], f"Z{number}", "M", int(failed and day == days), entry + 24 * day)
        for number, (entry, days, failed) in enumerate(drives)
        for day in range(days + 1)
    ]
    table = pd.DataFrame(rows, columns=["date", "serial_number", "model", "failure", "smart_9_raw"])
    entry, days, failed = np.array(drives).T
    expected = Lifetimes(entry + 24 * days, failed=failed, entry=entry, group=["M"] * len(entry))
    return Case(lambda path: data.read_snapshots([path]), table, expected)


@st.composite
def fleets(draw):
    """Each system has a failure, and is watched to 5,000."""
    ages = draw(st.dictionaries(LABELS, st.lists(AGES, min_size=1, max_size=4).map(sorted), min_size=1))
    log = pd.DataFrame([(name, age) for name in ages for age in ages[name]], columns=["asset", "days"])
    return log, Recurrences.from_times(ages, end=5000)


@st.composite
def failure_log(draw):
    log, fleet = draw(fleets())
    style = draw(st.sampled_from(["ages", "gaps", "counted", "dated"]))
    if style == "gaps":
        gaps = log.assign(days=log.groupby("asset")["days"].diff().fillna(log["days"]))
        return Case(data.read_recurrences, gaps, fleet, {"between": True, "until": 5000})
    if style == "counted":
        table = log.value_counts().reset_index().assign(event="Replacement")
        return Case(data.read_recurrences, table, fleet, {"until": 5000})
    if style == "dated":
        table = pd.DataFrame({"Asset": log["asset"], "Date": dates(log["days"]), "Status": "Closed"})
        return Case(
            data.read_recurrences, table, fleet, {"in_service": dates([0])[0], "as_of": dates([5000])[0]}
        )
    return Case(data.read_recurrences, log, fleet, {"until": 5000})


@st.composite
def spells(draw):
    """Each row ends in a failure, or before a break."""
    rows, gaps = [], {"system": [], "start": [], "end": [], "failures": []}
    for system in range(draw(st.integers(1, 3))):
        age = draw(st.integers(0, 9))
        for length, failed, pause in draw(
            st.lists(st.tuples(AGES, st.booleans(), AGES), min_size=1, max_size=4)
        ):
            rows += [(system, age, age + 1, 0), (system, age + 1, age + length, int(failed))]
            for name, value in zip(gaps, [system, age, age + length, int(failed)], strict=True):
                gaps[name].append(value)
            age += length + pause * (not failed or draw(st.booleans()))
    labels = tuple(sorted(set(gaps["system"])))
    arrays = {name: np.array(values) for name, values in gaps.items()}
    expected = Recurrences.from_contents(**arrays, systems=labels, grouped=False, unit=None)
    table = pd.DataFrame(draw(st.permutations(rows)), columns=["machine", "start", "stop", "event"])
    return Case(data.read_recurrences, table, expected, {"until": "last", "start": "start"})


LAYOUTS = [
    flags,
    two_columns,
    two_sheets,
    split_lives,
    dated_lives,
    counts,
    warranty,
    snapshots,
    failure_log,
    spells,
]
FORMATS = st.sampled_from(["csv", "semicolons", "gzip", "zip", "xlsx"])
ODD_CELLS = [
    "",
    "-1",
    "0",
    "2",
    "1e400",
    "1e18",
    "0.5",
    "x",
    "#REF!",
    "Total",
    "F",
    "2024-13-45",
    "Jun",
    "7+",
    "inf",
]
ODD_HEADERS = [
    "",
    "time",
    "age",
    "id",
    "n",
    "start",
    "stop",
    "failures",
    "status",
    "mode",
    "type",
    "date",
    "3",
]


def saved(table, form):
    content = io.BytesIO()
    if isinstance(table, dict) or form == "xlsx":
        with pd.ExcelWriter(content, engine="openpyxl") as book:
            for title, sheet in (table if isinstance(table, dict) else {"Data": table}).items():
                sheet.to_excel(book, sheet_name=title, index=False)
        return content.getvalue()
    style = {"sep": ";", "decimal": ","} if form == "semicolons" else {}
    text = table.to_csv(index=False, **style).encode()
    if form == "zip":
        with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("table.csv", text)
        return content.getvalue()
    return gzip.compress(text) if form == "gzip" else text


def read(reader, content, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "table")).write_bytes(content)
        return reader(path, **options)


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
@given(st.data())
def test_data_read_back_from_each_layout(layout, choices):
    case = choices.draw(layout())
    found, expected = read(case.read, saved(case.table, choices.draw(FORMATS)), **case.options), case.expected
    if isinstance(expected, Lifetimes):
        assert found.merged() == expected.merged()
    else:
        assert found == expected


@st.composite
def with_odd_cells(draw, table):
    if isinstance(table, dict):
        return {title: draw(with_odd_cells(sheet)) for title, sheet in table.items()}
    rows = [list(table.columns), *table.astype(object).to_numpy().tolist()]
    for _ in range(draw(st.integers(0, 3))):
        row, column = draw(st.integers(0, len(rows) - 1)), draw(st.integers(0, len(rows[0]) - 1))
        rows[row][column] = draw(st.sampled_from(ODD_CELLS if row else ODD_HEADERS))
    return pd.DataFrame(rows[1 : draw(st.sampled_from([None, None, None, 1, 2]))], columns=rows[0])


@pytest.mark.parametrize("layout", LAYOUTS, ids=lambda layout: layout.__name__)
@given(st.data())
def test_a_mangled_file_is_read_or_refused(layout, choices):
    case = choices.draw(layout())
    content = bytearray(saved(choices.draw(with_odd_cells(case.table)), choices.draw(FORMATS)))
    for _ in range(choices.draw(st.sampled_from([0, 0, 1, 4]))):
        # As a share, since a workbook's length varies with the time that it records.
        place = round(choices.draw(st.floats(0, 1)) * len(content))
        junk = choices.draw(st.sampled_from([b"", *(bytes([byte]) for byte in b'\n",;\t -.e\xff\x00x#')]))
        content[place : place + choices.draw(st.sampled_from([0, 1, 9, 10**6]))] = junk
    dropping = {"invalid": choices.draw(st.sampled_from(["error", "drop"]))}
    readers = [(case.read, case.options), (data.read_lifetimes, dropping), (data.read_recurrences, dropping)]
    for reader, options in readers:
        try:
            found = read(reader, content, **options)
        except data.DataError as error:
            assert len(str(error)) > 20
        else:
            assert found.n_failures >= 0 and len(found.to_frame()) > 0
