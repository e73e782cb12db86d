"""What the reference holds: every exported name, and the members that users are promised."""

from importlib import import_module

from priorzoo import data, inference, models, report

MODEL = ["default_priors", "describe", "to_numpyro", "to_pymc", "simulate"]
GENE_TABLE = ["select", "to_frame", "design_frame"]
MEMBERS = {
    "Recurrences": ["from_times", "select", "to_frame"],
    "Lifetimes": ["select", "to_frame"],
    "Counts": GENE_TABLE,
    "Expression": GENE_TABLE,
    "RecurrenceModel": [*MODEL, "mean_count", "log_likelihood"],
    "LifetimeModel": [*MODEL, "log_survival", "log_likelihood"],
    "HazardModel": ["cumulative_hazard"],
    "MixtureRegression": ["simulate"],
    "Fit": [
        "summary",
        "diagnostics",
        "loo",
        "log_evidence",
        "save",
        "idata",
        "to_arviz",
        "idata_with_log_likelihood",
    ],
    "RecurrenceFit": [
        *["intensity", "mean_count", "mtbf", "reliability", "forecast", "next_failure"],
        *["remaining_faults", "replacement", "hyperparameters", "shrinkage", "as_prior"],
        *["forecast_by_period", "at_risk", "contrast"],
    ],
    "LifetimeFit": [
        *["cdf", "hazard", "quantile", "mean_life", "rank", "forecast", "spares", "replacement"],
        *["failed_by_mode", "mode_summary", "as_prior", "forecast_by_period", "at_risk", "contrast"],
    ],
    "DegradationFit": ["readings"],
    "DegradationPath": ["simulate"],
    "Degradation": ["select", "to_frame"],
    "Contrast": ["interval"],
    "ExpressionFit": ["effects", "gene_summary", "probability", "heterosis", "discoveries", "trace"],
    "Replacement": ["saving_interval"],
    "MaximumLikelihood": ["interval", "profile"],
    "OfRepairs": ["corrected", "mtbf"],
    "ImpreciseGrowth": ["expectation", "cdf"],
}
QUESTIONS = [
    "recurrence.fit.RecurrenceFit",
    "lifetime.fit.LifetimeFit",
    "degradation.fit.DegradationFit",
    "expression.fit.ExpressionFit",
]
RESULTS = [
    "questions.average.Average",
    "questions.predictive.Predictive",
    "questions.replacement.Replacement",
    "questions.contrasts.Contrast",
    "planning.Plan",
    "scoring.loo.Loo",
    "core.diagnostics.Diagnostics",
    "scoring.evidence.Evidence",
    "classical.mle.MaximumLikelihood",
    "classical.mle.OfRepairs",
    "classical.hypothesis_tests.Outcome",
    "classical.imprecise.ImpreciseGrowth",
]


def _exported(module):
    names = [name for name in module.__all__ if callable(getattr(module, name))]
    return [f"{module.__name__}.{name}" for name in sorted(names, key=str.lower)]


PAGES = {
    "data": _exported(data),
    "models": _exported(models) + _exported(models.distributions),
    "inference": _exported(inference),
    "questions": [f"priorzoo.inference.{path}" for path in QUESTIONS],
    "results": [f"priorzoo.inference.{path}" for path in RESULTS],
    "report": _exported(report),
}


def found_at(path):
    module, _, name = path.rpartition(".")
    return getattr(import_module(module), name)


def members_of(path):
    return MEMBERS.get(path.rpartition(".")[2], [])
