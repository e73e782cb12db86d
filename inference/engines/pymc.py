"""PyMC's own No-U-Turn sampler. PyMC is imported only when this engine runs."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from ...models.core import pm
from ...models.core.problem import Values
from ...models.math import Array
from ..posterior import Posterior
from .coordinates import free_name
from .settings import Draws, Settings, available_cores

STATS = ("diverging", "energy", "lp", "n_steps", "acceptance_rate", "step_size")
CHECKED_POINTS, CHECKED_SPREAD = 8, 0.3


def sample(
    posterior: Posterior,
    settings: Settings,
    known: Sequence[Values] | None = None,
    target_accept: float = 0.9,
) -> Draws:
    """`known` holds starting values of some sites of the NumPyro program, for each chain."""
    settings = settings.with_defaults()
    declared = posterior.problem.to_pymc()
    names = list(posterior.names)
    in_pymc, in_numpyro = {each.name for each in declared.free_RVs}, set(Posterior(posterior.problem).latent)
    if in_pymc != in_numpyro or not set(names) <= set(declared.named_vars):
        raise _unlike(posterior)
    points = posterior.starts(settings, known)
    starts = [as_point(declared, posterior.position(point)) for point in points]
    graph = in_coordinates(declared, posterior, starts[0], names)
    if posterior.problem.is_variant:
        _require_same_density(graph, declared, posterior, points[0])
    draws = run(graph, names, settings, target_accept, initvals=starts, init="adapt_diag")
    return posterior.verified(draws)


def _require_same_density(graph: Any, declared: Any, posterior: Posterior, start: np.ndarray) -> None:
    """Up to a constant, at some points around a start."""
    points = start + np.random.default_rng(0).normal(0, CHECKED_SPREAD, (CHECKED_POINTS, len(start)))
    with without_noise():
        log_density = graph.compile_logp()
        in_pymc = np.array([log_density(as_point(declared, posterior.position(point))) for point in points])
    in_numpyro = posterior.log_density(points)
    if not np.allclose(in_pymc - in_pymc[0], in_numpyro - in_numpyro[0], atol=1e-5):
        raise _unlike(posterior)


def _unlike(posterior: Posterior) -> ValueError:
    name = type(posterior.problem.model).__name__
    return ValueError(
        f"{name}.pymc_model has other variables or priors than its numpyro_model. Make them alike."
    )


def as_point(declared: Any, position: Values) -> dict[str, np.ndarray]:
    """For the zoo's priors, NumPyro and PyMC have the same unconstrained scales."""
    names = [variable.name for variable in declared.free_RVs]
    point = {free_name(name): position.get(free_name(name), position.get(name)) for name in names}
    return {name: value for name, value in point.items() if value is not None}


def in_coordinates(
    declared: Any, posterior: Posterior, point: Mapping[str, np.ndarray], names: list[str]
) -> Any:
    """A `pymc.Model` with the density of `declared`, in the posterior's coordinates. It records `names`."""
    from pymc.logprob.utils import replace_rvs_by_values
    from pytensor.graph.replace import graph_replace

    sampled = [each for each in declared.free_RVs if each.name not in posterior.coordinates.integrated]
    blanks = {variable: variable.type() for variable in sampled}
    values: dict[str, Array] = {}

    def filled(expressions: Sequence[Array]) -> list[Array]:
        """With the values so far in place of the declared variables."""
        known = {blanks[declared[name]]: value for name, value in values.items()}
        if not known:
            return list(expressions)
        return graph_replace(replace_rvs_by_values(expressions, rvs_to_values=blanks), known, strict=False)

    with pm.Model(model=None) as graph:
        terms = []
        fixed = {
            name: declared[name].eval(mode="FAST_COMPILE") for name in posterior.problem.model.space.fixed
        }
        for variable in sampled:
            name = variable.name
            transform = declared.rvs_to_transforms[variable]
            start = point[free_name(name)]
            free = pm.Flat(free_name(name), shape=np.shape(start), initval=start)
            if posterior.coordinates.moves(name):
                values[name], log_jacobian = posterior.coordinates.place(
                    name, free, fixed | values, posterior.aids
                )
                terms.append(pm.math.broadcast_to(log_jacobian, np.shape(start)))
            elif transform is None:
                values[name] = free
            else:
                arguments = (free, *filled(variable.owner.inputs))
                values[name] = transform.backward(*arguments)
                terms.append(transform.log_jac_det(*arguments))
        recorded = dict(zip(names, filled([declared[name] for name in names]), strict=True))
        if posterior.shortcut:
            terms.append(posterior.coordinates.log_likelihood(recorded | fixed | values, posterior.aids))
            observed = {}
        else:
            observed = {each: declared.rvs_to_values[each] for each in declared.observed_RVs}
        terms += filled([*pm.logprob.conditional_logp(blanks | observed).values(), *declared.potentials])
        pm.Potential("_density", sum(term.sum() for term in terms))
        for name, value in recorded.items():
            pm.Deterministic(name, value)
    return graph


@contextmanager
def without_noise() -> Iterator[None]:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
        # The workers run PyTensor's code alone, so forking beside JAX's threads is harmless.
        warnings.filterwarnings("ignore", r".*fork\(\)")
        yield


def run(
    graph: Any, names: list[str], settings: Settings, target_accept: float = 0.9, **options: Any
) -> Draws:
    steps = settings.chains * (settings.warmup + settings.draws)
    with without_noise(), settings.progress_bar(steps, "pymc") as bar:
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
            model=graph,
            **options,
        )
    if result.posterior.sizes["chain"] * result.posterior.sizes["draw"] < settings.chains * settings.draws:
        raise KeyboardInterrupt  # PyMC swallows an interrupt and returns what it has.
    return Draws(
        {name: result.posterior[name].to_numpy() for name in names},
        {name: result.sample_stats[name].to_numpy() for name in STATS if name in result.sample_stats},
    )
