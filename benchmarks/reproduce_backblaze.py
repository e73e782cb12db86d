"""Tables 4.1 and 4.2 of Mittman (2017) beside ours, and the convergence of all four models."""

import dataclasses

import numpy as np
import pandas as pd

from priorzoo import data, inference, models

from harness import timed

TABLE_4_1 = {
    "defective": (0.033, 0.054, 0.099),
    "early_shape": (0.47, 1.13, 1.72),
    "wearout_shape": (4.47, 4.70, 4.95),
    "early_time": (1030, 2280, 3990),
    "wearout_time": (18_000, 18_200, 18_600),
}
TABLE_4_2 = {
    "pooled": -17483.6,
    "+wearout_time": -13809.0,
    "+wearout_shape": -13350.2,
    "+defective": -13309.5,
}


def fit_all(candidates, fleet):
    """The thesis scores the density of log time, which adds the sum of the log failure times to our elpd."""
    rows = {}
    for name, model in candidates.items():
        fit, seconds = timed(lambda model=model: inference.fit(model, fleet))
        diagnostics, scores = fit.diagnostics(), fit.loo()
        rows[name] = {
            "elpd": scores.elpd + np.log(fleet.time[fleet.failed]).sum(),
            "unreliable": scores.unreliable,
            "r_hat": diagnostics.r_hat,
            "ess_bulk": diagnostics.ess_bulk,
            "divergences": diagnostics.divergences,
            "largest_error": fit.notes["compression"]["largest_error"],
            "refinements": fit.notes["compression"]["refinements"],
            "thin": fit.notes["thin"],
            "seconds": seconds,
        }
    return pd.DataFrame(rows).T


def main():
    fleet, published = data.backblaze(), models.glfp_ladder(published=True)
    ours = inference.fit(published["pooled"], fleet.select(group="ST3000DM001")).summary()
    thesis = pd.DataFrame(TABLE_4_1, index=["lower", "median", "upper"]).T
    print(
        "Table 4.1\n", pd.concat({"thesis": thesis, "ours": ours[list(thesis)]}, axis=1).round(3).to_string()
    )

    table = fit_all(published, fleet)
    table.insert(0, "thesis", pd.Series(TABLE_4_2))
    print("\nTable 4.2\n", table.round(3).to_string(), flush=True)
    unlimited = dataclasses.replace(published["pooled"], early_limit=None)
    print(
        "\nThe pooled model without early_limit\n", fit_all({"pooled": unlimited}, fleet).round(3).to_string()
    )
    print("\nDefault priors\n", fit_all(models.glfp_ladder(), fleet).round(3).to_string())


if __name__ == "__main__":
    main()
