"""Posteriors that are closed-form or one-dimensional: independent draws, and quadrature without any."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpyro.distributions import Distribution
from scipy import special

from ...data import Recurrences
from ...models import KernelPrior, RecurrenceModel, math
from ...models.core.model import ImproperPosteriorError
from ...models.core.numerics import Grid, bisect, draw_log_gamma
from ...models.hazards.base import Hazard
from ...models.hazards.power import Power
from ...models.priors.stated import bounds, log_density, named_prior
from ...models.recurrence.constant_rate import Constant
from ...models.recurrence.gamma_family import LOG_SHAPE_RANGE, GammaFamily
from ...models.recurrence.history import Gaps, History
from ...models.recurrence.power_law import prior_of
from ...models.recurrence.problem import RecurrenceProblem
from ...models.recurrence.structure import TrendForm
from ..engines.settings import Draws, Settings

FINE_NODES, COARSE_NODES = 4097, 513
MOST_FINE_STRETCHES = 200


class Mixture(NamedTuple):
    """A posterior of expected counts: at each node, the count under its `hazard` times Gamma(size, size).

    Its fields are nodes by processes. Draws are the special case of equal weights and infinite size.
    """

    hazard: Hazard
    weights: np.ndarray
    size: float


def _nodes_for(history: History) -> int:
    return FINE_NODES if len(history.stretches[0]) <= MOST_FINE_STRETCHES else COARSE_NODES


class PowerLawPosterior:
    """Quadrature over the log shape, with the level Gamma given the shape."""

    def __init__(self, family: GammaFamily, history: History) -> None:
        self.family, self.history = family, history
        self.size = history.failures + family.m
        self.grid = family.log_shape_grid(history, _nodes_for(history))
        if not self.grid.contained.all():
            raise ImproperPosteriorError(
                "The posterior of the shape spreads over more orders of magnitude than can be computed. "
                "Use a firmer prior, such as Conjugate(m=1, a=1)."
            )

    @property
    def log_evidence(self) -> np.ndarray:
        return self.grid.log_integral

    def _values(self, shape: np.ndarray, log_gamma: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters where the level's standard Gamma variable has the given log."""
        log_level = log_gamma - self.family.log_level_rate(self.history, shape)
        return {"shape": shape, "log_scale": np.log(self.history.last_age)[:, None] - log_level / shape}

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Processes by draws."""
        size = (self.history.size, count)
        shape = np.exp(self.grid.quantile(rng.random(size)))
        return self._values(shape, draw_log_gamma(self.size[:, None], size, rng))

    def _at_mean_level(self, log_shape: np.ndarray) -> Hazard:
        return Power.of(self._values(np.exp(log_shape), np.log(self.size)[:, None])).map(np.transpose)

    @cached_property
    def _at_nodes(self) -> Hazard:
        return self._at_mean_level(self.grid.nodes)

    def mixture(self, process: int) -> Mixture:
        return Mixture(self._at_nodes, self.grid.weights[process], self.size[process])

    def expectation(self, log_count: Callable[[Hazard], np.ndarray]) -> np.ndarray:
        """Each process's posterior mean of an expected count, which may be infinite."""

        def tilted(log_shape: np.ndarray) -> np.ndarray:
            log_joint = self.family.log_joint(self.history, log_shape)
            return log_joint + log_count(self._at_mean_level(log_shape)).T

        low, high = (np.full(self.history.size, limit) for limit in LOG_SHAPE_RANGE)
        grid = Grid.around_peak(tilted, low, high, COARSE_NODES)
        with np.errstate(over="ignore"):
            return np.where(grid.contained, np.exp(grid.log_integral - self.log_evidence), np.inf)

    def summary(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        """Whichever of the mean, sd and quantiles need no draws, each with an entry per process."""
        if name == "shape":
            return self.grid.exp_summary(levels)
        shape = np.exp(self.grid.nodes)
        at_unit_gamma = self._values(shape, np.zeros(1))["log_scale"]

        def reached(point: np.ndarray) -> np.ndarray:
            gamma = np.exp(np.minimum(shape * (at_unit_gamma - np.sinh(point)[:, None]), 700))
            return self.grid.mean(special.gammaincc(self.size[0], gamma)) >= levels

        known = {}
        if self.history.size == 1:
            limit = np.full(len(levels), 200.0)
            quantiles = np.sinh(bisect(reached, -limit, limit, steps=40))[None]
            known["quantiles"] = quantiles if name == "log_scale" else math.exp(quantiles)
        if name == "log_scale":
            # It goes as 1/shape, whose mean exists only if the density vanishes fast enough at 0.
            inverse = self.grid.weights / shape
            mean = self.grid.mean(at_unit_gamma - special.digamma(self.size)[:, None] / shape)
            known["mean"] = np.where(inverse[:, 0] < 1e-6 * inverse.max(axis=1), mean, np.nan)
        return known


class GammaRatePosterior:
    """A constant rate under the prior Gamma(m, y); 1/rate is m = y = 0."""

    def __init__(self, m: float, y: float, history: History) -> None:
        self.size, self.rate = history.failures + m, history.exposure + y
        prior = special.xlogy(m, y) - special.gammaln(m) if m else 0.0
        self.log_evidence = (
            prior + special.gammaln(self.size) - self.size * np.log(self.rate) + _unit_rate_terms(history)
        )

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {"rate": rng.gamma(self.size[:, None], size=(len(self.size), count)) / self.rate[:, None]}

    def mixture(self, process: int) -> Mixture:
        return Mixture(Constant((self.size / self.rate)[None]), np.ones(1), self.size[process])

    def expectation(self, log_count: Callable[[Hazard], np.ndarray]) -> np.ndarray:
        return np.exp(log_count(self.mixture(0).hazard)[0])

    def summary(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        quantiles = special.gammaincinv(self.size[:, None], levels) / self.rate[:, None]
        return {"mean": self.size / self.rate, "sd": np.sqrt(self.size) / self.rate, "quantiles": quantiles}


class RatePosterior:
    """A constant rate under any other prior, by quadrature over the log rate."""

    def __init__(self, prior: Distribution, history: History) -> None:
        def log_joint(log_rate: np.ndarray) -> np.ndarray:
            rate = np.exp(log_rate)
            return (
                log_density(prior, rate)
                + (history.failures[:, None] + 1) * log_rate
                - history.exposure[:, None] * rate
            )

        low, high = (np.full(history.size, np.log(np.clip(float(b), 1e-150, 1e150))) for b in bounds(prior))
        self.grid = Grid.around_peak(log_joint, low, high, _nodes_for(history))
        self.log_evidence = self.grid.log_integral + _unit_rate_terms(history)

    def draw(self, count: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        return {"rate": np.exp(self.grid.quantile(rng.random((len(self.log_evidence), count))))}

    def mixture(self, process: int) -> Mixture:
        return Mixture(Constant(np.exp(self.grid.nodes.T)), self.grid.weights[process], np.inf)

    def expectation(self, log_count: Callable[[Hazard], np.ndarray]) -> np.ndarray:
        return self.grid.mean(np.exp(log_count(self.mixture(0).hazard)).T)

    def summary(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        return self.grid.exp_summary(levels)


def _unit_rate_terms(history: History) -> np.ndarray:
    """A constant rate's log likelihood, less its terms in the rate."""
    return history.log_timing(np.ones((history.size, 1)))[:, 0] + history.failures * np.log(history.last_age)


ExactPosterior = PowerLawPosterior | GammaRatePosterior | RatePosterior


def posterior(problem: RecurrenceProblem, history: History | None = None) -> ExactPosterior:
    """Under the problem's prior, given its own history or another."""
    model, history = problem.model, history or problem.history
    if isinstance(problem.constants, GammaFamily):
        return PowerLawPosterior(problem.constants, history)
    if (prior := model.priors.get("rate")) is None:
        return GammaRatePosterior(0.0, 0.0, history)
    named = named_prior(prior)
    if named is not None and named.family in ("Gamma", "Exponential"):
        concentration = named.arguments.get("concentration", 1.0)
        return GammaRatePosterior(concentration, named.arguments["rate"], history)
    return RatePosterior(prior, history)


def log_predictive(problem: RecurrenceProblem, more: Gaps) -> np.ndarray:
    """For each process, the log density of what `more` adds to the gaps that `problem` has seen."""
    after = History.of(problem.model, problem.data, more)
    if problem.model.prior_structure.is_kernel:
        log_evidence = partial(prior_of(problem.model, KernelPrior).log_evidence, problem.constants)
        return log_evidence(after) - log_evidence(problem.history)
    return posterior(problem, after).log_evidence - posterior(problem).log_evidence


def sample(problem: RecurrenceProblem, settings: Settings) -> Draws:
    settings = settings.with_defaults()
    drawn = posterior(problem).draw(settings.chains * settings.draws, np.random.default_rng(settings.seed))
    shape = (settings.chains, settings.draws, *map(len, problem.coords.values()))
    values = problem.model.space.completed(drawn)
    return Draws({name: values[name].T.reshape(shape) for name in problem.dims})


def plugged_in(model: RecurrenceModel, data: Recurrences) -> Mixture:
    """Chen's shortcut (2004, section 3.4.2): the maximum-likelihood intensity times (n - 1) / n."""
    history = History.of(model, data)
    count, spread = history.failures, history.log_age_sum
    is_power_law = model.traits.trend_form is TrendForm.POWER and not model.space.fixed
    is_simple = len(data.systems) == 1 and not data.grouped and data.is_whole
    if not (is_power_law and is_simple and count > 1 and spread > 0):
        raise ValueError(
            "The plug-in shortcut is for the power law of one system, watched from age 0, with exact "
            "times of two or more failures and no fixed parameter. Leave plug_in out."
        )
    log_scale = np.log(history.last_age) - np.log(count - 1) * spread / count
    return Mixture(Power((count / spread)[None], log_scale[None]), np.ones(1), np.inf)
