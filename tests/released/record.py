"""What a release promises, as plain values. `python tests/released/record.py` writes it into `0.1/`.

Run it with the released code installed, once for each release. `test_release.py` holds later code to it.
"""

import contextlib
import io
import json
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import numpyro
import numpyro.distributions as dist

from priorzoo import data, inference, models
from priorzoo.report.cli import main

sys.path.insert(0, str(Path(__file__).parent.parent))
from zoo import GoelOkumoto, LogNormalLife

FOLDER = Path(__file__).parent / "0.1"
LEARNT_PRIORS = {"EmpiricalBayes", "KernelPrior", "Hierarchical"}
FLEET = data.Recurrences.from_times(
    {
        "a": [3, 9, 20, 34, 51, 80],
        "b": [15, 44, 47, 70, 88, 93, 97],
        "c": [1, 4, 30],
        "d": [22, 25, 39, 58, 61, 66, 72, 79, 90],
    },
    end=[100, 100, 80, 95],
)
LIVES = data.simulated_fleet(units=150, groups=3)
GENES = data.log_cpm(data.simulated_hybrids(12))
POWER_PRIORS = {
    "noninformative": models.Noninformative(),
    "jeffreys": models.Noninformative("jeffreys"),
    "conjugate": models.Conjugate(2, 3),
    "conjugate-at-an-age": models.Conjugate(2, 3, y=40),
    "free": {"shape": dist.Gamma(4.0, 5.0), "scale": dist.LogNormal(2.0, 2.0)},
    "half-free": {"shape": dist.LogNormal(0.0, 0.5)},
    "empirical-bayes": models.EmpiricalBayes(),
    "kernel": models.KernelPrior("epanechnikov"),
    "hierarchical": models.Hierarchical(),
}


def exponential(lives):
    scale = numpyro.sample("scale", dist.LogNormal(11.0, 2.0))
    numpyro.factor("log_likelihood", models.Weibull().log_likelihood(lives, shape=1.0, scale=scale))


def extension(histories):
    models.PowerLaw(models.Conjugate(2, 3)).to_numpyro(histories)()
    numpyro.sample("extra", dist.Normal(0.0, 1.0))


FITS = {
    **{name: (models.PowerLaw(prior), FLEET) for name, prior in POWER_PRIORS.items()},
    "constant-rate": (models.ConstantRate(pooled=False), FLEET),
    "log-linear": (models.LogLinear(), FLEET),
    "own-process": (GoelOkumoto(), FLEET),
    "weibull": (models.Weibull(varying="scale"), LIVES),
    "lfp": (models.LFP(priors={"defective": models.logitnormal_between(0.05, 0.6)}), LIVES),
    "glfp": (models.glfp_ladder(published=True)["+defective"], LIVES),
    "own-life": (LogNormalLife(), LIVES),
    "atoms": (models.BNPRegression(8), GENES),
    "mixture": (models.MixtureRegression(4), GENES),
    "normal": (models.NormalRegression(), GENES),
    "plain-numpyro": (exponential, LIVES),
    "extension": (extension, FLEET),
}


def answers(fit):
    """What a user can read off a fit."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        summary = fit.summary()
        # The score of the stored draws, before any doubtful row is scored afresh.
        numbers = [summary["median"].sum(), fit.scorer.leave_out(fit.loo().by).elpd]
        if hasattr(fit, "forecast"):
            numbers += fit.forecast(30 if fit.data == FLEET else 5000, drift=0).cdf([1, 5]).tolist()
        if hasattr(fit, "mtbf"):
            numbers.append(fit.mtbf().median())
        if hasattr(fit, "mtbf") and type(getattr(fit.model, "prior", None)).__name__ in LEARNT_PRIORS:
            numbers += [fit.forecast(30, new=True, drift=0).cdf(1), fit.hyperparameters().sum()]
        if hasattr(fit, "quantile"):
            numbers.append(fit.quantile(0.05, population="new").median())
        if hasattr(fit, "effects"):
            numbers.append(fit.effects().to_numpy().sum())
    return {
        "model": fit.model.describe(fit.data),
        "rows": list(summary.index),
        "numbers": [float(number) for number in numbers],
    }


def printed(*command):
    with contextlib.redirect_stdout(io.StringIO()) as output, contextlib.suppress(SystemExit):
        main(command)
    return output.getvalue()


def flags(command):
    return sorted(set(re.findall(r"--[a-z][a-z-]*", printed(command, "--help"))))


def key_paths(item, path=""):
    if isinstance(item, dict):
        return {path} | {found for key, value in item.items() for found in key_paths(value, f"{path}/{key}")}
    if isinstance(item, list):
        return {path} | {found for value in item for found in key_paths(value, f"{path}/*")}
    return {path}


def json_keys(case):
    """Of a command's output for a small file."""
    rng = np.random.default_rng(0)
    with tempfile.TemporaryDirectory() as folder:
        source, samples, options = Path(folder, "data.csv"), Path(folder, "samples.csv"), []
        if case == "repairs":
            data.musa().to_frame().to_csv(source, index=False)
        elif case == "repairs of a fleet":
            ages = {name: np.sort(rng.uniform(0, 100, n)) for name, n in zip("abc", [4, 60, 12], strict=True)}
            data.Recurrences.from_times(ages, end=100).to_frame().to_csv(source, index=False)
        elif case == "lifetimes":
            lives = rng.weibull(3, 16) * np.repeat([10, 100], 8)
            data.Lifetimes(lives, group=np.repeat(["a", "b"], 8)).to_frame().to_csv(source, index=False)
        else:
            counts = data.simulated_hybrids(60)
            counts.to_frame().to_csv(source)
            counts.design_frame().to_csv(samples)
            formula = "~ parental_hd + hybrid + hybrid_hd"
            options = ["--samples", str(samples), "--formula", formula, "--out", f"{folder}/genes.csv"]
        return sorted(key_paths(json.loads(printed(case.split()[0], str(source), "--json", *options))))


def record():
    FOLDER.mkdir()
    saved = {}
    for name, (model, sample) in FITS.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            inference.fit(model, sample, chains=2, draws=60).save(FOLDER / f"{name}.nc")
        saved[name] = answers(inference.load(FOLDER / f"{name}.nc"))
    promises = {
        "answers": saved,
        "flags": {command: flags(command) for command in ["repairs", "lifetimes", "genes"]},
        "json": {case: json_keys(case) for case in ["repairs", "repairs of a fleet", "lifetimes", "genes"]},
    }
    for name, entries in promises.items():
        lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        (FOLDER / f"{name}.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    record()
