"""The conjugate prior with hyperparameters that maximise the marginal likelihood (Chen 2008)."""

from dataclasses import dataclass, field

import numpy as np
from scipy import optimize, special

from ..core.model import ImproperPosteriorError
from ..core.problem import Values
from ..priors.stated import PriorsByName
from .gamma_family import GammaFamily
from .hierarchical import TiedHierarchy
from .history import History
from .priors import ConjugateForm, PowerLawPrior
from .structure import PriorStructure

LOG_M_RANGE = (np.log(1e-2), np.log(1e5))
LOG_SHAPE_RANGE = (-7.0, 7.0)
START_LOG_M = 1.5
START_LOG_SHAPE_RANGE = (-3, 3)
LOG_COUNT_REACH = 30
NODES = 129
LEAST_GAIN = 1e-4
"""A maximum whose log marginal likelihood is no further above that at the greatest m is on the boundary."""
BOUNDARY_WIDTH = 1e-3


@dataclass(frozen=True, eq=False, repr=False)
class EmpiricalBayes(ConjugateForm):
    """A `Conjugate` prior whose constants are learnt from the fleet.

    Args:
        hyperparameters: With 2, m and a maximise the marginal likelihood, and y is each system's own end of
            observation. With 3, one y is learnt as well, and the answers average over all three.
        plug_in: Whether to treat all three as known, at that maximum, as Chen (2008) does. Its intervals are
            too narrow. Two are always plugged in.

    Examples:
        >>> fit = inference.fit(models.PowerLaw(models.EmpiricalBayes()), data.valve_seats())
        >>> fit.posterior["shape"].sizes["system"]
        41
    """

    hyperparameters: int = 2
    plug_in: bool = field(default=False, kw_only=True)

    structure = PriorStructure(is_exact=True, is_joint=True, is_empirical=True)

    def __post_init__(self) -> None:
        if self.hyperparameters not in (2, 3):
            raise ValueError(f"hyperparameters must be 2 or 3, not {self.hyperparameters!r}.")
        if not isinstance(self.plug_in, bool):
            raise TypeError(f"plug_in is True or False, not {self.plug_in!r}.")

    def in_force(self) -> PowerLawPrior:
        return TiedHierarchy() if self.hyperparameters == 3 and not self.plug_in else self

    def lines(self, overrides: PriorsByName, known: GammaFamily | None) -> list[str]:
        y = "each system's end of observation" if self.hyperparameters == 2 else "age y"
        learnt = "m, a" if self.hyperparameters == 2 else "m, a, y"
        if known is not None:
            learnt = ", ".join(
                f"{name} = {value:.5g}" for name, value in self.learnt_values(known, {}).items()
            )
        return ["shape ~ Gamma(m, a)", f"mean count at {y} ~ Gamma(m, 1)", f"learnt from the data: {learnt}"]

    def learnt_values(self, known: GammaFamily, top: Values) -> dict[str, float]:
        values = {"m": float(known.m[0]), "a": float(known.a[0])}
        if self.hyperparameters == 3:
            values["y"] = float(np.exp(known.log_y[0]))
        return values

    def constants(self, whole: History, seen: History) -> GammaFamily:
        """A part of the data, as in LOO, may have its maximum on the boundary: it still predicts."""
        if not (seen.failures.any() and seen.log_age_sum.any()):
            raise ImproperPosteriorError(
                "Empirical Bayes needs a failure before the end of observation: the marginal likelihood has "
                "its maximum on the boundary. Use Hierarchical() or Conjugate(m, a)."
            )
        # A system's last age is part of the design, unless a failure decided it.
        gaps = whole.gaps
        watched = seen.exposure > 0
        final_failures = gaps.failures * (gaps.end == whole.last_age[gaps.process])
        is_exact = gaps.log_factorial is None
        stopped = is_exact & (np.bincount(gaps.process, final_failures, whole.size) > 0)
        as_seen = np.where(watched, seen.last_age, np.median(seen.last_age[watched]))
        search = _Search(seen, np.where(stopped, as_seen, whole.last_age), self.hyperparameters)
        best = search.maximise(LOG_M_RANGE)
        if seen is whole:
            search.require_interior(best)
        return search.family(best.x)


