"""Does the prior matter? Comparison by LOO, power-scaling sensitivity, and Bayes risk by simulation."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.errors import listing, warn
from ..models.core import pm
from ..models.core.model import ImproperPosteriorError, Model
from ..models.core.problem import Values
from ..models.events.model import EventModel
from ..models.predictors.regression import learnt_regressions
from .checks import power_scaling
from .core.diagnostics import ConvergenceWarning, by_element, element_name
from .core.draws import median_and_interval, tail_levels
from .core.fit import Fit
from .core.groups import top_log_priors
from .fitting import as_model
from .fitting import fit as fit_model
from .questions.predictive import Predictive
from .scoring.compare import compare


def _estimate(fit: Fit, quantity: str | Callable[[Any], Any], level: float) -> list[float]:
    if isinstance(quantity, str) and quantity not in fit.posterior:
        raise ValueError(
            f"There is no parameter {quantity!r}. Name one of {listing(fit.posterior)}, or give a "
            f"function of the fit."
        )
    answer = fit.posterior[quantity] if isinstance(quantity, str) else quantity(fit)
    if isinstance(answer, Predictive):
        return [answer.median(), *answer.interval(level)]
    if np.size(answer) % fit.draws.count:
        raise ValueError(
            "quantity must return draws or a distribution, as lambda fit: fit.mtbf() or fit.forecast(100) do."
        )
    draws = np.reshape(np.asarray(answer), (fit.draws.count, -1)).mean(axis=1)
    return median_and_interval(draws, level).tolist()


def _candidate(model: object, prior: Any) -> Any:
    is_whole = isinstance(prior, Model | Fit) or pm.is_model(prior) or callable(prior)
    return prior if is_whole else as_model(model).with_prior(prior)


def compare_priors(
    model: object,
    data: Any,
    priors: Mapping[str, Any],
    quantity: str | Callable[[Any], Any] | None = None,
    *,
    level: float = 0.95,
    by: str | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Fit a model under several priors, to see which predicts best and how far an answer moves.

    Args:
        model: One of the zoo, or a plain NumPyro function.
        data: The data.
        priors: By name, a dict of distributions (empty for the model as it is) or a power-law prior.
            An entry may also be a whole model, or a fit, such as one from `prior`.
        quantity: A parameter's name, or a function from a fit to draws or a forecast. One that has a value
            for each system or group is averaged over them.
        level: The probability in its interval.
        by: What to leave out, or "evidence", as in `compare`.
        **options: For `fit`.

    Returns:
        The table of `compare`. A quantity adds its median, `estimate`, with `lower` and `upper`, and puts the
            lowest and highest estimate in `attrs["range"]`.

    Examples:
        >>> priors = {"default": {}, "steep": {"shape": models.lognormal_between(2, 4)}}
        >>> table = inference.compare_priors(models.Weibull(), data.generator_fans(), priors, "shape")
        >>> table.index[0]
        'default'
    """
    if not isinstance(priors, Mapping) or not priors:
        raise TypeError("priors must be a dict from names to priors.")
    fits, refusals = {}, {}
    candidates = {name: _candidate(model, prior) for name, prior in priors.items()}
    for name, candidate in candidates.items():
        try:
            fits[name] = candidate if isinstance(candidate, Fit) else fit_model(candidate, data, **options)
        except ImproperPosteriorError as error:
            refusals[name] = error
    if not fits:
        raise next(iter(refusals.values()))
    for name, refusal in refusals.items():
        warn(f"Left out {name!r}. {refusal}")
    table = compare(fits, by=by).rename_axis("prior")
    if quantity is not None:
        table[["estimate", "lower", "upper"]] = [
            _estimate(fits[name], quantity, level) for name in table.index
        ]
        label = quantity if isinstance(quantity, str) else "quantity"
        table.attrs |= {
            "quantity": label,
            "level": level,
            "range": (float(table["estimate"].min()), float(table["estimate"].max())),
        }
    return table


def sensitivity(fit: Fit) -> pd.DataFrame:
    """How far each parameter moves when the prior, or the likelihood, is raised to a power near 1.

    These are ArviZ's power-scaling diagnostics (Kallioinen et al. 2024); above 0.05 counts as sensitive. Only
    the top level of a hierarchical prior is scaled, on the scale where it is flattest: plain, log or logit.

    Args:
        fit: A fit whose priors are proper.

    Returns:
        By parameter, its sensitivity to the `prior` and to the `likelihood`, and a `diagnosis`: "robust"
            unless it is sensitive to the prior, and otherwise "prior and data may conflict", "the prior
            decides" or "the prior matters".

    Examples:
        >>> list(inference.sensitivity(inference.fit(models.Weibull(), data.generator_fans())))
        ['prior', 'likelihood', 'diagnosis']
    """
    if not fit.is_posterior:
        raise ValueError("These draws are from the prior alone. Use inference.fit.")
    if fit.model.space.fixed and fit.model.space.is_point:
        raise ValueError(f"{fit.model.call()} fixes every parameter, so it has no prior to scale.")
    log_priors = top_log_priors(fit.problem, fit.draws)
    densities = {
        "prior": power_scaling.flattest(log_priors, {name: fit.draws[name] for name in log_priors}),
        "likelihood": fit.scorer.total_log_likelihood(),
    }
    variables = fit.checked().values()
    columns = [by_element(variable).reshape(fit.draws.count, -1) for variable in variables]
    draws = power_scaling.normal_scores(np.concatenate(columns, axis=1).T)
    names = [element_name(variable, i) for variable in variables for i in range(variable[0, 0].size)]
    table = pd.DataFrame(
        {name: power_scaling.sensitivities(draws, density) for name, density in densities.items()},
        pd.Index(names, name="parameter"),
    )
    table["diagnosis"] = [
        power_scaling.diagnosis(row, *densities.values()) if moved > power_scaling.SENSITIVE else "robust"
        for row, moved in zip(draws, table["prior"], strict=True)
    ]
    return table


