"""The comparisons that a design of a gene study makes, and the one of interest."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...data import DataError, Expression
from ...data.errors import LONG_LISTING, listing
from ...data.tables.headers import words
from ...models.expression.statistics import level_and_contrasts

NUISANCE = (
    r"\b(donor|patient|participant|person|subject|individual|animal|mouse|mice|rat|pid|batch|flow ?cell|lane"
    r"|(seq)?run|library|prep|plate|pair|block|rep|replicate|litter|cage)s?"
    r"( ?(id|no|nr|num|number|name|date|code|barcode|label|index|idx|\d+))?$"
)
"""A name's last word says what it is: `mouse_genotype` is a genotype."""
BACKGROUND = r"\b(sex|gender|cell ?line)s?$"
"""These are usually adjusted for, and sometimes the question."""
TREATMENT = r"\b(condition|treat(ment|ed)|genotype|group|strain|dose|drug|disease|time ?(point)?)s?$"
MARGIN = 0.5
"""The least effect that counts by default, on the log2 scale."""
HETEROSIS = ("parental_hd", "hybrid", "hybrid_hd")
LEVEL = r"\[(?:T\.)?([^\]]*)\]"


class Comparison(NamedTuple):
    """A sum of coefficients with `weights`, which belongs to a `term` of the formula.

    A slope has the `span` of its covariate's values.
    """

    name: str
    term: str
    weights: dict[str, float]
    in_words: str
    span: float | None = None

    def is_called(self, wanted: str) -> bool:
        """By its name, its term, or the level that it sets against the baseline."""
        coefficient = next(iter(self.weights))
        return wanted in (self.name, self.term, _level(coefficient))

    def beyond(self, threshold: float) -> str:
        return f"abs({sum_of(self.weights)}) > {threshold!r}"


def sum_of(weights: Mapping[str, float]) -> str:
    """As a hypothesis writes it."""
    return " ".join(f"{weight:+} * `{name}`" for name, weight in weights.items())


def is_positive(weights: Mapping[str, float]) -> str:
    return f"{sum_of(weights)} > 0"


def contrast_basis(expression: Expression) -> tuple[np.ndarray, np.ndarray]:
    """A basis, and which of its terms are contrasts. Where there is no level to spare, all count."""
    basis, is_contrast = level_and_contrasts(expression.design)
    return basis, is_contrast | ~is_contrast.any()


def default_hypothesis(expression: Expression) -> str:
    """An effect beyond the margin, in any comparison of the term of interest."""
    if not np.ptp(expression.design, axis=0).any():
        raise DataError("This design compares nothing, so it has no default hypothesis. State one.")
    return " or ".join(each.beyond(MARGIN) for each in of_interest(comparisons_in(expression), None))


def comparisons_in(expression: Expression) -> list[Comparison]:
    """Each coefficient but the intercept. Where groups have means of their own, each against the first."""
    names, design = expression.coefficients, expression.design
    terms = np.array([_term(name) for name in names])
    varies = np.ptp(design, axis=0) > 0
    baselines = expression.reading.baselines if expression.reading else {}
    found = []
    for name, term in zip(names, terms, strict=True):
        group = [each for each, other in zip(names, terms, strict=True) if other == term]
        are_means = len(group) > 1 and np.all(design[:, terms == term].sum(axis=1) == 1)
        if are_means and name != group[0]:
            said = f"{term} {_level(name)} against {_level(group[0])}"
            weights = {name: 1.0, group[0]: -1.0}
            found.append(Comparison(f"{name} - {group[0]}", term, weights, said))
        elif not are_means and (varies[names.index(name)] or not varies.any()):
            column = design[:, names.index(name)]
            is_slope = not set(column) <= {-1.0, 0.0, 1.0} and varies.any() and term not in HETEROSIS
            said = _in_words(name, term, baselines, is_slope) + _condition(term, list(terms), baselines)
            span = np.ptp(column) if is_slope else None
            found.append(Comparison(name, term, {name: 1.0}, said, span))
    return found


def _in_words(name: str, term: str, baselines: Mapping[str, str], is_slope: bool) -> str:
    if ":" in term:
        parts = [f"{_term(part)} {_level(part)}" if "[" in part else part for part in name.split(":")]
        return f"the interaction of {' and '.join(parts)}"
    if term in baselines:
        return f"{term} {_level(name)} against {baselines[term]}"
    return f"each unit of {name}" if is_slope else name


def _condition(term: str, terms: list[str], baselines: Mapping[str, str]) -> str:
    """A main effect holds only where the factors that it interacts with are at their baselines."""
    products = [other.split(":") for other in terms if term in other.split(":")]
    partners = dict.fromkeys(part for product in products for part in product if part != term)
    return "".join(f", where {partner} is {baselines.get(partner, 0)}" for partner in partners)


def of_interest(comparisons: list[Comparison], wanted: str | None) -> list[Comparison]:
    """Those that `wanted` names. By default, the last of the terms least like a donor or a batch."""
    if wanted is not None:
        if named := [each for each in comparisons if each.is_called(wanted)]:
            return named
        choices = dict.fromkeys(name for each in comparisons for name in (each.term, each.name))
        raise DataError(f"--compare must name a term or a coefficient, of: {listing(choices, LONG_LISTING)}.")
    terms = [each.term for each in comparisons]
    likeliest = min(reversed(terms), key=_likeness_to_a_batch)
    chosen = HETEROSIS[0] if set(terms) >= set(HETEROSIS) else likeliest
    return [each for each in comparisons if each.term == chosen]


def _likeness_to_a_batch(term: str) -> tuple[bool, bool, bool]:
    """By name alone: three donors under two treatments have the same design as two lots under three."""
    names = [words(factor) for factor in term.split(":")]
    is_nuisance = any(re.search(NUISANCE, name) for name in names)
    is_background = all(re.search(BACKGROUND, name) for name in names)
    is_treatment = any(re.search(TREATMENT, name) for name in names)
    return is_nuisance, is_background, not is_treatment


def _term(coefficient: str) -> str:
    return re.sub(r"\bC\(`?([^,()`]+)`?(?:,.*)?\)", r"\1", re.sub(LEVEL, "", coefficient))


def _level(coefficient: str) -> str:
    return ":".join(re.findall(LEVEL, coefficient)) or coefficient
