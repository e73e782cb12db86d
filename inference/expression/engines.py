"""The engines of expression models."""

from dataclasses import replace
from functools import partial
from math import ceil
from typing import Any

import numpy as np
from scipy import stats

from ...models.core.model import translates_to_pymc
from ...models.core.placement import device_for
from ...models.expression.base import ExpressionModel
from ...models.expression.problem import GeneProblem, genes_at
from ..engines import driver, nuts, pymc
from ..engines.settings import CHAINS, CannotSample, Draws, Engine, Settings
from ..posterior import Posterior
from ..scoring import loo
from . import variant_gibbs
from .bnp_gibbs import BNPGibbs
from .collapsed import CollapsedGibbs
from .convergence import LEAST_CONVERGED, converged_share, split_r_hat
from .coordinates import posterior_of
from .devices import Layout
from .mixture_gibbs import MixtureGibbs

KEPT_BYTES = 240e6
"""Default runs keep no more, unless LOO needs it, so that a saved fit stays under 300 MB."""
CHAINS_IF_LARGE = 2
ENOUGH_KEPT, SHARE_IF_REDRAWN = 600, 0.65
"""If there is room for fewer draws in all, answers are made from fresh ones, and fewer still are kept."""
MOST_DECLARED_TERMS = 3000
TARGET_ACCEPT = 0.95
ATOM_SWEEPS, MIXTURE_SWEEPS, NORMAL_SWEEPS = 4000, 650, 100
"""A mixture takes twice its number for several contrasts, which slow the mixing of the components."""
MOST_COUNTED_CONTRASTS = 2
FEWEST_PER_CHAIN, MOST_DRAWS = 25, 1000
FEWEST_JUDGED = 50
"""With fewer draws, R-hat is high by chance."""
MOST_DOUBLINGS = 3


def engines_for(model: ExpressionModel) -> dict[str, Engine]:
    """The engines that apply, best first."""
    by_nuts = partial(_from_declaration, "nuts", partial(nuts.sample, target_accept=TARGET_ACCEPT))
    engines: dict[str, Engine] = {"gibbs": _gibbs, "nuts": by_nuts}
    if translates_to_pymc(model):
        engines["pymc"] = partial(
            _from_declaration, "pymc", partial(pymc.sample, target_accept=TARGET_ACCEPT)
        )
    return engines


def bytes_per_draw(problem: GeneProblem) -> int:
    shared_errors = problem.model.shared_noise * len(problem.data.genes) * len(problem.data.coefficients)
    return 4 * (problem.values_per_draw + shared_errors)


def _device(problem: GeneProblem) -> Any:
    return device_for(problem.data.values.nbytes + problem.data.weights.nbytes)


def gibbs_sampler(problem: GeneProblem) -> Any:
    of_mixture = CollapsedGibbs if problem.is_variant else MixtureGibbs
    return (BNPGibbs if problem.has_atoms else of_mixture)(problem.model, Layout.on(_device(problem)))


def _sweeps(problem: GeneProblem) -> int:
    if problem.has_atoms:
        return ATOM_SWEEPS
    if len(problem.coords["component"]) == 1:
        return NORMAL_SWEEPS
    return MIXTURE_SWEEPS * int(np.clip(len(problem.data.coefficients) - 1, 1, MOST_COUNTED_CONTRASTS))


