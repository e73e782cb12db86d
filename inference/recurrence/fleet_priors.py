"""What a prior has learnt from a fleet, and how far it moves each system."""

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Recurrences
from ...models import PowerLaw
from .gap_scorer import is_empirical, is_hierarchical

PRIOR_DRAWS = 4000


def hyperparameters(model: PowerLaw, data: Recurrences, posterior: xr.Dataset) -> pd.Series:
    if is_hierarchical(model):
        top = {name: float(posterior[name].median()) for name in model.prior.variables}
        return pd.Series(model.prior.learnt_values(model.prior_constants(data), top), dtype=float)
    if not is_empirical(model):
        raise ValueError(f"{model.call()} learns no prior. EmpiricalBayes, KernelPrior and Hierarchical do.")
    return pd.Series(model.prior.learnt_values(model.prior_constants(data)))


def fixed_prior_shapes(model: PowerLaw, data: Recurrences) -> np.ndarray:
    count = max(PRIOR_DRAWS // len(data.systems), 2)
    return model.draw_prior(data, (count,), np.random.default_rng(0))["shape"]


def shrinkage(
    model: PowerLaw, data: Recurrences, shapes: np.ndarray, prior_shapes: np.ndarray
) -> pd.DataFrame:
    """`shapes` are posterior draws by systems."""
    history = model.history_of(data)
    median, lower, upper = np.quantile(shapes, [0.5, 0.05, 0.95], axis=0)
    share = np.log(shapes).var(axis=0) / np.log(prior_shapes).var()
    columns = {
        "failures": history.failures.astype(int),
        "own_shape": history.likeliest_shape(),
        "shape": median,
        "lower": lower,
        "upper": upper,
        "shrinkage": np.minimum(share, 1.0),
    }
    return pd.DataFrame(columns, pd.Index(data.systems, name="system"))
