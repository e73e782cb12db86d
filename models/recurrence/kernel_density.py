"""A kernel density, as a formula and as a distribution."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from .. import math
from ..core import pm
from ..math import Array

COMPACT_KERNELS: dict[str, Callable[[Array], Array]] = {
    "uniform": lambda u: 0.5 + 0 * u,
    "triangle": lambda u: 1 - abs(u),
    "epanechnikov": lambda u: 3 / 4 * (1 - u**2),
    "quartic": lambda u: 15 / 16 * (1 - u**2) ** 2,
    "triweight": lambda u: 35 / 32 * (1 - u**2) ** 3,
    "cosine": lambda u: np.pi / 4 * math.cos(np.pi / 2 * u),
}
POINTS_PER_KERNEL = 41
COMPACT_REACH = 1 + 1e-9
GAUSSIAN_REACH = 7
LEAST_RECIPROCAL = 1e-12


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Density:
    """Kernels at `centres`: of the variable, or of its `reciprocal`, which is then cut off at 0.

    `log_mass` is what the cut leaves. `cdf` is tabulated at `points` that cover every kernel finely.
    """

    centres: Array
    bandwidth: Array
    log_mass: Array
    points: Array
    cdf: Array
    kernel: str = field(metadata={"static": True})
    reciprocal: bool = field(metadata={"static": True})

    @classmethod
    def of(cls, kernel: str, centres: np.ndarray, bandwidth: float, reciprocal: bool) -> Self:
        reach = COMPACT_REACH if kernel in COMPACT_KERNELS else GAUSSIAN_REACH
        steps = np.linspace(-1, 1, POINTS_PER_KERNEL) * reach * bandwidth
        points = np.unique(np.maximum(centres[:, None] + steps, 0.0 if reciprocal else -np.inf))
        uncut = cls(centres, np.float64(bandwidth), 0.0, points, None, kernel, reciprocal)
        heights = np.exp(uncut.log_kernels((points[1:] + points[:-1]) / 2))
        cdf = np.append(0, (heights * np.diff(points)).cumsum())
        return replace(uncut, log_mass=np.log(cdf[-1]) if reciprocal else 0.0, cdf=cdf / cdf[-1])

    def log_kernels(self, x: Array) -> Array:
        """The log density on the scale of the centres."""
        u = (x[..., None] - self.centres) / self.bandwidth
        if self.kernel in COMPACT_KERNELS:
            total = math.log(math.where(abs(u) < 1, COMPACT_KERNELS[self.kernel](u), 0.0).sum(axis=-1))
        else:
            total = math.logsumexp(-(u**2) / 2, axis=-1) - math.LOG_ROOT_TWO_PI
        return total - math.log(len(self.centres) * self.bandwidth) - self.log_mass

    def log_density(self, value: Array) -> Array:
        if self.reciprocal:
            return self.log_kernels(1 / value) - 2 * math.log(value)
        return self.log_kernels(value)

    def at_level(self, level: Array) -> Array:
        """The variable, where the kernels' distribution function reaches `level`."""
        x = (jnp if math.is_traced(level) else np).interp(level, self.cdf, self.points)
        return 1 / math.maximum(x, LEAST_RECIPROCAL) if self.reciprocal else x


class KernelDensity(Distribution):
    """`KernelDensity.pymc` is its PyMC form."""

    pytree_data_fields = ("density",)

    def __init__(self, density: Density) -> None:
        self.density = density
        super().__init__()

    @constraints.dependent_property(is_discrete=False, event_dim=0)
    def support(self) -> constraints.Constraint:
        return constraints.positive if self.density.reciprocal else constraints.real

    def log_prob(self, value: Array) -> Array:
        return self.density.log_density(jnp.asarray(value))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        return self.density.at_level(jax.random.uniform(key, sample_shape))

    @staticmethod
    def pymc(name: str, density: Density, dims: tuple[str, ...]) -> Array:
        def random(rng: np.random.Generator, size: Any) -> Array:
            return density.at_level(rng.random(size))

        def median(variable: Array, size: Any) -> Array:
            return density.at_level(0.5) * pm.math.ones_like(variable)

        return pm.CustomDist(
            name,
            logp=lambda value: density.log_density(value),
            random=random,
            support_point=median,
            default_transform=pm.distributions.transforms.log if density.reciprocal else None,
            class_name="KernelDensity",
            dims=dims or None,
        )
