"""The public names of `priorzoo.report`."""

from .comparison import plot_comparison
from .overview import plot
from .recurrence import plot_failures, plot_intensity

__all__ = ["plot", "plot_comparison", "plot_failures", "plot_intensity"]
