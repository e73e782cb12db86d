"""The terms of one formula of predictors: worked out for the data, and for other settings."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import formulaic
import numpy as np
import pandas as pd

from ...data.errors import DataError, listing
from .formula_text import covariates_in, with_names, with_stand_ins

KELVINS_PER_ELECTRON_VOLT = 11604.518
ZERO_CELSIUS = 273.15
LEAST_OWN_SHARE = 1e-10
"""A term of whose variance the others leave less than this is collinear with them."""
LEAST_RELATIVE_SPREAD = 1e-12
"""A term whose standard deviation is no more than this share of its reference is constant."""
LEAST_LOADING = 1e-3
"""A term with a smaller part in a collinearity is not named as its cause."""


def arrhenius(celsius: Any) -> Any:
    """The term whose effect on the log of life is an activation energy, in electron volts."""
    kelvins = celsius + ZERO_CELSIUS
    return KELVINS_PER_ELECTRON_VOLT / np.maximum(kelvins, 0.0)


@dataclass(frozen=True, eq=False)
class Formula:
    """`values` are terms by rows of the data, less their `reference`. `covariance` is over its units.

    The reference of a switch, such as a category's level, is 0. That of any other term is its mean.
    """

    formula: str
    labels: tuple[str, ...]
    reference: np.ndarray
    values: np.ndarray
    covariance: np.ndarray
    spec: Any

    @classmethod
    def of(cls, formula: str, covariates: pd.DataFrame | None, weights: np.ndarray | None) -> Self:
        known = pd.DataFrame() if covariates is None else covariates
        if missing := [name for name in covariates_in(formula) if name not in known]:
            held = f"They have {listing(known)}." if len(known.columns) else "They have none."
            raise DataError(
                f"The formula {formula!r} needs the covariate {listing(missing)}, which these data lack. "
                f"{held} Read them with covariates={covariates_in(formula)}."
            )
        with_intercept = f"{with_stand_ins(formula)[0]} + 1"
        matrix = _evaluated(formula, known, partial(formulaic.model_matrix, with_intercept))
        labels = tuple(with_names(name.replace(".0]", "]"), formula) for name in matrix.columns[1:])
        if not labels:
            raise DataError(f"No term of {formula!r} varies in these data, so it can have no effect.")
        values = _finite_terms(matrix, labels, known[covariates_in(formula)])
        is_switch = [len(np.unique(term[term != 0])) == 1 and not term.all() for term in values]
        reference = np.where(is_switch, 0.0, np.average(values, axis=1, weights=weights))
        covariance = np.atleast_2d(np.cov(values, aweights=weights, bias=True))
        return cls(formula, labels, reference, values - reference[:, None], covariance, matrix.model_spec)

    def at(self, settings: pd.DataFrame) -> np.ndarray:
        """As `values`, for other rows."""
        matrix = _evaluated(self.formula, settings, self.spec.get_model_matrix)
        values = _finite_terms(matrix, self.labels, settings[covariates_in(self.formula)])
        return values - self.reference[:, None]

    def own_spreads(self, chosen: list[int]) -> np.ndarray:
        """Of each chosen term, the standard deviation that the other chosen ones leave unexplained."""
        labels = np.array(self.labels)[chosen]
        covariance = self.covariance[np.ix_(chosen, chosen)]
        spreads = np.sqrt(covariance.diagonal())
        is_constant = spreads <= LEAST_RELATIVE_SPREAD * np.abs(self.reference[chosen])
        if is_constant.any():
            raise DataError(
                f"The term {listing(labels[is_constant])} is constant in these data, so they cannot show its "
                "effect. Leave it out, or fix its effect with a number in priors=."
            )
        sizes, directions = np.linalg.eigh(covariance / np.outer(spreads, spreads))
        if sizes[0] < LEAST_OWN_SHARE:
            involved = labels[np.abs(directions[:, 0]) > LEAST_LOADING]
            raise DataError(
                f"The terms {listing(involved)} are collinear in these data: one follows from the others, so "
                "their effects cannot be told apart. Leave one out."
            )
        return spreads / np.sqrt(directions**2 @ (1 / sizes))


def _evaluated(formula: str, covariates: pd.DataFrame, evaluate: Callable[..., pd.DataFrame]) -> pd.DataFrame:
    table = pd.DataFrame(
        {stand_in: covariates[name] for stand_in, name in with_stand_ins(formula)[1].items()}
    )
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", formulaic.errors.DataMismatchWarning)
            return evaluate(table, context={"arrhenius": arrhenius, "sqrt": np.sqrt}, na_action="ignore")
    except formulaic.errors.DataMismatchWarning as error:
        raise DataError(f"{formula!r} was asked about a level that the data do not hold.") from error
    except Exception as error:  # formulaic passes on whatever a term raises.
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise DataError(f"Cannot work out the terms of {formula!r}: {with_names(reason, formula)}") from error


def _finite_terms(matrix: pd.DataFrame, labels: tuple[str, ...], covariates: pd.DataFrame) -> np.ndarray:
    values = np.ascontiguousarray(matrix.to_numpy(dtype=float)[:, 1:].T)
    if not np.isfinite(values).all():
        term, row = np.argwhere(~np.isfinite(values))[0]
        where = listing(f"{name} is {value}" for name, value in covariates.iloc[row].items())
        raise DataError(f"The term {labels[term]} has no finite value where {where}.")
    return values
