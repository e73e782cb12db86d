"""The public names of `priorzoo.report`."""

from .comparison import plot_comparison
from .expression import plot_calibration, plot_distribution, plot_shrinkage
from .lifetime import plot_events, plot_hazard, plot_probability, plot_ranking, plot_replicates
from .overview import plot
from .recurrence import plot_failures, plot_intensity

__all__ = [
    "plot",
    "plot_calibration",
    "plot_comparison",
    "plot_distribution",
    "plot_events",
    "plot_failures",
    "plot_hazard",
    "plot_intensity",
    "plot_probability",
    "plot_ranking",
    "plot_replicates",
    "plot_shrinkage",
]
