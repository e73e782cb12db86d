"""The same table, saved in every ordinary way, reads the same; an ambiguous one is refused."""

import bz2
import csv
import gzip
import io
import lzma
import types

import numpy as np
import pandas as pd
import pytest

from priorzoo import data
from priorzoo.data import DataError, Lifetimes, Recurrences, read_lifetimes, read_recurrences
from priorzoo.data.tables import packing

pytestmark = pytest.mark.quick
LABELS = ["007", "NA", "SEPT2", "Pümpe; 1", "a,b", "1e5", 'say "x"']
FLAGS = [("1", "0"), ("true", "false"), ("Yes", "No"), ("F", "S"), ("failed", "suspended"), ("TRUE", "FALSE")]


def saved_as_people_do(rng, columns, path):
    """`columns` maps each header's possible spellings to its values."""

    def pick(options):
        return options[rng.integers(len(options))]

    delimiter, flags = pick([",", ";", "\t"]), pick(FLAGS)
    mark = pick([".", ","]) if delimiter != "," else "."
    thousands = pick(["", "", " ", "\u00a0", "," if mark == "." else "."])

    def cell(value):
        if isinstance(value, bool | np.bool_):
            return flags[0] if value else flags[1]
        if isinstance(value, str):
            return value
        return f"{value:,.{2 * isinstance(value, float)}f}".translate({44: thousands, 46: mark})

    header = [pick([str.upper, str.title, str, " {} ".format])(pick(names)) for names in columns]
    body = [list(map(cell, row)) for row in zip(*columns.values(), strict=True)]
    order, padding = rng.permutation(len(header)), [""] * pick([0, 2])
    rows = [
        [row[i] for i in order] + padding for row in [header, *(body[i] for i in rng.permutation(len(body)))]
    ]
    rows.insert(rng.integers(1, len(rows)), pick([[], [""] * len(rows[0])]))
    rows = pick([[], [["Fleet report, March 2024"], []], [["Export", *[""] * (len(rows[0]) - 1)]]]) + rows
    text = io.StringIO()
    csv.writer(
        text,
        delimiter=delimiter,
        lineterminator=pick(["\n", "\r\n", "\r"]),
        quoting=pick([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
    ).writerows(rows)
    content = text.getvalue().encode(pick(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]))
    path.write_bytes(pick([bytes, bytes, bytes, gzip.compress, bz2.compress, lzma.compress])(content))
    return path


@pytest.mark.parametrize("seed", range(60))
def test_any_ordinary_file_reads_like_a_clean_one(seed, tmp_path):
    rng = np.random.default_rng(seed)
    time, failed = (10 ** rng.uniform(1, 6.5, 12)).round(2).tolist(), (rng.random(12) < 0.5).tolist()
    group, count = [LABELS[i] for i in rng.integers(len(LABELS), size=12)], rng.integers(1, 5000, 12).tolist()
    columns = {
        ("time", "Time (h)", "age", "Hours"): time,
        ("failed", "event"): failed,
        ("group", "model"): group,
        ("count", "qty"): count,
    }
    assert (
        read_lifetimes(saved_as_people_do(rng, columns, tmp_path / "a")).merged()
        == Lifetimes(time, failed=failed, group=group, count=count).merged()
    )
    columns = {("time", "age_days"): time, ("system", "unit", "ID"): group}
    assert read_recurrences(
        saved_as_people_do(rng, columns, tmp_path / "b"), between=False, until="last"
    ) == Recurrences(time, system=group)


def test_workbooks_parquet_whitespace_and_a_bare_column(tmp_path):
    frame = pd.DataFrame({"Model": ["007", "NA"], "Time (h)": [1250.5, 7.0], "Failed": [True, False]})
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"About": ["An export"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Data", index=False, startrow=2, startcol=1)
    frame.to_parquet(tmp_path / "a.parquet")
    (tmp_path / "a.txt").write_text("  model   hours  failed\n  007    1250.5  1\n  NA   7  0\n")
    for name in ("a.xlsx", "a.parquet", "a.txt"):
        lives = read_lifetimes(tmp_path / name)
        assert lives == Lifetimes([1250.5, 7], failed=[1, 0], group=["007", "NA"]) and lives.unit == "hours"
    for text in ("3\n4.5\n", "3\n4,5\n", "Failure times\n3\n4.5\n", "My test\n\nTime (h)\n3\n4,5"):
        (tmp_path / "bare").write_text(text)
        assert read_recurrences(tmp_path / "bare").end.tolist() == [3, 4.5]


@pytest.mark.parametrize("delimiter", ",;\t")
def test_labels_that_all_look_like_numbers_stay_text(delimiter, tmp_path):
    (tmp_path / "log.csv").write_text("system,time\n007,3.5\n7, 4\n\n1.10,-5\n".replace(",", delimiter))
    with pytest.warns(UserWarning, match=r"row 5 \(-5\)"):
        assert read_recurrences(tmp_path / "log.csv", invalid="drop", until="last") == Recurrences(
            [3.5, 4], system=["007", "7"]
        )


def test_misleading_names_and_shapes(tmp_path):
    assert read_lifetimes(pd.DataFrame({"Time": [3, 4], "Type": ["F", "S"]})) == Lifetimes(
        [3, 4], failed=[1, 0]
    )
    dated = pd.DataFrame({"installed": ["2024-01-01"] * 2, "failed on": ["2024-01-03 12:00", None]})
    assert read_lifetimes(dated, as_of="2024-01-03") == Lifetimes([2.5, 2.5], failed=[1, 0])
    with pytest.raises(DataError, match="has no date"):
        read_recurrences(
            pd.DataFrame({"installed": ["2024-01-01"], "end date": ["2024-02-01"], "failed": [1]})
        )
    samples = pd.DataFrame({"": ["a", "b", "c"], "run": [1, 1, 2]})
    assert data.read_counts(
        pd.DataFrame({"GeneID": [71, 93], "a": 1, "b": 2, "c": 3}), samples, "~ run"
    ).genes == ("71", "93")
    (tmp_path / "counts.csv").write_text("Symbol,a,b,c,\nX,1,2,3,6\n")
    with pytest.raises(DataError, match="last column has no name"):
        data.read_counts(tmp_path / "counts.csv", samples, "~ run")


def test_anndata_objects():
    counts = data.simulated_hybrids(5)
    annotated = types.SimpleNamespace(obs=counts.design_frame()[::-1], to_df=lambda: counts.to_frame().T)
    assert data.read_counts(annotated, None, f"~ 0 + {' + '.join(counts.coefficients)}") == counts


@pytest.mark.parametrize(
    ("text", "message", "option", "ends"),
    [
        ("time;failed\n1.250;1\n2.500;1\n", "decimal mark or a thousands", {"decimal": ","}, [1250, 2500]),
        ("time\n5\n2\n9\n", "between failures", {"between": True}, [5, 7, 16]),
        ("time\n5\n2\n9\n", "between failures", {"between": False}, [2, 5, 9]),
        ("machine,Hours (since last failure)\na,4\na,2\n", "between failures", {"between": True}, [4, 6]),
        ("TBF\n1\n2\n", "between failures", {"between": True}, [1, 3]),
        ("installed,date\n01/02/2024,03/02/2024\n", "day or its month", {"dayfirst": True}, [2]),
        ("installed,date\n01/02/2024,03/02/2024\n", "day or its month", {"dayfirst": False}, [60]),
        ("installed,date\n13/02/24,15/02/24\n", "two-digit year", {"dayfirst": True}, [2]),
    ],
)
def test_an_ambiguous_file_is_refused_until_an_argument_settles_it(text, message, option, ends, tmp_path):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        read_recurrences(tmp_path / "log.csv")
    assert read_recurrences(tmp_path / "log.csv", **option).end.tolist() == ends


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,failed\n1,250,1\n30,1\n", "more cells than column names"),
        ("time (h),entry (days)\n50,1\n", "different units"),
        ("time,unit\n50,hours\n3,days\n", "Use one unit"),
        ("3,1\n4,0\n", "no header"),
        ("time,UOM\n50,hours\n3,days\n", "Use one unit"),
        ("id,hours,failed\na,5,1\nb,6,0\nc,9,0\n,20,1\n", "row 5 .*a total"),
        ("time,Failed (1=no)\n5,1\n", "contradicts itself"),
        ("hours,failure mode\n5,wear\n7,PM\n9,No failure\n", "which rows are failures"),
        ("installed,failed on\n2024-01-01,9999-12-31\n", "not a date"),
        ("time,unit\n50,h\n3,d\n4,\n", "Use one unit"),
        ("serial,hours\nA,100\nB,200\nTotal,300\n", "row 4 .*a total"),
        ("hours\tfailed\n1.200\t1\n950\t1\n", "row 2: '1.200'.*decimal="),
        ("installed,failed on\n13/01/2024,32/01/24\n", "two-digit year"),
        ("installed,failed on\n2024-01-01,March 2024\n", "not a date"),
        ('time,"Censored (0=censored, 1=failed)"\n5,1\n', "contradicts itself"),
        ("installed,failed on\n13/01/2024,02/14/2024\n", "mixes"),
        ("installed,failed on\n1/2/24,2/3/24\n", "two-digit year"),
        ("installed,failed on\n2024-01-01,45400\n", "not a date"),
        ("installed,failed on\n2024-01-01,2024-13-02\n", "not a date"),
        ("installed,failed on\n2024-01-01,\n", "as_of="),
        ("installed,failed on\n2024-01-09,2024-01-02\n", "before the unit entered"),
    ],
)
def test_what_would_be_misread_is_refused(text, message, tmp_path):
    (tmp_path / "units.csv").write_text(text)
    with pytest.raises(DataError, match=message):
        read_lifetimes(tmp_path / "units.csv")


