"""The base of lifetime models: a survival function whose parameters may vary by group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import DataError, Lifetimes
from ...data.errors import listing
from .. import math
from ..core import pm
from ..core.design import Design
from ..core.distributions import Truncated
from ..core.exit_age import log_exit_density
from ..core.exit_distribution import ExitAge
from ..core.multilevel import ACROSS_GROUPS, PYMC_ACROSS_GROUPS, Effect, range_of, require_link
from ..core.predictors import LINK_NAMES, PredictedModel
from ..core.priors import POSITIVE, REAL, Prior, PriorsByName, cut_off, describe
from ..core.problem import Dims, Problem, Values
from ..core.pymc_bridge import pymc_effects, pymc_variable
from ..math import Array
from .simulation import simulate_lives
from .units import Units

MOST_DECLARED_REPEATS = 100_000
"""Counts that would add more rows stay whole in a declaration, where each row costs time at every step."""
MOST_OBSERVED_REPEATS = 2**22


def spread_prior(are_few: bool) -> dist.Distribution:
    """Few groups cannot tell their spread, and a prior that allows none makes a small one copy the rest."""
    return dist.LogNormal(0.5, 0.25) if are_few else dist.HalfNormal(1.0)


class Inputs(NamedTuple):
    observed: Units
    priors: PriorsByName


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeModel(PredictedModel):
    """A distribution of the age at failure. To write your own, define `default_priors` and `log_survival`.

    Args:
        priors: By parameter, a NumPyro distribution in place of the default, or a number that fixes it.
        predictors: By parameter, a formula of covariates, as in `{"scale": "log(volts)"}`. It acts on the log
            of a positive parameter, and on the logit of a share.
        varying: The parameters that differ by group. The prior of each is then that of its typical value, and
            `priors={"<name>_spread": ...}` sets how much groups differ.

    Examples:
        >>> class Exponential(models.LifetimeModel):
        ...     def default_priors(self, data):
        ...         return {"mean": models.lognormal_between(1e3, 1e6)}
        ...
        ...     def log_survival(self, t, mean):
        ...         return -t / mean
        >>> list(inference.fit(Exponential(), data.generator_fans()).posterior)
        ['mean']
    """

    varying: Any = field(default=(), kw_only=True)

    data_type = Lifetimes
    formula = "log_survival"
    floors: ClassVar[Mapping[str, float]] = {}
    all_fail: ClassVar[bool] = True
    """Whether every unit fails in the end."""
    spike_shapes: ClassVar[tuple[str, ...]] = ()
    """The parameters whose growth makes a mode a spike on one failure, with unbounded likelihood."""
    paper: ClassVar[str] = "Weibull"
    """The kind of probability paper that suits it."""

    def __post_init__(self) -> None:
        names = names_in(self.varying)
        if not set(names) <= set(self.parameters):
            raise ValueError(f"varying must name some of {listing(self.parameters)}, not {self.varying!r}.")
        self._set(varying=tuple(name for name in self.parameters if name in names))
        super().__post_init__()
        for name, value in self.fixed_values.items():
            if name in self.varying:
                raise ValueError(f"{name} is fixed, so it cannot vary by group. Leave it out of varying.")
            low, high = self.floors.get(name, -np.inf), self.ceilings.get(name, np.inf)
            if not low <= value <= high:
                raise ValueError(f"{name} lies between {low:g} and {high:g} in this model, not at {value:g}.")

    def numpyro_model(self, units: Units, priors: PriorsByName) -> None:
        values = {name: numpyro.sample(name, priors[name]) for name in self.fixed_values}
        for effect in self.effects_under(priors):
            name = effect.name
            if effect.varying:
                typical = numpyro.sample(effect.typical, priors[name])
                spread = numpyro.sample(effect.spread, priors[effect.spread])
                across_groups = ACROSS_GROUPS[effect.link_range](typical, spread, effect.floor)
                with numpyro.plate("group", units.n_groups):
                    values[name] = numpyro.sample(name, across_groups)
            else:
                values[name] = numpyro.sample(name, priors[name])
        for name, value in self.derived_from(values).items():
            numpyro.deterministic(name, value)
        values |= {name: numpyro.sample(name, priors[name]) for name in units.design.effects}
        with numpyro.plate("unit", len(units)):
            own = units.own(values, self.varying)
            numpyro.sample("exit_age", ExitAge(self, own, units.watch), obs=units.age)

    def pymc_model(self, units: Units, priors: PriorsByName) -> None:
        values = {name: pymc_variable(name, priors[name]) for name in self.fixed_values}
        for effect in self.effects_under(priors):
            name = effect.name
            if effect.varying:
                typical = pymc_variable(effect.typical, priors[name])
                spread = pymc_variable(effect.spread, priors[effect.spread])
                values[name] = PYMC_ACROSS_GROUPS[effect.link_range](name, typical, spread, effect.floor)
            else:
                values[name] = pymc_variable(name, priors[name])
        for name, value in self.derived_from(values).items():
            pm.Deterministic(name, value, dims="group" if self.varying else None)
        values |= {name: pymc_effects(name, priors[name]) for name in units.design.effects}
        own = units.own(values, self.varying)
        ExitAge.pymc("exit_age", self, own, units.watch, observed=units.age, dims=units.dim)

    def log_survival(self, t: Array, *args: Array, **parameters: Array) -> Array:
        """The log probability of surviving past an age. A subclass defines it, and names its parameters.

        Args:
            t: The ages.
            *args: The parameters, in order.
            **parameters: The parameters, by name.

        Returns:
            A value for each age.

        Examples:
            >>> round(float(models.Weibull().log_survival(200.0, shape=2.0, scale=100.0)), 6)
            -4.0
        """
        if type(self).log_survival_at is LifetimeModel.log_survival_at:
            raise NotImplementedError(
                f"{type(self).__name__} must define log_survival(self, t, <parameters>)."
            )
        values = dict(zip(self.parameters, args, strict=False)) | parameters
        return self.log_survival_from_zero(t, self.completed(values))

    def log_likelihood(self, data: Lifetimes, **parameters: Array) -> Array:
        """The log likelihood of each row of the data, for use in your own NumPyro or PyMC model.

        Args:
            data: The lives.
            **parameters: Each is one value, or one for each row. Effects have a value for each term.

        Returns:
            A value for each row, count included.

        Examples:
            >>> running = data.Lifetimes([200], failed=0, count=3)
            >>> models.Weibull().log_likelihood(running, shape=2.0, scale=100.0).round(6).tolist()
            [-12.0]
        """
        self.require_data(data)
        self._require_names(parameters)
        values = self.under(self.design_for(data), parameters | self._require_effects(parameters, data))
        return data.count * self.row_log_likelihood(data.entry, data.lower, data.upper, values)

    def simulate(self, like: Lifetimes, parameters: Values | None = None, *, seed: int = 0) -> Lifetimes:
        """New lives for the same units.

        Each unit keeps its entry age and, if it is running, its censoring age. One that failed is watched to
        the greatest age in its group or test cell, unless each unit was inspected just once.

        Args:
            like: The units.
            parameters: By name, one number or one for each group. Effects have a value for each term. By
                default, a draw from the prior.
            seed: The same seed gives the same lives.

        Returns:
            The lives.

        Examples:
            >>> test = data.Lifetimes([500], failed=0, count=40)
            >>> models.Weibull().simulate(test, {"shape": 2, "scale": 600}).n_units
            40
        """
        self.require_data(like)
        rng = np.random.default_rng(seed)
        if parameters is None:
            values = self.parameters_in(self.draw_prior(like, (), rng))
        else:
            values = self._require_values(parameters) | self._require_effects(parameters, like)
        if any(np.shape(values.get(name, 0.0)) not in [(), (len(like.groups),)] for name in self.parameters):
            raise ValueError(
                f"Each parameter must be one number, or one for each of {len(like.groups)} groups."
            )
        design = self.design_for(like)._replace(mode=None)

        def of_rows(rows: np.ndarray) -> Values:
            by_group = [name for name in self.parameters if np.ndim(values.get(name, 0.0))]
            own = values | {name: values[name][like.group[rows]] for name in by_group}
            return self.under(design.take(rows), own)

        lives, origin = simulate_lives(self.log_survival_from_zero, like, of_rows, rng)
        return self.with_modes_drawn(lives, of_rows(origin), rng)

    def under(self, design: Design, values: Values) -> dict[str, Array]:
        """The `completed` values of each row of `design`."""
        if design.is_empty:
            return self.completed(values)
        return self.completed(design.shifted(self.fixed_values | self.parameters_in(values)))

    # The formulas, of `completed` values

    def log_survival_at(self, t: Array, values: Values) -> Array:
        """For t > 0."""
        return self._user_formula(t, values)

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        return math.log(math.above_zero(-self._user_formula(t, values, derivative=True)))

    def log_survival_from_zero(self, t: Array, values: Values, stand_in: Array = 1.0) -> Array:
        """`stand_in` replaces age 0, where a formula's gradient may not be finite."""
        return math.where(t > 0, self.log_survival_at(math.where(t > 0, t, stand_in), values), 0.0)

    def hazard_between(self, start: Array, end: Array, values: Values) -> Array:
        """The integral of the hazard, for start < end."""
        if not math.is_traced(start) and not np.any(start):
            return -self.log_survival_at(end, values)
        return self.log_survival_from_zero(start, values, end) - self.log_survival_at(end, values)

    def row_log_likelihood(
        self, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray, values: Values
    ) -> Array:
        """Of one unit in each row."""
        last = np.where(np.isfinite(upper), upper, lower)
        found = last if (last > lower).any() else None
        with np.errstate(all="ignore"):
            return log_exit_density(self, values, entry, lower, lower == upper, found)

    # What `inference` asks of a lifetime model

    @property
    def ceilings(self) -> Mapping[str, float]:
        """The values above which the priors of some shared parameters are cut off."""
        return {}

    @property
    def few_groups(self) -> Mapping[str, int]:
        """By parameter, the number of groups up to which its spread has the wide default prior."""
        return {}

    @property
    def mode_names(self) -> tuple[str, ...]:
        raise self._without_modes()

    def alone(self, mode: Any) -> Self:
        """The model in which only this failure mode acts, or only a list of them."""
        raise self._without_modes()

    def log_shares_within(self, start: Array, end: Array, values: Values, nodes: int) -> list[Array]:
        """Each mode's share of the failures between two ages, by a quadrature with that many nodes."""
        raise self._without_modes()

    def _without_modes(self) -> ValueError:
        return ValueError(f"{type(self).__name__} does not tell failure modes apart. Fit CompetingModes.")

    def with_modes_drawn(self, lives: Lifetimes, values: Values, rng: np.random.Generator) -> Lifetimes:
        """Simulated lives, whose rows have these values, with each failure's mode if there are modes."""
        return lives

    def effects_under(self, priors: Mapping[str, Prior]) -> tuple[Effect, ...]:
        """Each free parameter with its link, which a user's model leaves to the support of its prior."""
        if missing := [name for name in self.free_parameters if name not in priors]:
            raise ValueError(f"{self.call()} has no prior for {listing(missing)}. Add one to default_priors.")
        return tuple(
            Effect(
                name,
                self.parameter_ranges.get(name) or range_of(priors[name]),
                name in self.varying,
                self.floors.get(name),
                self.ceilings.get(name),
            )
            for name in self.free_parameters
        )

    def priors_for(self, data: Any) -> dict[str, Prior]:
        few = [name for name, most in self.few_groups.items() if len(data.groups) <= most]
        spreads = {f"{name}_spread": spread_prior(name in few) for name in self.varying}
        return spreads | super().priors_for(data)

    def stated_top_priors(self, data: Lifetimes) -> dict[str, Prior]:
        if self.has_own_declaration:
            return {}
        priors = self.priors_for(data)
        return {f"{name}_typical" if name in self.varying else name: prior for name, prior in priors.items()}

    def inputs_for(self, data: Lifetimes) -> Inputs:
        priors = self._declared_priors(data)
        for effect in self.effects_under(priors):
            if effect.is_cut and not effect.varying:
                priors[effect.name] = Truncated.of(effect.name, priors[effect.name], *effect.walls)
        return Inputs(Units.of(data, MOST_DECLARED_REPEATS, self.design_for(data)), priors)

    def observations_in(self, data: Lifetimes) -> Units:
        return Units.of(data, MOST_OBSERVED_REPEATS, self.design_for(data))

    def bind(self, data: Lifetimes) -> Problem:
        self.require_data(data)
        if self.varying and len(data.groups) < 2:
            raise DataError(
                f"{listing(self.varying)} cannot vary by group in data with one group. Name a group "
                f"column, or leave varying out."
            )
        priors = self.priors_for(data)
        dims: dict[str, Dims] = dict.fromkeys(self.fixed_values, ())
        for effect in self.effects_under(priors):
            dims[effect.name] = ("group",) if effect.varying else ()
            if effect.varying:
                require_link(effect, priors[effect.name], "groups should differ")
                dims |= {effect.typical: (), effect.spread: ()}
            elif effect.is_cut:
                cut_off(effect.name, priors[effect.name], *effect.walls)
        effect_dims, terms = self.effect_axes(data)
        coords = {**terms, "group": data.groups} if self.varying else terms
        problem = Problem(self, data, partial(self.inputs_for, data), dims | effect_dims, coords)
        return self._as_declared(problem)

    def _covariate_weights(self, data: Lifetimes) -> np.ndarray:
        return data.count

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {**super()._prior_ranges(), **{f"{name}_spread": POSITIVE for name in self.varying}}

    def _prior_lines(self, data: Any) -> list[str]:
        texts = {f"{name}_spread": self._spread_text(name) for name in self.varying} | self._prior_texts(data)
        lines = []
        for name in self.parameters:
            if name in self.varying:
                lines += self._varying_lines(name, texts)
                continue
            line = self._prior_line(name, texts)
            if (cut := self._cut_text(name)) and name not in self.fixed_values:
                line += f", {cut}"
            lines.append(line)
        return lines

    def _spread_text(self, name: str) -> str:
        usual, wide = describe(spread_prior(are_few=False)), describe(spread_prior(are_few=True))
        return (
            f"{usual}, or {wide} up to {self.few_groups[name]} groups" if name in self.few_groups else usual
        )

    def _varying_lines(self, name: str, texts: Mapping[str, str]) -> list[str]:
        link = LINK_NAMES.get(self.parameter_ranges.get(name, REAL), "")
        across_groups = f"{link}{name}[group] ~ Normal({link}{name}_typical, {name}_spread)"
        if name not in self.parameter_ranges:
            across_groups += ", on its link scale"
        if cut := self._cut_text(name):
            across_groups += f", {name} {cut}"
        return [
            across_groups,
            f"  {name}_typical ~ {texts.get(name, 'default_priors(data)')}",
            f"  {name}_spread ~ {texts[f'{name}_spread']}",
        ]

    def _cut_text(self, name: str) -> str:
        """As in "above 1". It is empty for a parameter with no floor or ceiling."""
        walls = []
        if name in self.floors:
            walls.append(f"above {self.floors[name]:g}")
        if name in self.ceilings:
            walls.append(f"below {self.ceilings[name]:g}")
        text = ", ".join(walls)
        return f"{text} at the reference" if walls and name in self.predictors else text


def names_in(varying: Any) -> list[Any]:
    """From one name, several or none."""
    if isinstance(varying, Iterable) and not isinstance(varying, str):
        return list(varying)
    return [varying] if varying else []
