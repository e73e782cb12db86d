import functools
import hashlib
import http.server
import threading

import numpy as np
import pandas as pd
import pytest

from priorzoo import data
from priorzoo.data import DataError, Lifetimes, read_lifetimes
from priorzoo.data.download import Download

from helpers import reference

pytestmark = pytest.mark.quick


def test_every_kind_of_censoring():
    lives = Lifetimes(
        lower=[3, 2, None, 0, 7], upper=[3, 5, 4, 9, None], entry=[0, 1, 0, 6, 0], count=[1, 2, 1, 1, 4]
    )
    assert lives.lower.tolist() == [3, 2, 0, 6, 7] and lives.upper.tolist() == [3, 5, 4, 9, np.inf]
    assert (lives.n_units, lives.n_failures) == (9, 5)
    assert read_lifetimes(lives.to_frame()) == lives


def test_groups_and_published_tables():
    fans, fleet = data.generator_fans(), data.simulated_fleet()
    assert (fans.n_units, fans.n_failures, fans.unit) == (70, 12, "hours")
    assert fleet.n_units == 6000 and all("simulated" in label for label in fleet.groups)
    assert sum(fleet.select(group=label).n_failures for label in fleet.groups) == fleet.n_failures
    with pytest.raises(DataError, match="no group 'x'.*simulated 1"):
        fleet.select(group="x")


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time": [-3, 4, 7]}, r"row 0 \(-3\).*negative"),
        ({"time": [5, 4], "entry": [1, 6]}, "row 1 .*before its entry"),
        ({"time": [0, 4]}, "row 0 .*age 0"),
        ({"time": [1, 4], "count": [1, -2]}, "row 1 .*whole number"),
        ({"lower": [5], "upper": [4]}, "below the lower"),
        ({"lower": [2], "upper": [9], "entry": [3]}, "before the unit's entry"),
        ({"lower": [0], "upper": [2], "entry": [3]}, "not after entry"),
        ({"time": [1], "lower": [0], "upper": [2]}, "either"),
        ({"time": [1, 2], "group": ["a", None]}, "row 1 .*group is missing"),
    ],
)
def test_impossible_rows_are_refused(columns, message):
    with pytest.raises(DataError, match=message):
        read_lifetimes(pd.DataFrame(columns))


def test_backblaze_equals_the_reference_table(downloads):
    assert data.backblaze() == read_lifetimes(reference("data", "backblaze.csv.gz"))
    assert data.backblaze().retired.sum() == 7770
    assert list(downloads.glob("*.parquet"))


def test_downloads_are_checked_and_cached_and_explain_a_failure(tmp_path, monkeypatch):
    (tmp_path / "drives.rds").write_bytes(b"drives")
    monkeypatch.setenv("PRIORZOO_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url, checksum = (
            f"http://127.0.0.1:{server.server_port}/drives.rds",
            hashlib.sha256(b"drives").hexdigest(),
        )
        with pytest.raises(DataError, match="checksum was wrong"):
            Download(url, "0" * 64).path()
        assert Download(url, checksum).path().read_bytes() == b"drives"
        server.shutdown()
    assert [file.stat().st_mode for file in tmp_path.glob("cache/*")] == [
        (tmp_path / "drives.rds").stat().st_mode
    ]
    cached = Download(url, checksum).path()
    cached.write_bytes(b"dri")
    with pytest.raises(DataError, match="damaged"):
        Download(url, checksum).path()
    cached.unlink()
    with pytest.raises(DataError, match=f"Could not download drives.rds.*put it in {tmp_path}"):
        Download(url, checksum).path()