@pytest.mark.parametrize(
    "style", ["%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y %H:%M", "%d-%b-%Y", "%B %d, %Y", "%Y%m%d", None]
)
def test_dates_become_ages(style):
    dates = {
        "In service": ["2024-01-01", "2024-01-15", "2024-02-01"],
        "First seen": [None, "2024-01-22", None],
    }
    dates |= {"Failure date": ["2024-01-29", None, None], "Last seen": [None, None, "2024-02-15"]}
    frame = pd.DataFrame(dates).apply(pd.to_datetime)
    frame = frame if style is None else frame.apply(lambda column: column.dt.strftime(style))
    lives = read_lifetimes(frame, as_of="2024-03-04", unit="weeks")
    assert lives == Lifetimes([4, 7, 2], failed=[1, 0, 0], entry=[0, 1, 0]) and lives.unit == "weeks"
    histories = read_recurrences(frame.assign(system=list("abc")), as_of="2024-03-04")
    assert histories == Recurrences(
        [28, 63, 49, 14], system=list("aabc"), failed=[1, 0, 0, 0], entry=[0, 0, 7, 0]
    )


def test_impossible_rows_are_dropped_only_on_request_and_reported(tmp_path):
    (tmp_path / "units.csv").write_text(
        "time,entry,Broke,Notes\n-3,0,1,x\n4,0,1,\nsoon,0,0,\n7,9,1,\n8,1,0,\n"
    )
    with pytest.raises(DataError, match="invalid='drop'"):
        read_lifetimes(tmp_path / "units.csv", failed="Broke")
    with pytest.warns(
        UserWarning, match=r"(?s)Dropped 3 impossible rows of 5.*row 4 \(soon\).*row 2 \(-3\).*row 5 \(7\)"
    ):
        assert read_lifetimes(tmp_path / "units.csv", failed="Broke", invalid="drop") == Lifetimes(
            [4, 8], failed=[1, 0], entry=[0, 1]
        )


