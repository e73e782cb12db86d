"""Noise that samples share, which a model of independent genes takes for signal.

A declaration gives each gene's *apparent* effects. Here each is split into a true effect and a shared error.
All is in units of the gene's standard error, in which the declaration gives an estimate the variance 1. Its
real variance is the study's *noise ratio* times the gene's own factor, and the excess over 1 is shared error.
"""

from functools import cache
from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import special, stats

from ...data import Expression
from ...models.expression.statistics import GeneStatistics
from ..core.draws import FlatDraws
from ..scoring.loo import chunks
from .answers import DrawsOfGenes
from .comparisons import comparisons_in, contrast_basis, of_interest

CHANCE = 10.0
"""Independent genes show a mean squared correlation well below this, divided by their number."""
USUAL_CORRELATION, USUAL_DEGREES = 0.15, 4
"""The mean squared correlation of real studies, and the residual degrees of freedom that it counts for."""
RATIOS = 2 ** np.arange(-2, 5.5, 0.5)
SIGNALS = 2.0 ** np.array([-10, *range(-2, 17)])
"""The first is all but no effect: a fraction of a very noisy gene's standard error would be a large one."""
EM_STEPS = 300
LEAST_WEIGHT = 1e-12
COUNTED_GENES = 100
"""The likelihood of a ratio counts so many. They exclude noise wider than the estimates, and little else."""
BIN_WIDTH, BINS, LEVELS = 0.06, 100, 256
"""Sizes are binned by their inverse hyperbolic sine, and the law of the shared part is kept as quantiles."""
SIZES = np.sinh(BIN_WIDTH * np.arange(BINS))
MOST_SIGMAS = 64
COPIES = 8
"""About how many arrays of some draws of every gene are alive at once."""


class NoisePrior(NamedTuple):
    """A gene's factor is one of `factors`. It is inverse gamma, with `factor_degrees` for each residual
    degree of freedom: few samples hide more noise.

    True effects follow a mixture of centred normals, with the variances `signals`. Each normal counts
    `added_genes` beside the study's, since few genes cannot rule small effects out.
    """

    factor_degrees: float = 2.5
    factors: ArrayLike = np.exp(np.arange(-2, 6.25, 0.5))
    signals: ArrayLike = SIGNALS
    added_genes: ArrayLike = 3 / (1 + SIGNALS)


class Variates(NamedTuple):
    """The random numbers of a split: contrasts by draws by genes, or by 1. `ratio` is a place in `RATIOS`."""

    ratio: np.ndarray
    level: np.ndarray
    normal: np.ndarray


