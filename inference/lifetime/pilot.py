"""The pilot run that every lifetime engine starts with.

Mixtures of failure modes have local optima that trap a sampler. Short Gibbs chains from many starts find
the modes, and those far below the best are dropped. The survivors supply starting points, the shape of the
posterior, and the draws at which the compressed likelihood is made accurate.
"""

from dataclasses import replace

import numpy as np

from ...models.core.problem import Values
from ...models.lifetime.problem import LifetimeProblem
from ...models.math import LEAST_DOUBLE
from ..engines import driver
from ..engines.settings import Draws, Settings
from ..posterior import no_finite_density
from . import starts
from .compression import Compression
from .coordinates import Aids, NormalLikelihood
from .gibbs import BlockedGibbs, State, Task
from .posterior import modes_of
from .terms import Terms, Tiles, groups_of

COMPRESS_ABOVE = 4000
"""Terms in the exact likelihood, beyond which compression is the default."""
STAGES = (50, 100, 200)
"""For each stage, the draws of warm-up, and as many to learn from."""
THIN = 5
"""Sweeps per draw."""
POOLED_STARTS, GROUPED_STARTS = 48, 12
GROUPED_HINT_STRIDE = 4
MOST_LOG_MASS_GAP = 4
"""How far below the best a mode may be, beyond the noise of that estimate."""
PROBES = 200
FIRST_STEP = 0.2
"""Before anything is learnt, the proposals are this share as wide as the scatter of the starts."""
LEAST_CAPACITY = 32


