"""What every data container shares: immutability, equality by content, display and storage."""

import hashlib
import html
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from .errors import DataError, listing
from .tables.labels import folded


class Reading(NamedTuple):
    """How a file was read: the header that had each role and, in words, its layout and what was left out."""

    source: str
    headers: Mapping[str, str]
    layout: str = ""
    left_out: Sequence[str] = ()
    baselines: Mapping[str, str] = {}
    unused: Sequence[str] = ()

    def leaving_out(self, more: str) -> Self:
        return self._replace(left_out=[*self.left_out, more])


def _covariates_of(container: "Container") -> dict[Any, list[Any]]:
    table = getattr(container, "covariates", None)
    starts = getattr(container, "spell_starts", None)
    spells = {} if starts is None else {None: [starts.tolist(), vars(container)["spell_values"].tolist()]}
    return {} if table is None else table.to_dict("list") | spells


class Container:
    """An immutable bundle of validated arrays, named by `_fields`. One that a reader made has a `reading`."""

    _fields: ClassVar[tuple[str, ...]]
    _annotations: ClassVar[tuple[str, ...]] = ("unit",)
    reading: Reading | None = None

    @classmethod
    def from_contents(cls, **fields: Any) -> Self:
        """Build from fields that are already valid."""
        container = cls.__new__(cls)
        container.__setstate__(fields)
        return container

    def as_read(self, reading: Reading | None) -> Self:
        """For a reader, on the container that it has just built."""
        object.__setattr__(self, "reading", reading)
        return self

    def contents(self) -> dict[str, Any]:
        """The fields by name."""
        return {name: getattr(self, name) for name in self._fields}

    def replaced(self, **changes: Any) -> Self:
        """With some fields changed. They are not validated again."""
        return self.from_contents(**self.contents() | changes)

    def subset(self, codes: str, labels: str, chosen: np.ndarray) -> Self:
        """The rows whose `codes` are among `chosen`, which are positions in `labels`."""
        chosen = np.unique(chosen)
        part = self.take(np.isin(getattr(self, codes), chosen))
        kept = tuple(getattr(self, labels)[position] for position in chosen)
        return part.replaced(**{codes: np.searchsorted(chosen, getattr(part, codes)), labels: kept})

    def take(self, rows: np.ndarray) -> Self:
        """These rows of every array."""
        arrays = {name: value for name, value in self.contents().items() if isinstance(value, np.ndarray)}
        return self.replaced(**{name: value[rows] for name, value in arrays.items()})

    @cached_property
    def memo(self) -> dict[Any, Any]:
        """For what others have worked out from these data, and need again."""
        return {}

    def __getstate__(self) -> dict[str, Any]:
        return self.contents()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; change to_frame() and read it again.")

    def __setstate__(self, state: dict[str, Any]) -> None:
        """The annotations that `state` lacks are None."""
        state = dict.fromkeys(self._annotations) | state
        for name in self._fields:
            value = state[name]
            if isinstance(value, np.ndarray) and (value.flags.writeable or not value.flags.owndata):
                value = value.copy()
                value.flags.writeable = False
            object.__setattr__(self, name, value)

    def digest(self) -> bytes:
        """A fingerprint of the outcomes, which fits must share to be compared."""
        digest = hashlib.sha256(type(self).__name__.encode())
        for name, value in self.contents().items():
            if name in self._annotations:
                continue
            if isinstance(value, np.ndarray):
                digest.update(value.astype(float).tobytes())
            else:
                digest.update(repr([str(v) for v in value] if isinstance(value, tuple) else value).encode())
        return digest.digest()

    def __eq__(self, other: object) -> bool:
        if self is other:
            return True
        if not isinstance(other, Container) or self.digest() != other.digest():
            return False
        return _covariates_of(self) == _covariates_of(other)

    def __hash__(self) -> int:
        return hash(self.digest())

    def to_frame(self) -> pd.DataFrame:
        raise NotImplementedError

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{self.to_frame().to_html(max_rows=8, max_cols=10)}"


def positions(labels: tuple[Any, ...], wanted: Any, noun: str) -> np.ndarray:
    """Where one label, or each of several, stands in `labels`. 251 and "251" are the same label."""
    several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
    names = [str(label) for label in (wanted if several else [wanted])]
    index = {str(label): position for position, label in enumerate(labels)}
    if not names:
        raise DataError(f"Name at least one {noun}.")
    if noun != "gene" and not index.keys() >= set(names):
        alike = {folded(label): label for label in index}
        names = [name if name in index else alike.get(folded(name), name) for name in names]
    if unknown := [repr(name) for name in names if name not in index]:
        raise DataError(f"There is no {noun} {listing(unknown)}. The data hold: {listing(labels)}.")
    return np.array([index[name] for name in names])


def weight_vector(coefficients: tuple[str, ...], weights: Mapping[str, float]) -> np.ndarray:
    """The weight of each coefficient in a sum, which is zero for those not named."""
    vector = np.zeros(len(coefficients))
    vector[positions(coefficients, list(weights), "coefficient")] = list(weights.values())
    return vector
