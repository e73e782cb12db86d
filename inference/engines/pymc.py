"""PyMC's own No-U-Turn sampler. PyMC is imported only when this engine runs."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...models.core.model import Model, Problem
from ...models.core.priors import spell
from . import target
from .settings import Draws, Settings, available_cores

STATS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")


def applies(model: Model) -> bool:
    return all(spell(prior) is not None for prior in model.priors.values())


def sample(
    problem: Problem,
    settings: Settings,
    starts: Sequence[target.Position] | None = None,
    target_accept: float = 0.9,
) -> Draws:
    """`starts` holds constrained values."""
    settings = settings.with_defaults()
    starts = starts or target.find_starts(problem, settings, constrained=True)
    return run(
        problem.to_pymc(),
        list(problem.dims),
        settings,
        target_accept,
        initvals=list(starts),
        init="adapt_diag",
    )


@contextmanager
def without_noise() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        # The workers run PyTensor's code alone, so forking beside JAX's threads is harmless.
        warnings.filterwarnings("ignore", r".*fork\(\)")
        yield


def run(
    model: Any, names: list[str], settings: Settings, target_accept: float = 0.9, **options: Any
) -> Draws:
    from ...models.core.pymc_bridge import pm

    with (
        without_noise(),
        settings.progress_bar(settings.chains * (settings.warmup + settings.draws), "pymc") as bar,
    ):
        result = pm.sample(
            settings.draws,
            tune=settings.warmup,
            chains=settings.chains,
            cores=min(settings.chains, available_cores()),
            random_seed=settings.seed,
            target_accept=target_accept,
            nuts_sampler="pymc",
            quiet=True,
            compute_convergence_checks=False,
            callback=lambda **_: bar.update(),
            model=model,
            **options,
        )
    if result.posterior.sizes["chain"] * result.posterior.sizes["draw"] < settings.chains * settings.draws:
        raise KeyboardInterrupt  # PyMC swallows an interrupt and returns what it has.
    return Draws(
        {name: result.posterior[name].to_numpy() for name in names},
        {name: result.sample_stats[name].to_numpy() for name in STATS if name in result.sample_stats},
    )
