"""LOO by group, of lives or of wear."""

import numpy as np
import pandas as pd

from ...data import DataError
from ..posterior import Posterior
from . import marginals
from .loo import Loo, most_pareto_k, pointwise, psis
from .scorer import Scorer

REMEDY = "A large group decides the shared parameters, so the draws cannot stand in for a fit without it."


def by_integration(scorer: Scorer, posterior: Posterior) -> Loo:
    """A group's own parameters are integrated out at each draw of the rest, and PSIS does the remainder."""
    plate = marginals.Plate.of(posterior, "group")
    return _labelled(scorer, *marginals.scores_by(plate, scorer.draws, scorer.efficiency, scorer.seed))


def by_sums(scorer: Scorer, log_likelihood: np.ndarray) -> Loo:
    """Of groups that have no parameters of their own. The `log_likelihood` is draws by groups."""
    count, groups = log_likelihood.shape
    if groups < 2:
        raise DataError("by='group' needs two or more groups.")
    scores = psis(lambda chunk: log_likelihood[:, chunk], np.arange(groups), count, scorer.efficiency)
    return _labelled(scorer, scores, count)


def _labelled(scorer: Scorer, scores: np.ndarray, draws: int) -> Loo:
    index = pd.Index(scorer.data.groups, name="group")
    return Loo(pointwise(scores, index), "group", most_pareto_k(draws), REMEDY)