@dataclass(frozen=True)
class _Search:
    """Over log m, the log mean shape and the log mean count at a typical age: nearly independent."""

    history: History
    ends: np.ndarray
    size: int

    def family(self, x: np.ndarray) -> GammaFamily:
        y = self.ends if self.size == 2 else np.full(len(self.ends), np.median(self.ends))
        family = GammaFamily.conjugate(np.exp(x[0]), np.exp(x[0] - x[1]), y)
        if self.size == 2:
            return family
        return family._replace(log_y=family.log_y + (x[0] - x[2]) / np.exp(x[1]))

    def loss(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log marginal likelihood. Its gradient is the posterior mean of the prior's."""
        family, history = self.family(x), self.history
        grid = family.log_shape_grid(history, NODES)
        m, a = family.m[0], family.a[0]
        shape = np.exp(grid.nodes)
        size = (history.failures + family.m)[:, None]
        log_share = family.log_prior_rate(history, shape) - family.log_level_rate(history, shape)
        slope_in_m = np.log(a) + grid.nodes + special.digamma(size) + log_share - 2 * special.digamma(m)
        by_m = m * grid.mean(slope_in_m).sum()
        by_a = grid.mean(m - a * shape).sum()
        gradient = np.array([by_m + by_a, -by_a, 0.0])
        if self.size == 3:
            by_y = grid.mean(shape * (m - size * np.exp(log_share))).sum() / np.exp(x[1])
            gradient += by_y * np.array([1, x[2] - x[0], -1])
        return -grid.log_integral.sum(), -gradient[: self.size]

    def maximise(self, log_m_range: tuple[float, float]) -> optimize.OptimizeResult:
        history = self.history
        log_count = np.log(history.failures.sum() / np.count_nonzero(history.exposure))
        log_shape = np.log(history.failures.sum() / history.log_age_sum.sum())
        log_m = log_count if self.size == 2 else START_LOG_M
        start = [np.clip(log_m, *log_m_range), np.clip(log_shape, *START_LOG_SHAPE_RANGE)]
        bounds = [log_m_range, LOG_SHAPE_RANGE]
        if self.size == 3:
            start.append(log_count)
            bounds.append((log_count - LOG_COUNT_REACH, log_count + LOG_COUNT_REACH))
        tolerances = {"ftol": 1e-13, "gtol": 1e-7}
        return optimize.minimize(self.loss, start, jac=True, bounds=bounds, options=tolerances)

    def require_interior(self, best: optimize.OptimizeResult) -> None:
        least_log_m, most_log_m = LOG_M_RANGE
        if self.size == 3:
            collapsed = self.maximise((most_log_m, most_log_m))
            if collapsed.fun <= best.fun + LEAST_GAIN:
                raise ImproperPosteriorError(
                    "The marginal likelihood has its maximum on the boundary: it rises without end in m, "
                    "because the systems differ no more than chance explains (or there is only one). The "
                    "prior would collapse onto the maximum-likelihood estimate and give falsely narrow "
                    "intervals. Leave out plug_in=True, or use Hierarchical(), or PowerLaw() to pool them."
                )
        log_m, log_shape = best.x[:2]
        if log_m < least_log_m + BOUNDARY_WIDTH or abs(log_shape) > LOG_SHAPE_RANGE[1] - BOUNDARY_WIDTH:
            raise ImproperPosteriorError(
                "The marginal likelihood has its maximum on the boundary, with m near 0 or an extreme shape: "
                "the failures are too few to learn a prior from. Use Hierarchical() or Conjugate(m, a)."
            )
