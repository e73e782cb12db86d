"""The noninformative and conjugate priors of the power-law process (Chen 2004, chapters 3 and 4)."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import numpyro.distributions as dist

from .. import math
from ..core.model import Values
from ..core.ppl import PPL, Dims
from ..core.priors import POSITIVE, describe, is_bounded, log_density
from ..core.value import Value
from ..math import Array
from .base import Inputs
from .gamma_family import GammaFamily
from .history import History

Overrides = Mapping[str, dist.Distribution]
FlatLogScale = Callable[[Array], Array]
"""Given the shape, declares the scale with a prior that is flat in its log, and returns that log."""


@dataclass(frozen=True, eq=False, repr=False)
class PowerLawPrior(Value):
    """A joint prior of shape and scale. Its `known` numbers are those that `constants` returns."""

    learnt: ClassVar[bool] = False
    overridable: ClassVar[Mapping[str, tuple[float, float]]] = {}
    variables: ClassVar[tuple[str, ...]] = ()
    """The hyperparameters that are sampled."""

    @property
    def smooth(self) -> bool:
        """Whether gradient samplers can explore it."""
        return True

    def lines(self, overrides: Overrides, known: Any) -> list[str]:
        """`known` is None without data."""
        raise NotImplementedError

    def constants(self, whole: History, seen: History) -> Any:
        """The numbers that the prior takes from the data: from `seen` alone, if it is learnt."""
        raise NotImplementedError

    def default_priors(self, whole: History) -> Mapping[str, dist.Distribution]:
        return {}

    def of_processes(self, known: Any, processes: np.ndarray) -> Any:
        return known

    def declare(
        self, ppl: PPL, inputs: Inputs, dims: Dims, flat_log_scale: FlatLogScale
    ) -> tuple[Array, Array]:
        """Declare `shape` and `scale`; return the shape and the log scale."""
        raise NotImplementedError

    def draw(self, known: Any, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        raise NotImplementedError

    def improprieties(self, history: History, overrides: Overrides) -> dict[str, np.ndarray]:
        return {}


@dataclass(frozen=True, eq=False, repr=False)
class Noninformative(PowerLawPrior):
    """The improper prior 1/(scale shape) if `kind` is "independent", or 1/scale if it is "jeffreys"."""

    kind: str = "independent"

    overridable = {"shape": POSITIVE, "scale": POSITIVE}

    def __post_init__(self) -> None:
        if self.kind not in ("independent", "jeffreys"):
            raise ValueError(f"kind must be 'independent' or 'jeffreys', not {self.kind!r}.")

    @property
    def _shape_power(self) -> int:
        """The power of the shape in the density of log shape and log scale."""
        return int(self.kind == "jeffreys")

    def lines(self, overrides: Overrides, known: Any) -> list[str]:
        texts = {
            "shape": "flat (improper)" if self._shape_power else "1/shape (improper)",
            "scale": "1/scale (improper)",
        }
        texts |= {name: describe(prior) for name, prior in overrides.items()}
        return [f"{name} ~ {text}" for name, text in texts.items()]

    def constants(self, whole: History, seen: History) -> GammaFamily:
        zeros = np.zeros(whole.size)
        return GammaFamily(power=zeros + self._shape_power - 1, a=zeros, m=zeros, log_y=zeros, log_rate=zeros)

    def declare(
        self, ppl: PPL, inputs: Inputs, dims: Dims, flat_log_scale: FlatLogScale
    ) -> tuple[Array, Array]:
        if "shape" in inputs.priors:
            shape = ppl.sample("shape", inputs.priors["shape"], dims)
        else:
            log_shape = ppl.flat("log_shape", dims)
            shape = ppl.deterministic("shape", math.exp(log_shape), dims)
            ppl.factor("shape_prior", self._shape_power * log_shape)
        scale_prior = inputs.priors.get("scale")
        if is_bounded(scale_prior, POSITIVE):
            return shape, math.log(ppl.sample("scale", scale_prior, dims))
        log_scale = flat_log_scale(shape)
        if scale_prior is not None:
            ppl.factor("scale_prior", ppl.log_density(scale_prior, math.exp(log_scale)) + log_scale)
        return shape, log_scale

    def improprieties(self, history: History, overrides: Overrides) -> dict[str, np.ndarray]:
        if len(overrides) == 2:
            return {}
        n, located, from_zero = history.failures, history.located_failures, history.watched_from_zero
        fewest = 1 if overrides or self._shape_power else 2
        at_zero, at_infinity = np.True_, np.True_
        if "shape" in overrides:
            # The powers of the shape with which its prior behaves at either end.
            tails = log_density(overrides["shape"], np.array([1e-14, 1e-13, 1e13, 1e14]))
            with np.errstate(invalid="ignore"):
                left, _, right = np.diff(tails) / np.log(10)
            at_zero, at_infinity = left < 1e-3, right + n > -1e-3
        too_few = f"this prior needs at least {'two failures' if fewest == 2 else 'one failure'}"
        unbounded = "every failure is at the very end of observation, so nothing bounds the shape"
        late = "no system was watched from age 0, so the density diverges as the shape goes to 0"
        return {
            too_few: n < fewest,
            f"{too_few} after the first interval": (located < fewest) & at_zero,
            unbounded: (history.log_age_sum <= 0) & at_infinity,
            late: ~from_zero & at_zero & ("scale" not in overrides),
        }


@dataclass(frozen=True, eq=False, repr=False)
class ConjugateForm(PowerLawPrior):
    """shape ~ Gamma(m, a) and, independently, the mean count at age y ~ Gamma(m, 1)."""

    def declare(
        self, ppl: PPL, inputs: Inputs, dims: Dims, flat_log_scale: FlatLogScale
    ) -> tuple[Array, Array]:
        _, a, m, log_y, _ = (value if dims else value[0] for value in inputs.hyperparameters)
        log_shape = ppl.flat("log_shape", dims)
        shape = ppl.deterministic("shape", math.exp(log_shape), dims)
        log_scale = flat_log_scale(shape)
        ppl.factor("shape_prior", _log_gamma_density(log_shape, m, a))
        ppl.factor("scale_prior", _log_gamma_density(shape * (log_y - log_scale), m, 1.0) + log_shape)
        return shape, log_scale

    def draw(self, known: GammaFamily, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        return known.draw(size, rng)

    def log_prior(self, known: GammaFamily, values: Values) -> np.ndarray:
        """Of the shape and the mean count at y."""
        log_shape, log_count = np.log(values["shape"]), values["shape"] * (known.log_y - values["log_scale"])
        return (
            _log_gamma_density(log_shape, known.m, known.a)
            + _log_gamma_density(log_count, known.m, 1.0)
            - log_shape
            - log_count
        )

    def of_processes(self, known: GammaFamily, processes: np.ndarray) -> GammaFamily:
        return GammaFamily(*(column[processes] for column in known))

    def log_evidence(self, known: GammaFamily, history: History) -> np.ndarray:
        return known.log_shape_grid(history, 257).log_integral


def _log_gamma_density(log_x: Array, size: Array, rate: Array) -> Array:
    """The log density of log x, when x ~ Gamma(size, rate)."""
    return size * (log_x + math.log(rate)) - rate * math.exp(log_x) - math.gammaln(size)


@dataclass(frozen=True, eq=False, repr=False)
class Conjugate(ConjugateForm):
    """The natural conjugate prior: shape ~ Gamma(m, a), and scale^-shape | shape ~ Gamma(m, y^shape).

    It is worth an earlier test of `m` failures up to age `y`, with a mean shape of m/a. Without `y`, it
    is the end of observation: each system's own, or the latest when they are pooled.
    """

    m: float
    a: float
    y: float | None = None

    def __post_init__(self) -> None:
        for name, value in self._options().items():
            if not (
                (isinstance(value, Real) and 0 < float(value) < np.inf) or (name == "y" and value is None)
            ):
                raise ValueError(f"Conjugate's {name} must be a positive number, not {value!r}.")

    def lines(self, overrides: Overrides, known: Any) -> list[str]:
        y = "the end of observation" if self.y is None else f"age {self.y:g}"
        return [f"shape ~ Gamma({self.m:g}, {self.a:g})", f"mean count at {y} ~ Gamma({self.m:g}, 1)"]

    def constants(self, whole: History, seen: History) -> GammaFamily:
        return GammaFamily.conjugate(
            self.m, self.a, whole.last_age if self.y is None else np.full(whole.size, self.y)
        )
