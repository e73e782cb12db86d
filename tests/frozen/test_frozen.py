"""A change of structure changes no number."""

import json

import pytest

from priorzoo import inference

from frozen import freeze

FIGURES = json.loads((freeze.FOLDER / "figures.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("name", freeze.NAMES)
def test_densities_scores_and_answers_are_as_recorded(name):
    today = freeze.figures(inference.load(freeze.path_of(name)))
    assert today == {key: pytest.approx(values, rel=1e-5, abs=1e-9) for key, values in FIGURES[name].items()}
