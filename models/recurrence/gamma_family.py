"""The priors under which the power law's level is Gamma given the shape, and what follows from that.

With L the mean count at the last age T, the likelihood is L^n exp(-L E(shape)) times a function of the
shape alone. So L integrates out, and one dimension is left for quadrature.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import special

from ..core.numerics import Grid, draw_log_gamma
from ..math import Array
from .history import History

LOG_SHAPE_RANGE = (-230.0, 25.0)


class GammaFamily(NamedTuple):
    """shape ~ Gamma(power, a) and (y / scale)^shape ~ Gamma(m, exp(log_rate)), with one entry per process.

    With m = 0 the prior is improper: shape^(power - 1), and flat in the log of the level.
    """

    power: Array
    a: Array
    m: Array
    log_y: Array
    log_rate: Array

    @classmethod
    def conjugate(cls, m: float, a: float, y: np.ndarray) -> Self:
        ones = np.ones(len(y))
        return cls(m * ones, a * ones, m * ones, np.log(y), 0 * ones)

    def log_level_rate(self, history: History, shape: np.ndarray) -> np.ndarray:
        """L | shape is Gamma(n + m, rate); this is the log of that rate. `shape` is processes by nodes."""
        with np.errstate(divide="ignore"):
            from_prior = np.where(self.m[:, None] > 0, self.log_prior_rate(history, shape), -np.inf)
            return np.logaddexp(np.log(history.relative_exposure(shape)), from_prior)

    def log_prior_rate(self, history: History, shape: np.ndarray) -> np.ndarray:
        return shape * (self.log_y - np.log(history.last_age))[:, None] + self.log_rate[:, None]

    def log_joint(self, history: History, log_shape: np.ndarray) -> np.ndarray:
        """The log density of the data and the log shape; up to a constant if the prior is improper."""
        power, a, m = self.power[:, None], self.a[:, None], self.m[:, None]
        shape = np.exp(log_shape)
        size = history.failures[:, None] + m
        constant = np.where(m > 0, special.xlogy(power, a) - special.gammaln(power) - special.gammaln(m), 0.0)
        prior = power * log_shape - a * shape + m * self.log_prior_rate(history, shape) + constant
        level = special.gammaln(size) - size * self.log_level_rate(history, shape)
        return prior + level + history.log_timing(shape)

    def log_shape_grid(self, history: History, nodes: int) -> Grid:
        """The posterior of the log shape. Its `log_integral` is the log marginal likelihood."""
        low, high = (np.full(history.size, limit) for limit in LOG_SHAPE_RANGE)
        return Grid.around_peak(lambda log_shape: self.log_joint(history, log_shape), low, high, nodes)

    def draw(self, size: tuple[int, ...], rng: np.random.Generator) -> dict[str, np.ndarray]:
        shape = np.exp(draw_log_gamma(self.power, size, rng)) / self.a
        log_count = draw_log_gamma(self.m, size, rng) - self.log_rate
        return {"shape": shape, "log_scale": self.log_y - log_count / shape}
