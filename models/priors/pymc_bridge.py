"""NumPyro priors as variables of PyMC."""

import warnings
from typing import Any

import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution

from ..core import pm
from ..math import Array
from ..predictors.design import term_dim
from .distributions import Improper, Truncated, draw_by_term, rough_medians
from .families import FAMILIES
from .stated import require_named


def pymc_variable(name: str, prior: Distribution, dims: tuple[str, ...] = ()) -> Array:
    """Declare a NumPyro prior in an open `pymc.Model`.

    Args:
        name: The name of the variable.
        prior: A NumPyro distribution of a listed family.
        dims: The dimensions of the variable.

    Returns:
        The variable.

    Examples:
        >>> with pm.Model():
        ...     shape = models.distributions.pymc_variable("shape", dist.LogNormal(0.0, 1.0))
    """
    options: dict[str, Any] = {"dims": dims or None}
    if isinstance(prior, Improper):
        return pymc_improper(name, prior.power, prior.log_factor, dims)
    if isinstance(prior, dist.Delta):
        shape = [pm.modelcontext(None).dim_lengths[dim] for dim in dims]
        return pm.Deterministic(name, pm.math.ones(shape) * np.float64(prior.v), **options)
    if isinstance(prior, Truncated):
        family, positional, keywords = _translate(prior.whole)
        # PyMC would start on a bound that the whole prior's own starting point happens to lie on.
        lower = np.nextafter(prior.low, np.inf)
        upper = None if prior.high is None else np.nextafter(prior.high, -np.inf)
        whole = family.dist(*positional, **keywords)
        with warnings.catch_warnings():
            # PyMC says so on looking for a quantile function that is lacking. It then draws by rejection.
            warnings.filterwarnings("ignore", "RandomVariables .* were found in the derived graph")
            return pm.Truncated(name, whole, lower=lower, upper=upper, **options)
    family, positional, keywords = _translate(prior)
    if family is pm.CustomDist:
        options["default_transform"] = pm.distributions.transforms.Interval(*positional)
    if family is pm.LogitNormal:  # PyMC gives it none, and its sampler then runs into the bounds.
        options["default_transform"] = pm.distributions.transforms.logodds
    return family(name, *positional, **keywords, **options)


def pymc_effects(name: str, prior: Distribution) -> Array:
    """The same for the effects of a formula's terms."""
    if not hasattr(prior, "priors"):  # All are normal.
        return pm.Normal(name, prior.base_dist.loc, prior.base_dist.scale, dims=term_dim(name))
    middle = rough_medians(prior.priors)

    def logp(effects: Array) -> Array:
        laws = [family.dist(*given, **keywords) for family, given, keywords in map(_translate, prior.priors)]
        return pm.math.stack([pm.logp(law, effects[..., term]) for term, law in enumerate(laws)], axis=-1)

    return pm.CustomDist(
        name,
        logp=logp,
        random=lambda rng, size: draw_by_term(prior.priors, tuple(size)[:-1], rng),
        support_point=lambda variable, size: middle * pm.math.ones_like(variable),
        class_name="EachTerm",
        dims=term_dim(name),
    )


def pymc_improper(name: str, power: float, log_factor: Array, dims: tuple[str, ...]) -> Array:
    """The twin of `Improper`."""
    variable = pm.HalfFlat(name, dims=dims or None)
    pm.Potential(f"{name}_prior", Improper.log_density(variable, power, log_factor))
    return variable


def _log_uniform(lower: Array, upper: Array, size: Array) -> Array:
    return pm.math.exp(pm.Uniform.dist(pm.math.log(lower), pm.math.log(upper), size=size))


def _translate(prior: Distribution) -> tuple[Any, list[Any], dict[str, Any]]:
    """PyMC's class for a prior, with its positional and keyword arguments."""
    family, arguments = require_named(prior, "translated to PyMC; engine='nuts' takes any")
    translated = {FAMILIES[family].arguments[name]: np.float64(value) for name, value in arguments.items()}
    if family == "LogUniform":
        return pm.CustomDist, list(translated.values()), {"dist": _log_uniform}
    return getattr(pm, family), [], translated
