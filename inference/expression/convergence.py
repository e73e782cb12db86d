"""The thesis's standard of convergence: R-hat below 1.1 for 99% of the gene effects."""

import numpy as np

MOST_GENE_R_HAT, LEAST_CONVERGED = 1.1, 0.99
SHORTEST_CHAIN = 8


def split_r_hat(draws: np.ndarray) -> np.ndarray:
    """Of chains by draws by anything. ArviZ's takes one element at a time: too slow for a genome."""
    if draws.shape[1] < SHORTEST_CHAIN:
        return np.full(draws.shape[2:], np.nan)
    if len(draws) == 1:
        length = draws.shape[1] // 2
        draws = draws[0, : 2 * length].reshape(2, length, *draws.shape[2:])
    half = draws.shape[1] // 2
    halves = [part for chain in draws for part in (chain[:half], chain[-half:])]
    means = np.array([part.mean(axis=0, dtype=float) for part in halves])
    within = np.mean([part.var(axis=0, ddof=1, dtype=float) for part in halves], axis=0)
    with np.errstate(all="ignore"):
        return np.sqrt((half - 1) / half + means.var(axis=0, ddof=1) / within)


def converged_share(r_hat: np.ndarray) -> float:
    return float((r_hat < MOST_GENE_R_HAT).mean())
