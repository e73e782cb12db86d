"""Fit and compare a command's candidates, and sort the doubts about them by whether they can matter."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ... import inference
from ...data.errors import counted, finding_of, listing, warn
from ...inference.core.weights import DoubtfulScoreError
from ...models.core.model import ImproperPosteriorError
from ..wording import joined
from .answer import is_close

RESTATED = (".*This fit cannot be trusted", ".*LOO is unreliable")
"""The library's warnings that `Contest` gives in the command line's terms."""
LEFT_OUT = "its vague prior needs more failures, or a system that was watched from new."
CHECK_OUTLIERS = "Check any outliers for errors."
LEAST_ALLOWANCE = 2.0
"""The elpd by which the score of a doubtful observation is taken to be wrong, or twice its p if more."""
MORE_DRAWS_FACTOR, FEWEST_MORE_DRAWS = 4, 1000


@contextmanager
def findings() -> Iterator[list[str]]:
    """Collects the warnings of a step, and fills the list when it ends."""
    found: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        for pattern in RESTATED:
            warnings.filterwarnings("ignore", pattern)
        yield found
    found += [finding_of(each.message) for each in caught if issubclass(each.category, UserWarning)]


class Screen(NamedTuple):
    """Whether to try a model, and then whether to keep its fit, given the fits kept so far.

    Without `scores_alone`, a lone candidate is spared the time of LOO.
    """

    tries: Callable[[Any, list[Any]], bool] = lambda model, earlier: True
    keeps: Callable[[Any, list[Any]], bool] = lambda fit, earlier: True
    scores_alone: bool = True


EVERY_MODEL = Screen()


@dataclass(frozen=True)
class Contest:
    """`ranked` holds the fits, best first. `remarks` are about each model, and `notes` about the contest."""

    ranked: dict[str, Any]
    table: pd.DataFrame
    remarks: dict[str, list[str]]
    notes: list[str]

    @classmethod
    def of(
        cls,
        candidates: Mapping[str, Any],
        data: Any,
        engine: str,
        screen: Screen = EVERY_MODEL,
        **options: Any,
    ) -> "Contest":
        """Fit each model that can be fitted and scored, with `engine` where it applies."""
        engines = _engines(candidates, engine)
        fits: dict[str, Any] = {}
        remarks: dict[str, list[str]] = {}
        notes: list[str] = []
        is_scored = screen.scores_alone or len(candidates) > 1
        for name, model in candidates.items():
            if not screen.tries(model, list(fits.values())):
                continue
            try:
                with findings() as remarks[name]:
                    fit = inference.fit(model, data, engine=engines[name], **options)
                    if is_scored:
                        fit.scorer.scores()
                if screen.keeps(fit, list(fits.values())):
                    fits[name] = fit
            except ImproperPosteriorError:
                notes.append(f"{name} was left out: {LEFT_OUT}")
        if not is_scored:
            return cls(fits, pd.DataFrame(index=list(fits)), remarks, notes)
        while True:
            try:
                with findings() as about_scores:
                    table = inference.compare(fits)
                return cls({name: fits[name] for name in table.index}, table, remarks, notes + about_scores)
            except DoubtfulScoreError as error:
                share = _doubtful_share(fits.pop(error.model))
                notes.append(
                    f"{error.model} was left out: its score is doubtful for {share}. {CHECK_OUTLIERS}"
                )

    def doubts(self, weights: Mapping[str, float]) -> tuple[list[str], list[str]]:
        """Those that bear on answers with these weights, and those that cannot change them."""
        pressing: list[str] = []
        minor = list(self.notes)
        alike: dict[tuple[str, bool], list[str]] = {}
        for name, fit in self.ranked.items():
            is_used = weights.get(name, 0) > 0
            doubts = pressing if is_used else minor
            doubts.extend(f"{name}: {remark}" for remark in self.remarks[name])
            if not fit.diagnostics().ok:
                doubts.append(_about_chains(name, fit, is_used))
            if len(self.ranked) > 1 and self.table["unreliable"][name]:
                matters = is_used and fit.scorer.tolerates_doubt and self._could_be_caught(name)
                alike.setdefault((_doubtful_share(fit), matters), []).append(name)
        for (share, matters), names in alike.items():
            doubts = pressing if matters else minor
            doubts.append(_about_scores(names, share, matters))
        return pressing, minor

    def _could_be_caught(self, name: str) -> bool:
        """A doubtful score is too high, if anything."""
        scores = self.ranked[name].scorer.scores()
        doubtful = scores.pointwise[scores.pareto_k > scores.most_k]
        allowance = doubtful["count"] @ np.fmax(2 * doubtful["p"], LEAST_ALLOWANCE)
        return bool(is_close(self.table, allowance).drop(name).any())


def _engines(candidates: Mapping[str, Any], engine: str) -> dict[str, str]:
    usable = [name for name, model in candidates.items() if engine in ["auto", *inference.engines(model)]]
    if not usable:
        raise ValueError(f"The engine {engine!r} fits none of the models for these data. Leave --engine out.")
    if others := [name for name in candidates if name not in usable]:
        warn(f"The engine {engine!r} does not apply to {listing(others)}, so the best that does was used.")
    return {name: engine if name in usable else "auto" for name in candidates}


def _about_chains(name: str, fit: Any, is_used: bool) -> str:
    found = " ".join(fit.diagnostics().findings)
    if not is_used:
        return f"The fit of {name} is doubtful, but no answer uses it. {found}"
    draws = max(MORE_DRAWS_FACTOR * fit.posterior.sizes["draw"], FEWEST_MORE_DRAWS)
    remedy = "without --engine" if "doubt" in fit.notes else f"with --draws {draws}"
    return f"The fit of {name} cannot be trusted, nor can the answers below. {found} Run again {remedy}."


def _doubtful_share(fit: Any) -> str:
    scores = fit.scorer.scores()
    return f"{scores.unreliable:,} of {counted(scores.n, scores.by)}"


def _about_scores(names: list[str], share: str, matters: bool) -> str:
    if len(names) == 1:
        found = f"The score of {names[0]} is doubtful for {share}"
        which = "it"
    else:
        found = f"The scores of {joined(names)} are each doubtful for {share}"
        which = "any of them"
    if matters:
        return f"{found}, so {which} may have too much weight in the answers. {CHECK_OUTLIERS}"
    return f"{found}, which cannot change the choice of model."
