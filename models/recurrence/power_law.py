"""The power-law (Crow-AMSAA) process."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

import numpy as np
import numpyro

from ...data import Recurrences
from .. import math
from ..core import pm
from ..core.model import is_variant
from ..core.problem import Values
from ..events.intervals import Intervals
from ..hazards.power import Power
from ..math import Array
from ..priors.stated import FEWEST_FAILURES, POSITIVE, REAL, PriorsByName
from .base import RecurrenceModel
from .hierarchical import Hierarchical
from .history import History
from .priors import Noninformative, PowerLawPrior
from .structure import PriorStructure, RepairTraits, TrendForm

SCALES = ("log_scale", "scale")

Prior = TypeVar("Prior", bound=PowerLawPrior)


@dataclass(frozen=True, eq=False, repr=False)
class PowerLaw(RecurrenceModel):
    """The power-law (Crow-AMSAA) process, whose mean count by age t is (t / scale)^shape.

    A shape below 1 is a system that improves; above 1, one that wears out. Fits also keep `log_scale`,
    because `scale` itself underflows when the shape is small. The other options are those of
    `RecurrenceModel`.

    Args:
        prior: `Noninformative`, `Conjugate`, `EmpiricalBayes`, `KernelPrior` or `Hierarchical`; or a dict of
            distributions for `shape` and `scale`.
        pooled: Whether all systems share the parameters. By default they do, unless the prior is learnt from
            them.

    Examples:
        >>> inference.fit(models.PowerLaw(), data.musa()).summary()["mean"]["shape"].round(3).item()
        0.387
    """

    prior: PowerLawPrior = Noninformative()  # noqa: RUF009
    pooled: Any = field(default=None, kw_only=True)

    equations = ("mean count(t) = (t / scale)^shape",)
    ranges = {"shape": POSITIVE, "scale": POSITIVE}
    hazard_type = Power
    traits = RepairTraits(
        TrendForm.POWER, level_ranges={"reference_count": POSITIVE, "scale": POSITIVE, "log_scale": REAL}
    )
    proper_example = "PowerLaw(prior=Conjugate(m=1, a=1))"

    def numpyro_model(self, gaps: Intervals, priors: PriorsByName, constants: Any) -> None:
        """Each prior samples the shape, and then the scale in the form that it is stated in."""
        systems = self.numpyro_systems(gaps)
        latent = self.prior.numpyro_prior(systems, priors, self._for_each_process(constants))
        values = self.values_from(latent, constants)
        with systems:
            for name in (name for name in SCALES if name not in latent):
                values[name] = numpyro.deterministic(name, values[name])
        self.numpyro_failures(gaps, {"shape": values["shape"], "log_scale": values["log_scale"]}, priors)

    def pymc_model(self, gaps: Intervals, priors: PriorsByName, constants: Any) -> None:
        latent = self.prior.pymc_prior(self.system_dims, priors, self._for_each_process(constants))
        values = self.values_from(latent, constants)
        for name in (name for name in SCALES if name not in latent):
            values[name] = pm.Deterministic(name, values[name], dims=self.system_dims or None)
        self.pymc_failures(gaps, {"shape": values["shape"], "log_scale": values["log_scale"]}, priors)

    def __post_init__(self) -> None:
        if isinstance(self.prior, Mapping):
            self._set(priors={**self.prior, **(self.priors or {})}, prior=Noninformative())
        if not isinstance(self.prior, PowerLawPrior):
            raise TypeError(
                "prior must be a power-law prior, such as Noninformative() or Conjugate(m, a), or a dict of "
                f"distributions for shape and scale, not {self.prior!r}."
            )
        self._set(prior=self.prior.in_force())
        if self.prior.structure.is_empirical and is_variant(self):
            raise TypeError(
                f"{self.prior} is learnt from the data before any declaration runs, so it would not suit "
                "yours. Use Hierarchical(), or declare how the systems differ."
            )
        if self.pooled is None:
            self._set(pooled=not self.prior.structure.is_learnt)
        super().__post_init__()

    def _defaults(self) -> dict[str, Any]:
        return {**super()._defaults(), "pooled": not self.prior.structure.is_learnt}

    def default_priors(self, data: Recurrences) -> PriorsByName:
        return self.prior.default_priors(History.of(self, data))

    def derived_from(self, values: Values) -> dict[str, Array]:
        if "log_scale" not in values:
            return {"log_scale": math.log(values["scale"])}
        return {} if "scale" in values else {"scale": math.exp(values["log_scale"])}

    def _of_rows(self, values: Values) -> dict[str, Array]:
        own = {name: value for name, value in super()._of_rows(values).items() if name != "scale"}
        return own | {"log_scale": Power.of(values).log_scale}

    def values_from(self, latent: Values, constants: Any) -> dict[str, Array]:
        latent = {**self.fixed_values, **latent}
        if any(name in latent for name in SCALES):
            return self.space.completed({name: latent[name] for name in ("shape", *SCALES) if name in latent})
        log_age = self.prior.log_reference_age(self._for_each_process(constants))
        log_scale = log_age - math.log(latent["reference_count"]) / latent["shape"]
        return self.space.completed({"shape": latent["shape"], "log_scale": log_scale})

    @property
    def prior_structure(self) -> PriorStructure:
        """A Gamma level is lost to priors that the user gives, or that a subclass may give."""
        if is_variant(self):
            return PriorStructure(is_joint=self.prior.structure.is_joint)
        altered = self.priors or self.predictors or self.frailty or type(self) is not PowerLaw
        return self.prior.structure._replace(is_exact=False) if altered else self.prior.structure

    @property
    def predictable(self) -> Mapping[str, str]:
        return {**super().predictable, "scale": "log_scale"}

    @property
    def improper_powers(self) -> Mapping[str, float]:
        return self.prior.improper_powers

    def with_prior(self, prior: Any) -> Self:
        """A copy under a power-law prior, or under a dict of distributions."""
        default_pooling = not self.prior.structure.is_learnt
        pooled = None if self.pooled == default_pooling else self.pooled
        kept = {name: each for name, each in self.priors.items() if name not in self._parameter_priors}
        if isinstance(prior, PowerLawPrior):
            return replace(self, prior=prior, priors=kept, pooled=pooled)
        if prior and not self.prior.overridable and self.ranges.keys() & prior:
            return replace(self, prior=Noninformative(), priors={**kept, **prior}, pooled=pooled)
        return super().with_prior(prior)

    def improprieties(self, history: History) -> dict[str, np.ndarray]:
        return self.prior.improprieties(history, self._parameter_priors)

    def rough_estimates(self, history: History) -> dict[str, np.ndarray]:
        shape = np.nan_to_num(history.likeliest_shape(), nan=1.0)
        exposure = history.relative_exposure(shape[:, None])[:, 0]
        exposure_per_failure = exposure / np.maximum(history.failures, FEWEST_FAILURES)
        return {"shape": shape, "scale": history.last_age * exposure_per_failure ** (1 / shape)}

    def _for_each_process(self, constants: Any) -> Any:
        """Without an axis of processes, if there is only one."""
        return self.prior.of_processes(constants, 0) if self.pooled else constants

    @property
    def _parameter_priors(self) -> Mapping[str, Any]:
        return {name: prior for name, prior in self.priors.items() if name not in self._option_ranges()}

    def _given_priors(self, data: Recurrences) -> dict[str, Any]:
        further = self._option_ranges()
        priors = {name: each for name, each in self.priors_for(data).items() if name not in further}
        return priors | self.fixed_values

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        if isinstance(self.priors, Mapping) and self._parameter_priors and not self.prior.overridable:
            raise ValueError(f"{self.prior} is the whole prior. Give either it or a dict of distributions.")
        return self.prior.overridable

    def _prior_lines(self, data: Any) -> list[str]:
        if data is None:
            return self.prior.lines(self._parameter_priors, None)
        return self.prior.lines(self._given_priors(data), self.bind(data).inputs.constants)


def prior_of(model: RecurrenceModel, kind: type[Prior]) -> Prior:
    """Of a model whose `prior_structure` has shown that it is of this kind."""
    assert isinstance(model, PowerLaw) and isinstance(model.prior, kind)
    return model.prior


def draw_from_learnt_prior(problem: Any, draws: Values, rng: np.random.Generator) -> Values:
    """A new system for each draw. Under two hyperparameters, it is like one with the fleet's median end."""
    prior, known, size = prior_of(problem.model, PowerLawPrior), problem.constants, (len(draws["shape"]), 1)
    if isinstance(prior, Hierarchical):
        return prior.given(known, draws).draw(size, rng)
    median = np.argsort(problem.data.windows[1])[[len(problem.data.systems) // 2]]
    return prior.draw(prior.of_processes(known, median), size, rng)
