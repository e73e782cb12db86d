"""Log densities, LOO scores and answers at the stored draws of unlike fits.

`python tests/frozen/freeze.py` records them, and fits any model whose file is missing.
"""

import json
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
from numpyro.infer.util import log_density

from priorzoo import data, inference

sys.path.insert(0, str(Path(__file__).parent.parent))
from zoo import DECLARED

FOLDER = Path(__file__).parent
NAMES = [
    "weibull",
    "lfp, inspected",
    "largest glfp",
    "prior on B10",
    "log-logistic, stressed groups",
    "competing modes",
    "own model, priors by term",
    "jeffreys, grouped",
    "conjugate, by dose",
    "hierarchical",
    "empirical Bayes",
    "frailty",
    "imperfect repair",
    "own recurrence model",
]
AGES, HORIZON, COUNTS = [5.0, 50.0], 20.0, [0, 2, 8, 40]


def path_of(name):
    return FOLDER / f"{name.lower().replace(',', '').replace(' ', '-')}.nc"


def log_densities(fit):
    """Of the declaration, at the first draw of each chain."""
    function, first = fit.model.to_numpyro(fit.data), fit.posterior.isel(draw=0)
    with jax.enable_x64(True):
        draws = (first.sel(chain=chain) for chain in first["chain"])
        points = ({name: values.to_numpy() for name, values in draw.items()} for draw in draws)
        return [log_density(function, (), {}, point)[0] for point in points]


def of_lives(fit, at):
    group = {"group": fit.data.groups[0]} if fit.model.varying else {}
    return {
        "cdf": fit.cdf(AGES, **group, **at).mean(["chain", "draw"]),
        "hazard": fit.hazard(AGES, **group, **at).mean(["chain", "draw"]),
        "quantile": fit.quantile(0.02, **group, **at).median(),
    }


def of_repairs(fit, at):
    return {
        "mean count": fit.mean_count(AGES, **at).mean(["chain", "draw"]),
        "mtbf": fit.mtbf(**at).median(["chain", "draw"]),
        "next failure": fit.next_failure(system=fit.data.systems[0], drift=0).cdf(AGES),
    }


def figures(fit):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        at = {"at": fit.data.covariates.iloc[0].to_dict()} if fit.model.predictors else {}
        found = {
            "log density": log_densities(fit),
            # Before any doubtful row is scored afresh, which takes random numbers.
            "elpd": fit.scorer.leave_out(fit.loo().by).pointwise["elpd"],
            "forecast": fit.forecast(HORIZON, drift=0).cdf(COUNTS),
            "forecast with drift": fit.forecast(HORIZON).cdf(COUNTS),
        }
        found |= (of_lives if isinstance(fit.data, data.Lifetimes) else of_repairs)(fit, at)
    return {name: [float(f"{value:.8g}") for value in np.ravel(values)] for name, values in found.items()}


def freeze():
    warnings.simplefilter("ignore", UserWarning)
    for name in NAMES:
        if not path_of(name).exists():
            case = DECLARED[name]
            inference.fit(case.model, case.simulate(), chains=2, draws=100).save(path_of(name))
    lines = [f"{json.dumps(name)}: {json.dumps(figures(inference.load(path_of(name))))}" for name in NAMES]
    (FOLDER / "figures.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    freeze()