class SharedNoise(NamedTuple):
    """Arrays have a first axis of contrasts, which `to_contrasts` takes from the coefficients.

    `unit` is each gene's standard error where sigma is 1, and `probability` that of each ratio. Given an
    apparent effect, the shared error is normal. Its mean is a `share` of that effect, and it has a `spread`.
    Those two are by ratio, size of the effect and level.
    """

    names: list[str]
    to_contrasts: np.ndarray
    from_contrasts: np.ndarray
    unit: np.ndarray
    probability: np.ndarray
    share: np.ndarray
    spread: np.ndarray

    @classmethod
    def of(cls, data: Expression, sigma: np.ndarray, prior: NoisePrior) -> Self:
        """From draws by genes of sigma."""
        genes = GeneStatistics.of(data)
        correlations = squared_correlation(data, genes), USUAL_CORRELATION
        directions = 1 / np.average(correlations, weights=[genes.degrees, USUAL_DEGREES])
        covariance = np.linalg.inv(genes.information)
        names, to_contrasts, from_contrasts = _contrasts(data, np.linalg.inv(genes.information.mean(axis=0)))
        unit = np.sqrt(np.einsum("ci,gij,cj->cg", to_contrasts, covariance, to_contrasts))
        sigma = sigma[:: max(len(sigma) // MOST_SIGMAS, 1)]
        scores = to_contrasts @ genes.estimate.T / unit
        laws = zip(*(_law(each / sigma, genes.degrees, directions, prior) for each in scores), strict=True)
        parts = to_contrasts, from_contrasts, unit, *laws
        return cls(names, *(np.array(part, np.float32) for part in parts))

    def ratios(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        """As in `Variates`. They are evenly spread quantiles, in a random order."""
        levels = ((rng.permutation(draws) + 0.5) / draws for _ in self.probability)
        return np.array(list(map(_quantiles, self.probability, levels)))[..., None]

    def errors(self, coef: np.ndarray, sigma: np.ndarray, rows: np.ndarray, drawn: Variates) -> np.ndarray:
        """The shared part of apparent `coef`. Both are coefficients by draws by the genes in `rows`."""
        apparent = np.tensordot(self.to_contrasts, coef, 1)
        standard_error = self.unit[:, None, rows] * sigma
        contrast = np.arange(len(apparent))[:, None, None]
        start = (contrast * len(RATIOS) + drawn.ratio) * BINS * LEVELS + drawn.level
        place = start + LEVELS * _bin(apparent / standard_error)
        error = self.share.take(place) * apparent + self.spread.take(place) * standard_error * drawn.normal
        return np.tensordot(self.from_contrasts.T, error, 1)

    def taken_out(self, draws: FlatDraws, seed: int) -> xr.Dataset:
        """The posterior with true effects in `coef`, and with `shared_error` and `noise_ratio`."""
        rng, coef, sigma = np.random.default_rng([seed, 7]), draws.shaped("coef"), draws["sigma"]
        ratio, error, rows = self.ratios(draws.count, rng), np.empty_like(coef), np.arange(sigma.shape[1])
        for some in chunks(np.arange(draws.count), COPIES * coef[0].size):
            drawn = variates(ratio[:, some], len(rows), rng)
            found = self.errors(coef[some].transpose(2, 0, 1), sigma[some], rows, drawn)
            error[some] = found.transpose(1, 2, 0)
        apparent = draws.posterior["coef"]
        shared = apparent.copy(data=error.reshape(apparent.shape))
        ratios = draws.labelled(RATIOS[ratio[..., 0].T], {"contrast": self.names}, "noise_ratio")
        return draws.posterior.assign(coef=apparent - shared, shared_error=shared, noise_ratio=ratios)

    def taken_out_of(self, draws_of: DrawsOfGenes, seed: int) -> DrawsOfGenes:
        """Only each gene's own law is asked about, so all genes may share their random numbers."""

        @cache
        def drawn(count: int) -> Variates:
            rng = np.random.default_rng([seed, 8])
            return variates(self.ratios(count, rng), 1, rng)

        def true_draws(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            coef, sigma = draws_of(rows)
            return coef - self.errors(coef, sigma, rows, drawn(len(sigma))), sigma

        return true_draws


def variates(ratio: np.ndarray, genes: int, rng: np.random.Generator) -> Variates:
    shape = (*ratio.shape[:2], genes)
    return Variates(ratio, rng.integers(LEVELS, size=shape), rng.standard_normal(shape, np.float32))


def _contrasts(data: Expression, covariance: np.ndarray) -> tuple[list[str], np.ndarray, np.ndarray]:
    """Their names, and the maps from coefficients and back.

    Each is split by itself, so its error is made independent of those before it. The term of interest leads.
    """
    basis, is_contrast = contrast_basis(data)
    wanted = {name for each in of_interest(comparisons_in(data), None) for name in each.weights}
    order = sorted(
        np.flatnonzero(is_contrast), key=lambda position: data.coefficients[position] not in wanted
    )
    root = np.linalg.cholesky(basis[order] @ covariance @ basis[order].T)
    root /= root.diagonal()
    names = [data.coefficients[position] for position in order]
    return names, np.linalg.solve(root, basis[order]), root.T @ np.linalg.inv(basis).T[order]


def _law(
    scores: np.ndarray, degrees: int, directions: float, prior: NoisePrior
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The probabilities, shares and spreads of one contrast, from draws by genes of its z scores.

    The ratio compares noise along a few shared `directions` in one contrast and in the residuals, so its
    prior is F.
    """
    factor_degrees, factors, signals, added_genes = map(np.asarray, prior)
    shape = factor_degrees * degrees / 2
    log_factor = special.log_softmax(stats.invgamma.logpdf(factors, shape, scale=shape) + np.log(factors))
    noise = RATIOS[:, None, None, None] * factors
    signal, size = signals[:, None], SIZES[:, None, None]
    density = np.exp(log_factor + _log_normal(size, signal + noise)).sum(axis=-1)
    frequency = np.bincount(_bin(scores).ravel(), minlength=BINS) / scores.size
    weights = _mixture_weights(density, frequency, signals, added_genes / scores.shape[1])
    log_likelihood = np.log(np.einsum("rsw,rw->rs", density, weights)) @ frequency
    log_prior = stats.f.logpdf(RATIOS, directions, degrees * directions) + np.log(RATIOS)
    probability = special.softmax(log_prior + min(COUNTED_GENES, scores.shape[1]) * log_likelihood)

    shared = np.maximum(noise - 1, 0)
    log_odds = np.log(weights)[:, None, :, None] + log_factor + _log_normal(size, signal + shared)
    odds = special.softmax(log_odds.reshape(len(RATIOS), BINS, -1), axis=-1)
    share = shared / (signal + shared)
    parts = (each.reshape(len(RATIOS), -1) for each in (share, np.sqrt(share * signal)))
    share, spread = np.swapaxes(list(map(_tabulated, odds, *parts)), 0, 1)
    return probability, share, spread


def _mixture_weights(
    density: np.ndarray, frequency: np.ndarray, signals: np.ndarray, added_shares: np.ndarray
) -> np.ndarray:
    """By EM, at each ratio (Stephens 2017). `density` is ratios by sizes by signals."""
    weights = np.tile(special.softmax(-np.log(signals) / 2), (len(RATIOS), 1))
    for _ in range(EM_STEPS):
        weights *= ((frequency[:, None] / (density @ weights[..., None])).mT @ density)[:, 0]
        weights += added_shares
        weights = np.maximum(weights / weights.sum(axis=1, keepdims=True), LEAST_WEIGHT)
    return weights


def _tabulated(odds: np.ndarray, share: np.ndarray, spread: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sizes by levels, from each size's `odds` of the pairs of a share and a spread."""
    order = np.argsort(share)
    chosen = order[[_quantiles(each[order], (np.arange(LEVELS) + 0.5) / LEVELS) for each in odds]]
    return share[chosen], spread[chosen]


def _quantiles(probability: np.ndarray, levels: np.ndarray) -> np.ndarray:
    return np.searchsorted(probability.cumsum()[:-1], levels)


def _bin(scores: np.ndarray) -> np.ndarray:
    return np.minimum(np.arcsinh(np.abs(scores)) / BIN_WIDTH + 0.5, BINS - 1).astype(np.int32)


def _log_normal(size: np.ndarray, variance: np.ndarray) -> np.ndarray:
    return -(np.log(variance) + size**2 / variance) / 2


def squared_correlation(data: Expression, genes: GeneStatistics) -> float:
    """The mean over pairs of genes, from how unevenly the residuals spread over the samples (Efron 2009)."""
    degrees = genes.degrees
    if degrees < 2:
        return 0.0
    root_weights = np.sqrt(data.weights)
    moderated = genes.variance + np.median(genes.variance)  # So that a few wild genes do not decide it.
    residuals = root_weights * (data.values - genes.estimate @ data.design.T) / np.sqrt(moderated)[:, None]
    share = (residuals**2).sum(axis=1) / (residuals**2).sum()
    expected = np.eye(len(data.samples))
    for direction in np.moveaxis(np.linalg.inv(np.linalg.cholesky(genes.information)), 1, 0):
        fitted = root_weights * (direction @ data.design.T)
        expected -= (share[:, None] * fitted).T @ fitted
    observed = degrees * residuals.T @ residuals / (residuals**2).sum()
    unevenness = ((observed - expected) ** 2).sum() / ((degrees - 1) * (degrees + 2))
    return max(float(unevenness) - CHANCE / len(data.genes), 0.0)
