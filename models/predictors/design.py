"""What sets the rows of the data apart: the terms of the predictors, a failure's mode, and truncation."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import numpy as np

from ...data.spells import ends_of
from ..core.problem import Values
from ..hazards.stepped import by_spell
from ..math import Array
from ..priors.multilevel import Parameter

MODE = "failure mode"
"""Among a row's values, the position of its mode among the model's; -1 if that is not known."""
LOG_FACTOR = "log hazard factor"
"""Among a row's values, what its covariates and its frailty add to the log hazard."""


def term_dim(variable: str) -> str:
    """The dimension of a variable of effects."""
    return variable.removesuffix("_effect") + "_term"


class Predictor(NamedTuple):
    """A `parameter` whose link is linear in some terms. Their effects are `fixed`, or else in `variable`.

    If it `changes`, so do those terms within a life.
    """

    parameter: str
    range: tuple[float, float]
    variable: str
    fixed: tuple[float | None, ...]
    changes: bool = False

    @property
    def free(self) -> list[int]:
        """The positions of the terms whose effects are in the variable."""
        return [position for position, value in enumerate(self.fixed) if value is None]

    def shifted(self, values: Values, terms: Array, spells: "Spells | None") -> "Array | BySpell":
        """With `spells`, the terms have a last axis of those."""
        link = Parameter(self.parameter, self.range)
        shift: Array = 0.0
        aligned = (lambda value: value) if spells is None else by_spell
        for position, effect in enumerate(self.fixed):
            if effect is None:
                effect = values[self.variable][..., self.free.index(position), None]
            shift = shift + aligned(effect) * terms[position]
        first = shift if spells is None else shift[..., 0]
        own = link.to_natural(link.to_link(values.get(self.parameter, 0.0)) + first)
        return own if spells is None else BySpell(own, shift - by_spell(first), spells)


class Spells(NamedTuple):
    """Each is rows by spells."""

    starts: Array
    ends: Array

    @classmethod
    def starting(cls, starts: np.ndarray) -> "Spells":
        return cls(starts, ends_of(starts))


class BySpell(NamedTuple):
    """A parameter whose covariates change: its `first` value, and each spell's `shift` of that one's link."""

    first: Array
    shift: Array
    spells: Spells


class Design(NamedTuple):
    """For each predictor, its `terms` by rows. Those that change have a last axis of the rows' `spells`.

    Each row has its `mode`, if the model tells modes apart, and the age that it was `seen_by`, if any was.
    """

    terms: dict[Predictor, Array] = {}
    mode: Array | None = None
    spells: Spells | None = None
    seen_by: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["Design"]) -> "Design":
        terms = {key: np.hstack([part.terms[key] for part in parts]) for key in parts[0].terms}
        return cls(terms, *jax.tree.map(lambda *each: np.concatenate(each), *(part[1:] for part in parts)))

    @property
    def is_empty(self) -> bool:
        return not self.terms and self.mode is None and self.seen_by is None

    @property
    def effects(self) -> list[str]:
        """The names of the variables that hold them."""
        return sorted(predictor.variable for predictor in self.terms if predictor.free)

    @property
    def columns(self) -> list[Array]:
        """All that it says of the rows."""
        tables = [term for terms in self.terms.values() for term in terms]
        tables += [
            each for each in (self.mode, self.spells and self.spells.starts, self.seen_by) if each is not None
        ]
        return [column for table in tables for column in np.atleast_2d(table.T)]

    @property
    def features(self) -> list[Array]:
        """A few finite columns, in which like rows are near one another."""
        columns = self.latest()._replace(seen_by=None).columns
        columns += [term.mean(axis=-1) for key, terms in self.terms.items() if key.changes for term in terms]
        return columns if self.seen_by is None else [*columns, 1 / self.seen_by]

    def latest(self) -> "Design":
        """As if each row's last spell had held since it was new."""
        terms = {key: each[..., -1] if key.changes else each for key, each in self.terms.items()}
        return self._replace(
            terms={key._replace(changes=False): each for key, each in terms.items()}, spells=None
        )

    def shifted(self, values: Values) -> dict[str, Array]:
        """Each row's own parameters, from those at the reference setting and the effects."""
        effects = {predictor.variable for predictor in self.terms}
        own = {name: value for name, value in values.items() if name not in effects}
        for predictor, terms in self.terms.items():
            if predictor.parameter in values or predictor.parameter.endswith(LOG_FACTOR):
                own[predictor.parameter] = predictor.shifted(
                    values, terms, self.spells if predictor.changes else None
                )
        return own if self.mode is None else own | {MODE: self.mode}

    def for_any_mode(self) -> "Design":
        return self._replace(mode=None)

    def untruncated(self) -> "Design":
        return self._replace(seen_by=None)

    def take(self, rows: Array) -> "Design":
        terms = {predictor: values[:, rows] for predictor, values in self.terms.items()}
        return Design(terms, *jax.tree.map(lambda column: column[rows], self[1:]))


NO_DESIGN = Design()
