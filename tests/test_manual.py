"""The Python examples of the README and the manual run as written."""

import dataclasses
import inspect
import re
import textwrap

import pytest

from priorzoo import data, inference, models, report
from priorzoo.models.core.model import Model
from priorzoo.report.cli import main

from helpers import ROOT

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python\n" in page.read_text()
]


@pytest.mark.slow
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.DOTALL):
        exec(compile(example, page.name, "exec"), names)
    assert names.keys() & {"data", "models", "inference"}


@pytest.mark.parametrize(
    ("page", "declaration"),
    [
        ("recurrence", models.PowerLaw.numpyro_model),
        ("recurrence", models.Conjugate.numpyro_prior),
        ("priors", models.Hierarchical.numpyro_prior),
        ("lifetime", models.GLFP.numpyro_model),
        ("expression", models.MixtureRegression.numpyro_model),
        ("expression", models.MixtureRegression.numpyro_genes),
    ],
)
def test_a_familys_page_shows_its_model_as_it_is_declared(page, declaration):
    source = textwrap.dedent(inspect.getsource(declaration))
    assert source in (ROOT / "docs" / f"{page}.md").read_text() and len(source.splitlines()) <= 25


def test_the_readme_shows_what_the_demo_prints(capsys):
    """On another platform its figures may differ in the last digit, and so may the order of tied models."""
    main(["repairs", "musa"])
    [shown] = re.findall(r"```text\n(.*?)```", (ROOT / "README.md").read_text(), flags=re.DOTALL)
    number, printed = r"\d[\d,]*\.?\d*", capsys.readouterr().out
    shown, printed = (
        re.sub(r"(?m)(^.* -\d+\.\d .*\n)+", lambda rows: "".join(sorted(rows[0].splitlines(True))), text)
        for text in (shown, printed)
    )
    assert re.sub(number, "", shown).split() == re.sub(number, "", printed).split()
    ours, theirs = (
        [float(each.replace(",", "")) for each in re.findall(number, text)] for text in (shown, printed)
    )
    assert ours == pytest.approx(theirs, rel=0.05, abs=0.15)


def test_links_between_pages_resolve():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))
    assert {*data.__all__, *models.__all__, *inference.__all__, *report.__all__} <= listed


def test_inference_and_report_ask_a_model_only_for_what_the_architecture_lists():
    """Migrations also read a model's default priors, to restate those of earlier formats."""
    [table] = re.findall(r"(?s)\| of \| members \|.*?\n\n", (ROOT / "docs" / "architecture.md").read_text())
    kinds = [each for name in models.__all__ if isinstance(each := getattr(models, name), type)]
    options = {field.name for kind in kinds if issubclass(kind, Model) for field in dataclasses.fields(kind)}
    members = {name for kind in kinds if issubclass(kind, Model) for name in dir(kind) if name[0] != "_"}
    asked = set()
    for file in [*(ROOT / "inference").rglob("*.py"), *(ROOT / "report").rglob("*.py")]:
        if file.name != "migrations.py":
            asked |= set(re.findall(r'(?:\bmodel|\.family)(?:\.|, ")(\w+)(?! import)\b', file.read_text()))
    assert (asked & members) - options == set(re.findall(r"`(\w+)`", table)) - options
