"""Fit any model with any engine that applies, and load a saved fit."""

import hashlib
import os
from dataclasses import replace
from typing import Any, TypedDict, Unpack, overload

import numpy as np

from ..data import Degradation, Expression, Lifetimes, Recurrences
from ..data.errors import listing, warn
from ..models import DegradationPath, LifetimeModel, RecurrenceModel
from ..models.core import pm
from ..models.core.model import Model
from ..models.core.placement import small_steps_on_cpu
from ..models.core.problem import Problem
from ..models.expression.base import ExpressionModel
from .core.diagnostics import ConvergenceWarning
from .core.fit import PRIOR, Fit, with_auxiliary
from .degradation.fit import DegradationFit
from .engines.checkpoints import Checkpoints
from .engines.settings import CannotSample, Draws, Engine, Settings, first_trusted
from .expression.fit import ExpressionFit
from .external.fit import ExternalFit
from .external.model import External, Runnable
from .lifetime.fit import LifetimeFit
from .recurrence.fit import RecurrenceFit
from .saving import storage

AnyFit = RecurrenceFit | LifetimeFit | DegradationFit | ExpressionFit | ExternalFit
ENGINE_NAMES = ("exact", "nuts", "pymc", "gibbs", "importance")
STREAM_BYTES = 4
"""JAX keeps no more of a seed in single precision."""
FIT_TYPES: dict[type[Model], type[AnyFit]] = {
    RecurrenceModel: RecurrenceFit,
    LifetimeModel: LifetimeFit,
    DegradationPath: DegradationFit,
    ExpressionModel: ExpressionFit,
    External: ExternalFit,
}


class Options(TypedDict, total=False):
    """The keywords of `fit`."""

    engine: str
    draws: int | None
    warmup: int | None
    chains: int | None
    seed: int
    progress: bool | None
    compress: bool | None
    checkpoint: str | os.PathLike[str] | None


def fit_type_of(model: Model) -> type[AnyFit]:
    return next(fit_type for kind, fit_type in FIT_TYPES.items() if isinstance(model, kind))


def _engines_for(model: Model) -> dict[str, Engine]:
    fit_type: type[Fit] = fit_type_of(model)
    return fit_type.engines_for(model)


def as_model(model: object) -> Model:
    if pm.is_model(model) or (callable(model) and not isinstance(model, type)):
        return Runnable.of(model)
    if isinstance(model, Model):
        return model
    hint = f" Write {model.__name__}() to build one." if isinstance(model, type) else ""
    raise TypeError(
        f"Expected a model from priorzoo.models, a NumPyro function or a pymc.Model, not {model!r}.{hint}"
    )


def engines(model: object) -> list[str]:
    """The engines that can fit `model`.

    Args:
        model: A model of the zoo, a NumPyro function or a `pymc.Model`.

    Returns:
        Their names, for `fit`.

    Examples:
        >>> inference.engines(models.Weibull())
        ['nuts', 'pymc', 'gibbs', 'importance']
    """
    model = as_model(model)
    return [name for name in ENGINE_NAMES if name in _engines_for(model)]


@overload
def fit(model: RecurrenceModel, data: Recurrences, **options: Unpack[Options]) -> RecurrenceFit: ...
@overload
def fit(model: LifetimeModel, data: Lifetimes, **options: Unpack[Options]) -> LifetimeFit: ...
@overload
def fit(model: DegradationPath, data: Degradation, **options: Unpack[Options]) -> DegradationFit: ...
@overload
def fit(model: ExpressionModel, data: Expression, **options: Unpack[Options]) -> ExpressionFit: ...
@overload
def fit(model: object, data: Any, **options: Unpack[Options]) -> AnyFit: ...
@small_steps_on_cpu()
def fit(
    model: object,
    data: Any,
    *,
    engine: str = "auto",
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    compress: bool | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
) -> AnyFit:
    """Draw from the posterior of a model, given data.

    A fit that cannot be trusted comes with a `ConvergenceWarning`.

    Args:
        model: One of the zoo, a plain NumPyro function or a `pymc.Model`.
        data: `Recurrences`, `Lifetimes`, `Degradation` or `Expression`, as the model takes.
        engine: "exact", "importance", "gibbs", "nuts" or "pymc". "auto" takes the quickest that applies and
            trusts its own draws.
        draws: The draws kept from each chain. The default suits the model.
        warmup: The steps before those.
        chains: The number of chains.
        seed: The same model, data and seed give the same draws. Any other fit has independent ones.
        progress: Whether to show a bar. By default, on a terminal or in a notebook.
        compress: For lifetimes, whether to sample a compressed likelihood, which is then checked against the
            exact one. By default large data are compressed.
        checkpoint: A folder in which "gibbs" and "nuts" save their chains as they go. After an interrupt, the
            same call resumes to the same draws. If the model, the data or the sampler has changed, it starts
            afresh.

    Returns:
        A `Fit`, with the questions that suit the data.

    Raises:
        DataError: If the data do not suit the model, or are too few for an improper prior.

    Examples:
        >>> inference.fit(models.Weibull(), data.generator_fans()).engine
        'importance'
    """
    bound = as_model(model).bind(data)
    fit_type, available = fit_type_of(bound.model), _engines_for(bound.model)
    if engine not in ("auto", *available):
        problem = f"does not apply to {bound.model.call()}" if engine in ENGINE_NAMES else "does not exist"
        raise ValueError(
            f"The engine {engine!r} {problem}. Use 'auto' or one of: {listing(engines(bound.model))}."
        )
    if checkpoint is not None and "pymc" in (engine, next(iter(available))):
        raise ValueError("The pymc engine cannot write checkpoints. Use engine='nuts' or 'gibbs'.")
    bound = bound.validated()
    saved = None if checkpoint is None else Checkpoints(checkpoint, bound)
    settings = Settings(draws, warmup, chains, seed, progress, compress, saved)
    settings = replace(settings, seed=_stream(seed, bound))
    fit_type.require_memory(bound, settings)
    result = fit_type.from_draws(bound, *_run(engine, available, bound, settings))
    if saved is not None:
        saved.clear()
    if (larger := result.model_with_room()) is not result.model:
        del result  # There may be no memory for the draws of both.
        run: Options = {"engine": engine, "draws": draws, "warmup": warmup, "chains": chains, "seed": seed}
        run |= {"progress": progress, "checkpoint": checkpoint}
        return fit(larger, data, **run)
    result.notes |= {"seed": int(seed), "stream": settings.seed}
    result = result.finished(bound)
    if not result.diagnostics().ok:
        warn(f"{bound.model.call()}: {result.diagnostics()}", ConvergenceWarning)
    return result


