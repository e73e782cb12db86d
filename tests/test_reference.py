"""Every public name has a docstring that can stand as its reference, with an example that runs."""

import doctest
import inspect
import re
import runpy
from types import SimpleNamespace

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

from priorzoo import data, inference, models, report
from priorzoo.models.core import pm

from helpers import ROOT

public = SimpleNamespace(**runpy.run_path(ROOT / "docs" / "tools" / "public.py"))
NAMES = {}
for path in (path for paths in public.PAGES.values() for path in paths):
    owner = NAMES[path.rpartition(".")[2]] = public.found_at(path)
    NAMES |= {f"{owner.__name__}.{member}": getattr(owner, member) for member in public.members_of(path)}
BUILT_BY_US = {path.rpartition(".")[2] for page in ("questions", "results") for path in public.PAGES[page]}
DOWNLOADED = {"backblaze", "maize"}


def text_of(item):
    """A class's options may be explained by those that it inherits from."""
    owners = item.__mro__ if isinstance(item, type) else [item]
    return "\n".join(inspect.getdoc(owner) or "" for owner in owners)


@pytest.mark.parametrize("name", NAMES)
def test_arguments_and_result_are_explained(name):
    item = NAMES[name]
    assert "Examples:" in inspect.getdoc(item)
    if not callable(item) or name in BUILT_BY_US or (isinstance(item, type) and issubclass(item, Exception)):
        return
    signature = inspect.signature(item)
    explained = set(re.findall(r"(?m)^    \**(\w+): ", text_of(item)))
    assert set(signature.parameters) - {"self"} <= explained
    if not isinstance(item, type) and signature.return_annotation not in (None, "None"):
        assert "Returns:" in inspect.getdoc(item)


@pytest.fixture(scope="module")
def remembering():
    """`inference`, except that the many examples that start with the same fit share it."""
    fits = {}

    def fit(model, sample, **options):
        key = (model, repr(sample), *options.items())
        if key not in fits:
            fits[key] = inference.fit(model, sample, **options)
        return fits[key]

    return SimpleNamespace(**{name: getattr(inference, name) for name in inference.__all__} | {"fit": fit})


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=pytest.mark.slow if name in DOWNLOADED else ()) for name in NAMES]
)
def test_the_example_runs(name, remembering, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    if name in DOWNLOADED:
        request.getfixturevalue("downloads")
    names = {"data": data, "models": models, "inference": remembering, "report": report}
    names |= {"np": np, "pd": pd, "dist": dist, "pm": pm, "__name__": "__main__"}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(NAMES[name]), names, name, None, None)
    results = doctest.DocTestRunner().run(example)
    assert results.attempted and not results.failed
