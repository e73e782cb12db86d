"""Our own distributions. They are subclasses of NumPyro's, so they too are imported on first use."""

from typing import TYPE_CHECKING

from .libraries import OnFirstUse

if TYPE_CHECKING:
    from .distributions import Improper, NormalAbove, Truncated, TruncatedAround
    from .exit_distribution import ExitAge
else:
    ExitAge = OnFirstUse("priorzoo.models.core.exit_distribution", "ExitAge")
    Improper = OnFirstUse("priorzoo.models.core.distributions", "Improper")
    NormalAbove = OnFirstUse("priorzoo.models.core.distributions", "NormalAbove")
    Truncated = OnFirstUse("priorzoo.models.core.distributions", "Truncated")
    TruncatedAround = OnFirstUse("priorzoo.models.core.distributions", "TruncatedAround")

__all__ = ["ExitAge", "Improper", "NormalAbove", "Truncated", "TruncatedAround"]
