import itertools
import zipfile

import pytest

from priorzoo.data import DataError, Lifetimes, read_snapshots

pytestmark = pytest.mark.quick
HEADER = "date,serial_number,model,failure,smart_9_raw"


def day(date, *rows):
    return "\n".join([HEADER, *(f"{date},{row}" for row in rows)])


def test_zipped_quarters_with_american_dates_and_a_drive_without_readings(tmp_path):
    quarters = {
        "q1.zip": {
            "data_Q1/2018-02-02.csv": day("2018-02-02", "a,m,0,100", "B,M,0,", "D,M,0,"),
            "data_Q1/2018-02-03.csv": day("2/3/18", "A,M,0,124", "B,M,1,", "C,M,0,7"),
            "data_Q1/late.csv": day("2/25/18", "A,M,0,652", "C,M,0,535"),
            "__MACOSX/data_Q1/._2018-02-02.csv": "\x00\x05",
            "data_Q1/README.txt": "Hello",
        },
        "q2.zip": {"2018-02-26.csv": day("2018-02-26", "A,M,1,676", "C,M,0,559")},
    }
    for name, files in quarters.items():
        with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
            for member, text in files.items():
                archive.writestr(member, text)
    for files in (tmp_path, tmp_path / "*.zip", [tmp_path / "q2.zip", tmp_path / "q1.zip"]):
        with pytest.raises(DataError, match="row B .*missing.*invalid='drop'"):
            read_snapshots(files)
        with pytest.warns(UserWarning, match="Dropped 1 impossible row"):
            lives = read_snapshots(files, invalid="drop")
        assert lives == Lifetimes([676, 559], failed=[1, 0], entry=[100, 7], group=["M"] * 2)
        assert lives.reading.left_out == ["1 running drive without a reading", "1 impossible row"]
    assert read_snapshots(tmp_path / "q2.zip").n_units == 2


def test_a_drive_that_comes_back_failed_at_its_last_reading_before(tmp_path):
    rows = ["A,M,0,100", "A,M,0,124", "A,M,1,", "A,M,0,9000"]
    files = [tmp_path / f"{number}.csv" for number in range(len(rows))]
    for number, (file, row) in enumerate(zip(files, rows, strict=True), start=1):
        file.write_text(day(f"2018-01-0{number}", row))
    for order in list(itertools.permutations(files))[::5]:
        assert read_snapshots(order) == Lifetimes([124], entry=[100], group=["M"])


def test_a_date_that_nothing_settles_is_refused(tmp_path):
    (tmp_path / "day.csv").write_text(day("2/3/18", "A,M,0,100"))
    with pytest.raises(DataError, match="dayfirst="):
        read_snapshots(tmp_path)


def test_hours_that_outrun_the_calendar_are_refused(tmp_path):
    (tmp_path / "a.csv").write_text(day("2018-01-01", "A,M,0,100") + "\n2018-01-02,A,M,0,30000")
    with pytest.raises(DataError, match="outrun the calendar"):
        read_snapshots(tmp_path)
