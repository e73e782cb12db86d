"""Answers from a mixture of fits, each weighted by how well it predicts."""

import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from itertools import combinations
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import listing, warn
from .draws import SAMPLE_DIMS
from .fit import Fit, tail_levels
from .predictive import CountBlend, TimeBlend
from .prior_share import AnswerWarning, mention_prior, unqualified
from .replacement import Replacement, decide

RIVAL_WEIGHT = 0.15
"""A model with this much weight has a say in whether an answer is settled."""
LEVELS = (0.5, *tail_levels(0.9))


class View(NamedTuple):
    """One model's answer."""

    median: float
    lower: float
    upper: float

    def in_words(self, spell: Callable[[float], str]) -> str:
        return spell(self.median) if np.isfinite(self.upper) else "no upper limit"


class Qualified(NamedTuple):
    """An averaged `answer`. If the models disagree about it, `rivals` holds the views of two.

    The models that are `set_aside` have no part in it.
    """

    answer: Any
    prior_share: float
    rivals: dict[Any, View]
    set_aside: tuple[Any, ...] = ()


class Average:
    """What `average` returns. It has the questions of its fits, with the same arguments.

    Attributes:
        fits: The fits by name.
        weights: The share of each in the answers.

    Examples:
        >>> both = {"Weibull": models.Weibull(), "log-normal": models.LogNormal()}
        >>> fits = {name: inference.fit(model, data.generator_fans()) for name, model in both.items()}
        >>> round(float(inference.average(fits).weights.sum()), 6)
        1.0
    """

    def __init__(self, fits: Mapping[Any, Fit], weights: pd.Series) -> None:
        self.fits, self.weights = dict(fits), weights
        self.used: dict[Any, Any] = {name: fits[name] for name, weight in weights.items() if weight > 0}
        self._shares = weights.to_numpy()[: len(self.used)]
        self._heaviest = next(iter(self.used.values()))
        self.data = self._heaviest.data

    def weight_of(self, holds: Callable[[Any], Any]) -> float:
        """The total weight of the models of which something holds."""
        return float(self._shares @ [bool(holds(fit.model)) for fit in self.used.values()])

    def among(self, holds: Callable[[Any], Any]) -> Self:
        """Of the models of which something holds. Some must have weight."""
        weights = self.weights[[name for name, fit in self.used.items() if holds(fit.model)]]
        return type(self)({name: self.fits[name] for name in weights.index}, weights / weights.sum())

    def draws_of(self, question: Callable[[Any], xr.DataArray]) -> Qualified:
        """Each draw comes from one model, and from the same one in every answer."""
        answers = self._asked(question)
        one_draw = max(answers, key=np.ndim).isel(dict.fromkeys(SAMPLE_DIMS, 0), drop=True)
        flat = [_flat_like(answer, one_draw) for answer in answers]
        mixed = np.concatenate([values[rows] for values, rows in zip(flat, self._rows, strict=True)])
        order = np.random.default_rng([self._heaviest.stream, 5]).permutation(len(mixed))
        coords = {str(dim): one_draw.indexes[dim] for dim in one_draw.dims}
        labelled = self._heaviest.draws.labelled(mixed[order], coords, str(one_draw.name))
        share = float(self._shares @ [answer.attrs.get("prior_share", 0.0) for answer in answers])
        quantiles = [np.quantile(values, LEVELS, axis=0, method="inverted_cdf") for values in flat]
        return Qualified(labelled.assign_attrs(prior_share=share), share, self._rivals(quantiles))

    def distribution_of(
        self, question: Callable[[Any], Any], blend: type[CountBlend | TimeBlend]
    ) -> Qualified:
        parts = self._asked(question)
        if len(parts) == 1:
            return Qualified(parts[0], parts[0].prior_share, {})
        mixed = blend(parts, self._shares)
        mixed.prior_share = float(self._shares @ [part.prior_share for part in parts])
        quantiles = [part.ppf(LEVELS)[:, None] for part in parts[: len(self._rival_names)]]
        return Qualified(mixed, mixed.prior_share, self._rivals(quantiles))

    def replacement(self, *, planned: float, failure: float, **options: Any) -> Replacement:
        """The age of replacement with the least expected cost, over the models and their parameters."""
        with _each_warning_once():
            costs = [fit.costs(planned, failure, **options) for fit in self.used.values()]
        return decide(costs, list(self._shares), self.data.last_age, self.data.unit)

    def _asked(self, question: Callable[[Any], Any]) -> list[Any]:
        with _each_warning_once(), unqualified():
            return [question(fit) for fit in self.used.values()]

    @cached_property
    def _rows(self) -> list[np.ndarray]:
        """The draws that each fit gives, evenly spaced."""
        ends = np.round(np.cumsum(self._shares) * self._heaviest.draws.count).astype(int)
        sizes = zip(self.used.values(), np.diff(ends, prepend=0), strict=True)
        return [np.linspace(0, fit.draws.count - 1, size).astype(int) for fit, size in sizes]

    @property
    def _rival_names(self) -> list[Any]:
        return [name for name, weight in self.weights.items() if weight >= RIVAL_WEIGHT]

    def _rivals(self, quantiles: list[np.ndarray]) -> dict[Any, View]:
        """Each array is a median and an interval, by the elements of an answer."""
        names = self._rival_names
        for first, second in combinations(range(len(names)), 2):
            disputed = _disagree(View(*quantiles[first]), View(*quantiles[second]))
            if disputed.any():
                return {names[i]: View(*quantiles[i][:, disputed.argmax()].tolist()) for i in (first, second)}
        return {}

    @staticmethod
    def _stated(found: Qualified, subject: str) -> Any:
        mention_prior(subject, found.prior_share)
        if found.set_aside:
            warn(
                f"The {subject} leaves out {listing(map(repr, found.set_aside))}, where the default prior "
                "decides it. The data cannot exclude what it says, so ask that fit too.",
                AnswerWarning,
            )
        if found.rivals:
            views = [f"{view.in_words('{:,.4g}'.format)} by {name!r}" for name, view in found.rivals.items()]
            warn(
                f"The data do not settle the {subject}: {', and '.join(views)}. Use its whole interval, and "
                "not its median alone.",
                AnswerWarning,
            )
        return found.answer

    def __repr__(self) -> str:
        weights = self.weights.rename_axis(None).to_string(float_format="{:.2f}".format)
        return f"An average of fits to {self.data!r}, with the weights\n{weights}"


@contextmanager
def _each_warning_once() -> Iterator[None]:
    with warnings.catch_warnings(record=True) as caught:
        yield
    for each in {str(each.message): each for each in caught}.values():
        warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def _disagree(first: View, second: View) -> np.ndarray:
    """Where each median lies outside the other's interval, or only one of them has an upper limit."""

    def is_outside(one: View, other: View) -> np.ndarray:
        return np.logical_or(one.median < other.lower, one.median > other.upper)

    are_apart = is_outside(first, second) & is_outside(second, first)
    return are_apart | (np.isinf(first.upper) != np.isinf(second.upper))


def _flat_like(answer: xr.DataArray, one_draw: xr.DataArray) -> np.ndarray:
    """As draws by elements. A model whose groups or systems are alike gives each the same answer."""
    shape = [answer.sizes.get(dim, 1) for dim in one_draw.dims]
    draws = np.asarray(answer).reshape(-1, *shape)
    return np.broadcast_to(draws, (len(draws), *one_draw.shape)).reshape(len(draws), -1)
