"""What an unused column could be. If it could fill an empty role, the table has two readings."""

import re
from collections.abc import Callable, Iterable, Iterator
from functools import cached_property

import numpy as np

from ..container import Reading
from ..errors import DataError, listing
from .column import FAILED_WORDS, FATE_WORDS, NO, RUNNING_WORDS, YES, Column, tidy_text
from .dates import holds_dates
from .headers import words
from .table import Table

STRESSES = r"temp\w*|celsius|kelvin|fahrenheit|deg\w*|volt\w*|kv|stress|load|humidity|pressure"
MEASURES = (
    rf"{STRESSES}|rh|speed|rpm|kg|mm|cost|price|downtime|year|age|date|operator|tech\w*|inspector|engineer|by"
    r"|shift|crew|sex|gender|colou?r|grade|priority"
)
PLACES = (
    r"site|location|plant|region|country|city|customer|lab|line|bay|rig|base|material|design|make|rev|lot"
    r"|batch"
)
"""A header with one of these words, or of the `MEASURES`, says that its column is a circumstance."""
REMARKS = r"comments?|notes?|remarks?|description|details?|observations?"
COUNTS = (
    r"n|no|nr|num|number|units|count|qty|quantity|amount|pcs|pieces|parts|total|size|weights?|freq\w*|many"
)
STARTS = r"start\w*|from|begin|entry|entered|initial|first|since|prev\w*|prior|trunc\w*|install\w*"
RETIRING = r"retire\w*|remov\w*|scrap\w*|decommission\w*|disposal|disposed|sold"
OTHER_WORK = ("pm", r"prevent\w*", "planned", "scheduled", "routine", "inspection", "cancell?ed")
FATES = r"censor\w*|suspen\w*|surviv\w*|running|alive"
GREATEST_CODE = 9
FEWEST_NUMBERED, SHOWN_VALUES = 4, 4
SLIGHT = 0.1
"""Numbers below this share of the ages would hardly matter as ages of entry."""


def says(header: str, *patterns: str) -> bool:
    return re.search(rf"\b({'|'.join(patterns)})\b", words(header.replace("#", " no "))) is not None


