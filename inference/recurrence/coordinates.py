"""Coordinates in which the posterior of a recurrence model is nearly round, whatever the unit of age."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ...models import RecurrenceModel, math
from ...models.core.problem import Values
from ...models.core.tracing import round_size
from ...models.hazards.base import Hazard
from ...models.math import Array
from ...models.predictors.design import Design
from ...models.priors.multilevel import Parameter
from ...models.recurrence.frailty import FRAILTY, VARIANCE, log_frailty_integral
from ...models.recurrence.hierarchical import Hierarchical, size_and_rate
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.problem import RecurrenceProblem
from ..engines.coordinates import Whitened
from ..engines.whitening import Whitening
from .fleet import Fleet, rough_posterior

FEWEST_GAPS = 64


class Aids(NamedTuple):
    """The `gaps` in use, with the model's processes. `entry`, `end` and `failures` are by system."""

    gaps: Gaps
    entry: Array
    end: Array
    failures: Array
    constants: Any
    fleet: Fleet | None
    design: Design
    whitening: Whitening

    @classmethod
    def of(cls, problem: RecurrenceProblem) -> Self:
        model, data, constants = problem.model, problem.data, problem.constants
        seen = History(problem.seen.informative(), len(data.systems))
        entry, end = data.windows
        end = np.where(seen.exposure > 0, seen.last_age, end)
        fleet = Fleet.of(seen, constants) if model.prior_structure.is_hierarchical else None
        gaps = Gaps.of_model(model, data, problem.seen).padded(round_size(len(data.end), FEWEST_GAPS))
        design, whitening = model.design_for(data), Whitening.of(model, data)
        return cls(gaps, entry, end, seen.failures, constants, fleet, design, whitening)


@dataclass(frozen=True)
class GapCoordinates(Whitened):
    """With a likelihood that leaves out the gaps that LOO holds out."""

    model: RecurrenceModel

    @property
    def integrated(self) -> tuple[str, ...]:
        return (FRAILTY,) if self.model.frailty else ()

    def log_likelihood(self, values: Values, aids: Aids) -> Array:
        model, gaps, systems = self.model, aids.gaps, len(aids.failures)
        own = gaps.own(model.hazard_at({**values, **model.values_from(values, aids.constants)}, aids.design))
        if model.frailty:
            expected = math.segment_sum(gaps.expected(own), gaps.process, systems)
            integrals = log_frailty_integral(values[VARIANCE], aids.failures, expected)
            return gaps.log_rates(own).sum() + integrals.sum()
        terms = gaps.log_likelihood(own)
        return terms.sum() if model.pooled else math.segment_sum(terms, gaps.process, systems)


@dataclass(frozen=True)
class LevelCoordinates(GapCoordinates):
    """The level moves as the log ratio of expected to observed failures.

    That ratio has no unit, and the likelihood makes it independent of the other parameters, however the
    systems were watched. A parameter that is per unit of age moves as its effect over the ages observed.
    """

    names: tuple[str, ...]

    def moves(self, name: str) -> bool:
        return name in self.names or name in self.whitened

    def place(self, name: str, free: Array, earlier: Values, aids: Aids) -> tuple[Array, Array]:
        if name in self.whitened:
            return super().place(name, free, earlier, aids)
        if name in self.model.traits.per_unit_age:
            span = aids.end.max() - aids.entry.min()
            return free / span, -math.log(span)
        level = Parameter(name, self.model.traits.level_ranges[name])
        # On its link scale the level shifts the log intensity linearly, so two values of it tell all.
        # Neither they nor the age make a zero, on which PyTensor's rewriter can loop for ever.
        at_one, at_two = (
            self.model.hazard_at(
                self.model.values_from({**earlier, name: level.to_natural(linked)}, aids.constants)
            )
            for linked in (1.0, 2.0)
        )
        slope = at_two.log_at(2.0) - at_one.log_at(2.0)
        linked = 1 + (free - self.log_count_ratio(at_one, aids)) / slope
        return level.to_natural(linked), level.log_slope(linked) - math.log(abs(slope))

    def log_count_ratio(self, hazard: Hazard, aids: Aids) -> Array:
        model, gaps, failures = self.model, aids.gaps, aids.failures
        if model.traits.repairs_matter:
            by_system = math.segment_sum(gaps.expected(gaps.own(hazard)), gaps.process, len(failures))
            log_count = math.log(math.above_zero(by_system))
        else:
            log_count = hazard.log_between(aids.entry, aids.end)
        if model.pooled:
            log_count, failures = math.logsumexp(log_count), failures.sum()
        return log_count - math.log(failures + 1.0)


@dataclass(frozen=True)
class PopulationCoordinates(GapCoordinates):
    """Each system's shape and count move as scores under their approximate conditional posteriors."""

    prior: Hierarchical

    def moves(self, name: str) -> bool:
        return name in ("shape", "reference_count")

    def place(self, name: str, free: Array, earlier: Values, aids: Aids) -> tuple[Array, Array]:
        fleet = aids.fleet
        assert fleet is not None
        if name == "shape":
            (size, rate), exposure = size_and_rate(earlier, "shape"), fleet.rough_sum
        else:
            size, rate = self.prior.count_size_and_rate(earlier, earlier["shape"])
            exposure = fleet.terms(aids.gaps, earlier["shape"])[1]
        centre, sd = rough_posterior(size, rate, fleet.failures, exposure)
        log_value = centre + sd * free
        return math.exp(log_value), log_value + math.log(sd)
