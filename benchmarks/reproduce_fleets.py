"""Error and coverage of each power-law prior, on simulated fleets whose truth follows none of them."""

import numpy as np

from priorzoo import data, inference, models

PRIORS = {
    "pooled": models.PowerLaw(),
    "separate, Conjugate(1, 1, 25)": models.PowerLaw(models.Conjugate(1, 1, y=25), pooled=False),
    "EmpiricalBayes(2)": models.PowerLaw(models.EmpiricalBayes(2)),
    "EmpiricalBayes(3)": models.PowerLaw(models.EmpiricalBayes(3)),
    "EmpiricalBayes(3, plug_in=True)": models.PowerLaw(models.EmpiricalBayes(3, plug_in=True)),
    "KernelPrior()": models.PowerLaw(models.KernelPrior()),
    "Hierarchical()": models.PowerLaw(models.Hierarchical()),
}
HIERARCHIES, SLOW = ["EmpiricalBayes(3)", "Hierarchical()"], ["KernelPrior()"]
QUICK = [name for name in PRIORS if name not in SLOW]
STUDIES = [
    (6, 0.3, 60, 1, QUICK),
    (25, 0.3, 80, 2, QUICK),
    (25, 0.15, 40, 3, HIERARCHIES),
    (25, 0.6, 40, 4, HIERARCHIES),
    (6, 0.3, 40, 0, SLOW),
    (25, 0.3, 40, 0, SLOW),
]
"""The systems, the standard deviation of their log shapes, the number of fleets, the seed and the priors."""


class Truth:
    """Log-normal shapes around 1.2 and counts around 4 by age 100."""

    def __init__(self, systems, spread):
        self.systems, self.spread = systems, spread

    def __call__(self, rng):
        shape, count = (
            rng.lognormal(np.log(1.2), self.spread, self.systems),
            rng.lognormal(np.log(4), 0.5, self.systems),
        )
        return {"shape": shape, "scale": 100 * count ** (-1 / shape)}


def main():
    for systems, spread, fleets, seed, names in STUDIES:
        # Counts in ten intervals keep every fleet the same shape, so each sampler is compiled once.
        start, system = np.tile(np.arange(0, 100, 10), systems), np.repeat(np.arange(systems), 10)
        design = data.Recurrences(start=start, end=start + 10, failures=0 * start, system=system)
        priors, truth = {name: PRIORS[name] for name in names}, Truth(systems, spread)
        options = {"seed": seed, "draws": 300, "warmup": 200, "chains": 2}
        table = inference.bayes_risk(priors, truth, design, "shape", replicates=fleets, **options)
        print(
            f"\n{systems} systems with a spread of {spread}, {fleets} fleets; 90% intervals of the "
            f"shape\n{table.drop(columns='unconverged').round(3).to_string()}",
            flush=True,
        )


if __name__ == "__main__":
    main()
