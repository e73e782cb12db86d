"""Fit any model with any engine that applies, and load a saved fit."""

import os
from typing import Any

from ..data.errors import listing, warn
from ..models import LifetimeModel, RecurrenceModel
from ..models.core.model import Model
from ..models.expression.base import ExpressionModel
from .core import storage
from .core.diagnostics import ConvergenceWarning
from .core.fit import Fit
from .engines.checkpoints import Checkpoints
from .engines.settings import Settings
from .expression.fit import ExpressionFit
from .external.fit import ExternalFit
from .external.model import External, Runnable, is_pymc_model
from .lifetime.fit import LifetimeFit
from .recurrence.fit import RecurrenceFit

ENGINE_NAMES = ("exact", "nuts", "pymc", "gibbs")
FIT_TYPES: dict[type[Model], type[Fit]] = {
    RecurrenceModel: RecurrenceFit,
    LifetimeModel: LifetimeFit,
    ExpressionModel: ExpressionFit,
    External: ExternalFit,
}


def _as_model(model: Any) -> Any:
    plain = is_pymc_model(model) or (callable(model) and not isinstance(model, type))
    return Runnable.of(model) if plain else model


def _fit_type(model: Any) -> type[Fit]:
    for model_type, fit_type in FIT_TYPES.items():
        if isinstance(model, model_type):
            return fit_type
    hint = f" Write {model.__name__}() to build one." if isinstance(model, type) else ""
    raise TypeError(
        f"Expected a model from priorzoo.models, a NumPyro function or a pymc.Model, not {model!r}.{hint}"
    )


def engines(model: Any) -> list[str]:
    """The engines that can fit `model`."""
    model = _as_model(model)
    return [name for name in ENGINE_NAMES if name in _fit_type(model)._engines(model)]


def fit(
    model: Any,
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
) -> Any:
    """Draw from the posterior of `model` given `data`, and return a `Fit`.

    `model` is one of the zoo, a plain NumPyro function or a `pymc.Model`.
    `draws` and `warmup` are per chain, with defaults that suit the model. `progress=None` shows a bar on a
    terminal or in a notebook. A fit that cannot be trusted comes with a `ConvergenceWarning`.

    `compress` is for lifetimes: whether to sample a compressed likelihood, which is then checked against
    the exact one. By default large data are compressed. `checkpoint` names a folder in which the JAX engines
    save their chains as they go. After an interrupt or a kill, the same call resumes to the same draws.
    """
    model = _as_model(model)
    fit_type = _fit_type(model)
    available = fit_type._engines(model)
    name = next(iter(available)) if engine == "auto" else engine
    if name not in available:
        problem = f"does not apply to {model.call()}" if name in ENGINE_NAMES else "does not exist"
        raise ValueError(f"The engine {engine!r} {problem}. Use 'auto' or one of: {listing(engines(model))}.")
    if checkpoint is not None and name == "pymc":
        raise ValueError("The pymc engine cannot write checkpoints. Use engine='nuts' or 'gibbs'.")
    bound = model._bind(data)
    saved = None if checkpoint is None else Checkpoints(checkpoint, model.call())
    settings = Settings(draws, warmup, chains, seed, progress, compress, saved)
    if draws is not None or not isinstance(model, ExpressionModel):
        settings.with_defaults().require_memory(fit_type._bytes_per_value * bound.values_per_draw)
    result = fit_type._from_draws(bound, name, available[name](bound, settings))
    if saved is not None:
        saved.clear()
    result.notes["seed"] = int(seed)
    if not result.diagnostics().ok:
        warn(f"{model.call()}: {result.diagnostics()}", ConvergenceWarning)
    return result


def load(path: str | os.PathLike[str]) -> Any:
    """Open a `Fit` that `Fit.save` wrote. A model of your own must be defined or imported first."""
    contents = storage.read(path)
    return _fit_type(contents.model)(*contents)
