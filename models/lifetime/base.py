"""The base of lifetime models: a survival function whose parameters may vary by group."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
import numpyro.distributions as dist

from ...data import DataError, Lifetimes
from ...data.errors import listing
from .. import math
from ..core.model import Model, Problem, Values
from ..core.multilevel import GROUP, Effect, Guide, range_of
from ..core.ppl import PPL, Dims
from ..core.priors import POSITIVE, REAL, UNIT_INTERVAL, bounds
from ..math import Array
from .simulation import simulate_lives
from .terms import Terms, Tiles, split_terms


class Inputs(NamedTuple):
    terms: Terms
    priors: Mapping[str, dist.Distribution]
    guides: Mapping[str, Guide]


@dataclass(frozen=True, eq=False, repr=False)
class LifetimeModel(Model):
    """A distribution of the age at failure. A subclass defines `default_priors` and `log_survival`.

    `varying` names the parameters that differ by group. The prior of such a parameter is that of its
    typical value; `priors={"<name>_spread": ...}` sets how much groups differ, on the log or logit scale.
    """

    varying: Any = field(default=(), kw_only=True)

    data_type = Lifetimes
    formula = "log_survival"
    floors: ClassVar[Mapping[str, float]] = {}

    def __post_init__(self) -> None:
        names = [self.varying] if isinstance(self.varying, str) else self.varying or ()
        if not isinstance(names, Iterable) or not set(names := list(names)) <= set(self.parameters):
            raise ValueError(f"varying must name some of {listing(self.parameters)}, not {self.varying!r}.")
        self._set(varying=tuple(name for name in self.parameters if name in names))
        super().__post_init__()

    def log_survival(self, t: Array, *args: Array, **parameters: Array) -> Array:
        """The log probability of surviving past age t. Name the parameters as further arguments."""
        if type(self)._log_survival is LifetimeModel._log_survival:
            raise NotImplementedError(
                f"{type(self).__name__} must define log_survival(self, t, <parameters>)."
            )
        return self._log_survival_from_zero(
            t, self._complete(dict(zip(self.parameters, args, strict=False)) | parameters)
        )

    def log_likelihood(self, data: Lifetimes, **parameters: Array) -> Array:
        """Of each row of `data`, count included, for use in your own NumPyro or PyMC model.

        A parameter is one value, or one for each row.
        """
        self._require_data(data)
        self._require_names(parameters)
        return data.count * self._log_likelihood(
            data.entry, data.lower, data.upper, self._complete(parameters)
        )

    def simulate(self, like: Lifetimes, parameters: Values | None = None, *, seed: int = 0) -> Lifetimes:
        """New lives for the units of `like`, at `parameters` or at a draw from the prior.

        Each unit keeps its entry age and, if it is running, its censoring age. One that failed is watched
        to the greatest age in its group. A parameter is one number, or one for each group.
        """
        self._require_data(like)
        rng = np.random.default_rng(seed)
        values = (
            self._own(self._draw_prior(like, (), rng))
            if parameters is None
            else self._require_values(parameters)
        )
        return simulate_lives(self._log_survival_from_zero, like, self._complete(values), rng)

    def _log_survival(self, t: Array, values: Values) -> Array:
        """For t > 0."""
        return self._user_formula(t, values)

    def _log_hazard(self, t: Array, values: Values) -> Array:
        return math.log(math.maximum(-self._user_formula(t, values, derivative=True), 1e-300))

    def _log_survival_from_zero(self, t: Array, values: Values, stand_in: Array = 1.0) -> Array:
        """`stand_in` replaces age 0, where a formula's gradient may not be finite."""
        return math.where(t > 0, self._log_survival(math.where(t > 0, t, stand_in), values), 0.0)

    def _log_failure_within(self, lower: Array, upper: Array, values: Values) -> Array:
        """The log probability of failing by `upper`, having reached `lower`."""
        change = self._log_survival(upper, values) - self._log_survival_from_zero(lower, values, upper)
        return math.log1mexp(math.minimum(change, -1e-300))

    def _log_likelihood(
        self, entry: np.ndarray, lower: np.ndarray, upper: np.ndarray, values: Values
    ) -> np.ndarray:
        """Of one unit in each row. Ages that a term does not apply to are replaced by harmless ones."""
        exact, inside = lower == upper, (lower < upper) & np.isfinite(upper)
        typical = np.median(np.where(np.isfinite(upper), upper, lower)) or 1.0
        with np.errstate(all="ignore"):
            total = self._log_survival_from_zero(lower, values, typical) - self._log_survival_from_zero(
                entry, values, typical
            )
            if exact.any():
                total = total + math.where(
                    exact, self._log_hazard(np.where(exact, lower, typical), values), 0.0
                )
            if inside.any():
                start, end = np.where(inside, lower, 0.0), np.where(inside, upper, typical)
                total = total + math.where(inside, self._log_failure_within(start, end, values), 0.0)
        return total

    def _group_log_likelihood(self, terms: Terms, values: Values, groups: int) -> Array:
        """The log likelihood of each group. A value is one number, or one for each group."""
        values = self._complete(values)

        def total(tiles: Tiles | None, function: Any) -> Array:
            if tiles is None:
                return 0.0
            own = {
                name: value[tiles.group][:, None] if value.ndim else value for name, value in values.items()
            }
            ages = [tiles.age] if tiles.lower is None else [tiles.lower, tiles.age]
            return math.segment_sum((tiles.weight * function(*ages, own)).sum(axis=1), tiles.group, groups)

        # The survival terms cannot add up to more than zero, though rounding or compression can make them.
        survival = -abs(total(terms.survival, self._log_survival))
        return (
            survival
            + total(terms.failures, self._log_hazard)
            + total(terms.intervals, self._log_failure_within)
        )

    @property
    def _ceilings(self) -> Mapping[str, float]:
        return {}

    def _likely_modes(self, data: Lifetimes) -> list[dict[str, float]]:
        """Values of some parameters near which the posterior may have a mode that is hard to find."""
        return []

    def _effects(self, priors: Mapping[str, dist.Distribution]) -> tuple[Effect, ...]:
        if missing := [name for name in self.parameters if name not in priors]:
            raise ValueError(f"{self.call()} has no prior for {listing(missing)}. Add one to default_priors.")

        return tuple(
            Effect(
                name,
                self.ranges.get(name) or range_of(priors[name]),
                name in self.varying,
                self.floors.get(name),
                self._ceilings.get(name),
            )
            for name in self.parameters
        )

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {**super()._prior_ranges(), **{f"{name}_spread": POSITIVE for name in self.varying}}

    def _priors_for(self, data: Any) -> dict[str, dist.Distribution]:
        return {f"{name}_spread": dist.HalfNormal(1.0) for name in self.varying} | super()._priors_for(data)

    def _prior_lines(self, data: Any) -> list[str]:
        texts = {f"{name}_spread": "HalfNormal(1)" for name in self.varying} | self._prior_texts(data)
        lines = []
        for name in self.parameters:
            cut = f", above {self.floors[name]:g}" if name in self.floors else ""
            cut += f", below {self._ceilings[name]:g}" if name in self._ceilings else ""
            if name not in self.varying:
                lines.append(f"{name} ~ {texts.get(name, 'default_priors(data)')}{cut}")
                continue
            link = {POSITIVE: "log ", UNIT_INTERVAL: "logit "}.get(self.ranges.get(name, REAL), "")
            scale = "" if self.ranges else ", on its link scale"
            lines += [
                f"{link}{name}[group] ~ Normal({link}{name}_typical, "
                f"{name}_spread){scale}{cut and f', {name}{cut[1:]}'}",
                f"  {name}_typical ~ {texts.get(name, 'default_priors(data)')}",
                f"  {name}_spread ~ {texts[f'{name}_spread']}",
            ]
        return lines

    def _bind(self, data: Lifetimes) -> Problem:
        self._require_data(data)
        if self.varying and len(data.groups) < 2:
            raise DataError(
                f"{listing(self.varying)} cannot vary by group in data with one group. Name a group "
                f"column, or leave varying out."
            )
        priors = self._priors_for(data)
        rng = np.random.default_rng(0)
        failures = np.bincount(data.group, data.count * data.failed, len(data.groups))
        dims: dict[str, Dims] = {}
        guides = {}
        for effect in self._effects(priors):
            dims[effect.name] = GROUP if effect.varying else ()
            if (
                effect.floor is not None
                and not effect.varying
                and bounds(priors[effect.name])[1] <= effect.floor
            ):
                raise ValueError(
                    f"{effect.name} is above {effect.floor:g} in this model, and its prior is not."
                )
            if effect.varying and effect.range == REAL != bounds(priors[effect.name]):
                raise ValueError(
                    f"The prior of {effect.name} does not say on which scale groups should differ. "
                    f"Give the class "
                    "ranges = {name: (low, high), ...}, with (0, inf), (0, 1) or (-inf, inf) for "
                    "every parameter."
                )
            if effect.varying:
                dims |= {effect.typical: (), effect.spread: ()}
                # A failure is worth about one unit of precision. Engines learn a better guide in a pilot run.
                centre = np.median(
                    effect.to_link(
                        Effect(effect.name, effect.range, False).draw(priors, (999,), 0, rng)[effect.name]
                    )
                )
                guides[effect.name] = Guide(failures, failures * centre)
        inputs = Inputs(Terms.of(split_terms(data, bool(self.varying))), priors, guides)
        return Problem(self, data, inputs, dims, {"group": data.groups} if self.varying else {})

    def _declare(self, ppl: PPL, inputs: Inputs) -> None:
        values = {
            effect.name: effect.declare(
                ppl, inputs.priors, self.priors.get(effect.name), inputs.guides.get(effect.name)
            )
            for effect in self._effects(inputs.priors)
        }
        ppl.factor("likelihood", self._group_log_likelihood(inputs.terms, values, ppl.sizes.get("group", 1)))

    def _draw_prior(self, data: Lifetimes, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        priors = self._priors_for(data)
        drawn = [effect.draw(priors, size, len(data.groups), rng) for effect in self._effects(priors)]
        return {name: value for values in drawn for name, value in values.items()}
