"""Whether a gene fit can be trusted: its chains agree, and its truncation has room."""

from dataclasses import replace

import numpy as np
import xarray as xr

from ...data.errors import warn
from ...models import BNPRegression, MixtureRegression
from ...models.core.model import is_variant
from ...models.expression.base import MOST_TRUNCATION, ExpressionModel
from ...models.expression.sticks import stick_shapes
from ..core.diagnostics import ConvergenceWarning

MOST_GENE_R_HAT, LEAST_CONVERGED = 1.1, 0.99
"""The thesis's standard: R-hat below 1.1 for 99% of the gene effects."""
SHORTEST_CHAIN = 8
MOST_LAST_WEIGHT, WANTED_LAST_WEIGHT = 0.01, 0.001
ENLARGEMENTS = (2, 4, 8)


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


class ChosenTruncation(int):
    """One that a fit chose. Unlike one that a user stated, it may be enlarged again."""


def with_room(model: ExpressionModel, posterior: xr.Dataset, largest: float) -> ExpressionModel:
    """The model, or a larger one if the last stick holds much that an endless process would spread further.

    A stated truncation gets a warning, as does one that would pass the `largest` that the engine takes.
    """
    log_weight = posterior["log_weight"].to_numpy()
    size, last = log_weight.shape[-1], float(np.exp(log_weight[..., -1]).mean())
    has_sticks = {"stick_left", "concentration"} <= set(posterior)  # A user's weights may be finite.
    if not (isinstance(model, BNPRegression | MixtureRegression) and has_sticks) or last <= MOST_LAST_WEIGHT:
        return model
    # What the sticks leave falls geometrically, but with a discount only as a power of their number.
    taken, left = stick_shapes(float(posterior["concentration"].mean()), model.discount, MOST_TRUNCATION)
    decay = dict(enumerate(np.log1p(taken / left).cumsum(), start=2))
    sizes = [min(factor * size, MOST_TRUNCATION) for factor in ENLARGEMENTS]
    expected = {each: last ** (decay[each] / decay[size]) for each in (*sizes, MOST_TRUNCATION)}
    enough = next((each for each in sizes if expected[each] <= WANTED_LAST_WEIGHT), sizes[-1])
    is_stated = not isinstance(model.truncation, ChosenTruncation | None)
    if not is_stated and expected[MOST_TRUNCATION] > MOST_LAST_WEIGHT:
        raise ValueError(
            f"{model.call()} spreads its weight too far: even {MOST_TRUNCATION:,} sticks would lump over "
            f"{MOST_LAST_WEIGHT:.0%} of it into the last. Give a smaller discount or concentration, or state "
            "truncation= to fit a model that is cut off there."
        )
    if not is_stated and enough <= largest:
        return replace(model, truncation=ChosenTruncation(enough))
    if enough > largest and is_variant(model) and not is_stated:  # Blocked Gibbs may have refused it.
        raise ValueError(
            f"{model.call()} needs about {enough:,} sticks, which is more than this engine can have for so "
            "many genes. Take fewer genes, or state truncation= to fit a model that is cut off there."
        )
    engine = "" if enough <= largest else " and engine='gibbs', or with fewer genes"
    warn(
        f"The truncation binds: {last:.1%} of the weight lies beyond the first {size - 1:,} "
        "sticks, and is lumped into the last.",
        ConvergenceWarning,
        in_python=f"Fit again with truncation={enough}{engine}.",
    )
    return model
