"""Turn a fit into the prior of the next."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from ..data import DataError
from ..data.errors import listing
from ..models.core.model import Model
from ..models.core.problem import Problem
from ..models.events.model import EventModel, family_of
from ..models.predictors.regression import baselines_of, regressions_of
from ..models.priors.axis import Axis
from ..models.priors.joint import FromFit, Normals, Origin, origins_of
from ..models.priors.stated import is_number
from ..models.recurrence.frailty import VARIANCE
from .core.draws import FlatDraws
from .core.fit import Fit
from .engines import nuts
from .engines.settings import Settings, first_trusted
from .families import FAMILIES
from .importance import engine as importance
from .importance.mixture import Mixture

MEMBER_PLATES = ("group", "system", "serial")
NORMAL_DEGREES = 1e6
FARTHEST_LOGIT = 36.0
"""A share may have rounded to 0 or 1."""
FEWEST_DRAWS, MANY_DRAWS = 400, 10_000
LEAST_TAIL = 0.01
"""Beyond it, the next fit can be out by half a standard deviation."""


def joint_prior(fit: Any, weight: float) -> dict[str, Any]:
    _require_reusable(fit, weight)
    problem = fit.problem
    model, data = problem.model, problem.data
    names = _top_level(problem)
    if problem.is_variant:
        _require_all_stated(problem, names)
    axes = {
        key: Axis(*map(float, problem.variables[name].bounds or model.space.ranges[key]))
        for key, name in names.items()
    }
    references: dict[str, float] = {}
    for each in regressions_of(model, data):
        terms = zip(each.formula.labels, each.formula.reference, strict=True)
        references |= {f"{each.variable}[{label}]": float(value) for label, value in terms}
        axes |= {f"{each.variable}[{label}]": Axis() for label in each.labels}

    points = _points(problem, _many_draws(fit, problem, weight), axes)
    mixture = Mixture.fitted(points, NORMAL_DEGREES, np.random.default_rng([fit.stream, 7]))
    normals = Normals(np.log(mixture.share), mixture.centre, mixture.scatter)
    origin = Origin(
        hashlib.sha256(points.tobytes()).hexdigest(),
        family_of(model),
        data.digest().hex(),
        data.unit,
        tuple(references.items()),
        tuple(baselines_of(model, data).items()),
        problem.members,
    )
    fixed = {name: prior for name, prior in model.priors.items() if is_number(prior)}
    return fixed | {
        key: FromFit(normals, (index,), axis, origin) for index, (key, axis) in enumerate(axes.items())
    }


def require_within_earlier(fit: Fit, problem: Problem) -> None:
    """A prior from a fit is known only where that fit had draws, and must not have seen these data."""
    priors = problem.model.priors
    for origin in origins_of(priors):
        if origin.data == fit.data.digest().hex():
            raise DataError("The prior comes from a fit of these same data, which would count twice.")
        own = {key: each for key, each in priors.items() if getattr(each, "origin", None) == origin}
        index = [each.index[0] for each in own.values()]
        log_share, mean, covariance = next(iter(own.values())).normals
        degrees = np.full(len(mean), NORMAL_DEGREES)
        prior = Mixture(np.exp(log_share), mean[:, index], covariance[:, index][..., index], degrees)
        axes = {key: each.axis for key, each in own.items()}
        reached = prior.log_density(_points(problem, fit.draws, axes))
        usual = prior.log_density(prior.draw(MANY_DRAWS, np.random.default_rng(0)))
        if np.mean(usual < np.median(reached)) < LEAST_TAIL:
            raise DataError(
                "These data contradict the fit that gave the prior: they pull the parameters into its "
                f"outermost {LEAST_TAIL:.0%}, where it is not known well enough. If something has changed, "
                "give as_prior a lower weight=. Otherwise fit the old and the new data together."
            )


def _points(problem: Problem, draws: FlatDraws, axes: Mapping[str, Axis]) -> np.ndarray:
    """Draws by the entries of `priors=`, on scales that have no bounds. Any for each system are stacked."""
    names = _top_level(problem)
    effects = {
        f"{each.variable}[{label}]": draws[each.variable][:, [term]]
        for each in regressions_of(problem.model, problem.data)
        for term, label in enumerate(each.labels)
    }

    def column(key: str, axis: Axis) -> np.ndarray:
        if key in effects:
            return effects[key]
        has_log = f"log_{names[key]}" in draws and axis == Axis(0.0)  # A power law's scale can underflow.
        return draws[f"log_{names[key]}"] if has_log else axis.coordinate(draws[names[key]])

    points = np.stack(np.broadcast_arrays(*starmap(column, axes.items())), axis=-1).reshape(-1, len(axes))
    return np.nan_to_num(points, posinf=FARTHEST_LOGIT, neginf=-FARTHEST_LOGIT)


def _many_draws(fit: Fit, problem: Problem[Model], weight: float) -> FlatDraws:
    """More than the fit's own, where they are cheap, so that the tails are known."""
    if weight < 1:
        return _discounted(fit, problem, weight)
    if fit.engine not in ("exact", "importance"):
        return fit.draws
    engine, draws = first_trusted(fit.engines_for(fit.model), problem, Settings(MANY_DRAWS, seed=fit.stream))
    return fit.from_draws(problem, engine, draws).draws


