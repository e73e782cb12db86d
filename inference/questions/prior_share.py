"""How much of an answer comes from the prior.

Raising the prior to a power just above 1 narrows an answer by the share of its precision that the prior
supplies: not at all where the data decide, and in proportion where they say nothing. That derivative is a
covariance over the draws, so it needs no refit.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ...data.errors import warn

MOSTLY = 0.5
TRIMMED = 0.005
FEWEST_DRAWS = 100


class AnswerWarning(UserWarning):
    """One answer of a fit needs care, though the fit may be sound."""


@contextmanager
def unqualified() -> Iterator[None]:
    """For callers that put those warnings into their own words."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AnswerWarning)
        yield


def prior_share(answer: np.ndarray, log_prior: np.ndarray) -> float:
    """The largest share among the elements of a positive answer, less twice its Monte Carlo error.

    Both arrays have a first axis of draws, and they broadcast. The answer is taken on the log scale.
    """
    if len(answer) < FEWEST_DRAWS or not np.any(log_prior):
        return 0.0
    with np.errstate(all="ignore"):
        logs = np.log(answer)
        is_finite = np.isfinite(logs)
        lowest = logs.min(axis=0, where=is_finite, initial=np.inf)
        highest = logs.max(axis=0, where=is_finite, initial=-np.inf)
        logs = np.clip(logs, lowest, highest)
        logs = np.clip(logs, *np.quantile(logs, [TRIMMED, 1 - TRIMMED], axis=0))
        squares = (logs - logs.mean(axis=0)) ** 2
        terms = (1 - squares / squares.mean(axis=0)) * (log_prior - log_prior.mean(axis=0))
        shares = terms.mean(axis=0) - 2 * terms.std(axis=0) / np.sqrt(len(terms))
    return float(np.clip(np.nan_to_num(shares).max(), 0.0, 1.0))


def mention_prior(subject: str, share: float) -> None:
    if share > MOSTLY:
        warn(
            f"The {subject} comes mostly from the prior, because these data say little about it. Rely on it "
            "only if you believe the priors. In priors=, a number fixes a parameter that you know.",
            AnswerWarning,
        )
