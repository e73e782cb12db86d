"""A result replaces only an earlier result of its kind."""

import h5py
import pytest

from priorzoo import data, inference, models, report
from priorzoo.report.cli import main

TABLE = "hours\n5\n9\n20\n"


@pytest.fixture(scope="module", params=["fit", "page"])
def write(request):
    fit = inference.fit(models.PowerLaw(), data.musa())
    return fit.save if request.param == "fit" else lambda path: report.html({"power law": fit}, path)


def test_a_file_of_another_kind_is_kept(write, tmp_path):
    (tmp_path / "in.csv").write_text(TABLE)
    (tmp_path / "link").symlink_to(tmp_path / "in.csv")
    (tmp_path / "own.html").write_text("<!doctype html><p>Mine</p>")
    h5py.File(tmp_path / "cells.h5ad", "w").close()
    for file in tmp_path.iterdir():
        before = file.read_bytes()
        with pytest.raises(FileExistsError, match=f"Cannot write .*{file.name}: it exists, and is not a"):
            write(file)
        assert file.read_bytes() == before


def test_its_like_is_replaced_unless_it_is_read_only(write, tmp_path):
    (file := tmp_path / "result").touch()
    write(file)
    first = file.stat().st_ino
    write(file)
    assert (second := file.stat().st_ino) != first
    file.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        write(file)
    assert file.stat().st_ino == second


@pytest.mark.parametrize("flag", ["--save", "--report", "--out"])
def test_a_command_refuses_before_it_fits(flag, tmp_path, capsys):
    (file := tmp_path / "other.csv").write_text(TABLE)
    assert main(["genes", "simulated", flag, str(file)]) == 2
    assert "Choose another name" in capsys.readouterr().err and file.read_text() == TABLE
