"""The Python examples of the README and the manual run as written."""

import doctest
import inspect
import re
import textwrap

import pytest

from priorzoo import data, inference, models, report

from helpers import ROOT

PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python\n" in page.read_text()
]


@pytest.mark.parametrize("function", [inference.Fit.to_arviz, inference.average])
def test_the_example_in_a_docstring_runs(function):
    results = doctest.DocTestRunner().run(doctest.DocTestFinder().find(function, function.__name__)[0])
    assert results.attempted and not results.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for example in re.findall(r"```python\n(.*?)```", page.read_text(), flags=re.DOTALL):
        exec(compile(example, page.name, "exec"), names)
    assert names.keys() & {"data", "models", "inference"}


def test_the_architecture_shows_the_glfp_as_it_is_declared():
    source = textwrap.dedent(inspect.getsource(models.GLFP.numpyro_model))
    assert source in (ROOT / "docs/architecture.md").read_text() and len(source.splitlines()) <= 25


def test_links_between_pages_resolve():
    for page in [*ROOT.glob("*.md"), *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_reference_lists_every_public_name():
    listed = set(re.findall(r"`(\w+)`", (ROOT / "docs/api.md").read_text()))
    assert {*data.__all__, *models.__all__, *inference.__all__, *report.__all__} <= listed
