"""What is believed of a product before a test, and how sure a pass would make its reliability."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import jax
import numpy as np
from scipy import special, stats

from ..data import Lifetimes, Recurrences
from ..data.errors import in_unit, listing
from ..models import ConstantRate, LifetimeModel
from ..models.core.model import is_variant
from ..models.lifetime.scaled import ScaledLife, scale_for
from ..models.math import LEAST_DOUBLE
from ..models.priors.axis import Axis
from ..models.priors.joint import origins_of
from ..models.priors.stated import bounds, draw
from .questions.drift import Drift
from .questions.lives import LifeQuestions
from .questions.prior_share import unqualified
from .questions.repairs import RepairQuestions

DRAWS = 2**16
FEWEST_EFFECTIVE = 50
"""A confidence that rests on fewer draws is not known."""


class Aim(NamedTuple):
    """Without a `reliability`, the `life` is an MTBF."""

    life: float
    reliability: float | None
    confidence: float
    failures: int
    unit: str | None = None

    @property
    def most_hazard(self) -> float:
        """That may add up over the life."""
        return 1.0 if self.reliability is None else -np.log(self.reliability)

    @property
    def in_words(self) -> str:
        life = in_unit(self.life, self.unit)
        return (
            f"an MTBF of {life}"
            if self.reliability is None
            else f"{100 * self.reliability:g}% reliability at {life}"
        )


class Test(NamedTuple):
    """Of one duration. Each is a function of the number of units."""

    confidence: Callable[[int], float]
    chance_of_passing: Callable[[int], float]


@dataclass(frozen=True, eq=False)
class Belief:
    """`cumulative` gives the hazard up to an age at each of some draws, which have these `weights`.

    Without weights the prior is flat in the failure rate, and the draws are of products that just meet the
    aim. What `is_repaired` runs on after a failure.
    """

    aim: Aim
    cumulative: Callable[[float], np.ndarray]
    weights: np.ndarray | None
    is_repaired: bool
    knows_shape: bool = True
    copies: int = 1
    """Of each independent draw."""

    @property
    def fewest_units(self) -> int:
        return 1 if self.is_repaired else self.aim.failures + 1

    @property
    def remedy(self) -> str:
        if self.confidence_before * DRAWS < FEWEST_EFFECTIVE * self.copies and self.weights is not None:
            return "What is believed of the product gives that next to no chance."
        return "Make the test longer or larger, or state the shape more firmly."

    @cached_property
    def confidence_before(self) -> float:
        return 0.0 if self.weights is None else float(self.weights @ self._meets_aim)

    @cached_property
    def _meets_aim(self) -> np.ndarray:
        return self.cumulative(self.aim.life) <= self.aim.most_hazard

    def test_of(self, duration: float) -> Test:
        if not self.knows_shape and duration != self.aim.life:
            raise ValueError(
                "A test that is longer or shorter than the life needs the shape. Give it a number or a "
                "prior, as in Weibull(priors={'shape': 2})."
            )
        hazard = np.clip(np.nan_to_num(self.cumulative(duration), nan=np.inf), LEAST_DOUBLE, 1e100)
        failures, failing, weights = self.aim.failures, -np.expm1(-hazard), self.weights

        def passing(units: int) -> np.ndarray:
            if self.is_repaired:
                return stats.poisson.cdf(failures, units * hazard)
            return stats.binom.cdf(failures, units, failing)

        if weights is None:  # The posterior's tail is then the classical confidence.
            return Test(lambda units: 1 - passing(units).mean(), lambda units: np.nan)

        def confidence(units: int) -> float:
            if self.is_repaired:
                log_likelihood = failures * np.log(hazard) - units * hazard
            else:
                log_likelihood = failures * np.log(failing) - (units - failures) * hazard
            after = special.softmax(log_likelihood + np.log(weights + LEAST_DOUBLE))
            is_known = 1 / (after**2).sum() >= FEWEST_EFFECTIVE * self.copies
            return float(after @ self._meets_aim) if is_known else np.nan

        return Test(confidence, lambda units: float(weights @ passing(units)))


def belief_of(source: Any, aim: Aim, options: Mapping[str, Any]) -> Belief:
    if isinstance(source, ConstantRate | LifetimeModel):
        if options or source.predictors or vars(source).get("varying") or is_variant(source):
            raise ValueError(
                "For groups, covariates or a declaration of your own, give inference.prior(model, data)."
            )
        belief = _of_model(source, aim)
    elif isinstance(answering := getattr(source, "answering", source), LifeQuestions | RepairQuestions):
        belief = _of_fit(answering, aim._replace(unit=answering.data.unit), **options)
    else:
        raise TypeError(
            f"belief is a fit, an average, a lifetime model or ConstantRate, not {type(source).__name__}."
        )
    if aim.reliability is None and not belief.is_repaired:
        raise ValueError("An mtbf is for ConstantRate, or a fit of repairs. Give a life and a reliability.")
    return belief


def _of_fit(fit: Any, aim: Aim, drift: float | None = None, **whose: Any) -> Belief:
    """The product on test may stray from the fitted one by the drift. A system keeps its present rate."""
    is_repaired = isinstance(fit, RepairQuestions)

    @np.errstate(divide="ignore")
    def fitted(age: float) -> np.ndarray:
        with unqualified():
            if not is_repaired:
                return -np.log1p(
                    -_one_for_each_draw(fit.draws_of(lambda each: each.cdf(age, **whose)).answer)
                )
            return age * rates

    if is_repaired:
        with unqualified():
            rates = 1 / _one_for_each_draw(fit.draws_of(lambda each: each.fleet_mtbf(**whose)).answer)
    count = len(fitted(aim.life))
    copies = max(DRAWS // count, 1)
    widest = max((Drift.of(each, drift) for each in fit.used.values()), key=lambda each: each.size)
    factors = widest.factors(count * copies)
    weights = np.full(len(factors), 1 / len(factors))
    return Belief(
        aim, lambda age: factors * np.tile(fitted(age), copies), weights, is_repaired, copies=copies
    )


def _one_for_each_draw(draws: Any) -> np.ndarray:
    if draws.ndim > 2:
        raise ValueError("A plan is for one product. Name it with group=, population= or at=.")
    return np.ravel(draws)


def _of_model(model: ConstantRate | LifetimeModel, aim: Aim) -> Belief:
    """Only the priors that were stated count, since the defaults are vague on the scale of some data."""
    is_repaired, rng = isinstance(model, ConstantRate), np.random.default_rng(0)
    unstated = [name for name in model.parameters if name not in model.priors]
    is_flat = (is_repaired and unstated) or (
        isinstance(model, ScaledLife) and model.traits.all_fail and "scale" in unstated
    )
    if unstated and not is_flat:
        raise ValueError(f"A plan needs a prior or a number for {listing(unstated)}. Give it in priors=.")
    free = [name for name in model.space.free if name not in unstated]
    values: dict[str, Any] = {name: draw(model.priors[name], (DRAWS,), rng) for name in free}
    weights = np.full(DRAWS, 1 / DRAWS) if free else np.ones(1)
    if origins_of(model.priors):
        unit = next(iter(origins_of(model.priors))).unit
        like = Recurrences([aim.life], unit=unit) if is_repaired else Lifetimes([aim.life], unit=unit)
        values = model.bind(like).draw_prior((DRAWS,), rng)
    elif len(free) == 1 and not is_flat:
        values[free[0]], weights = _on_grid(model.priors[free[0]], values[free[0]])
    if is_flat and is_repaired:
        values["rate"] = np.array([aim.most_hazard / aim.life])
    elif is_flat and isinstance(model, ScaledLife):
        values |= {name: np.ones(1) for name in unstated} | model.space.fixed
        values["scale"] = scale_for(model, aim.life, -np.expm1(-aim.most_hazard), values)
    hazard = model.hazard_at(values)

    @np.errstate(all="ignore")
    def cumulative(age: float) -> np.ndarray:
        return np.atleast_1d(hazard.cumulative(np.float64(age)))

    if not free and not is_flat:
        raise ValueError(
            f"{model.call()} leaves nothing for a test to show. Give its scale a prior, or none."
        )
    return Belief(aim, cumulative, None if is_flat else weights, is_repaired, knows_shape=len(unstated) < 2)


def _on_grid(prior: Any, drawn: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Values and their weights, which have no Monte Carlo error and reach far into the tails."""
    axis = Axis(*map(float, bounds(prior)))
    low, high = axis.coordinate(np.quantile(drawn, [0.001, 0.999]))
    nodes = np.linspace(2 * low - high, 2 * high - low, 4 * DRAWS)
    with jax.enable_x64(True):
        log_weights = np.asarray(prior.log_prob(axis.value(nodes))) + axis.log_slope(nodes)
    return axis.value(nodes), special.softmax(np.nan_to_num(log_weights, nan=-np.inf))
