"""The marginal likelihood, by bridge sampling (Meng and Wong 1996) where it has no closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..importance.mixture import Mixture

DEGREES = 30.0
MOST_ERROR = 0.5
REACH = 500.0
FEWEST_DRAWS = 400
NO_EVIDENCE = "it has no marginal likelihood"


@dataclass(frozen=True, repr=False)
class Evidence:
    """The log of a model's marginal likelihood.

    Attributes:
        value: The estimate.
        error: Its Monte Carlo standard error, which is 0 for a closed form or quadrature.

    Examples:
        >>> inference.fit(models.Weibull(), data.generator_fans()).log_evidence().error < 0.02
        True
    """

    value: float
    error: float = 0.0

    def __repr__(self) -> str:
        return f"Log evidence {self.value:,.3f} (standard error {self.error:.2g})"


def learnt_prior(model: str) -> ValueError:
    return ValueError(
        f"The prior of {model} was learnt from these data, so its marginal likelihood counts them twice and "
        "is no Bayes factor. Compare it by LOO."
    )


@np.errstate(all="ignore")
def by_bridge(
    log_density: Callable[[np.ndarray], np.ndarray], points: np.ndarray, chains: int, seed: int
) -> Evidence:
    """From the density with all its constants, and its draws. Half of each chain shapes the proposal."""
    from arviz_stats.base import array_stats

    if len(points) < FEWEST_DRAWS:
        raise ValueError(f"The evidence needs at least {FEWEST_DRAWS} draws. Fit again with more draws=.")
    rng, by_chain = np.random.default_rng([seed, 8]), points.reshape(chains, -1, points.shape[1])
    early, late = (np.concatenate(half) for half in np.array_split(by_chain, 2, axis=1))
    proposal = Mixture.fitted(early[np.isfinite(early).all(axis=1)], DEGREES, rng)
    of_draws, of_proposals = (
        log_density(each) - proposal.log_density(each) for each in (late, proposal.draw(len(late), rng))
    )
    # A draw that has rounded to the end of its range lies where the proposal never goes.
    of_draws, of_proposals = np.nan_to_num(of_draws, nan=np.inf), np.nan_to_num(of_proposals, nan=-np.inf)

    def overlaps(value: float) -> tuple[np.ndarray, np.ndarray]:
        return special.expit(value - of_draws), special.expit(of_proposals - value)

    centre = np.median(of_draws)
    value = optimize.brentq(lambda value: np.subtract(*overlaps(value)).sum(), centre - REACH, centre + REACH)
    seen, proposed = overlaps(value)
    effective = min(float(array_stats.ess(seen.reshape(chains, -1), method="mean")), len(seen))
    error = np.sqrt(
        seen.var() / seen.mean() ** 2 / effective + proposed.var() / proposed.mean() ** 2 / len(late)
    )
    if not error < MOST_ERROR:  # The variance formula has broken down by then.
        raise ValueError(
            f"The evidence cannot be estimated from {len(points):,} draws of {points.shape[1]:,} parameters. "
            "Fit again with more draws=, or compare by LOO."
        )
    return Evidence(value, float(error))
