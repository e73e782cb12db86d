"""A kernel density of the systems' own estimates, as the prior of each (Chen 2004, section 4.2)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpyro
from scipy import integrate, special

from ...data import Recurrences
from ...data.errors import counted, listing, warn
from ..core.model import ImproperPosteriorError
from ..core.problem import Dims, Values
from ..math import Array
from ..priors.stated import FEWEST_FAILURES, PriorsByName
from .history import Gaps, History
from .kernel_density import COMPACT_KERNELS, Density, KernelDensity
from .priors import Plate, PowerLawPrior
from .structure import PriorStructure

KERNELS = ("gaussian", *COMPACT_KERNELS)
MOST_CENTRES = 100
FEWEST_SYSTEMS = 2
LEAST_SPREAD = 1e-9
"""Estimates that are closer than this are the same."""
CELLS = (160, 400)
FARTHEST_SCORE = 5.5
MOST_LOG_LEVEL = 600
MOST_IN_ONE_STRIP = 0.6
"""With a greater share of the mass in one row or column of cells, the grid is too coarse."""


class Kernels(NamedTuple):
    """`stand_ins` counts the systems that took the common shape."""

    inverse_shape: Density
    log_scale: Density
    stand_ins: Array


def own_estimates(history: History) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each watched system's 1/shape and log scale, and whether they are maximum-likelihood estimates.

    A system without a finite maximum takes the fleet's common shape, and half a failure if it had none.
    Leaving such systems out would teach the prior that all systems fail often.
    """
    shape = history.likeliest_shape()
    found = np.isfinite(shape)
    common = history.likeliest_shape(common=True)[0]
    shape = np.where(found, shape, common if np.isfinite(common) else 1.0)
    with np.errstate(divide="ignore"):
        log_exposure = np.log(history.relative_exposure(shape[:, None])[:, 0])
        log_level = np.log(np.maximum(history.failures, FEWEST_FAILURES)) - log_exposure
    log_scale = np.log(history.last_age) - log_level / shape
    watched = history.exposure > 0
    return 1 / shape[watched], log_scale[watched], found[watched]


