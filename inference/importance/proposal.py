"""A proposal that learns from its own weighted draws."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from ..engines.settings import CannotSample
from ..posterior import Posterior
from ..scoring.loo import removal_weights
from .mixture import Mixture
from .modes import Modes, local_form, log_density

MOST_COMPONENTS = 24
REMEMBERED = 3
"""The proposal is fitted to this many of the latest samples."""
MOST_FITTED_POINTS = 6000
EM_STEPS = 4
MOST_LOG_RANGE = 700
"""The exponential of a difference of log weights up to this is still finite."""
POWER = 0.7
"""The mixture is fitted to this power of the density, which gives its thin arms more say."""
NEWCOMERS, NEWCOMER_SHARE = 4, 0.02
TOLERATED_RATIO = 3.0
"""A point whose weight is this many times the usual gets a new component."""
EVEN_PART = 0.2
"""The part of the draws that the components share equally, so that a small one can show its worth."""
WIDEN, HEAVY_DEGREES = 1.5, 3.0
WIDE_SHARE, EXPLORING_SHARE, PEAK_SHARE, PRIOR_SHARE = 0.08, 0.4, 0.02, 0.01


@dataclass(frozen=True, eq=False)
class Sample:
    """Points from a proposal, with the posterior's log density there, and its log ratio to the proposal's."""

    points: np.ndarray
    log_density: np.ndarray
    log_weights: np.ndarray

    @cached_property
    def weights(self) -> np.ndarray:
        return special.softmax(self.log_weights)

    @property
    def flattened_weights(self) -> np.ndarray:
        return special.softmax(self.log_weights - (1 - POWER) * np.maximum(self.log_density, -1e300))

    @cached_property
    def effective_size(self) -> float:
        return float(1 / (self.weights**2).sum())

    @property
    def efficiency(self) -> float:
        return self.effective_size / len(self.points)

    @cached_property
    def pareto_k(self) -> float:
        floored = np.maximum(self.log_weights, self.log_weights.max() - MOST_LOG_RANGE)
        return removal_weights(-floored)[1]


class Proposal:
    def __init__(self, posterior: Posterior, modes: Modes, rng: np.random.Generator) -> None:
        self.posterior, self.modes, self.rng = posterior, modes, rng
        self.fitted, self.is_rugged, self.n_modes = modes.peaks, modes.rugged, len(modes.peaks.share)
        self.samples: list[Sample] = []

    def _guarded(self, wide_share: float) -> Mixture:
        """The fitted mixture, with components that guard against a region that it has missed."""
        return Mixture.joined(
            [
                (1 - wide_share - PEAK_SHARE - PRIOR_SHARE, self.fitted.evenly(EVEN_PART)),
                (wide_share, self.fitted.evenly().widened(WIDEN, HEAVY_DEGREES)),
                (PEAK_SHARE, self.modes.peaks.evenly().widened(WIDEN, HEAVY_DEGREES)),
                (PRIOR_SHARE, self.modes.prior),
            ]
        )

    def sample(self, count: int, exploring: bool = False) -> Sample:
        mixture = self._guarded(EXPLORING_SHARE if exploring else WIDE_SHARE)
        points = mixture.draw(count, self.rng)
        heights = log_density(self.posterior, points)
        if not np.isfinite(heights).any():
            raise CannotSample("it drew no point with a finite density")
        self.samples.append(Sample(points, heights, heights - mixture.log_density(points)))
        return self.samples[-1]

    def learn(self) -> None:
        """Fit the mixture to the latest samples, and then add components where it is furthest too low."""
        points, heights, weights = self._pooled()
        for _ in range(EM_STEPS):
            self.fitted = self.fitted.refitted(points, weights)
        for _ in range(min(NEWCOMERS, MOST_COMPONENTS - len(self.fitted.share))):
            log_ratios = heights - self._guarded(WIDE_SHARE).log_density(points)
            worst = log_ratios.argmax()
            if log_ratios[worst] - np.average(log_ratios, weights=weights) < np.log(TOLERATED_RATIO):
                break
            newcomer = local_form(self.posterior, points[worst], self.modes)
            self.fitted = Mixture.joined([(1 - NEWCOMER_SHARE, self.fitted), (NEWCOMER_SHARE, newcomer)])

    def _pooled(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, their log densities, and weights for a slightly flattened posterior."""
        samples = self.samples[-REMEMBERED:]
        points = np.vstack([sample.points for sample in samples])
        heights = np.concatenate([sample.log_density for sample in samples])
        weights = np.concatenate([_truncated(sample.flattened_weights) for sample in samples])
        # The light points are thinned at random, and the survivors made heavier.
        chance = np.minimum(weights * MOST_FITTED_POINTS / weights.sum(), 1.0)
        kept = self.rng.random(len(chance)) < chance
        return points[kept], heights[kept], weights[kept] / chance[kept]


def _truncated(weights: np.ndarray) -> np.ndarray:
    """They add up to their effective size."""
    capped = np.minimum(weights, len(weights) ** -0.5)
    return capped * capped.sum() / (capped**2).sum()
