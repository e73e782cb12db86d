"""Facts that a recurrence model states about itself, from which engines and tests know what applies."""

from collections.abc import Mapping
from enum import Enum
from typing import ClassVar, NamedTuple, Protocol


class TrendForm(Enum):
    """How the intensity changes with age. The value names the model in a sentence."""

    CONSTANT = "a constant rate"
    EXPONENTIAL = "the log-linear model"
    POWER = "the power law"


class RepairTraits(NamedTuple):
    """What a family says of itself, so that the engines and the questions know what applies."""

    trend_form: TrendForm | None = None
    repairs_matter: bool = False
    """Whether the intensity depends on earlier repairs. The hazard then holds from one to the next."""
    level_ranges: Mapping[str, tuple[float, float]] = {}
    """The range of each variable that, if it is sampled last, only multiplies the intensity."""
    per_unit_age: tuple[str, ...] = ()
    """The real parameters whose unit is one over that of age."""


class Process(Protocol):
    """A recurrence model, as far as the arrangement of its data goes."""

    traits: ClassVar[RepairTraits]

    @property
    def pooled(self) -> bool: ...
    @property
    def frailty(self) -> bool: ...
    @property
    def predictors(self) -> Mapping[str, str]: ...


def systems_differ(model: Process) -> bool:
    """Whether each is a process of its own, by its parameters, its covariates or its frailty."""
    return not model.pooled or bool(model.predictors) or model.frailty


class PriorStructure(NamedTuple):
    """What the engines and LOO may assume of a prior. By default, each parameter has its own."""

    is_exact: bool = False
    """The posterior is of one rate, or of a power law whose level is Gamma given its shape."""
    is_joint: bool = False
    is_hierarchical: bool = False
    """That level is Gamma given some hyperparameters too, which the systems share."""
    is_empirical: bool = False
    """Its constants were learnt from the data, and are then taken as known."""
    is_kernel: bool = False
    """A power law's 1/shape and log scale have independent kernel densities."""
    is_smooth: bool = True
    """Gradient samplers can explore it."""
    jumps_in: str | None = None
    """The age whose likelihood jumps at each failure, if there is one."""

    @property
    def is_learnt(self) -> bool:
        """Whether the fleet teaches the prior of each system."""
        return self.is_hierarchical or self.is_empirical