@overload
def prior(
    model: RecurrenceModel, data: Recurrences, *, draws: int = ..., seed: int = ...
) -> RecurrenceFit: ...
@overload
def prior(model: LifetimeModel, data: Lifetimes, *, draws: int = ..., seed: int = ...) -> LifetimeFit: ...
@overload
def prior(model: object, data: Any, *, draws: int = ..., seed: int = ...) -> AnyFit: ...
@small_steps_on_cpu()
def prior(model: object, data: Any, *, draws: int = 1000, seed: int = 0) -> AnyFit:
    """Draw from the prior of a model, to see what it says before the data do.

    Args:
        model: As for `fit`. Its priors must be proper.
        data: They give the units and the covariates to ask about, and the scale of any default prior.
        draws: The draws in each of four chains.
        seed: The same model, data and seed give the same draws.

    Returns:
        A `Fit`, which answers the usual questions, plots and saves. Its `loo` scores the prior's predictions.

    Examples:
        >>> belief = models.Weibull(priors={"shape": 2, "b10": models.lognormal_between(1000, 9000)})
        >>> round(float(inference.prior(belief, data.generator_fans()).quantile(0.1).median()), -3)
        3000.0
    """
    model = as_model(model)
    if isinstance(model, ExpressionModel):
        raise ValueError(
            f"{model.call()} learns its prior from the genes. To see that, use model.simulate(data)."
        )
    settings = Settings(draws, seed=seed).with_defaults()
    bound = model.bind(data)
    bound.require_suited()
    bound.proper_inputs()  # An improper prior is the cause to name, before an improper posterior.
    bound.require_posterior()
    fit_type = fit_type_of(bound.model)
    fit_type.require_memory(bound, settings)
    stream = _stream(seed + 1, bound)
    bound.require_normalised("it cannot be drawn from")
    variables = bound.draw_prior((settings.chains, settings.draws), np.random.default_rng(stream))
    return fit_type.from_draws(bound, PRIOR, Draws(variables, notes={"seed": int(seed), "stream": stream}))


def _stream(seed: int, problem: Problem[Model]) -> int:
    """The seed of the engine. Fits that shared random numbers would have correlated draws."""
    statement = f"{int(seed)} {problem.model.call()} {sorted(problem.dims)}"
    digest = hashlib.sha256(statement.encode() + problem.data.digest()).digest()
    return int.from_bytes(digest[:STREAM_BYTES])


def _run(
    engine: str, available: dict[str, Engine], problem: Problem[Model], settings: Settings
) -> tuple[str, Draws]:
    """The name of the engine that ran, and its result."""
    if engine == "auto":
        return first_trusted(available, problem, settings)
    try:
        return engine, available[engine](problem, settings)
    except CannotSample as refusal:
        others = {name: sampler for name, sampler in available.items() if name != engine}
        warn(
            f"The engine {engine!r} cannot fit {problem.model.call()}, because {refusal}. "
            f"{next(iter(others))!r} was used instead."
        )
    return first_trusted(others, problem, settings)


def load(path: str | os.PathLike[str]) -> AnyFit:
    """Open a fit that `Fit.save` wrote, in this release or an earlier one.

    Args:
        path: The file. It holds no code, so a model of your own must be defined or imported first.

    Returns:
        The fit, with its model and data.

    Examples:
        >>> inference.fit(models.PowerLaw(), data.musa()).save("musa.nc")
        >>> inference.load("musa.nc").data.n_failures
        38
    """
    contents = storage.read(path)
    problem = contents.model.bind(contents.data)
    if not set(problem.auxiliary_dims) <= set(contents.posterior):  # Release 0.1 did not keep them.
        contents = contents._replace(posterior=with_auxiliary(problem, contents.posterior))
    return fit_type_of(contents.model)(*contents)
