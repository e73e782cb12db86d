"""Do the imprecise models predict better from few observations, as Utkin, Zatenko and Coolen claim?

Each observation is predicted from those before it. The imprecise prediction is the midpoint of its bounds;
the rivals are the same model without caution, and the power law by maximum likelihood.
"""

import os
from pathlib import Path

import numpy as np
import pandas as pd

from priorzoo import data, inference, models

TOHMA = Path(
    os.environ.get("PRIORZOO_REFERENCE", Path(__file__).parents[2] / "shared"),
    "data/tables/tohma_grouped.csv",
)


def power_law(values, kind):
    if kind == "counts":
        n = len(values)
        fit = inference.mle(
            models.PowerLaw(), data.Recurrences(start=np.arange(n), end=np.arange(1, n + 1), failures=values)
        )
        return float(np.diff(fit.model.mean_count(np.array([n, n + 1.0]), **fit.estimates))[0])
    return inference.mle(models.PowerLaw(), data.Recurrences(np.cumsum(values))).mtbf()["exact"]


def errors(values, kind):
    rows = {}
    for seen in range(4, min(len(values), 38)):
        fits = {
            name: inference.imprecise_growth(values[:seen], kind, caution=s)
            for name, s in {"imprecise": 1, "no caution": 1e-6}.items()
        }
        guesses = {name: np.mean(fit.expectation()) for name, fit in fits.items()} | {
            "power law": power_law(values[:seen], kind)
        }
        rows[seen] = {name: abs(guess - values[seen]) for name, guess in guesses.items()}
    table = pd.DataFrame(rows).T
    return table.groupby(np.where(table.index <= 12, "4 to 12 seen", "13 to 37 seen"), sort=False).mean()


def main():
    gaps = np.maximum(np.diff(data.musa().end, prepend=0), 1)  # A run is a second, and the tie counts as one.
    studies = {"Musa, runs": (gaps, "runs"), "Musa, regression": (gaps, "regression")}
    if TOHMA.exists():
        studies["Tohma, counts"] = data.read_recurrences(TOHMA).failures, "counts"
    else:
        print("Tohma's counts are not distributed; set PRIORZOO_REFERENCE to their folder.")
    print(
        "Mean absolute error\n",
        pd.concat({name: errors(*study) for name, study in studies.items()}).round(1).to_string(),
    )


if __name__ == "__main__":
    main()
