"""Bring what an earlier format stored up to the present one."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...data import Expression
from ...models import LFP
from ...models.core.priors import as_distributions, stated
from ...models.lifetime.weibull import mean_failure_age


def with_priors_of_format_1(model: Any, data: Any) -> Any:
    """A file does not hold the default priors, so those that have changed become the model's own."""
    if isinstance(data, Expression) and hasattr(model, "components"):
        truncation = model.truncation or max(40, round(len(data.genes) ** 0.38))
        return replace(model, components="normal", truncation=truncation)
    if not isinstance(model, LFP) or type(model).default_priors is not LFP.default_priors:
        return model
    defaults = {
        "defective": stated("LogitNormal", -2.0, 2.5),
        "scale": stated("LogNormal", np.log(mean_failure_age(data)), 1.5),
    }
    return model.with_prior(as_distributions(defaults) | dict(model.priors))
