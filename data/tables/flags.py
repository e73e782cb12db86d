"""The ways of writing that a unit failed, or did not."""

import numpy as np
import pandas as pd

from .numbers import tidy_text

YES = ("1", "1.0", "1,0", "true", "yes", "y", "t")
NO = ("0", "0.0", "0,0", "false", "no", "n")
FAILED_WORDS = (
    *("f", "fail", "failed", "failure", "repair", "repaired", "replaced", "replacement", "dead", "event"),
    *("died", "death", "broken", "breakdown", "exact", "uncensored", "not censored", "action"),
)
RUNNING_WORDS = (
    *("s", "suspended", "suspension", "c", "censored", "running", "survived", "alive", "end", "ok"),
    *("right censored", "rightcensored", "survivor", "surviving", "unfailed", "not failed", "no failure"),
    *("in service", "still running", "working", "operating", "susp", "pass", "passed"),
)
MARKED = (*YES, "x", "retired")
UNMARKED = (*NO, "f", "")
GLANCED_ROWS = 100
"""So many rows can rule a column out, which spares reading the rest."""


def spellings(column: pd.Series) -> tuple[np.ndarray, pd.Series]:
    """Each row's position among the column's distinct values, and those in a standard form."""
    codes, found = pd.factorize(column, use_na_sentinel=False)
    text = tidy_text(pd.Series(found)).str.normalize("NFKC").str.lower()
    text = text.str.replace(r"(?<=[.,]0)0+$", "", regex=True)
    return codes, text.str.replace(r"(?<=[a-z])[-_ ]+(?=[a-z])", " ", regex=True)


def distinct_spellings(column: pd.Series) -> set[str]:
    return set(spellings(column)[1])


def holds_codes(values: np.ndarray) -> bool:
    """Whether these numbers are all such as some program uses for a flag."""
    return bool(np.isin(values[~np.isnan(values)], [-1, 0, 1, 2]).all())


def may_be_flags(column: pd.Series) -> bool:
    """Whether the column holds only yes and no, or words for failed and running. Holes are allowed."""
    known = {*YES, *NO, *FAILED_WORDS, *RUNNING_WORDS}
    if not distinct_spellings(column.head(GLANCED_ROWS)) <= {*known, ""}:
        return False
    found = distinct_spellings(column) - {""}
    return bool(found) and found <= known
