"""The base of the models of lives and of repairs: a hazard, its priors, and predictors."""

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from ...data import spells
from ...data.errors import DataError, listing
from ..core.model import Model
from ..core.problem import Observed, Values, announce
from ..core.space import Space
from ..hazards.base import Hazard, taken
from ..hazards.conditional import truncated
from ..hazards.stepped import Stepped
from ..hazards.written import Written, require_claim
from ..math import Array
from ..predictors.design import LOG_FACTOR, MODE, NO_DESIGN, BySpell, Design, Spells
from ..predictors.formula_text import predictors_using, require_formula
from ..predictors.regression import (
    Regression,
    by_term_names,
    learnt_regressions,
    regressions_of,
)
from ..priors.distributions import by_term
from ..priors.multilevel import LINK_NAMES
from ..priors.stated import POSITIVE, REAL, lies_in, statement


@dataclass(frozen=True, eq=False, repr=False)
class EventModel(Model):
    """`predictors` maps a parameter to a formula, in whose terms the parameter's link is then linear.

    `priors={"<name>_effect": ...}` takes one prior for all the terms, or a dict by term.
    """

    predictors: Mapping[str, str] = field(default_factory=dict, kw_only=True)

    formula: ClassVar[str]
    """The method that a user's subclass defines, whose arguments after the first are the parameters."""
    hazard_type: ClassVar[type[Hazard] | None] = None
    """In place of that formula, a hazard with closed forms."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.ranges and "ranges" not in vars(cls) and cls.formula in vars(cls):
            raise TypeError(
                f"{cls.__name__} redefines {cls.formula} of a built-in model, which would be ignored. "
                "Subclass RecurrenceModel or LifetimeModel instead."
            )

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

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters."""
        return super().parameters or tuple(inspect.signature(getattr(self, self.formula)).parameters)[1:]

    # From the variables to each row's hazard

    def hazard_at(self, values: Values, design: Design = NO_DESIGN, group: Array | None = None) -> Hazard:
        """Of each row of `design`. With `group`, each row first takes its group's or its system's values."""
        own = self._by_row(values, design, group)
        scale = self.predictable.get("scale", "")
        changing = {name: own[name] for name in (LOG_FACTOR, scale) if isinstance(own.get(name), BySpell)}
        own |= {name: each.first for name, each in changing.items()}
        hazard = self._hazard(own)
        if LOG_FACTOR in own:
            hazard = hazard.times(own[LOG_FACTOR])
        if changing:
            shifts = {name: each.shift for name, each in changing.items()}
            starts, ends = next(iter(changing.values())).spells
            hazard = Stepped(hazard, starts, ends, shifts.get(LOG_FACTOR), shifts.get(scale))
        return truncated(hazard, design.seen_by)

    def observed_hazard(
        self, values: Values, design: Design = NO_DESIGN, group: Array | None = None
    ) -> Hazard:
        """The same for a likelihood. A fit of a plain model answers its questions from the values."""
        own = self._by_row(values, design, group)
        if not any(isinstance(value, BySpell) for value in own.values()):
            announce(Observed(self, own))
        return self.hazard_at(values, design, group)

    def _by_row(self, values: Values, design: Design, group: Array | None) -> dict[str, Array]:
        own = self._of_rows({**self.fixed_values, **values})
        if group is not None:
            own = {name: taken(value, group) for name, value in own.items()}
        return design.shifted(own | {name: values[name] for name in design.effects})

    def design_for(self, data: Any, settings: pd.DataFrame | None = None) -> Design:
        """With a row for each of `data.covariates`, or for each of other `settings`."""
        formulas = {each.predictor: each.formula for each in regressions_of(self, data)}
        if settings is not None:
            return Design({key._replace(changes=False): each.at(settings) for key, each in formulas.items()})
        design = Design(
            {key: each.values for key, each in formulas.items()}, seen_by=getattr(data, "seen_by", None)
        )
        if not any(key.changes for key in formulas):
            return design
        require_changeable(self, spells.changing(data))
        shape = data.spell_starts.shape
        terms = {key: each.reshape(-1, *shape) if key.changes else each for key, each in design.terms.items()}
        return design._replace(terms=terms, spells=Spells.starting(data.spell_starts))

    @property
    def space(self) -> Space:
        return super().space._replace(added=tuple(self._option_ranges()), derived=self.derived_from)

    def derived_from(self, values: Values) -> dict[str, Array]:
        """The other forms of the parameters that a fit reports."""
        return {}

    def _of_rows(self, values: Values) -> dict[str, Array]:
        """The values that a row's hazard depends on."""
        names = {*self.parameters, *self.ranges, MODE}
        return {name: value for name, value in values.items() if name in names or name.endswith(LOG_FACTOR)}

    def _hazard(self, values: Values) -> Hazard:
        if self.hazard_type is not None:
            return self.hazard_type.of(values)
        if not self._is_written:
            name = type(self).__name__
            raise NotImplementedError(f"{name} must define {self.formula}(self, t, <parameters>).")
        return Written({name: values[name] for name in self.parameters if name in values}, self)

    @property
    def _is_written(self) -> bool:
        """A base class has only the documentation of the formula that it names."""
        owner = next(kind for kind in type(self).__mro__ if self.formula in vars(kind))
        return "formula" not in vars(owner)

    def require_sound_formula(self, data: Any) -> None:
        """Refuse a user's formula that is not what its name says."""
        if self._is_written and set(self.space.free) <= set(priors := self.priors_for(data)):
            require_claim(self, {name: priors[name] for name in self.space.free}, data.last_age)

    # Predictors

    @property
    def predictable(self) -> Mapping[str, str]:
        """The names that `predictors` may hold, and the parameter that each moves."""
        return {name: name for name in self.parameters}

    @property
    def changeable(self) -> tuple[str, ...]:
        """Those of them whose covariates may change with age."""
        return tuple(name for name in ("hazard", "intensity", "scale") if name in self.predictable)

    def priors_for(self, data: Any) -> dict[str, Distribution]:
        priors = {name: each for name, each in super().priors_for(data).items() if not self._is_effect(name)}
        return priors | {name: by_term(each.priors) for name, each in learnt_regressions(self, data).items()}

    @property
    def fixed_values(self) -> dict[str, float]:
        return {name: value for name, value in super().fixed_values.items() if not self._is_effect(name)}

    def _is_effect(self, name: str) -> bool:
        variable = str(name).partition("[")[0]
        return variable.endswith("_effect") and variable.removesuffix("_effect") in self.predictors

    def _option_ranges(self) -> dict[str, tuple[float, float]]:
        """Of the variables that options such as `predictors` add."""
        given = self.priors if isinstance(self.priors, Mapping) else ()
        return dict.fromkeys(
            [*(f"{name}_effect" for name in self.predictors), *filter(self._is_effect, given)], REAL
        )

    def _accepted_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {**self._prior_ranges(), **self._option_ranges()}

    def _option_lines(self, data: Any) -> list[str]:
        lines = []
        for name, formula in self.predictors.items():
            limits = self.parameter_ranges.get(name, None if self.predictable[name] == name else POSITIVE)
            linked = f"the link of {name}" if limits is None else LINK_NAMES.get(limits, "") + name
            lines.append(f"{linked} adds {name}_effect . (terms - reference), for {formula}")
            if data is not None:
                lines += Regression(self, data, name).lines()
        if data is None:
            lines += [
                f"  {name} {statement(prior)}" for name, prior in self.priors.items() if self._is_effect(name)
            ]
        return lines

    # For the families

    def _named(self, args: Sequence[Array], parameters: Values) -> Values:
        return {**dict(zip(self.parameters, args, strict=False)), **parameters}

    def _checked(self, given: Values, data: Any) -> dict[str, Array]:
        """The parameters and effects that a user gave. Each of the latter has a last axis of terms."""
        values = {name: value for name, value in given.items() if not self._is_effect(name)}
        if not set(self.space.free) <= set(values) <= set(self.parameters):
            raise ValueError(f"Give a value for each of {listing(self.space.free)}, not {listing(values)}.")
        for name, regression in learnt_regressions(self, data).items():
            effects = given.get(name, ())
            values[name] = (
                effects if getattr(effects, "ndim", 0) else np.atleast_1d(np.asarray(effects, float))
            )
            length = values[name].shape[-1]
            if isinstance(length, int) and length != len(regression.labels):
                raise ValueError(
                    f"Give {name} a value for each of its terms: {listing(regression.labels, 30)}."
                )
        return values

    def _checked_numbers(self, given: Values, data: Any, count: int, members: str) -> dict[str, np.ndarray]:
        """The same, for a simulation of so many groups or systems."""
        values = {name: np.asarray(value, dtype=float) for name, value in self._checked(given, data).items()}
        for name in values.keys() & set(self.parameters):
            low, high = limits = self.parameter_ranges.get(name, REAL)
            if not lies_in(values[name], limits):
                raise ValueError(f"{name} must lie between {low:g} and {high:g}, not {given[name]}.")
            if values[name].shape not in [(), (count,)]:
                raise ValueError(f"Each parameter must be one number, or one for each of {count} {members}.")
        return values


def require_changeable(model: EventModel, changing: Sequence[str]) -> None:
    if stuck := [name for name in predictors_using(model, changing) if name not in model.changeable]:
        allowed = " or ".join(map(repr, model.changeable))
        remedy = f"Make it a predictor of {allowed}." if allowed else "Use another model."
        raise DataError(
            f"A covariate changes with age ({listing(changing)}), and {type(model).__name__} cannot say "
            f"what a change of {listing(stuck)} does to a unit that has already aged. {remedy}"
        )


def family_of(model: Model) -> str:
    options = {name: each for name, each in model.option_values().items() if type(each) in (int, float, str)}
    return f"{type(model).__name__}({', '.join(f'{name}={each!r}' for name, each in options.items())})"
