"""Rank fits of the same data by LOO, folds or evidence."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ...data import DataError
from ...data.errors import counted, listing, warn
from ..core.diagnostics import ConvergenceWarning
from ..core.fit import Fit
from .loo import Loo, standard_error
from .measures import require_same_measure
from .weights import plausibility_weights, require_settled, without_slight


def compare(fits: Mapping[Any, Fit], *, by: str | None = None) -> pd.DataFrame:
    """Rank fits of the same data by how well they predict what they have not seen.

    Args:
        fits: The fits by name.
        by: What to leave out, as in `Fit.loo`; or "evidence", to rank them by `Fit.log_evidence`.

    Returns:
        A row for each fit, best first. `elpd` is the score and `se` its standard error. `elpd_diff` is the
            distance from the best and `diff_se` its standard error. `p` is the effective number of
            parameters, `weight` the model's share in `average`, and `unreliable` the count of doubtful
            observations. By evidence, the columns are `log_evidence` with its `error`, `log_bayes_factor`
            against the best, and the `probability` of each model if all were equally likely before.

    Raises:
        DataError: If the fits score different things, or if scores that could not be repaired may change the
            weights or the ranking.

    Examples:
        >>> both = {"constant": models.ConstantRate(), "power law": models.PowerLaw()}
        >>> fits = {name: inference.fit(model, data.musa()) for name, model in both.items()}
        >>> list(inference.compare(fits).index)
        ['power law', 'constant']
    """
    if by == "evidence":
        return by_evidence(fits)
    ranked = dict(sorted(shared_scores(fits, by).items(), key=lambda item: -item[1].elpd))
    weights = plausibility_weights(ranked).to_dict()
    best = next(iter(ranked.values()))
    counts = best.pointwise["count"].to_numpy()
    elpds = np.array([score.pointwise["elpd"] for score in ranked.values()])
    table = pd.DataFrame(
        {
            "elpd": [score.elpd for score in ranked.values()],
            "se": [score.se for score in ranked.values()],
            "elpd_diff": [score.elpd - best.elpd for score in ranked.values()],
            "diff_se": [standard_error(elpd - elpds[0], counts) for elpd in elpds],
            "p": [score.p for score in ranked.values()],
            "weight": [weights[name] for name in ranked],
            "unreliable": [score.unreliable for score in ranked.values()],
        },
        index=pd.Index(list(ranked), name="model", tupleize_cols=False),
    )
    table.attrs["by"] = by or next(iter(fits.values())).scorer.units[0]
    return table


def by_evidence(fits: Mapping[Any, Fit]) -> pd.DataFrame:
    _require_same_data(fits)
    found = {}
    for name, fit in fits.items():
        try:
            found[name] = fit.log_evidence()
        except ValueError as error:
            raise ValueError(f"{name!r}: {error}") from None
    require_same_measure(fits)
    _mention_unconverged(fits)
    table = pd.DataFrame(
        [(each.value, each.error) for each in found.values()],
        pd.Index(list(found), name="model", tupleize_cols=False),
        ["log_evidence", "error"],
    ).sort_values("log_evidence", ascending=False, kind="stable")
    table["log_bayes_factor"] = table["log_evidence"] - table["log_evidence"].iloc[0]
    table["probability"] = special.softmax(table["log_evidence"].to_numpy())
    table.attrs["by"] = "evidence"
    return table


def weights_of(fits: Mapping[Any, Fit], by: str | None) -> pd.Series:
    """In an average, heaviest first."""
    if by != "evidence":
        return plausibility_weights(shared_scores(fits, by))
    return without_slight(by_evidence(fits)["probability"])


def _mention_unconverged(fits: Mapping[Any, Fit]) -> None:
    for name, fit in fits.items():
        if not fit.diagnostics().ok:
            warn(f"{name!r}: {fit.diagnostics()}", ConvergenceWarning)


def shared_scores(fits: Mapping[Any, Fit], by: str | None) -> dict[Any, Loo]:
    """Each fit's scores of the observations that all can score. Doubts that may matter are refused."""
    _require_same_data(fits)
    own_scores = {name: fit.scorer.by_row(fit.scorer.scores(by)) for name, fit in fits.items()}
    scores = _on_shared_observations(own_scores)
    require_same_measure(fits)
    require_settled(scores, [name for name, fit in fits.items() if not fit.scorer.tolerates_doubt])
    _mention_unconverged(fits)
    for name, score in scores.items():
        score.warn_if_unreliable(f"{name!r}: ")
    return scores


def _require_same_data(fits: Mapping[Any, Fit]) -> None:
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(fit, Fit) for fit in fits.values()):
        raise TypeError("compare takes a dict from names to fits, as in compare({'power law': fit, ...}).")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if fit.data.digest() != reference.data.digest():
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data, so their scores cannot be compared: "
                f"{reference.data!r} and {fit.data!r}. Fit every model to the same data, in the same unit."
            )
    names = {fit.scorer.scores_modes: name for name, fit in fits.items()}
    if {True, False} <= names.keys():
        raise DataError(
            f"{names[True]!r} scores the mode of each failure as well as its age, and {names[False]!r} only "
            "the age, so they cannot be compared. Compare models that all tell the modes apart, or none."
        )
    if len({_modes_in(fit.data) for fit in fits.values() if fit.scorer.scores_modes}) > 1:
        raise DataError("These fits' data give the failures different modes. Fit every model to one set.")


def _modes_in(data: Any) -> bytes:
    """Which failures share a mode, whatever the modes are called."""
    return np.where(data.mode < 0, -1, pd.factorize(data.mode)[0]).tobytes()


def _on_shared_observations(scores: dict[Any, Loo]) -> dict[Any, Loo]:
    scored = {name: score.pointwise["elpd"].notna().to_numpy() for name, score in scores.items()}
    shared = np.all(list(scored.values()), axis=0)
    if not shared.any():
        raise DataError("No observation can be scored by every model. Use proper priors, or more data.")
    left_out = np.any(list(scored.values()), axis=0) & ~shared
    if left_out.any():
        needy = listing(repr(name) for name, mask in scored.items() if (left_out & ~mask).any())
        warn(
            f"{counted(int(left_out.sum()), 'observation')} of {len(shared)} left out of every model's "
            f"score, because {needy} cannot predict there under an improper prior.",
            in_python="Proper priors would score them.",
        )
    return {name: replace(score, pointwise=score.pointwise[shared]) for name, score in scores.items()}
