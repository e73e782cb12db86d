"""A formula of predictors for one set of data: its terms, and the priors of their effects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ...data import spells
from ...data.errors import listing
from ..math import QUARTILES_OF_NORMAL
from ..priors.joint import origins_of
from ..priors.multilevel import LINK_NAMES, Parameter, range_of, require_link
from ..priors.stated import REAL, draw, is_number, statement
from .design import Predictor
from .formula import Formula
from .formula_text import Predicted, covariates_of, is_category, predictors_using

USUAL_WIDTH, LEAST_WIDTH = 2.5, 1.0
"""On a log or logit scale: for a parameter with no proper default prior, and for any."""
WIDTH_DRAWS = 4001


class Regressed(Predicted, Protocol):
    """A model, as far as the priors of its effects go."""

    @property
    def priors(self) -> Mapping[str, Any]: ...
    @property
    def parameters(self) -> tuple[str, ...]: ...
    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]: ...
    @property
    def predictable(self) -> Mapping[str, str]: ...
    def defaults_for(self, data: Any) -> Mapping[str, Distribution]: ...


class Regression:
    """Of `model.predictors[name]`, whose effects are the variable `<name>_effect`.

    The parameter itself is its value at the reference setting. `given` holds, for each term, the user's prior
    or number, or None.
    """

    def __init__(self, model: Regressed, data: Any, name: str) -> None:
        self.model, self.data, self.variable = model, data, f"{name}_effect"
        text = model.predictors[name]
        changes = name in predictors_using(model, spells.changing(data))
        if text not in data.memo:
            data.memo[text] = Formula.of(text, *_settings_and_weights(data, changes))
        self.formula = self._as_in_prior(data.memo[text])
        self.given = self._given_by_term()
        fixed = tuple(prior if is_number(prior) else None for prior in self.given)
        parameter = model.predictable[name]
        self.predictor = Predictor(parameter, self._range_of(parameter), self.variable, fixed, changes)

    @property
    def labels(self) -> list[str]:
        """Of the terms whose effects are learnt."""
        return [self.formula.labels[term] for term in self.predictor.free]

    @cached_property
    def width(self) -> float:
        """How far a standard deviation of a term may move the link: as far as its default prior does."""
        parameter, limits = self.predictor[:2]
        if (prior := self.model.defaults_for(self.data).get(parameter)) is None:
            return USUAL_WIDTH
        values = draw(prior, (WIDTH_DRAWS,), np.random.default_rng(0))
        lower, upper = Parameter(parameter, limits).to_link(np.quantile(values, [0.25, 0.75]))
        width = float(upper - lower) / QUARTILES_OF_NORMAL
        return max(round(2 * width) / 2, LEAST_WIDTH) if limits in LINK_NAMES else width

    @cached_property
    def widths(self) -> np.ndarray:
        """The standard deviation of each learnt effect under its default prior."""
        free = self.predictor.free
        return self.width / self.formula.own_spreads(free) if free else np.empty(0)

    @cached_property
    def priors(self) -> tuple[Distribution, ...]:
        """Of the effects that are learnt."""
        return tuple(
            dist.Normal(0.0, width) if self.given[term] is None else self.given[term]
            for term, width in zip(self.predictor.free, self.widths, strict=True)
        )

    def lines(self) -> list[str]:
        lines, priors = [], iter(self.priors)
        for label, fixed, reference in zip(
            self.formula.labels, self.predictor.fixed, self.formula.reference, strict=True
        ):
            law = statement(next(priors) if fixed is None else fixed)
            lines.append(f"  {self.variable}[{label}] {law}; the term's reference is {reference:.6g}")
        return lines

    def _as_in_prior(self, formula: Formula) -> Formula:
        """A prior from an earlier fit is about the parameter at that fit's reference setting."""
        earlier = {name: value for each in origins_of(self.model.priors) for name, value in each.references}
        if not earlier:
            return formula
        names = [f"{self.variable}[{label}]" for label in formula.labels]
        reference = np.array(
            [earlier.get(name, own) for name, own in zip(names, formula.reference, strict=True)]
        )
        return replace(
            formula, reference=reference, values=formula.values + (formula.reference - reference)[:, None]
        )

    def _range_of(self, name: str) -> tuple[float, float]:
        model = self.model
        if name in model.parameter_ranges or name not in model.parameters:
            return model.parameter_ranges.get(name, REAL)
        prior = model.defaults_for(self.data).get(name, model.priors.get(name))
        limits = range_of(prior) if hasattr(prior, "support") else REAL
        require_link(Parameter(name, limits), prior, "the terms act")
        return limits

    def _given_by_term(self) -> list[Any]:
        variable, priors = self.variable, self.model.priors
        names = [f"{variable}[{label}]".replace(" ", "") for label in self.formula.labels]
        given = {
            name.replace(" ", ""): each for name, each in priors.items() if name.startswith(f"{variable}[")
        }
        if unknown := given.keys() - set(names):
            raise ValueError(
                f"There is no effect {listing(sorted(unknown))} to give a prior. The terms of {variable} are "
                f"{listing(self.formula.labels, 30)}."
            )
        return [given.get(name, priors.get(variable)) for name in names]


def _settings_and_weights(data: Any, by_spell: bool) -> tuple[Any, np.ndarray | None]:
    """A unit's spells share its weight."""
    counts = getattr(data, "count", None)
    if not by_spell:
        return data.covariates, counts
    is_real = spells.ends_of(data.spell_starts) > data.spell_starts
    shares = is_real / is_real.sum(axis=1, keepdims=True)
    return spells.all_covariates(data), np.ravel(shares if counts is None else counts[:, None] * shares)


def regressions_of(model: Regressed, data: Any) -> list[Regression]:
    return [Regression(model, data, name) for name in model.predictors]


def learnt_regressions(model: Regressed, data: Any) -> dict[str, Regression]:
    """By variable, those that have an effect to learn."""
    return {each.variable: each for each in regressions_of(model, data) if each.predictor.free}


def by_term_names(priors: Any) -> Any:
    """A dict of priors by term becomes entries that are named as the rows of a summary are."""
    if not isinstance(priors, Mapping):
        return priors
    flat: dict[str, Any] = {}
    for name, prior in priors.items():
        if isinstance(prior, Mapping) and str(name).endswith("_effect"):
            flat |= {f"{name}[{term}]": each for term, each in prior.items()}
        else:
            flat[name] = prior
    return flat


def baselines_of(model: Predicted, data: Any) -> dict[str, str]:
    """The level of each category from which its effects are measured."""
    categories = [name for name in covariates_of(model) if is_category(model, data, name)]
    settings: Any = spells.all_covariates(data)
    return {name: str(settings[name].sort_values().iloc[0]) for name in categories}
