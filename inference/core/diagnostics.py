"""Whether a chain can be trusted, by ArviZ's diagnostics and in plain words."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import xarray as xr

from .stacks import has_array_stats

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001
MOST_CHECKED = 150
"""Of a variable with more elements than this, only the slowest-mixing ones go to ArviZ."""
SHORTEST_CHAIN = 8
FEWEST_TAIL_DRAWS = 100
FAR_OUT = 30
"""A tail is fitted only if some draw lies so many median deviations from the median."""
MOST_PARETO_K = 0.7


class ConvergenceWarning(UserWarning):
    """A fit, or an estimate made from its draws, cannot be trusted.

    Examples:
        >>> import warnings
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always")
        ...     fit = inference.fit(models.Weibull(), data.generator_fans(), draws=20)
        >>> caught[0].category is inference.ConvergenceWarning
        True
    """


@dataclass(frozen=True, repr=False)
class Diagnostics:
    """The worst R-hat and effective sample sizes over all parameters. Print it for a verdict.

    Attributes:
        r_hat: How much the chains disagree. Above 1.01 is too much.
        ess_bulk: How many independent draws they are worth, for a median.
        ess_tail: The same for the end of an interval.
        divergences: The steps at which a gradient sampler went astray.
        ok: Whether the draws can be trusted.

    Examples:
        >>> inference.fit(models.Weibull(), data.generator_fans()).diagnostics().divergences
        0
    """

    r_hat: float
    ess_bulk: float
    ess_tail: float
    divergences: int
    problems: tuple[str, ...]
    verdict: str = ""
    findings: tuple[str, ...] = ()
    """The `problems` without their remedies."""

    @property
    def ok(self) -> bool:
        return not self.problems

    def __repr__(self) -> str:
        if self.problems:
            return " ".join(["This fit cannot be trusted.", *self.problems])
        if self.verdict:
            return self.verdict
        return (
            f"The chains converged: R-hat at most {self.r_hat:.3f}, at least "
            f"{min(self.ess_bulk, self.ess_tail):,.0f} effective draws, {self.divergences} divergences."
        )


def chain_statistics(draws: np.ndarray) -> dict[str, np.ndarray]:
    """R-hat and effective sample sizes of an array of chains by draws by elements."""
    from arviz_stats.base import array_stats

    chains, length, elements = draws.shape
    if length < SHORTEST_CHAIN:
        return dict.fromkeys(["ess_bulk", "ess_tail", "r_hat"], np.full(elements, np.nan))
    # The statistics depend on ranks alone, and an overflowed draw has a rank like any other.
    draws = np.clip(np.moveaxis(draws, 2, 0).astype(float), -1e300, 1e300)
    halves = draws if chains > 1 else draws[..., : length // 2 * 2].reshape(elements, 2, -1)
    with np.errstate(all="ignore"):
        return {
            "ess_bulk": array_stats.ess(draws, method="bulk"),
            "ess_tail": array_stats.ess(draws, method="tail", prob=(0.05, 0.95)),
            "r_hat": array_stats.rhat(halves),
        }


def heavy_tailed(draws: np.ndarray) -> np.ndarray:
    """For each element of chains by draws by elements, whether its tail is too long for a mean."""
    from arviz_stats.base import array_stats

    flat = draws.reshape(-1, draws.shape[2])
    heavy = ~np.isfinite(flat).all(axis=0)
    with np.errstate(all="ignore"):
        distance = np.abs(flat - np.median(flat, axis=0))
        has_outlier = distance.max(axis=0) > FAR_OUT * np.median(distance, axis=0)
        suspects = ~heavy & has_outlier & (len(flat) >= FEWEST_TAIL_DRAWS)
        for element in np.flatnonzero(suspects):
            try:
                k = array_stats.pareto_khat(distance[None, :, element], r_eff=1.0, tail="right")
            except ValueError:  # The largest values are tied, so there is no tail.
                continue
            heavy[element] = not k <= MOST_PARETO_K
    return heavy


def by_element(variable: xr.DataArray) -> np.ndarray:
    return np.asarray(variable).reshape(*variable.shape[:2], -1)


def element_name(variable: xr.DataArray, element: int) -> str:
    """As in "shape[engine 7]"."""
    place = np.unravel_index(element, variable.shape[2:]) if variable.ndim > 2 else ()
    labels = [str(variable[dim].to_numpy()[i]) for dim, i in zip(variable.dims[2:], place, strict=True)]
    return f"{variable.name}[{', '.join(labels)}]" if labels else str(variable.name)


def slowest_elements(draws: np.ndarray) -> np.ndarray:
    """The elements whose stretches of chain disagree most about which side of the median they are on."""
    chains, length, elements = draws.shape
    if elements <= MOST_CHECKED or length < SHORTEST_CHAIN:
        return np.arange(min(elements, MOST_CHECKED))
    median = np.median(draws[:, :: max(length // 50, 1)], axis=(0, 1))
    above = draws[:, : length // 4 * 4] > median
    share_by_quarter = above.reshape(chains * 4, -1, elements).mean(axis=1)
    return np.argsort(-share_by_quarter.var(axis=0))[:MOST_CHECKED]


def diagnose(
    variables: Mapping[str, xr.DataArray],
    diverging: np.ndarray,
    remedy: str,
    most_r_hat: float = MOST_R_HAT,
    least_ess: float = LEAST_ESS,
    lengths: str = "draws= and warmup=",
) -> Diagnostics:
    """`remedy` says what to try when greater `lengths` do not help."""
    if not has_array_stats():
        unchecked = ("Its chains were not checked, because arviz-stats is not installed.",)
        return Diagnostics(np.nan, np.nan, np.nan, int(diverging.sum()), unchecked, findings=unchecked)
    places, found = [], []
    for variable in variables.values():
        checked = slowest_elements(by_element(variable))
        places += [(variable, element) for element in checked]
        found.append(chain_statistics(by_element(variable)[..., checked]))
    r_hat, bulk, tail = (
        np.concatenate([part[name] for part in found]) for name in ("r_hat", "ess_bulk", "ess_tail")
    )
    ess = np.minimum(bulk, tail)
    problems = []
    if np.isnan(r_hat + ess).any():
        name = element_name(*places[np.isnan(r_hat + ess).argmax()])
        problems.append(f"The chains of {name} are too short to check, or never moved.")
    elif r_hat.max() > most_r_hat:
        name = element_name(*places[r_hat.argmax()])
        problems.append(f"The chains disagree about {name} (R-hat {r_hat.max():.3f}, above {most_r_hat}).")
    if ess.min() < least_ess:
        name = element_name(*places[ess.argmin()])
        problems.append(f"There are only {ess.min():.0f} effective draws of {name}; {least_ess} are needed.")
    findings = list(problems)
    if problems:
        problems.append(f"Fit again with more {lengths}.")
    if diverging.size and diverging.mean() > MOST_DIVERGENT:
        missed = f"{diverging.sum()} of {diverging.size} steps diverged, so part of the posterior was missed."
        findings.append(missed)
        problems.append(missed)
    if problems:
        problems.append(f"If that persists, {remedy}.")
    worst = float(r_hat.max()), float(bulk.min()), float(tail.min())
    return Diagnostics(*worst, int(diverging.sum()), tuple(problems), findings=tuple(findings))
