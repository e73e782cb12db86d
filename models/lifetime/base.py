"""The base of lifetime models: a survival function whose parameters may vary by group."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ...data import Lifetimes
from ...data.container import positions
from ...data.errors import listing
from ..core import pm
from ..core.problem import Values
from ..core.space import Space
from ..events.censoring import life_log_likelihood
from ..events.exit_age import ExitAge
from ..events.intervals import Intervals
from ..events.model import EventModel
from ..hazards.conditional import truncated
from ..math import Array
from ..predictors.design import LOG_FACTOR
from ..priors.multilevel import (
    ACROSS_GROUPS,
    LINK_NAMES,
    PYMC_ACROSS_GROUPS,
    Parameter,
    range_of,
)
from ..priors.pymc_bridge import pymc_effects, pymc_variable
from ..priors.stated import POSITIVE, REAL, PriorsByName, describe, statement
from .simulation import simulate_lives


def spread_prior(are_few: bool) -> dist.Distribution:
    """Few groups cannot tell their spread, and a prior that allows none makes a small one copy the rest."""
    return dist.LogNormal(0.5, 0.25) if are_few else dist.HalfNormal(1.0)


class LifeTraits(NamedTuple):
    """What a family says of itself, so that the questions know what they may ask."""

    all_fail: bool = True
    """Whether every unit fails in the end."""
    has_tail: bool = True
    """Whether it claims to know how units fail beyond the ages seen."""
    spike_shapes: tuple[str, ...] = ()
    """The parameters whose growth makes a mode a spike on one failure, with unbounded likelihood."""
    modes: tuple[str, ...] = ()
    """The failure modes that it tells apart."""


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeModel(EventModel):
    """A distribution of the age at failure. To write your own, define `default_priors` and `log_survival`.

    Args:
        priors: By parameter, a NumPyro distribution in place of the default, or a number that fixes it.
        predictors: By parameter, a formula of covariates, as in `{"scale": "log(volts)"}`. It acts on the log
            of a positive parameter, and on the logit of a share. "hazard" gives proportional hazards.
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
    traits: ClassVar[LifeTraits] = LifeTraits()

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

    def numpyro_model(self, units: Intervals, priors: PriorsByName) -> None:
        values = {name: numpyro.sample(name, priors[name]) for name in self.fixed_values}
        for parameter in self.linked_parameters(priors):
            name = parameter.name
            if parameter.varying:
                typical = numpyro.sample(parameter.typical, priors[name])
                spread = numpyro.sample(parameter.spread, priors[parameter.spread])
                across_groups = ACROSS_GROUPS[parameter.link_range](typical, spread, parameter.floor)
                with numpyro.plate("group", units.n_groups):
                    values[name] = numpyro.sample(name, across_groups)
            else:
                values[name] = numpyro.sample(name, priors[name])
        for name, value in self.derived_from(values).items():
            numpyro.deterministic(name, value)
        self.numpyro_failures(units, values, priors)

    def pymc_model(self, units: Intervals, priors: PriorsByName) -> None:
        values = {name: pymc_variable(name, priors[name]) for name in self.fixed_values}
        for parameter in self.linked_parameters(priors):
            name = parameter.name
            if parameter.varying:
                typical = pymc_variable(parameter.typical, priors[name])
                spread = pymc_variable(parameter.spread, priors[parameter.spread])
                values[name] = PYMC_ACROSS_GROUPS[parameter.link_range](
                    name, typical, spread, parameter.floor
                )
            else:
                values[name] = pymc_variable(name, priors[name])
        for name, value in self.derived_from(values).items():
            pm.Deterministic(name, value, dims="group" if self.varying else None)
        self.pymc_failures(units, values, priors)

    def numpyro_failures(self, units: Intervals, values: Values, priors: PriorsByName) -> None:
        """Given the parameters, by group if they vary, sample any effects and observe the ages."""
        effects = {name: numpyro.sample(name, priors[name]) for name in units.design.effects}
        with numpyro.plate("unit", len(units)):
            own = units.own({**values, **effects}, self.varying)
            numpyro.sample("exit_age", ExitAge(self, own, units.watch), obs=units.age)

    def pymc_failures(self, units: Intervals, values: Values, priors: PriorsByName) -> None:
        effects = {name: pymc_effects(name, priors[name]) for name in units.design.effects}
        own = units.own({**values, **effects}, self.varying)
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
        return self.hazard_at(self._named(args, parameters)).log_survival(t)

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
        hazard = self.observed_hazard(self._checked(parameters, data), self.design_for(data))
        return data.count * life_log_likelihood(hazard, data.entry, data.lower, data.upper)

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
            values = self.bind(like).draw_prior((), rng)
        else:
            values = self._checked_numbers(parameters, like, len(like.groups), "groups")
        hazard = self.hazard_at(values, self.design_for(like).for_any_mode().untruncated(), like.group)
        lives, origin = simulate_lives(truncated(hazard, like.seen_by), like, rng)
        return self._with_modes_drawn(lives, hazard.take(origin), rng)

    # What `inference` asks of a lifetime model

    @property
    def space(self) -> Space:
        return super().space._replace(floors=self.floors, ceilings=self.ceilings)

    def only(self, mode: Any) -> Self:
        """The model in which only this failure mode acts, or only a list of them. With None, all act."""
        if mode is None:
            return self
        names = failure_modes(self)
        labels = list(map(mode_label, mode)) if np.ndim(mode) else mode_label(mode)
        return self._with_modes([names[each] for each in positions(names, labels, "mode")])

    # For the families, and their problems

    @property
    def predictable(self) -> Mapping[str, str]:
        return {"hazard": LOG_FACTOR, **super().predictable}

    @property
    def ceilings(self) -> Mapping[str, float]:
        """The values above which the priors of some shared parameters are cut off."""
        return {}

    @property
    def few_groups(self) -> Mapping[str, int]:
        """By parameter, the number of groups up to which its spread has the wide default prior."""
        return {}

    def linked_parameters(self, priors: Mapping[str, Distribution]) -> tuple[Parameter, ...]:
        """Each free parameter with its link, which a user's model leaves to the support of its prior."""
        if missing := [name for name in self.space.free if name not in priors]:
            raise ValueError(f"{self.call()} has no prior for {listing(missing)}. Add one to default_priors.")
        return tuple(
            Parameter(
                name,
                self.parameter_ranges.get(name) or range_of(priors[name]),
                name in self.varying,
                self.floors.get(name),
                self.ceilings.get(name),
            )
            for name in self.space.free
        )

    def priors_for(self, data: Any) -> dict[str, Distribution]:
        few = [name for name, most in self.few_groups.items() if len(data.groups) <= most]
        spreads = {f"{name}_spread": spread_prior(name in few) for name in self.varying}
        return spreads | super().priors_for(data)

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {**super()._prior_ranges(), **{f"{name}_spread": POSITIVE for name in self.varying}}

    def _with_modes(self, names: list[str]) -> Self:
        raise NotImplementedError

    def _with_modes_drawn(self, lives: Lifetimes, hazard: Any, rng: np.random.Generator) -> Lifetimes:
        """Simulated lives, whose rows have this hazard, with each failure's mode if there are modes."""
        return lives

    def _prior_lines(self, data: Any) -> list[str]:
        lines = []
        for name in self.parameters:
            law, cut = self._statement(name, data), self._cut_text(name)
            if name not in self.varying:
                lines.append(
                    f"{name} {law}, {cut}" if cut and name not in self.fixed_values else f"{name} {law}"
                )
                continue
            link = LINK_NAMES.get(self.parameter_ranges.get(name, REAL), "")
            across_groups = f"{link}{name}[group] ~ Normal({link}{name}_typical, {name}_spread)"
            if name not in self.parameter_ranges:
                across_groups += ", on its link scale"
            lines.append(f"{across_groups}, {name} {cut}" if cut else across_groups)
            lines += [f"  {name}_typical {law}", f"  {name}_spread {self._spread_statement(name, data)}"]
        return lines

    def _spread_statement(self, name: str, data: Any) -> str:
        if data is not None or f"{name}_spread" in self.priors:
            return self._statement(f"{name}_spread", data)
        usual, wide = statement(spread_prior(are_few=False)), describe(spread_prior(are_few=True))
        return (
            f"{usual}, or {wide} up to {self.few_groups[name]} groups" if name in self.few_groups else usual
        )

    def _cut_text(self, name: str) -> str:
        """As in "above 1". It is empty for a parameter with no floor or ceiling."""
        sides = {"above": self.floors, "below": self.ceilings}
        text = ", ".join(f"{side} {limits[name]:g}" for side, limits in sides.items() if name in limits)
        return f"{text} at the reference" if text and name in self.predictors else text


def failure_modes(model: LifetimeModel) -> tuple[str, ...]:
    if not model.traits.modes:
        raise ValueError(f"{model.call()} does not tell failure modes apart. Fit CompetingModes.")
    return model.traits.modes


def mode_label(name: Any) -> str:
    """A column of codes with gaps is read as 1.0 and 2.0."""
    return str(name).removesuffix(".0")


def names_in(varying: Any) -> list[Any]:
    """From one name, several or none."""
    if isinstance(varying, Iterable) and not isinstance(varying, str):
        return list(varying)
    return [varying] if varying else []
