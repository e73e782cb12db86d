"""LOO by the members of a plate, such as groups, each with its own variables integrated out."""

from collections.abc import Sequence
from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy import special, stats

from ...data.errors import listing
from ...models.core.model import ImproperPosteriorError
from ...models.core.problem import Values
from ..core.draws import FlatDraws
from ..importance.mixture import Mixture
from ..posterior import Posterior
from .loo import ELPD, PARETO_K, chunks, log_mean_exp, psis

MOST_DRAWS = 1000
INNER_DRAWS, FROM_POPULATION = 128, 32
T_DEGREES = 5.0
RIDGE = 1e-9
MOST_NOISE = 0.25
"""A member whose log likelihood has a greater Monte Carlo variance is flagged as unreliable."""
MOST_RANK_ERRORS = 6.5
MEDIAN_MEMBERS = 400
"""The median of so many is within about 6% of their spread of the population's."""


class Plate(NamedTuple):
    """`own` holds the places of each member's coordinates in a point. `shared` names all other variables."""

    posterior: Posterior
    name: str
    own: np.ndarray
    shared: list[str]

    @classmethod
    def of(cls, posterior: Posterior, name: str) -> Self:
        """The coordinates must be the library's own."""
        inside = {key: variable for key, variable in posterior.latent.items() if name in variable.plates}
        call = posterior.problem.model.call()
        if not inside:
            raise ValueError(
                f"{call} draws nothing inside a plate {name!r}, so it cannot tell of a new {name}."
            )
        if not all(variable.is_proper for variable in inside.values()):
            raise ImproperPosteriorError(
                f"Under {call}, a new {name} has only its improper prior, which predicts nothing."
            )
        variables = posterior.problem.variables
        if terms := [
            key for key, variable in variables.items() if variable.is_term and name in variable.plates
        ]:
            raise ValueError(
                f"Under {call}, a new {name} cannot be drawn, because of the term {listing(terms)}."
            )
        places = posterior.position(np.arange(posterior.size))
        own = np.hstack([places[key].reshape(len(places[key]), -1) for key in inside])
        return cls(posterior, name, own, [key for key in posterior.latent if key not in inside])

    def redrawn(self, values: Values, rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Points at these draws of the shared variables, with every member new."""
        return self.posterior.points({name: values[name][rows] for name in self.shared}, len(rows), rng)

    def new_member(self, draws: FlatDraws, names: Sequence[str], rng: np.random.Generator) -> Values:
        """Its variables, as draws by one. The declaration draws all its members again, and one is taken."""
        rows = np.arange(draws.count)
        drawn = self._alike(self.redrawn(draws, rows, rng), names)
        chosen = rng.integers(len(self.own), size=draws.count)
        return {name: drawn[name][rows, chosen, None] for name in names}

    def median_member(self, draws: FlatDraws, names: Sequence[str], rng: np.random.Generator) -> Values:
        """The same, with the median of each variable over many new members."""
        rows = np.arange(draws.count).repeat(ceil(MEDIAN_MEMBERS / len(self.own)))
        drawn = self._alike(self.redrawn(draws, rows, rng), names)
        return {name: np.median(drawn[name].reshape(draws.count, -1), axis=1)[:, None] for name in names}

    def _alike(self, points: np.ndarray, names: Sequence[str]) -> Values:
        """The variables at redrawn points. Members of one population are equally likely to have any rank."""
        drawn, members = self.posterior.variables(points), len(self.own)
        error = np.sqrt((members**2 - 1) / 12 / len(points))
        for name in names:
            mean_ranks = stats.rankdata(drawn[name], axis=1).mean(axis=0)
            if np.any(abs(mean_ranks - (members + 1) / 2) > MOST_RANK_ERRORS * error):
                raise ValueError(
                    f"Under {self.posterior.problem.model.call()}, {name} differs by {self.name} through "
                    f"something outside the plate {self.name!r}, so it cannot tell of a new {self.name}."
                )
        return drawn


def scores_by(plate: Plate, draws: FlatDraws, efficiency: float, seed: int) -> tuple[np.ndarray, int]:
    """Rows of elpd, p and k, by PSIS over the shared variables; and the number of draws behind them."""
    rows = np.arange(0, draws.count, -(-draws.count // MOST_DRAWS))
    marginals, noise = _marginals(plate, draws.take(rows), len(rows), np.random.default_rng(seed))
    scores = np.zeros((len(plate.own), 3))
    if plate.shared:
        scores[:] = psis(lambda chunk: marginals[:, chunk], np.arange(len(scores)), len(rows), efficiency)
    else:  # Every draw estimates the same number.
        scores[:, ELPD], noise = log_mean_exp(marginals), noise / len(rows)
    scores[~(noise.mean(axis=0) <= MOST_NOISE), PARETO_K] = np.inf
    return scores, len(rows)


def _marginals(
    plate: Plate, values: Values, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Draws by members: the log likelihood given the shared variables, and its Monte Carlo variance.

    The proposal mixes the population with a t that follows the member's regression on those variables.
    """
    points, terms = plate.posterior.points(values, count), plate.posterior.terms_by(plate.name)
    means, laws = _regressions(points, plate.own)
    share, found = FROM_POPULATION / INNER_DRAWS, []
    for rows in chunks(np.arange(count), INNER_DRAWS * points.shape[1]):
        inner = np.repeat(points[rows, None], INNER_DRAWS, axis=1)
        redrawn = plate.redrawn(values, rows.repeat(FROM_POPULATION), rng)
        inner[:, :FROM_POPULATION] = redrawn.reshape(len(rows), FROM_POPULATION, -1)
        near = []
        for places, mean, law in zip(plate.own, means[:, rows, None], laws, strict=True):
            deviations = law.draw(len(rows) * (INNER_DRAWS - FROM_POPULATION), rng)
            inner[:, FROM_POPULATION:, places] = mean + deviations.reshape(len(rows), -1, len(places))
            with np.errstate(all="ignore"):
                near.append(law.log_density((inner[..., places] - mean).reshape(-1, len(places))))
        population, likelihood = terms.each(inner.reshape(-1, points.shape[1]))
        with np.errstate(all="ignore"):
            proposal = np.logaddexp(np.log(share) + population, np.log1p(-share) + np.transpose(near))
            log_weights = np.nan_to_num(likelihood + population - proposal, nan=-np.inf, posinf=-np.inf)
            log_weights = log_weights.reshape(len(rows), INNER_DRAWS, -1).swapaxes(0, 1)
            variance = (special.softmax(log_weights, axis=0) ** 2).sum(axis=0) - 1 / INNER_DRAWS
        found.append((log_mean_exp(log_weights), variance))
    marginals, variances = np.concatenate(found, axis=1)
    return marginals, variances


def _regressions(points: np.ndarray, own: np.ndarray) -> tuple[np.ndarray, list[Mixture]]:
    """Each member's mean at each point, and the law of its deviations."""
    shared = np.delete(points, own.ravel(), axis=1)
    is_usable = np.isfinite(points).all(axis=1)
    shared = np.where(np.isfinite(shared), shared - shared[is_usable].mean(axis=0), 0.0)
    spread = shared.std(axis=0)
    design = np.column_stack([np.ones(len(points)), shared[:, spread > 0] / spread[spread > 0]])
    fitted = design @ np.linalg.lstsq(design[is_usable], points[is_usable])[0]
    laws = []
    for places in own:
        scatter = np.atleast_2d(np.cov((points[:, places] - fitted[:, places])[is_usable].T))
        ridge = RIDGE * np.diag(scatter.diagonal() + RIDGE)
        laws.append(Mixture.single(np.zeros(len(places)), scatter + ridge, T_DEGREES))
    return fitted[:, own].swapaxes(0, 1), laws