def test_line_breaks_and_separators_inside_quoted_cells(tmp_path):
    text = '"Age\n(hours)",failed,notes\n700,0,"ok; checked\nagain"\n555,1,"seized; noisy; hot"\n'
    (tmp_path / "a.csv").write_text(text)
    assert (
        repr(read_lifetimes(tmp_path / "a.csv"))
        == "Lifetimes(2 units, 1 failure, 1 group, ages 0 to 700 hours)"
    )


@pytest.mark.parametrize("rows", [3, 300_000])
def test_a_cell_is_judged_alike_at_every_size(rows, tmp_path):
    (tmp_path / "a.csv").write_text("hours,failed\n" + "125,1\n" * rows + "0x0A,1\n")
    with pytest.raises(DataError, match=rf"row {rows + 2} \(0x0A\): this is not a number"):
        read_lifetimes(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("encoding", "label"),
    [
        ("cp1251", "Фильтр"),
        ("shift_jis", "ポンプ"),
        ("cp1253", "Αντλία"),
        ("cp1250", "Győr"),
        ("cp1250", "łożysko"),
        ("cp1254", "ar\u0131za"),
        ("mac_roman", "Müller"),
    ],
)
def test_another_code_page_is_refused_until_it_is_named(encoding, label, tmp_path):
    (tmp_path / "a.csv").write_text(f"hours,model\n5,{label}\n", encoding)
    with pytest.raises(DataError, match="encoding="):
        read_lifetimes(tmp_path / "a.csv")
    assert read_lifetimes(tmp_path / "a.csv", encoding=encoding).groups == (label,)