def _require_reusable(fit: Fit, weight: float) -> None:
    model = fit.model
    if not (is_number(weight) and 0 < weight <= 1):
        raise ValueError(f"weight must be above 0 and at most 1, not {weight!r}.")
    if not fit.is_posterior or model.space.is_point:
        raise ValueError("This fit has learnt nothing from data, so use its model's priors as they are.")
    if not getattr(model, "pooled", True):
        raise ValueError(
            f"Under {model.call()} each system has its own parameters. Pool the systems, with frailty=True "
            "if they differ, or learn from them with KernelPrior(past=...)."
        )
    if fit.draws.count < FEWEST_DRAWS or not fit.diagnostics().ok:
        raise ValueError(
            f"Only a fit that has converged, with {FEWEST_DRAWS} draws or more, can become a prior."
        )


def _require_all_stated(problem: Problem, names: Mapping[str, str]) -> None:
    if terms := [name for name, each in problem.variables.items() if each.is_term]:
        raise ValueError(
            f"The next fit of {problem.model.call()} would count its term {listing(terms)} again. Fit all "
            "the data together."
        )
    shared = problem.latent_outside(*MEMBER_PLATES)
    effects = [name for name, each in shared.items() if each.shape and each.stated_as == name]
    if own := [name for name in shared if name not in [*names.values(), *effects]]:
        raise ValueError(
            f"{problem.model.call()} states the prior of {listing(own)} in numpyro_model, where priors= "
            "cannot replace it. Sample each shared variable from an entry of priors, or fit all the data "
            "together."
        )


def _top_level(problem: Problem[EventModel]) -> dict[str, str]:
    """By their names in `priors=`, the variables that all the data share, but for effects."""
    if problem.is_variant:
        shared = problem.latent_outside(*MEMBER_PLATES)
        scalars = {name: each.stated_as for name, each in shared.items() if not each.shape}
        return {key: name for name, key in scalars.items() if key}
    model = problem.model
    varying = getattr(model, "varying", ())
    names = {name: f"{name}_typical" if name in varying else name for name in model.space.free}
    others = [f"{name}_spread" for name in varying] + [VARIANCE] * getattr(model, "frailty", False)
    return names | {name: name for name in others}


def _discounted(fit: Fit, problem: Problem[Model], weight: float) -> FlatDraws:
    """Of the posterior whose likelihood is raised to that power (Ibrahim and Chen 2000)."""
    posterior = replace(FAMILIES[type(fit.data)].posterior_of(problem), power=float(weight))
    engines = {"importance": importance.sample, "nuts": nuts.sample}
    refit = fit.from_draws(problem, *first_trusted(engines, posterior, Settings(MANY_DRAWS, seed=fit.stream)))
    if not refit.diagnostics().ok:
        raise ValueError(
            f"With weight={weight:g} the data say too little for the priors of {fit.model.call()}, and the "
            "draws did not converge. Give a greater weight, or fit with firmer priors."
        )
    return refit.draws
