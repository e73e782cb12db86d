"""Whether a user's formula is what it claims to be: a log survival, a cumulative hazard or a mean count."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .priors import Prior, draw

DRAWS, AGES = 20, 25
EARLIEST = 1e-3
"""As a share of the greatest age."""
TOLERANCE = 1e-6
MOST_FAULTY = 0.85
"""A sound formula may fail at some draws, where a prior is wider than the range in which it holds."""


class Claim(NamedTuple):
    """Times its `sign`, what a model makes of the formula is 0 at age 0 and never falls."""

    sign: int
    wrong_side: str
    wrong_way: str
    meaning: str


CLAIMS = {
    "log_survival": Claim(
        -1, "is above 0", "rises with age", "the logarithm of the chance to survive past t"
    ),
    "cumulative_hazard": Claim(
        -1, "is negative", "falls with age", "the integral of the hazard from age 0 to t"
    ),
    "mean_count": Claim(
        1, "is negative", "falls with age", "the expected number of failures from age 0 to t"
    ),
}


def require_claim(model: Any, formula: Callable[..., Any], priors: Mapping[str, Prior], data: Any) -> None:
    """It is tried at draws from the priors, and at ages up to the greatest in the data."""
    claim, rng = CLAIMS[model.formula], np.random.default_rng(0)
    ages = data.last_age * np.append(0.0, np.geomspace(EARLIEST, 1, AGES))
    draws = {name: draw(prior, (DRAWS,), rng) for name, prior in priors.items()}
    points = [model.completed({name: each[i] for name, each in draws.items()}) for i in range(DRAWS)]
    with np.errstate(all="ignore"):
        curves = claim.sign * np.array([np.broadcast_to(formula(ages, each), ages.shape) for each in points])
        faults = {
            claim.wrong_side: (curves < -TOLERANCE).any(axis=1),
            claim.wrong_way: (np.diff(curves) < -TOLERANCE * (1 + np.abs(curves[:, 1:]))).any(axis=1),
            "is not 0 at age 0": np.abs(curves[:, 0]) > TOLERANCE,
        }
    faulty = np.any(list(faults.values()), axis=0).sum()
    if faulty > MOST_FAULTY * DRAWS:
        found = " and ".join(fault for fault, where in faults.items() if where.any())
        raise ValueError(
            f"{type(model).__name__}.{model.formula} {found}, at {faulty} "
            f"of {DRAWS} draws from its priors. It must return {claim.meaning}."
        )
