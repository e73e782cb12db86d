"""The `Lifetimes` container."""

from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..container import Container, positions
from ..errors import counted
from ..tables.table import Table
from .lives import lives_of


class Lifetimes(Container):
    """One life per unit, with censoring, entry ages, groups and counts.

    Give `time` (age at exit) with optional `failed`; or `lower` and `upper` for a failure in between.
    `entry` is the age at which a unit came under observation, and `count` how many units share a row.
    `retired` is 1 for a unit that was taken out of service without failing. Forecasts leave those out.

    Row i holds `count[i]` units of the group `groups[group[i]]`, whose failure age is between `lower[i]`
    and `upper[i]`. The two are equal for an exact failure, and `upper` is infinite for a unit that has
    not failed. `retired` is None if nothing says which units are. Like `unit`, it changes no fit, and so
    plays no part in `==`.
    """

    _fields = ("group", "entry", "lower", "upper", "count", "groups", "unit", "retired")
    _annotations = ("unit", "retired")
    group: np.ndarray
    entry: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    count: np.ndarray
    groups: tuple[Any, ...]
    unit: str | None
    retired: np.ndarray | None

    def __init__(
        self,
        time: ArrayLike | None = None,
        *,
        failed: ArrayLike | None = None,
        entry: ArrayLike | None = None,
        group: ArrayLike | None = None,
        count: ArrayLike | None = None,
        lower: ArrayLike | None = None,
        upper: ArrayLike | None = None,
        unit: str | None = None,
        retired: ArrayLike | None = None,
    ) -> None:
        ages = {"time": time, "failed": failed, "lower": lower, "upper": upper, "entry": entry}
        table = Table.of_arrays("Lifetimes", **ages, group=group, count=count, retired=retired)
        self._store(**lives_of(table), unit=unit)

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__({"retired": None} | state)  # Release 0.1 stored none.

    @property
    def failed(self) -> np.ndarray:
        return np.isfinite(self.upper)

    @property
    def running(self) -> np.ndarray:
        """Which rows are still in service: neither failed nor known to be retired."""
        return ~self.failed if self.retired is None else ~self.failed & ~self.retired

    @property
    def time(self) -> np.ndarray:
        """The age at exit: when a unit was last seen running, or found failed."""
        return np.where(self.failed, self.upper, self.lower)

    @property
    def n_units(self) -> int:
        return int(self.count.sum())

    @property
    def n_failures(self) -> int:
        return int(self.count[self.failed].sum())

    def select(self, *, group: Any) -> Self:
        """The units of one group, or of a list of them."""
        return self.subset("group", "groups", positions(self.groups, group, "group"))

    def merged(self) -> Self:
        """The same lives, sorted, with identical rows made one. It does not say which units are retired."""
        keys = ["group", "entry", "lower", "upper"]
        order = np.lexsort([getattr(self, name) for name in reversed(keys)])
        columns = {name: getattr(self, name)[order] for name in keys}
        differs = np.any([column[1:] != column[:-1] for column in columns.values()], axis=0)
        firsts = np.flatnonzero(np.append(True, differs))
        distinct = {name: column[firsts] for name, column in columns.items()}
        return self.replaced(**distinct, count=np.add.reduceat(self.count[order], firsts), retired=None)

    def to_frame(self) -> pd.DataFrame:
        """The table that `read_lifetimes` reads back to the same data."""
        exact = np.all((self.lower == self.upper) | ~self.failed)
        ages = (
            {"time": self.lower, "failed": self.failed.astype(int)}
            if exact
            else {"lower": self.lower, "upper": self.upper}
        )
        frame = pd.DataFrame(
            {"group": pd.Index(self.groups)[self.group], "entry": self.entry, **ages, "count": self.count}
        )
        return frame if self.retired is None else frame.assign(retired=self.retired.astype(int))

    def __repr__(self) -> str:
        retired = self.count[~self.failed & ~self.running].sum()
        return (
            f"Lifetimes({counted(self.n_units, 'unit')}, {counted(self.n_failures, 'failure')}, "
            f"{f'{retired:,} retired, ' if retired else ''}"
            f"{counted(len(self.groups), 'group')}, ages {self.entry.min():,.6g} to {self.time.max():,.6g}"
            f"{f' {self.unit}' if self.unit else ''})"
        )
