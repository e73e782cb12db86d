"""Turn a fit into the prior of the next."""

import hashlib
from dataclasses import replace
from typing import Any

import numpy as np

from ..models.core.problem import Problem
from ..models.events.model import members_of
from ..models.predictors.regression import regressions_of
from ..models.priors.axis import Axis
from ..models.priors.joint import FromFit, Normals, Origin
from ..models.priors.stated import is_number
from ..models.recurrence.frailty import VARIANCE
from .core.draws import FlatDraws
from .engines import nuts
from .engines.settings import Settings, first_trusted
from .families import FAMILIES
from .importance import engine as importance
from .importance.mixture import Mixture

NORMAL_DEGREES = 1e6
FARTHEST_LOGIT = 36.0
"""A share may have rounded to 0 or 1."""
FEWEST_DRAWS = 400


def joint_prior(fit: Any, weight: float) -> dict[str, Any]:
    model, data = fit.model, fit.data
    _require_reusable(fit, weight)
    problem = model.bind(data)
    draws = fit.draws if weight == 1 else _discounted(fit, problem, weight)
    axes, columns = {}, []
    for key, name in _top_level(model).items():
        limits = problem.variables[name].bounds or model.parameter_ranges[key]
        axes[key] = axis = Axis(*map(float, limits))
        has_log = f"log_{name}" in draws and axis == Axis(0.0)  # The scale of a power law can underflow.
        column = draws[f"log_{name}"] if has_log else axis.coordinate(draws[name])
        columns.append(np.nan_to_num(column, posinf=FARTHEST_LOGIT, neginf=-FARTHEST_LOGIT))
    references: dict[str, float] = {}
    for each in regressions_of(model, data):
        references |= {
            f"{each.variable}[{label}]": float(value)
            for label, value in zip(each.formula.labels, each.formula.reference, strict=True)
        }
        if each.labels:
            axes |= {f"{each.variable}[{label}]": Axis() for label in each.labels}
            columns.append(draws[each.variable])

    points = np.hstack(columns)
    mixture = Mixture.fitted(points, NORMAL_DEGREES, np.random.default_rng([fit.stream, 7]))
    normals = Normals(np.log(mixture.share), mixture.centre, mixture.scatter)
    label = hashlib.sha256(points.tobytes()).hexdigest()
    origin = Origin(
        label, data.unit, tuple(references.items()), tuple(model.baselines(data).items()), members_of(problem)
    )
    fixed = {name: prior for name, prior in model.priors.items() if is_number(prior)}
    return fixed | {
        key: FromFit(normals, (index,), axis, origin) for index, (key, axis) in enumerate(axes.items())
    }


def _require_reusable(fit: Any, weight: float) -> None:
    model = fit.model
    if not (is_number(weight) and 0 < weight <= 1):
        raise ValueError(f"weight must be above 0 and at most 1, not {weight!r}.")
    if not fit.is_posterior or model.is_fixed:
        raise ValueError("This fit has learnt nothing from data, so use its model's priors as they are.")
    if model.has_own_declaration:
        raise ValueError(
            f"{model.call()} has priors of its own in numpyro_model, which priors= cannot replace."
        )
    if not getattr(model, "pooled", True):
        raise ValueError(
            f"Under {model.call()} each system has its own parameters. Pool the systems, with frailty=True "
            "if they differ, or learn from them with KernelPrior(past=...)."
        )
    if fit.draws.count < FEWEST_DRAWS or not fit.diagnostics().ok:
        raise ValueError(
            f"Only a fit that has converged, with {FEWEST_DRAWS} draws or more, can become a prior."
        )


def _top_level(model: Any) -> dict[str, str]:
    """By their names in `priors=`, the variables that all the data share, but for effects."""
    varying = getattr(model, "varying", ())
    names = {name: f"{name}_typical" if name in varying else name for name in model.free_parameters}
    others = [f"{name}_spread" for name in varying] + [VARIANCE] * getattr(model, "frailty", False)
    return names | {name: name for name in others}


def _discounted(fit: Any, problem: Problem, weight: float) -> FlatDraws:
    """Of the posterior whose likelihood is raised to that power (Ibrahim and Chen 2000)."""
    posterior = replace(FAMILIES[type(fit.data)].posterior_of(problem), power=float(weight))
    engines = {"importance": importance.sample, "nuts": nuts.sample}
    refit = fit.from_draws(problem, *first_trusted(engines, posterior, Settings(draws=2000, seed=fit.stream)))
    if not refit.diagnostics().ok:
        raise ValueError(
            f"With weight={weight:g} the data say too little for the priors of {fit.model.call()}, and the "
            "draws did not converge. Give a greater weight, or fit with firmer priors."
        )
    return refit.draws
