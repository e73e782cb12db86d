"""The public names of `priorzoo.report`."""

from .comparison import plot_comparison
from .lifetime import plot_events, plot_hazard, plot_probability, plot_ranking, plot_replicates
from .overview import plot
from .recurrence import plot_failures, plot_intensity

__all__ = [
    "plot",
    "plot_comparison",
    "plot_events",
    "plot_failures",
    "plot_hazard",
    "plot_intensity",
    "plot_probability",
    "plot_ranking",
    "plot_replicates",
]
