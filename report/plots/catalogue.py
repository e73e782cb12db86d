"""The public names of `priorzoo.report`."""

from .classical import plot_duane, plot_imprecise, plot_mcf, plot_profile
from .comparison import plot_comparison
from .expression import plot_calibration, plot_distribution
from .lifetime import plot_events, plot_hazard, plot_probability, plot_ranking, plot_replicates
from .overview import plot
from .priors import plot_prior, plot_prior_posterior, plot_shrinkage
from .recurrence import plot_failures, plot_intensity

__all__ = [
    "plot",
    "plot_calibration",
    "plot_comparison",
    "plot_distribution",
    "plot_duane",
    "plot_events",
    "plot_failures",
    "plot_hazard",
    "plot_imprecise",
    "plot_intensity",
    "plot_mcf",
    "plot_prior",
    "plot_prior_posterior",
    "plot_probability",
    "plot_profile",
    "plot_ranking",
    "plot_replicates",
    "plot_shrinkage",
]