def bayes_risk(
    candidates: Mapping[str, Model],
    truth: Model | Callable[[np.random.Generator], Values],
    like: Any,
    parameter: str,
    *,
    replicates: int = 100,
    level: float = 0.9,
    seed: int = 0,
    **options: Any,
) -> pd.DataFrame:
    """Find by simulation how well each of some models would estimate a parameter.

    Args:
        candidates: The models by name.
        truth: A model to draw parameters from, or a function from a random generator to parameters of the
            first candidate.
        like: Data whose design the simulations copy.
        parameter: Its name. The estimate is the posterior median.
        replicates: The number of data sets.
        level: The probability in each interval.
        seed: The same seed gives the same study.
        **options: For `fit`.

    Returns:
        By candidate, the mean squared error, `risk`, and the `coverage` and `width` of the intervals.
            `refused` counts the data sets that it could not fit, which are left out of its figures, and
            `unconverged` the fits that would have warned.

    Examples:
        >>> truth = models.PowerLaw(models.Conjugate(20, 40))
        >>> both = {"informed": truth, "flat": models.PowerLaw()}
        >>> inference.bayes_risk(both, truth, data.musa(), "shape", replicates=20)["risk"].idxmin()
        'informed'
    """
    rng = np.random.default_rng(seed)
    simulator = truth if isinstance(truth, Model) else next(iter(candidates.values()))
    _require_comparable(parameter, simulator, candidates, like)
    rows = []
    for replicate in range(replicates):
        values: Mapping[str, Any]
        if isinstance(truth, Model):
            values = simulator.space.among(truth.bind(like).draw_prior((), rng))
        else:
            values = truth(rng)
        sample = simulator.simulate(like, values, seed=int(rng.integers(2**62)))
        fit_options = {"progress": False, "seed": replicate} | options
        for name, model in candidates.items():
            trial = _trial(model, sample, parameter, values[parameter], level, fit_options)
            rows.append({"model": name, **trial})
    averaged, summed = ["risk", "coverage", "width"], ["refused", "unconverged"]
    trials = pd.DataFrame(rows, columns=["model", *averaged, *summed]).groupby("model", sort=False)
    table = trials[averaged].mean().join(trials[summed].sum().astype(int))
    table.insert(1, "risk_se", trials["risk"].sem())
    table.insert(3, "coverage_se", trials["coverage"].sem())
    return table


def _require_comparable(parameter: str, simulator: Any, candidates: Mapping[Any, Any], like: Any) -> None:
    def terms_of(model: Model) -> dict[str, list[str]]:
        learnt = learnt_regressions(model, like) if isinstance(model, EventModel) else {}
        return {name: each.labels for name, each in learnt.items()}

    known = [*simulator.parameters, *terms_of(simulator)]
    if getattr(simulator, "frailty", False):
        known.append("frailty_variance")
    if parameter not in known:
        raise ValueError(f"parameter must be one of {listing(known)}, not {parameter!r}.")
    wanted = terms_of(simulator).get(parameter, [])
    for name, model in candidates.items():
        if terms_of(model).get(parameter, []) != wanted:
            raise ValueError(f"{name!r} must learn {parameter} for these terms, in order: {listing(wanted)}.")


def _trial(
    model: Model, sample: Any, parameter: str, truth: Any, level: float, options: dict[str, Any]
) -> dict[str, float]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            fit = fit_model(model, sample, **options)
    except ImproperPosteriorError:
        return {"refused": 1}
    if parameter not in fit.posterior:
        raise ValueError(f"{model.call()} does not learn {parameter}, so leave it out of the candidates.")
    median, lower, upper = np.quantile(fit.posterior[parameter], [0.5, *tail_levels(level)], axis=(0, 1))
    covered = (lower <= truth) & (truth <= upper)
    return {
        "risk": np.mean((median - truth) ** 2),
        "coverage": np.mean(covered),
        "width": np.mean(upper - lower),
        "unconverged": int(not fit.diagnostics().ok),
    }