class Spare(Column):
    """An unused column."""

    def says(self, *patterns: str) -> bool:
        return says(self.header, *patterns)

    @cached_property
    def repeats(self) -> bool:
        if self.is_numeric or not self.cells.is_unique:
            return not self.cells.is_unique
        return not self.cells.astype(str).str.lower().str.replace(" ", "").is_unique

    @cached_property
    def is_whole(self) -> bool:
        return self.numbers is not None and bool(np.all(np.nan_to_num(self.numbers, posinf=0.5) % 1 == 0))

    @cached_property
    def is_numbering(self) -> bool:
        """The rows' numbers: perhaps sorted, filtered, or begun again in each group."""
        if self.numbers is None or not self.is_whole or len(self.numbers) < 2:
            return False
        if len(self.numbers) < FEWEST_NUMBERED and self.says(COUNTS):
            return False
        steps, first = np.diff(self.numbers), self.numbers.min()
        restarts = np.all((steps == 1) | (self.numbers[1:] == first)) and np.mean(steps == 1) > 1 / 2
        return bool(restarts or (not self.repeats and np.ptp(self.numbers) < 1.5 * len(steps)))

    def holding(self, phrases: Iterable[str]) -> str | None:
        """One of its cells that has such a phrase."""
        if self.numbers is not None or (not self.repeats and self.is_code):
            return None
        _, text = self.spellings
        return next(iter(text[text.str.contains(rf"\b(?:{'|'.join(phrases)})\b")]), None)

    @cached_property
    def is_code(self) -> bool:
        """Whether each cell has a digit and no space, as an identifier does."""
        return bool(self.cells.astype(str).str.fullmatch(r"\S*\d\S*").all())

    def could_be_label(self) -> bool:
        """Whether it could name what several rows belong to."""
        return (self.numbers is None or self.is_whole) and self.repeats

    def could_be_flag(self) -> bool:
        """Whether it sorts the rows into kinds, which may not all be failures."""
        if self.says(FATES):
            return True
        if self.says(MEASURES, PLACES) or self.is_numbering:
            return False
        if (numbers := self.numbers) is not None:
            are_codes = self.is_whole and numbers.min() <= 1 and numbers.max() <= GREATEST_CODE
            return bool(np.isnan(numbers).any() or (are_codes and np.any(numbers != 1)))
        if self.is_code and not self.repeats:
            return False
        is_constant = len(self.kinds) == 1 and not self.holding([*RUNNING_WORDS, *NO])
        return not is_constant and not self.kinds <= {*FAILED_WORDS, *YES}

    def could_be_count(self, is_tabulated: Callable[[], bool] = bool) -> bool:
        """In a tabulated file, no two rows are alike."""
        if self.numbers is None or not self.is_whole or self.says(MEASURES, PLACES) or self.is_numbering:
            return False
        counts = self.numbers[~np.isnan(self.numbers)]
        if counts.min() < 0 or counts.max() <= 1:
            return False
        is_identifier = self.says("id|serial|row|index|order|code") or (
            self.says("no|nr|number") and not self.repeats and len(counts) > GREATEST_CODE
        )
        is_likely = self.says(COUNTS) or np.mean(counts <= 1) > 1 / 2
        return not is_identifier and (is_likely or (counts.max() >= 2 * counts.min() and is_tabulated()))

    def could_be_entry(self, ages: np.ndarray) -> bool:
        if self.numbers is None or self.is_numbering:
            return False
        entry = np.nan_to_num(self.numbers)
        if np.any(entry < 0) or np.any(entry > ages) or not entry.any():
            return False
        return self.says(STARTS) or (not self.says(MEASURES, PLACES) and entry.sum() > SLIGHT * ages.sum())

    def could_be_last_date(self, table: Table) -> bool:
        is_open = "in_service" in table and "last_seen" not in table
        return is_open and (self.says(RETIRING) or bool(self.is_blank.any())) and holds_dates(self.cells)

    def as_flag(self) -> str:
        if self.may_be_flags and self.cells.notna().all():
            return f"which rows are failures (failed={self}, or censored={self} if it marks the others)"
        held = listing(map(repr, tidy_text(self.cells.drop_duplicates())), SHOWN_VALUES)
        return (
            f"which rows are failures (name their values, as in failed='{self.header}=A,B'; it holds {held})"
        )


def spares(table: Table) -> Iterator[Spare]:
    """The unused columns that are not empty."""
    for column in map(table.spare, table.unused):
        if not (column.glance.is_missing.all() and column.is_missing.all()):
            yield Spare(column.cells, column.header, column.decimal)


def with_evident_flag(table: Table) -> Table:
    """A column of words for both fates is the flag, whatever its name. So is yes and no under such a word."""
    if table.has_flags or table.has("upper", "failures", "failure_date", "mode"):
        return table
    found = []
    for spare in spares(table):
        if spare.says(MEASURES) or not spare.may_be_flags:
            continue
        if spare.kinds <= FATE_WORDS and spare.kinds & {*FAILED_WORDS} and spare.kinds & {*RUNNING_WORDS}:
            found.append({"status": spare})
        elif spare.kinds <= {*YES, *NO} and len(spare.name) > 1 and spare.name in FATE_WORDS:
            found.append({"failed" if spare.name in FAILED_WORDS else "censored": spare})
    return table.using(**found[0]) if len(found) == 1 else table


def refuse_suspects(table: Table, meanings: Callable[[Spare], Iterable[str]]) -> None:
    """`meanings` says what a column could give, with the keyword that says so."""
    suspects = {spare.header: could for spare in spares(table) if (could := ", or ".join(meanings(spare)))}
    if suspects:
        doubts = "; ".join(f"column {header!r} may give {could}" for header, could in suspects.items())
        ignored = ",".join([*table.ignored, *suspects])
        raise DataError(f"{table.source}: {doubts}. If not, pass ignore={ignored!r}.")


def reading_of(table: Table, left_out: list[str], layout: str = "") -> Reading:
    """With the unused columns added to the rows that were left out."""
    if headers := [*(spare.header for spare in spares(table)), *table.ignored]:
        left_out = [*left_out, f"column {listing(map(repr, headers))}"]
    return Reading(table.source, table.headers, layout, left_out, unused=list(table.unused))