def _gibbs(problem: GeneProblem, settings: Settings, tied: tuple[str, ...] = ()) -> Draws:
    """The more genes, the fewer sweeps can be kept. Chains that disagree go on for twice as long again.

    A variant starts afresh if its run shows that some variables were `tied` across clusters.
    """
    asked = settings
    room = KEPT_BYTES / bytes_per_draw(problem)
    chains = settings.chains or (CHAINS if room >= CHAINS * MOST_DRAWS else CHAINS_IF_LARGE)
    redraws = room < ENOUGH_KEPT and not problem.has_atoms
    room *= SHARE_IF_REDRAWN if redraws else 1
    fewest = max(FEWEST_PER_CHAIN, ceil(loo.FEWEST_DRAWS / chains))
    draws = int(np.clip(room / chains, fewest, MOST_DRAWS))
    thin = ceil(_sweeps(problem) / draws)
    if draws < MOST_DRAWS or thin > 1:
        draws = max(ceil(_sweeps(problem) / thin), fewest)
    is_open_ended = settings.warmup is None and not problem.has_atoms
    settings = replace(settings, chains=chains).with_defaults(draws=draws, warmup=draws // 3)
    sampler, rng = gibbs_sampler(problem), np.random.default_rng(settings.seed)
    starts = [sampler.start(problem, rng) for _ in range(settings.chains)]
    lockstep = sampler.layout.mesh is not None
    if problem.is_variant:
        sampler, starts, task = _for_variant(sampler, problem, starts, settings, tied)
    else:
        task = sampler.task(problem)
    run = partial(
        driver.run,
        sampler,
        inputs=task,
        lockstep=lockstep,
        device=_device(problem),
        lengths=dict.fromkeys(["coef", "sigma"], len(problem.data.genes)),
    )
    result = run(starts, settings=settings, label="gibbs", thin=thin)
    doublings = MOST_DOUBLINGS if is_open_ended and settings.draws >= FEWEST_JUDGED else 0
    for _ in range(doublings):
        if converged_share(split_r_hat(result.variables["coef"])) >= LEAST_CONVERGED:
            break
        starts, thin = result.last_states, 2 * thin
        del result  # Those draws were warm-up after all, and there is no room for both.
        further = replace(settings, warmup=0, seed=int(rng.integers(2**62)))
        result = run(starts, settings=further, label="gibbs, for longer", thin=thin)
    if problem.is_variant and (found := sampler.tied_in(result.last_states)):
        del result
        afresh = replace(asked, seed=int(rng.integers(2**62)))  # Or a checkpoint would resume that run.
        return _gibbs(problem, afresh, (*tied, *found))
    return Posterior(problem).verified(
        replace(result, notes={"thin": thin, "redraws": redraws}, last_states=[])
    )


def _for_variant(stock: Any, problem: GeneProblem, *run: Any) -> tuple[Any, Any, Any]:
    try:
        return variant_gibbs.prepared(stock, problem, *run)
    except CannotSample as reason:
        if len(problem.data.genes) * problem.size <= MOST_DECLARED_TERMS:
            raise
        raise ValueError(
            f"The blocked Gibbs sampler cannot fit {problem.model.call()}, because {reason}. The other "
            f"engines take at most {MOST_DECLARED_TERMS:,} genes times mixture terms."
        ) from None


def _from_declaration(name: str, sample: Engine, problem: GeneProblem, settings: Settings) -> Draws:
    genes, size = len(problem.data.genes), problem.size
    if genes * size > MOST_DECLARED_TERMS:
        raise ValueError(
            f"engine={name!r} is hopeless for {genes:,} genes by {size:,} mixture terms; its limit is "
            f"{MOST_DECLARED_TERMS:,} of both together. Use engine='gibbs'."
        )
    draws = sample(posterior_of(problem), settings)
    if not problem.has_atoms:
        return draws
    return replace(draws, variables=draws.variables | _allocate(problem, draws.variables, settings.seed))


def _allocate(problem: GeneProblem, atoms: dict[str, np.ndarray], seed: int) -> dict[str, np.ndarray]:
    """Each gene's coef and sigma, drawn given the atoms."""
    rng, shape = np.random.default_rng(seed), atoms["log_weight"].shape[:2]
    member = np.empty((*shape, len(problem.data.genes)), dtype=int)
    genes = problem.inputs.observed
    for draw in np.ndindex(shape):
        at_each_atom = genes.by_atom(atoms["atom_coef"][draw], atoms["atom_sigma"][draw])
        scores = stats.norm.logpdf(genes.values[:, None], *at_each_atom).sum(axis=-1)
        member[draw] = (scores + atoms["log_weight"][draw] + rng.gumbel(size=scores.shape)).argmax(axis=1)
    return genes_at(atoms, member)