def test_limits_on_size(tmp_path, monkeypatch):
    (tmp_path / "packed.gz").write_bytes(gzip.compress(b"time\n" + b"1\n" * 2000))
    (tmp_path / "wide.csv").write_text("time" + ",x" * 100_000)
    with pytest.raises(DataError, match="limits are 100,000 columns"):
        read_lifetimes(tmp_path / "wide.csv")
    monkeypatch.setattr(packing, "MAX_BYTES", 1000)
    with pytest.raises(DataError, match="the limit for one table"):
        read_lifetimes(tmp_path / "packed.gz")


def test_daily_snapshots_in_any_order(tmp_path, monkeypatch):
    days = {
        "2016-01-02": ["007,M1,0,124,5", "B,M2,1,,5", "C,M1,1,48,5"],
        "2016-01-03": ["007,M1,0,148,5", "C,M1,0,72,5", "D,M2,0,9,5"],
        "2016-01-01": ["007,M1,0,100,5", "B,M2,0,700,5", "C,M1,0,24,5"],
    }
    for number, (date, rows) in enumerate(days.items()):
        (tmp_path / f"{number}.csv").write_text(
            "\n".join(
                [
                    "date,serial_number,model,failure,smart_9_raw,smart_5_raw",
                    *(f"{date},{row}" for row in rows),
                ]
            )
        )
    expected = Lifetimes(
        [148, 700, 48, 9], failed=[0, 1, 1, 0], entry=[100, 700, 24, 9], group=["M1", "M2", "M1", "M2"]
    )
    assert data.read_snapshots(tmp_path) == expected == data.read_snapshots(tmp_path / "*.csv")
    monkeypatch.setenv("HOME", str(tmp_path))
    assert data.read_snapshots("~") == expected == data.read_snapshots("~/*.csv")
    (tmp_path / "3.csv").write_text("date,serial_number,model,failure,smart_9_raw\n2016-01-04,007,M1,0,3")
    with pytest.raises(DataError, match=r"row 007 \(3\).*before its entry"):
        data.read_snapshots(tmp_path)


@pytest.mark.parametrize("label", ["pièce", "Año", "Nº 1", "Tromsø", "A\u2013B", "25°C", "Größe"])
def test_one_western_word_is_not_taken_for_another_code_page(label, tmp_path):
    (tmp_path / "a.csv").write_text(f"hours,failed,model\n5,1,{label}\n", "cp1252")
    assert read_lifetimes(tmp_path / "a.csv").groups == (label,)


def test_a_unit_in_full_width_brackets():
    assert read_lifetimes(pd.DataFrame({"Time\uff08h\uff09": [3, 4]})).unit == "hours"
