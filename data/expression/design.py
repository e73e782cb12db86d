"""From a table of samples and a formula to a design."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import LONG_LISTING, DataError, listing
from ..tables.column import UNKNOWN
from ..tables.headers import words
from ..tables.labels import folded, respelt

QUANTITIES = r"dose|time|day|hour|week|month|year|age|conc|temp|level|stage|score|copies"
LABELS = (
    r"patient|subject|donor|individual|mouse|animal|pair|batch|block|lane|run|rep|flow|litter|plate|\bid\b"
)


def design_of(
    samples: pd.DataFrame, formula: str, reference: Mapping[str, Any]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """With the baseline of each factor that has one."""
    import formulaic

    samples = samples.assign(**{name: _with_one_spelling(samples[name]) for name in samples})
    outside_calls = re.sub(r"\w\([^()]*\)", "", formula)
    bare = [name for name in samples if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", outside_calls)]
    for name in bare:
        if name not in reference and _are_numbered_labels(name, samples[name]):
            samples[name] = pd.Categorical(samples[name].astype(int))
    samples = _with_baselines(samples, reference)
    try:
        design = formulaic.model_matrix(formula, samples, context={}, na_action="raise")
    except Exception as error:  # A formula is code, so it can raise anything.
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise DataError(
            f"Cannot make a design from {formula!r}: {reason} The samples have the columns "
            f"{listing(samples, LONG_LISTING)}."
        ) from error
    if not isinstance(design, pd.DataFrame):
        raise DataError(
            f"The formula {formula!r} must have nothing before the ~, as in '~ genotype + batch'."
        )
    coefficients = list(design.columns)
    variables = set(map(str, design.model_spec.variables))
    baselines = {}
    for name in samples:
        if name not in variables:
            continue
        if name not in coefficients and (baseline := _baseline(name, samples[name], coefficients)):
            baselines[name] = baseline
        if name in bare:
            _refuse_unknown_levels(name, samples[name])
    if idle := [name for name in reference if name not in baselines]:
        raise DataError(
            f"reference= names {listing(idle)}, which has no baseline in {formula!r}. Write a column of "
            "numbers as C(name)."
        )
    return pd.DataFrame(design.to_numpy(dtype=float), samples.index, coefficients), baselines


def _with_baselines(samples: pd.DataFrame, reference: Mapping[str, Any]) -> pd.DataFrame:
    samples = samples.copy()
    for name in samples.select_dtypes("category"):
        samples[name] = samples[name].cat.remove_unused_categories()
    for name, wanted in reference.items():
        if name not in samples:
            columns = listing(samples, LONG_LISTING)
            raise DataError(f"reference= names {name!r}, but the samples have {columns}.")
        levels = list(pd.Categorical(samples[name]).categories)
        chosen = [level for level in levels if str(wanted) in (str(level), str(level).removesuffix(".0"))]
        chosen = chosen or [level for level in levels if folded(level) == folded(wanted)][:1]
        if not chosen:
            known = listing(levels, LONG_LISTING)
            raise DataError(f"Column {name!r} has no level {wanted!r}. Its levels are {known}.")
        if samples[name].dtype.kind in "iuf" and len(levels) == len(samples):
            raise DataError(f"Column {name!r} holds a number for each sample, so it has no baseline.")
        others = [level for level in levels if level not in chosen]
        samples[name] = pd.Categorical(samples[name], chosen + others)
    return samples


def _baseline(name: str, column: pd.Series, coefficients: list[str]) -> str | None:
    """The level without a coefficient or, if each has its own, the first."""
    pattern = rf"(?:{re.escape(name)}|C\(`?{re.escape(name)}\b.*?\))\[(?:T\.)?([^\]]*)\]"
    coded = [found[1] for each in coefficients if (found := re.fullmatch(pattern, each))]
    levels = [str(level) for level in pd.Categorical(column).categories]
    uncoded = [level for level in levels if level not in coded]
    if not coded or len(uncoded) > 1:
        return None
    return uncoded[0] if uncoded else levels[0]


def _with_one_spelling(column: pd.Series) -> pd.Series:
    """Levels that all differ only so, such as the genotypes AA, Aa and aa, are meant to differ."""
    uses = column.value_counts()
    if not all(isinstance(level, str) for level in uses.index):
        return column
    usual = respelt(pd.Series(list(uses.index), list(uses.index)), uses.to_numpy())
    return column.astype(object).map(usual) if 1 < usual.nunique() < len(usual) else column


def _are_numbered_labels(name: str, column: pd.Series) -> bool:
    """Patients 1, 2 and 3 are no quantity."""
    if column.dtype.kind not in "iuf" or re.search(QUANTITIES, words(name)):
        return False
    values, repeats = np.unique(column.to_numpy(dtype=float), return_counts=True)
    if len(values) <= 2 or np.any(values % 1 != 0) or values.min() < 0 or repeats.max() == 1:
        return False
    if re.search(LABELS, words(name)) or repeats.min() == 1:
        return bool(re.search(LABELS, words(name)))
    raise DataError(
        f"Column {name!r} holds the numbers {listing(map('{:g}'.format, values))}. In the formula, write "
        f"C({name}) if they are labels, or I({name}) for a slope."
    )


def _refuse_unknown_levels(name: str, column: pd.Series) -> None:
    if (unknown := column.astype(str).str.lower().isin(UNKNOWN)).any():
        raise DataError(
            f"The table of samples, column {name!r}: {column[unknown].iloc[0]!r} may mean that the value is "
            f"unknown. If so, pass ignore={','.join(column.index[unknown])!r}. If it is a level, write "
            f"C({name}) in the formula."
        )
