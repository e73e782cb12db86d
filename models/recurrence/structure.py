"""Facts that a recurrence model states about itself, from which engines and tests know what applies."""

from enum import Enum, auto


class TrendForm(Enum):
    """How the intensity changes with age. The value names the model in a sentence."""

    CONSTANT = "a constant rate"
    EXPONENTIAL = "the log-linear model"
    POWER = "the power law"


class PriorStructure(Enum):
    """What can be integrated out of the posterior."""

    GENERAL = auto()
    ONE_RATE = auto()
    """The only parameter is a constant `rate`."""
    GAMMA_LEVEL = auto()
    """Given a power law's shape, its level is Gamma. The prior's constants are a `GammaFamily`."""
    GAMMA_POPULATION = auto()
    """The same holds given some hyperparameters, which the systems share."""
    KERNEL = auto()
    """A power law's 1/shape and log scale have independent kernel densities."""
