"""Answers from a mixture of fits, each weighted by how well it predicts."""

from collections.abc import Callable, Mapping
from functools import cached_property
from itertools import combinations
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ..core.draws import SAMPLE_DIMS, tail_levels
from ..core.fit import Fit
from .answering import RIVAL_WEIGHT, Answering, Qualified, View, each_warning_once
from .predictive import CountBlend, CountPredictive, TimeBlend
from .prior_share import unqualified

LEVELS = (0.5, *tail_levels(0.9))


class Average(Answering):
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
        self._heaviest = next(iter(self.used.values()))
        self.data = self._heaviest.data

    @property
    def used(self) -> dict[Any, Any]:
        return {name: self.fits[name].answering for name, weight in self.weights.items() if weight > 0}

    @property
    def _shares(self) -> np.ndarray:
        return self.weights.to_numpy()[: len(self.used)]

    def among(self, holds: Callable[[Any], Any]) -> Self:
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

    def distribution_of(self, question: Callable[[Any], Any]) -> Qualified:
        parts = self._asked(question)
        if len(parts) == 1:
            return Qualified(parts[0], parts[0].prior_share, {})
        blend = CountBlend if isinstance(parts[0], CountPredictive) else TimeBlend
        mixed = blend(parts, self._shares)
        mixed.prior_share = float(self._shares @ [part.prior_share for part in parts])
        quantiles = [part.ppf(LEVELS)[:, None] for part in parts[: len(self._rival_names)]]
        return Qualified(mixed, mixed.prior_share, self._rivals(quantiles))

    def _asked(self, question: Callable[[Any], Any]) -> list[Any]:
        with each_warning_once(), unqualified():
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

    def __repr__(self) -> str:
        weights = self.weights.rename_axis(None).to_string(float_format="{:.2f}".format)
        return f"An average of fits to {self.data!r}, with the weights\n{weights}"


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