class Pilot:
    """Gibbs chains, and what has been learnt from them so far."""

    states: list[State]
    centre: np.ndarray
    factor: np.ndarray
    last_stage: Draws

    def __init__(self, problem: LifetimeProblem, settings: Settings) -> None:
        self.problem, self.settings, self.model = problem, settings, problem.model
        self.exact = groups_of(self.model, problem.data, counts=problem.counts)
        self.aids = Aids.of(problem, self.exact)
        self.sampler = BlockedGibbs.of(problem, self.aids, len(self.exact))
        self.rng, self.capacity = np.random.default_rng(settings.seed), [0, 0, 0]
        self.is_large = Terms.of(self.exact).size > COMPRESS_ABOVE
        compressed = self.is_large if settings.compress is None else settings.compress
        self.compression = Compression(self.model, self.exact) if compressed else None
        if compressed:
            self.take_terms(slack=1.25)
        self._scatter_starts()
        for stage, length in enumerate(STAGES):
            draws = self.advance(length, length, THIN, f"pilot {stage + 1}/{len(STAGES)}")
            settled = stage == len(STAGES) - 1
            survivors = settings.chains if settled else max(settings.chains, len(self.states) // 3)
            self.last_stage = self._cull(draws, survivors)
            self.learn(self.last_stage, settled)

    def advance(self, warmup: int, draws: int, thin: int, label: str) -> Draws:
        """Continue the chains."""
        settings = replace(self.settings, warmup=warmup, draws=draws, seed=int(self.rng.integers(2**62)))
        task = Task(self.aids, self.centre, self.factor, warmup * thin)
        result = driver.run(self.sampler, self.states, task, settings, label, thin)
        self.states = result.last_states
        return result

    def _scatter_starts(self) -> None:
        count = max(GROUPED_STARTS if self.model.varying else POOLED_STARTS, self.settings.chains)
        values = starts.scattered(
            self.sampler.parameters, self.aids.priors, count, self.sampler.groups, self.rng
        )
        values |= self.aids.whitening.scattered(count, self.rng)
        hints = starts.likely_modes(self.model, self.problem.data)
        if self.model.varying:  # There are fewer chains to spare.
            hints = hints[::GROUPED_HINT_STRIDE]
        elif hints:
            hints += modes_of(self.problem, self.exact, self.rng)
        for chain, hint in enumerate(hints):
            allowed = [
                parameter
                for parameter in self.sampler.parameters
                if parameter.allows(hint.get(parameter.name, np.nan))
            ]
            for parameter in allowed:
                for name in values.keys() & {parameter.name, parameter.typical}:
                    values[name][-1 - chain] = hint[parameter.name]
        coordinates = self.sampler.coordinates(values)
        self.states = [self.sampler.first_state(start) for start in coordinates]
        self.centre = np.median(coordinates, axis=0)
        width = np.median(np.abs(coordinates - self.centre), axis=0)
        self.factor = np.eye(width.shape[1]) * FIRST_STEP * np.where(width > 0, width, 1.0)[:, None, :]
        for name, block in self.sampler.term_blocks.items():  # Their terms may be all but collinear.
            size = block.stop - block.start
            scatter = np.cov(self.aids.whitening.scattered(20 * size, self.rng)[name].T)
            self.factor[:, block, block] = FIRST_STEP * np.linalg.cholesky(np.atleast_2d(scatter))

    def _cull(self, draws: Draws, count: int) -> Draws:
        kept = self._plausible_chains(draws, count)
        self.states = [self.states[chain] for chain in kept]
        return Draws({name: values[np.unique(kept)] for name, values in draws.variables.items()})

    def learn(self, draws: Draws, settled: bool = True) -> None:
        """Shape the proposals, the normal likelihoods and the compression to these draws."""
        values = draws.flattened()
        coordinates = self.sampler.coordinates(values)
        chains, length = draws.variables[self.model.parameters[0]].shape[:2]
        by_chain = coordinates.reshape(chains, length, *coordinates.shape[1:])
        self.centre = coordinates.mean(axis=0)
        # Until the chains have settled, they may be in different modes, and only their own spread is useful.
        origin = self.centre if settled else by_chain.mean(axis=1, keepdims=True)
        deviations = (by_chain - origin).reshape(coordinates.shape)
        covariance = deviations.transpose(1, 2, 0) @ deviations.transpose(1, 0, 2) / len(deviations)
        earlier = (self.factor**2).sum(axis=2)[:, None, :]
        ridge = np.eye(len(earlier.T)) * (1e-4 * covariance + 1e-6 * earlier)
        self.factor = np.linalg.cholesky(covariance + ridge)
        self.aids = self.aids._replace(likelihoods=self._normal_likelihoods(values))
        if self.compression:
            rows = self.rng.choice(len(coordinates), min(PROBES, len(coordinates)), replace=False)
            # Extreme draws are where the compression is most likely to be wrong.
            flat = coordinates.reshape(len(coordinates), -1)
            extremes = np.append(flat.argmin(axis=0), flat.argmax(axis=0))
            rows = np.union1d(rows, extremes[-2 * PROBES :])
            self.compression.match({name: value[rows] for name, value in values.items()})
            self.take_terms()

    def _plausible_chains(self, draws: Draws, count: int) -> np.ndarray:
        """`count` chains whose mode has a mass near the best; the survivors are repeated if they are too few.

        They are taken in their own order, not the best first, so that R-hat still sees rival modes.
        """
        # A mode's mass is its height times its width.
        chains, length = draws.stats["lp"].shape
        coordinates = self.sampler.coordinates(draws.flattened())
        by_chain = coordinates.reshape(chains, length, self.sampler.groups, -1)
        log_width = np.log(by_chain.std(axis=1) + LEAST_DOUBLE)
        size = self.sampler.top_size
        height = draws.stats["lp"].mean(axis=1)
        level = height + log_width[:, 0, :size].sum(axis=1) + log_width[:, :, size:].sum(axis=(1, 2))
        if self.compression:
            ends = {name: values[:, -1].reshape(len(level), -1) for name, values in draws.variables.items()}
            level = level - self.compression.errors(ends)
        level = np.where(np.isfinite(level), level, -np.inf)
        if level.max() == -np.inf:
            raise no_finite_density(self.model.call())
        spread = np.sqrt((self.sampler.top_size + self.sampler.groups * len(self.sampler.varying)) / 2)
        lowest_plausible = level.max() - MOST_LOG_MASS_GAP - 2 * spread
        near = np.flatnonzero(level >= lowest_plausible)
        if len(near) < count:
            return np.resize(near, count)
        # Few chains find a narrow mode, so the highest is kept as well as the heaviest.
        highest = near[height[near].argmax()]
        leaders = list(dict.fromkeys([level.argmax(), highest]))[:count]
        return np.sort(np.append(leaders, np.setdiff1d(near, leaders)[: count - len(leaders)]))

    def _normal_likelihoods(self, values: Values) -> dict[str, NormalLikelihood]:
        """What each group's data say, found by taking the population out of the posterior."""
        likelihoods = {}
        for parameter in self.sampler.varying:
            linked = parameter.to_link(values[parameter.name])
            centre = np.median(parameter.to_link(values[parameter.typical]))
            spread = np.median(values[parameter.spread])
            variance = np.clip(linked.var(axis=0), 1e-8 * spread**2, spread**2)
            precision = 1 / variance - 1 / spread**2
            weighted_mean = linked.mean(axis=0) / variance - centre / spread**2
            likelihoods[parameter.name] = NormalLikelihood(precision, weighted_mean)
        return likelihoods

    def take_terms(self, slack: float = 1.0) -> None:
        """Those of the compression as it now stands, or else the exact ones."""
        terms = Terms.of(self.compression.groups if self.compression else self.exact)
        self.aids = self.aids._replace(
            terms=Terms(*(self._fitted(tiles, part, slack) for part, tiles in enumerate(terms)))
        )

    def _fitted(self, tiles: Tiles | None, part: int, slack: float) -> Tiles | None:
        """Padded to a round size that never shrinks, so that refining seldom compiles the sampler again."""
        if tiles is None:
            return None
        if len(tiles.group) > self.capacity[part]:
            quarter_doublings = np.ceil(4 * np.log2(slack * len(tiles.group)))
            self.capacity[part] = max(int(2 ** (quarter_doublings / 4)) + 1, LEAST_CAPACITY)
        return tiles.padded(self.capacity[part])
