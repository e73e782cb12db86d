"""The parameters of a model: where each may lie, which are fixed, and their other forms."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

from ..math import Array
from .problem import Values


class Space(NamedTuple):
    """`ranges` lacks a parameter that a user's model leaves to the support of its prior.

    Options such as `predictors` have `added` variables. `derived` gives other forms of the parameters.
    """

    names: tuple[str, ...]
    ranges: Mapping[str, tuple[float, float]]
    fixed: dict[str, float]
    added: tuple[str, ...] = ()
    derived: Callable[[Values], dict[str, Array]] = lambda _: {}
    floors: Mapping[str, float] = {}
    ceilings: Mapping[str, float] = {}

    @property
    def free(self) -> tuple[str, ...]:
        return tuple(name for name in self.names if name not in self.fixed)

    @property
    def is_point(self) -> bool:
        """Whether nothing is left to learn."""
        return not self.free and not self.added

    def among(self, values: Values) -> dict[str, Array]:
        """The parameters, and whatever the options add. A fixed one may be absent."""
        wanted = (name for name in self.names if name in values or name not in self.fixed)
        return {name: values[name] for name in [*wanted, *filter(values.__contains__, self.added)]}

    def completed(self, values: Values) -> dict[str, Array]:
        """With the fixed parameters, and every other form that a fit reports."""
        values = {**self.fixed, **values}
        return values | self.derived(values)
