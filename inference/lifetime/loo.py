"""LOO for lifetimes: by unit, or by group to judge the prediction of a new group."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import special, stats

from ...data import DataError
from ...models.core.multilevel import Effect
from ...models.lifetime.terms import GroupTerms, split_terms
from ..core.loo import Loo, log_mean_exp, most_pareto_k, pointwise, psis
from . import compression

if TYPE_CHECKING:
    from .fit import LifetimeFit

MOST_GROUP_DRAWS = 1000
INNER_DRAWS = 128
FROM_POPULATION = 32
T_DEGREES = 5


def by_unit(fit: "LifetimeFit") -> Loo:
    """One unit is left out, not one row. Identical units are computed once."""
    rows, limit = fit._rows, most_pareto_k(fit._n_draws)
    scores = psis(fit._log_likelihood, np.arange(len(rows.count)), fit._n_draws, fit._efficiency)
    columns = {
        "group": pd.Index(rows.groups)[rows.group],
        "entry": rows.entry,
        "lower": rows.lower,
        "upper": rows.upper,
    }
    remedy = "These units sway the fit: check them for errors, or use firmer priors."
    return Loo(
        pointwise(scores, pd.MultiIndex.from_frame(pd.DataFrame(columns)), rows.count), "unit", limit, remedy
    )


def by_group(fit: "LifetimeFit") -> Loo:
    """A group's own parameters are integrated out at each draw of the rest, and PSIS does the remainder."""
    if len(fit.data.groups) < 2:
        raise DataError("by='group' needs two or more groups.")
    stride = -(-fit._n_draws // MOST_GROUP_DRAWS) if fit.model.varying else 1
    values = {name: draws[::stride] for name, draws in fit._values.items()}
    count, groups = len(values[fit.model.parameters[0]]), split_terms(fit.data, by_group=True)
    groups = compression.compress(
        fit.model, groups, {name: draws[:: max(count // 300, 1)] for name, draws in values.items()}
    )
    rng = np.random.default_rng(fit.notes["seed"])
    marginals, noise = np.transpose(
        [_marginal(fit, values, position, terms, rng) for position, terms in enumerate(groups)], (1, 0, 2)
    )
    scores = psis(lambda chunk: marginals[chunk].T, np.arange(len(groups)), count, fit._efficiency)
    scores[noise.mean(axis=1) > 0.25, 2] = np.inf
    remedy = "A large group decides the shared parameters, so the draws cannot stand in for a fit without it."
    return Loo(
        pointwise(scores, pd.Index(fit.data.groups, name="group")), "group", most_pareto_k(count), remedy
    )


def _marginal(
    fit: "LifetimeFit",
    values: dict[str, np.ndarray],
    position: int,
    terms: GroupTerms,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray]:
    """For each draw, the group's log likelihood given the population, and its Monte Carlo variance."""
    model, effects = fit.model, fit._effects
    varying = [effect for effect in effects if effect.varying]
    if not varying:
        exact = compression.group_log_likelihood(model, terms, compression.of_group(model, values, 0))
        return exact, 0 * exact
    linked, log_ratio = _propose(values, effects, position, rng)
    inner = {
        effect.name: np.repeat(values[effect.name], INNER_DRAWS, axis=0)
        for effect in effects
        if not effect.varying
    }
    inner |= {
        effect.name: effect.to_natural(linked[..., index]).reshape(-1, 1)
        for index, effect in enumerate(varying)
    }
    with np.errstate(all="ignore"):
        parts = (
            {name: value[first : first + 8192] for name, value in inner.items()}
            for first in range(0, log_ratio.size, 8192)
        )
        log_likelihood = np.concatenate(
            [compression.group_log_likelihood(model, terms, model._complete(part)) for part in parts]
        )
        log_weights = np.nan_to_num(
            log_likelihood.reshape(log_ratio.shape) + log_ratio, nan=-np.inf, posinf=-np.inf
        )
    return log_mean_exp(log_weights.T), (special.softmax(log_weights, axis=1) ** 2).sum(
        axis=1
    ) - 1 / INNER_DRAWS


def _propose(
    values: dict[str, np.ndarray], effects: tuple[Effect, ...], position: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Linked values of the group's parameters, draws by inner draws by parameters, and their log weights.

    The proposal mixes the population with a t that follows the group's regression on the shared parameters.
    """
    varying = [effect for effect in effects if effect.varying]
    own = np.column_stack([effect.to_link(values[effect.name][:, position]) for effect in varying])
    shared = np.column_stack(
        [
            np.ones(len(own)),
            *(effect.to_link(values[effect.name]) for effect in effects if not effect.varying),
        ]
    )
    mean = shared @ np.linalg.lstsq(shared, own)[0]
    fitted = stats.multivariate_t(
        shape=np.atleast_2d(np.cov((own - mean).T)), df=T_DEGREES, allow_singular=True, seed=rng
    )
    linked = mean[:, None] + fitted.rvs(len(own) * INNER_DRAWS).reshape(len(own), INNER_DRAWS, -1)
    population = np.zeros(linked.shape[:2])
    for index, effect in enumerate(varying):
        typical, spread = values[effect.typical], values[effect.spread]
        levels = rng.random((len(own), FROM_POPULATION))
        linked[:, :FROM_POPULATION, index] = np.clip(
            effect.to_link(effect.population_quantile(levels, typical, spread)), -700, 700
        )
        density = effect.population_density(linked[..., index], effect.to_link(typical), spread)
        population += np.where(linked[..., index] > effect.link_floor, density, -np.inf)
    share = FROM_POPULATION / INNER_DRAWS
    near = fitted.logpdf((linked - mean[:, None]).reshape(-1, len(varying))).reshape(population.shape)
    return linked, population - np.logaddexp(np.log(share) + population, np.log1p(-share) + near)
