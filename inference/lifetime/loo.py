"""LOO for lifetimes: by unit, or by group to judge the prediction of a new group."""

import threading
from concurrent.futures import CancelledError
from dataclasses import replace
from functools import cached_property, partial
from math import ceil

import numpy as np
import pandas as pd
from scipy import special, stats

from ...data import DataError
from ...models.core.multilevel import Effect
from ..core.loo import PARETO_K, Loo, log_mean_exp, most_pareto_k, pointwise, psis
from ..core.scorer import Scorer
from ..core.screening import Screen
from ..engines.threads import side_by_side
from . import compression, held_out
from .rows import Rows
from .terms import Group, groups_of

MOST_GROUP_DRAWS = 1000
INNER_DRAWS = 128
FROM_POPULATION = 32
T_DEGREES = 5
MOST_NOISE = 0.25
"""A group whose log likelihood has a greater Monte Carlo variance is flagged as unreliable."""
DRAWS_AT_ONCE = 8192
MOST_LINKED = 700
"""The exponential of this is still finite."""


class LifetimeScorer(Scorer):
    """An observation's position is that of its row among the `rows`, in which identical ones are merged."""

    units = ("unit", "group")

    @cached_property
    def _merged(self) -> tuple[Rows, np.ndarray]:
        return Rows.of(self.model, self.data)

    @property
    def rows(self) -> Rows:
        return self._merged[0]

    @property
    def row_of_data(self) -> np.ndarray:
        return self._merged[1]

    @cached_property
    def counts(self) -> np.ndarray:
        return self.rows.weight.astype(np.int64)

    def leave_out(self, by: str) -> Loo:
        return by_unit(self) if by == "unit" else by_group(self)

    def mended(self, scores: Loo) -> Loo:
        if self.model.has_own_declaration:
            return self._by_densities(
                scores, len(self.data.count), lambda _: held_out.of_variant(self, scores.by)
            )
        without = held_out.without_units if scores.by == "unit" else held_out.without_groups
        return self._by_densities(scores, held_out.terms_in(self), partial(without, self))

    def observations(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts)), self.counts)

    @cached_property
    def owners(self) -> np.ndarray:
        """For each row, the group whose parameters it has."""
        return self.rows.group if self.model.varying else np.zeros_like(self.rows.group)

    def log_likelihood(self, positions: np.ndarray, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        rows, chosen = self.rows, self.draws.take(draws)
        result = np.empty((len(chosen[self.model.parameters[0]]), len(positions)))
        for group in np.unique(self.owners[positions]):
            mine = self.owners[positions] == group
            values = compression.of_group(self.model, chosen, group)
            result[:, mine] = rows.take(positions[mine]).each_log_likelihood(self.model, values)
        return result

    def by_row(self, scores: Loo) -> Loo:
        if scores.by != "unit":
            return scores
        return replace(
            scores, pointwise=scores.pointwise.iloc[self.row_of_data].assign(count=self.data.count)
        )


def by_unit(scorer: LifetimeScorer) -> Loo:
    """One unit is left out, not one row. Identical units are computed once."""
    rows, counts, limit = scorer.rows, scorer.counts, most_pareto_k(scorer.draws.count)
    kinds = list(pd.Series(counts).groupby([scorer.owners, np.isfinite(rows.upper)]).indices.values())
    scores = np.empty((len(counts), 3))
    interrupted = threading.Event()

    def log_likelihood(positions: np.ndarray, draws: slice | np.ndarray = slice(None)) -> np.ndarray:
        if interrupted.is_set():
            raise CancelledError
        return scorer.log_likelihood(positions, draws)

    def score(alike: np.ndarray) -> None:
        rng = np.random.default_rng([scorer.seed, alike[0]])
        screen = Screen(log_likelihood, scorer.draws.count, scorer.efficiency, int(counts.sum()), rng)
        scores[alike] = screen.scores(alike, counts[alike])

    side_by_side(score, kinds, stop=interrupted)
    columns = {
        "group": pd.Index(scorer.data.groups)[rows.group],
        "entry": rows.entry,
        "lower": rows.lower,
        "upper": rows.upper,
    }
    remedy = "These units sway the fit: check them for errors, or use firmer priors."
    index = pd.MultiIndex.from_frame(pd.DataFrame(columns))
    return Loo(pointwise(scores, index, counts), "unit", limit, remedy)


def by_group(scorer: LifetimeScorer) -> Loo:
    """A group's own parameters are integrated out at each draw of the rest, and PSIS does the remainder."""
    if len(scorer.data.groups) < 2:
        raise DataError("by='group' needs two or more groups.")
    if scorer.model.varying and scorer.model.has_own_declaration:
        raise ValueError("by='group' assumes the usual population of groups, which this model redefines.")
    stride = ceil(scorer.draws.count / MOST_GROUP_DRAWS) if scorer.model.varying else 1
    values = scorer.draws.take(slice(None, None, stride))
    count = len(values[scorer.model.parameters[0]])
    exact = groups_of(scorer.model, scorer.data, by_group=True)
    probes = {name: draws[:: max(count // held_out.PROBES, 1)] for name, draws in values.items()}
    groups = compression.compress(scorer.model, exact, probes)
    rng = np.random.default_rng(scorer.seed)
    found = [_marginal(scorer, values, position, terms, rng) for position, terms in enumerate(groups)]
    marginals, noise = np.transpose(found, (1, 0, 2))
    scores = psis(lambda chunk: marginals[chunk].T, np.arange(len(groups)), count, scorer.efficiency)
    scores[noise.mean(axis=1) > MOST_NOISE, PARETO_K] = np.inf
    remedy = "A large group decides the shared parameters, so the draws cannot stand in for a fit without it."
    index = pd.Index(scorer.data.groups, name="group")
    return Loo(pointwise(scores, index), "group", most_pareto_k(count), remedy)


def _marginal(
    scorer: LifetimeScorer,
    values: dict[str, np.ndarray],
    position: int,
    terms: Group,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the group's log likelihood given the population, and its Monte Carlo variance."""
    model = scorer.model
    effects = model.effects_under(model.priors_for(scorer.data))
    varying = [effect for effect in effects if effect.varying]
    if not varying:
        exact = compression.group_log_likelihood(model, terms, compression.of_group(model, values, 0))
        return exact, 0 * exact
    slopes = [values[name] for name in model.effect_names if name in values]
    linked, log_ratio = _propose(values, effects, slopes, position, rng)
    shared = [name for name in model.parameters_in(values) if name not in model.varying]
    inner = {name: np.repeat(values[name], INNER_DRAWS, axis=0) for name in shared}
    inner |= {
        effect.name: effect.to_natural(linked[..., index]).reshape(-1, 1)
        for index, effect in enumerate(varying)
    }
    with np.errstate(all="ignore"):
        parts = (
            {name: value[first : first + DRAWS_AT_ONCE] for name, value in inner.items()}
            for first in range(0, log_ratio.size, DRAWS_AT_ONCE)
        )
        log_likelihood = np.concatenate(
            [compression.group_log_likelihood(model, terms, model.completed(part)) for part in parts]
        )
        log_weights = log_likelihood.reshape(log_ratio.shape) + log_ratio
        log_weights = np.nan_to_num(log_weights, nan=-np.inf, posinf=-np.inf)
    marginal = log_mean_exp(log_weights.T)
    variance = (special.softmax(log_weights, axis=1) ** 2).sum(axis=1) - 1 / INNER_DRAWS
    return marginal, variance


def _propose(
    values: dict[str, np.ndarray],
    effects: tuple[Effect, ...],
    slopes: list[np.ndarray],
    position: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """Linked values of the group's parameters, draws by inner draws by parameters, and their log weights.

    The proposal mixes the population with a t that follows the group's regression on the shared parameters.
    """
    varying = [effect for effect in effects if effect.varying]
    own = np.column_stack([effect.to_link(values[effect.name][:, position]) for effect in varying])
    shared = np.column_stack(
        [
            np.ones(len(own)),
            *(slope / slope.std(axis=0) for slope in slopes),
            *(effect.to_link(values[effect.name]) for effect in effects if not effect.varying),
        ]
    )
    mean = shared @ np.linalg.lstsq(shared, own)[0]
    scatter = np.atleast_2d(np.cov((own - mean).T))
    fitted = stats.multivariate_t(shape=scatter, df=T_DEGREES, allow_singular=True, seed=rng)
    linked = mean[:, None] + fitted.rvs(len(own) * INNER_DRAWS).reshape(len(own), INNER_DRAWS, -1)
    population = np.zeros(linked.shape[:2])
    for index, effect in enumerate(varying):
        typical, spread = values[effect.typical], values[effect.spread]
        levels = rng.random((len(own), FROM_POPULATION))
        from_population = effect.to_link(effect.population_quantile(levels, typical, spread))
        linked[:, :FROM_POPULATION, index] = np.clip(from_population, -MOST_LINKED, MOST_LINKED)
        density = effect.population_density(linked[..., index], effect.to_link(typical), spread)
        population += np.where(linked[..., index] > effect.link_floor, density, -np.inf)
    share = FROM_POPULATION / INNER_DRAWS
    near = fitted.logpdf((linked - mean[:, None]).reshape(-1, len(varying))).reshape(population.shape)
    return linked, population - np.logaddexp(np.log(share) + population, np.log1p(-share) + near)
