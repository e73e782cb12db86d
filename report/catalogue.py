"""The public names of `priorzoo.report`."""

from .page import html
from .plots.classical import plot_duane, plot_imprecise, plot_mcf, plot_profile
from .plots.comparison import plot_comparison
from .plots.decisions import plot_periods, plot_plan
from .plots.degradation import plot_paths
from .plots.expression import plot_calibration, plot_distribution, plot_ma, plot_sam, plot_volcano
from .plots.lifetime import plot_events, plot_hazard, plot_probability, plot_ranking, plot_replicates
from .plots.overview import plot
from .plots.priors import plot_prior, plot_prior_posterior, plot_shrinkage
from .plots.recurrence import plot_failures, plot_intensity
from .plots.replacement import plot_replacement
from .plots.stress import plot_stress

__all__ = [
    "html",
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
    "plot_ma",
    "plot_mcf",
    "plot_paths",
    "plot_periods",
    "plot_plan",
    "plot_prior",
    "plot_prior_posterior",
    "plot_probability",
    "plot_profile",
    "plot_ranking",
    "plot_replacement",
    "plot_replicates",
    "plot_sam",
    "plot_shrinkage",
    "plot_stress",
    "plot_volcano",
]
