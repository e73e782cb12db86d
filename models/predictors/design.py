"""What sets the rows of the data apart: the terms of the predictors, and the mode of a failure."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.problem import Values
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
    """A `parameter` whose link is linear in some terms. Their effects are `fixed`, or else in `variable`."""

    parameter: str
    range: tuple[float, float]
    variable: str
    fixed: tuple[float | None, ...]

    @property
    def free(self) -> list[int]:
        """The positions of the terms whose effects are in the variable."""
        return [position for position, value in enumerate(self.fixed) if value is None]

    def shifted(self, values: Values, terms: Array) -> Array:
        link = Parameter(self.parameter, self.range)
        linked = link.to_link(values.get(self.parameter, 0.0))
        for position, effect in enumerate(self.fixed):
            if effect is None:
                effect = values[self.variable][..., self.free.index(position), None]
            linked = linked + effect * terms[position]
        return link.to_natural(linked)


class Design(NamedTuple):
    """For each predictor, its `terms` by rows; and each row's `mode`, if the model tells modes apart."""

    terms: dict[Predictor, Array] = {}
    mode: Array | None = None

    @classmethod
    def joined(cls, parts: Sequence["Design"]) -> "Design":
        terms = {
            predictor: np.hstack([part.terms[predictor] for part in parts]) for predictor in parts[0].terms
        }
        modes = [part.mode for part in parts if part.mode is not None]
        return cls(terms, np.concatenate(modes) if modes else None)

    @property
    def is_empty(self) -> bool:
        return not self.terms and self.mode is None

    @property
    def effects(self) -> list[str]:
        """The names of the variables that hold them."""
        return sorted(predictor.variable for predictor in self.terms if predictor.free)

    @property
    def columns(self) -> list[Array]:
        """All that it says of the rows."""
        columns = [column for terms in self.terms.values() for column in terms]
        return columns if self.mode is None else [*columns, self.mode]

    def shifted(self, values: Values) -> dict[str, Array]:
        """Each row's own parameters, from those at the reference setting and the effects."""
        effects = {predictor.variable for predictor in self.terms}
        own = {name: value for name, value in values.items() if name not in effects}
        for predictor, terms in self.terms.items():
            if predictor.parameter in values or predictor.parameter.endswith(LOG_FACTOR):
                own[predictor.parameter] = predictor.shifted(values, terms)
        return own if self.mode is None else own | {MODE: self.mode}

    def for_any_mode(self) -> "Design":
        return self._replace(mode=None)

    def take(self, rows: Array) -> "Design":
        terms = {predictor: values[:, rows] for predictor, values in self.terms.items()}
        return Design(terms, None if self.mode is None else self.mode[rows])


NO_DESIGN = Design()