@dataclass(frozen=True, eq=False, repr=False)
class KernelPrior(PowerLawPrior):
    """A prior of the power law that smooths the systems' own estimates.

    It has independent kernel densities of 1 / shape, cut off at 0, and of log scale.

    Args:
        kernel: "gaussian", or a compact one such as "epanechnikov".
        bandwidth: "silverman", or one number or a pair that multiplies the kernel as table 4.1 of Chen (2004)
            writes it.
        past: Earlier systems to learn from. By default it learns from the fleet that is fitted.

    Examples:
        >>> inference.engines(models.PowerLaw(models.KernelPrior("epanechnikov", past=data.valve_seats())))
        ['gibbs']
    """

    kernel: str = "gaussian"
    bandwidth: Any = "silverman"
    past: Any = field(default=None, kw_only=True, repr=False)

    def numpyro_prior(self, systems: Plate, priors: PriorsByName, known: Kernels) -> Values:
        with systems:
            shape = numpyro.sample("shape", KernelDensity(known.inverse_shape))
            log_scale = numpyro.sample("log_scale", KernelDensity(known.log_scale))
        return {"shape": shape, "log_scale": log_scale}

    def pymc_prior(self, dims: Dims, priors: PriorsByName, known: Kernels) -> Values:
        shape = KernelDensity.pymc("shape", known.inverse_shape, dims)
        log_scale = KernelDensity.pymc("log_scale", known.log_scale, dims)
        return {"shape": shape, "log_scale": log_scale}

    def samples_count(self, priors: PriorsByName) -> bool:
        return False

    def __post_init__(self) -> None:
        name = str(self.kernel).lower()
        self._set(kernel="cosine" if name == "cosinus" else name)
        if self.kernel not in KERNELS:
            raise ValueError(f"kernel must be one of {listing(KERNELS)}, not {self.kernel!r}.")
        if self.bandwidth is None or (isinstance(self.bandwidth, str) and self.bandwidth == "silverman"):
            self._set(bandwidth="silverman")
        else:
            widths = np.asarray(self.bandwidth)
            is_one_or_two = widths.dtype.kind in "iuf" and widths.shape in [(), (2,)]
            if not (is_one_or_two and np.all((widths > 0) & np.isfinite(widths))):
                raise ValueError(
                    f"bandwidth must be 'silverman', a positive number or two, not {self.bandwidth!r}."
                )
            self._set(bandwidth=tuple(np.broadcast_to(widths, 2).astype(float).tolist()))
        if isinstance(self.past, Recurrences):
            estimates = own_estimates(History(Gaps.of(self.past).informative(), len(self.past.systems)))
            self._set(past=tuple(tuple(column.tolist()) for column in estimates))
        elif not isinstance(self.past, tuple | None):
            raise TypeError(f"past must be Recurrences, not {type(self.past).__name__}.")

    @property
    def structure(self) -> PriorStructure:  # type: ignore[override]
        return PriorStructure(
            is_joint=True, is_empirical=True, is_kernel=True, is_smooth=self.kernel == "gaussian"
        )

    def lines(self, overrides: PriorsByName, known: Kernels | None) -> list[str]:
        source = "the fleet's" if self.past is None else f"{len(self.past[0])} past systems'"
        lines = [f"1/shape and log scale ~ {self.kernel} kernel densities of {source} own estimates"]
        if known is not None:
            lines.append(
                f"bandwidths {known.inverse_shape.bandwidth:.4g} and {known.log_scale.bandwidth:.4g}"
            )
            if known.stand_ins:
                systems = counted(int(known.stand_ins), "system")
                lines.append(f"{systems} too small for an estimate took the common shape")
        return lines

    def learnt_values(self, known: Kernels, top: Values) -> dict[str, float]:
        return {
            "inverse_shape_bandwidth": float(known.inverse_shape.bandwidth),
            "log_scale_bandwidth": float(known.log_scale.bandwidth),
        }

    def constants(self, whole: History, seen: History) -> Kernels:
        *estimates, found = own_estimates(seen) if self.past is None else map(np.array, self.past)
        is_too_few = found.sum() < FEWEST_SYSTEMS
        if not is_too_few and self.bandwidth == "silverman":
            is_too_few = min(np.ptp(values[found]) for values in estimates) < LEAST_SPREAD
        if is_too_few:
            raise ImproperPosteriorError(
                f"A kernel prior needs at least {FEWEST_SYSTEMS} systems with different estimates of their "
                f"own, and has {found.sum()}. Give earlier systems as past=, or use Hierarchical()."
            )
        densities = []
        for part, values in enumerate(estimates):
            width = self._silverman(values[found]) if self.bandwidth == "silverman" else self.bandwidth[part]
            levels = (np.arange(MOST_CENTRES) + 0.5) / MOST_CENTRES
            centres = values if len(values) <= MOST_CENTRES else np.quantile(values, levels)
            densities.append(Density.of(self.kernel, centres, width, reciprocal=part == 0))
        return Kernels(densities[0], densities[1], np.sum(~found))

    def _silverman(self, values: np.ndarray) -> float:
        """His rule for the Gaussian kernel, rescaled so that every kernel has the same variance."""
        quartiles = np.subtract(*np.quantile(values, [0.75, 0.25])) / 1.34
        spread = min(values.std(ddof=1), quartiles if quartiles > LEAST_SPREAD else np.inf)
        variance = 1.0
        if self.kernel in COMPACT_KERNELS:
            kernel = COMPACT_KERNELS[self.kernel]
            variance = 2 * integrate.quad(lambda u: u**2 * kernel(u), 0, 1)[0]
        return 0.9 * spread * len(values) ** -0.2 / np.sqrt(variance)

    def draw(self, known: Kernels, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        shape = known.inverse_shape.at_level(rng.random(size))
        return {"shape": shape, "log_scale": known.log_scale.at_level(rng.random(size))}

    def posterior_cells(self, known: Kernels, history: History) -> Any:
        """For each process that has data: its position, and the shapes, log scales and log masses of a grid.

        The cells are equal steps in the prior's normal scores, so they follow its gaps and reach its tails.
        """
        edges = [np.linspace(-FARTHEST_SCORE, FARTHEST_SCORE, count + 1) for count in CELLS]
        middles = [special.ndtr((z[1:] + z[:-1]) / 2) for z in edges]
        shape = known.inverse_shape.at_level(middles[0])
        log_scale = known.log_scale.at_level(middles[1])
        log_prior = np.add.outer(*(np.log(np.diff(special.ndtr(z))) for z in edges))
        shapes = np.tile(shape, (history.size, 1))
        timing = history.log_timing(shapes)
        exposure = history.relative_exposure(shapes)
        for process in np.flatnonzero((history.exposure > 0) | (history.failures > 0)):
            log_level = shape[:, None] * (np.log(history.last_age[process]) - log_scale)
            log_level = np.minimum(log_level, MOST_LOG_LEVEL)
            likelihood = (
                timing[process, :, None]
                + history.failures[process] * log_level
                - exposure[process, :, None] * np.exp(log_level)
            )
            yield process, shape, log_scale, log_prior + likelihood

    def log_evidence(self, known: Kernels, history: History) -> np.ndarray:
        evidence = np.zeros(history.size)
        for process, _, _, log_mass in self.posterior_cells(known, history):
            mass = np.exp(log_mass - log_mass.max())
            evidence[process] = log_mass.max() + np.log(mass.sum())
            if max(mass.sum(axis=0).max(), mass.sum(axis=1).max()) > MOST_IN_ONE_STRIP * mass.sum():
                warn(
                    "A system lies where the kernel prior has almost no mass, so its score is "
                    "rough. Use a wider bandwidth."
                )
        return evidence
