"""The base of the models whose parameters may depend on covariates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import filterfalse
from typing import Any

import numpy as np
import numpyro.distributions as dist
import pandas as pd

from ...data.errors import listing
from ..math import QUARTILES_OF_NORMAL, Array
from .design import Design, Link, term_dim
from .formula import Formula
from .formula_text import covariates_in, require_formula
from .model import Model
from .multilevel import Effect, range_of, require_link
from .priors import POSITIVE, REAL, UNIT_INTERVAL, ByTerm, Prior, describe, draw, is_number
from .problem import Dims, Values

USUAL_WIDTH, LEAST_WIDTH = 2.5, 1.0
"""On a log or logit scale: for a parameter with no proper default prior, and for any."""
WIDTH_DRAWS = 4001
LINK_NAMES = {POSITIVE: "log ", UNIT_INTERVAL: "logit "}


@dataclass(frozen=True, eq=False, repr=False)
class PredictedModel(Model):
    """`predictors` maps a parameter to a formula, in whose terms the parameter's link is then linear.

    The effects are the variable `<name>_effect`, and the parameter itself is its value at the reference
    setting. `priors={"<name>_effect": ...}` takes one prior for all the terms, or a dict by term.
    """

    predictors: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    def __post_init__(self) -> None:
        predictors = {} if self.predictors is None else self.predictors
        if not isinstance(predictors, Mapping) or not all(isinstance(f, str) for f in predictors.values()):
            raise TypeError(
                f"predictors is a dict from parameters to formulas, as in {{'scale': 'log(volts)'}}, not "
                f"{predictors!r}."
            )
        for name, formula in predictors.items():
            if name not in self.predictable:
                raise ValueError(f"predictors must name some of {listing(self.predictable)}, not {name!r}.")
            require_formula(formula)
        self._set(predictors=dict(sorted(predictors.items())), priors=by_term_names(self.priors))
        super().__post_init__()

    # What `inference` and `report` ask

    @property
    def predictable(self) -> Mapping[str, str]:
        """The names that `predictors` may hold, and the parameter that each moves."""
        return {name: name for name in self.parameters}

    @property
    def covariate_names(self) -> list[str]:
        """Those that the predictors use."""
        return covariates_in(" + ".join(self.predictors.values()))

    @property
    def effect_names(self) -> list[str]:
        return [f"{name}_effect" for name in self.predictors]

    def formulas_for(self, data: Any) -> dict[Link, Formula]:
        links = {}
        for name, text in self.predictors.items():
            if text not in data.memo:
                data.memo[text] = Formula.of(text, data.covariates, self._covariate_weights(data))
            formula = data.memo[text]
            variable = f"{name}_effect"
            given = self._given_by_term(variable, formula)
            fixed = tuple(prior if is_number(prior) else None for prior in given)
            links[Link(*self._link_of(self.predictable[name], data), variable, fixed)] = formula
        return links

    def design_for(self, data: Any) -> Design:
        """With a row for each of `data.covariates`."""
        return Design({link: formula.values for link, formula in self.formulas_for(data).items()})

    def design_at(self, data: Any, settings: pd.DataFrame) -> Design:
        """With a row for each setting, for a fit of `data`."""
        return Design({link: formula.at(settings) for link, formula in self.formulas_for(data).items()})

    def effect_axes(self, data: Any) -> tuple[dict[str, Dims], dict[str, list[str]]]:
        """The dimensions of the effects, and their labels."""
        dims: dict[str, Dims] = {}
        coords = {}
        for link, formula in self.formulas_for(data).items():
            if link.free:
                dims[link.variable] = (term_dim(link.variable),)
                coords[term_dim(link.variable)] = [formula.labels[position] for position in link.free]
        others = [*self.free_parameters, *filterfalse(self._is_effect, self._further_ranges())]
        if self.predictors and not dims and not others:
            raise ValueError(f"{self.call()} fixes every parameter and effect. Leave one to be learnt.")
        return dims, coords

    def effect_width(self, link: Link, data: Any) -> float:
        """How far a standard deviation of a term may move the link: as far as its default prior does."""
        if (prior := self.defaults_for(data).get(link.parameter)) is None:
            return USUAL_WIDTH
        values = draw(prior, (WIDTH_DRAWS,), np.random.default_rng(0))
        lower, upper = Effect(link.parameter, link.range).to_link(np.quantile(values, [0.25, 0.75]))
        width = float(upper - lower) / QUARTILES_OF_NORMAL
        return max(round(2 * width) / 2, LEAST_WIDTH) if link.range in LINK_NAMES else width

    def priors_for(self, data: Any) -> dict[str, Prior]:
        priors = {name: each for name, each in super().priors_for(data).items() if not self._is_effect(name)}
        for link, formula in self.formulas_for(data).items():
            if link.free:
                priors[link.variable] = self._effect_priors(link, formula, data)
        return priors

    @property
    def fixed_values(self) -> dict[str, float]:
        return {name: value for name, value in super().fixed_values.items() if not self._is_effect(name)}

    @property
    def parameter_priors(self) -> Mapping[str, Any]:
        return {name: prior for name, prior in self.priors.items() if name not in self._further_ranges()}

    @property
    def is_fixed(self) -> bool:
        return not self.free_parameters and not self.predictors

    def parameters_in(self, values: Values) -> dict[str, Array]:
        """With the effects."""
        effects = {name: values[name] for name in self.effect_names if name in values}
        return super().parameters_in(values) | effects

    # For the families

    def _covariate_weights(self, data: Any) -> np.ndarray | None:
        return None

    def _link_of(self, name: str, data: Any) -> tuple[str, tuple[float, float]]:
        """The parameter and its range."""
        if name in self.parameter_ranges:
            return name, self.parameter_ranges[name]
        prior = self.defaults_for(data).get(name, self.priors.get(name))
        limits = range_of(prior) if hasattr(prior, "support") else REAL
        require_link(Effect(name, limits), prior, "the terms act")
        return name, limits

    def _is_effect(self, name: str) -> bool:
        return str(name).partition("[")[0] in self.effect_names

    def _further_ranges(self) -> dict[str, tuple[float, float]]:
        given = self.priors if isinstance(self.priors, Mapping) else ()
        return dict.fromkeys([*self.effect_names, *filter(self._is_effect, given)], REAL)

    def _given_by_term(self, variable: str, formula: Formula) -> list[Any]:
        """For each term, the user's prior or number, or None."""
        names = [_squeezed(f"{variable}[{label}]") for label in formula.labels]
        given = {
            _squeezed(name): each for name, each in self.priors.items() if name.startswith(f"{variable}[")
        }
        if unknown := given.keys() - set(names):
            raise ValueError(
                f"There is no effect {listing(sorted(unknown))} to give a prior. The terms of {variable} are "
                f"{listing(formula.labels, 30)}."
            )
        return [given.get(name, self.priors.get(variable)) for name in names]

    def _effect_priors(self, link: Link, formula: Formula, data: Any) -> ByTerm:
        given = self._given_by_term(link.variable, formula)
        widths = self.effect_width(link, data) / formula.own_spreads(link.free)
        defaults = {term: dist.Normal(0.0, width) for term, width in zip(link.free, widths, strict=True)}
        return ByTerm(tuple(defaults[term] if given[term] is None else given[term] for term in link.free))

    def _further_lines(self, data: Any) -> list[str]:
        if data is None:
            lines = [self._predictor_line(name) for name in self.predictors]
            for name, prior in self.priors.items():
                if self._is_effect(name):
                    law = f"= {prior:g}, fixed" if is_number(prior) else f"~ {describe(prior)}"
                    lines.append(f"  {name} {law}")
            return lines
        lines = []
        for name, (link, formula) in zip(self.predictors, self.formulas_for(data).items(), strict=True):
            lines.append(self._predictor_line(name))
            priors = iter(self._effect_priors(link, formula, data).priors if link.free else ())
            for label, fixed, reference in zip(formula.labels, link.fixed, formula.reference, strict=True):
                law = f"~ {describe(next(priors))}" if fixed is None else f"= {fixed:g}, fixed"
                lines.append(f"  {link.variable}[{label}] {law}; the term's reference is {reference:.6g}")
        return lines

    def _predictor_line(self, name: str) -> str:
        limits = self.parameter_ranges.get(self.predictable[name])
        if self.predictable[name] != name:
            limits = self.parameter_ranges.get(name, POSITIVE)
        linked = f"the link of {name}" if limits is None else LINK_NAMES.get(limits, "") + name
        return f"{linked} adds {name}_effect . (terms - reference), for {self.predictors[name]}"

    def _require_names(self, values: Values) -> None:
        super()._require_names({name: each for name, each in values.items() if name not in self.effect_names})

    def _require_effects(self, values: Values, data: Any) -> dict[str, Array]:
        """The effects that a user gave, each with a last axis of terms."""
        dims, coords = self.effect_axes(data)
        effects = {}
        for name, [dim] in dims.items():
            given = values.get(name, ())
            effects[name] = given if getattr(given, "ndim", 0) else np.atleast_1d(np.asarray(given, float))
            length = effects[name].shape[-1]
            if isinstance(length, int) and length != len(coords[dim]):
                raise ValueError(f"Give {name} a value for each of its terms: {listing(coords[dim], 30)}.")
        return effects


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


def _squeezed(name: str) -> str:
    return name.replace(" ", "")
