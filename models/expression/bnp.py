"""Bayesian nonparametric regression (Mittman 2017, chapters 2 and 3)."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import Expression
from .. import math
from ..core import pm
from ..core.problem import Values
from ..math import Array
from ..priors.stated import PriorsByName
from .base import REGRESSION, ExpressionModel, GeneValues
from .statistics import GeneStatistics
from .sticks import numpyro_weights, pymc_weights

T_DEGREES = 3.0
LOG2_ATOMS_RANGE = (6, 16)
ATOMS_FACTOR, ATOMS_POWER, ATOMS_PER_DISCOUNT = 1.5, 0.75, 4
"""A rule of thumb for the truncation. A fit enlarges it if it proves too small."""
MOST_EXTRA_SHAPE = 1e3
"""Keeps the prior of sigma^2 from becoming a point when all genes have the same variance."""


class Base(NamedTuple):
    """coef ~ centre + scale * (t or normal), independently; sigma^2 ~ InverseGamma(shape, rate)."""

    centre: Array
    scale: Array
    shape: Array
    rate: Array


@dataclass(frozen=True, eq=False, repr=False)
class BNPRegression(ExpressionModel):
    """The model of Mittman (2017): each gene takes its coefficients and noise from one of many shared
    *atoms*.

    Args:
        truncation: The number of atoms. By default, the first power of two above
            1.5 genes^0.75 (1 + 4 discount), from 64 to 65,536.
        discount: 0 for a Dirichlet process; above 0, a Pitman-Yor process, which has more small atoms.
        priors: A distribution for `concentration`, which sets how many atoms are used.
        base: The prior of an atom's coefficients, centred on the median of the least-squares estimates. "t"
            is Student's t with 3 degrees of freedom and the estimates' standard deviation as scale. "normal"
            is the thesis's, with twice that scale, which can explain a huge effect away as noise.
        shared_noise: Whether a fit takes out of the effects the noise that whole samples share. With False,
            genes are independent, as in the thesis.

    Examples:
        >>> models.BNPRegression(truncation=256).parameters
        ('coef', 'sigma', 'concentration')
    """

    truncation: int | None = None
    discount: float = 0.0
    base: str = field(default="t", kw_only=True)

    equations = (
        REGRESSION,
        "(coef, sigma)[gene] ~ P",
        "P ~ PitmanYor(concentration, discount, base measure set from the least-squares estimates)",
    )
    default_prior_text = {"concentration": "Gamma(3, 3 / sqrt(genes))"}

    def numpyro_model(self, genes: GeneValues, priors: PriorsByName, base: Base) -> None:
        size = self.mixture_size(len(genes.values))
        log_weight = numpyro_weights(priors, self.discount, size)
        if self.base == "t":
            coef_prior = dist.StudentT(T_DEGREES, base.centre, base.scale)
        else:
            coef_prior = dist.Normal(base.centre, base.scale)
        with numpyro.plate("atom", size):
            coef = numpyro.sample("atom_coef", coef_prior.to_event(1))
            variance = numpyro.sample("atom_variance", dist.InverseGamma(base.shape, base.rate))
            sigma = numpyro.deterministic("atom_sigma", math.sqrt(variance))
        self.numpyro_genes(genes, base, {"log_weight": log_weight, "atom_coef": coef, "atom_sigma": sigma})

    def numpyro_genes(self, genes: GeneValues, base: Base, population: Values) -> None:
        """Which atom a gene takes is summed out, so its own `coef` and `sigma` do not appear."""
        at_each_atom = dist.Normal(*genes.by_atom(population["atom_coef"], population["atom_sigma"]))
        member = dist.Categorical(logits=population["log_weight"])
        with numpyro.plate("gene", len(genes.values)):
            mixture = dist.MixtureSameFamily(member, at_each_atom.to_event(1))
            numpyro.sample("expression", mixture, obs=genes.values)

    def pymc_model(self, genes: GeneValues, priors: PriorsByName, base: Base) -> None:
        log_weight = pymc_weights(priors, self.discount, self.mixture_size(len(genes.values)), "atom")
        dims = ("atom", "coefficient")
        if self.base == "t":
            coef = pm.StudentT("atom_coef", T_DEGREES, mu=base.centre, sigma=base.scale, dims=dims)
        else:
            coef = pm.Normal("atom_coef", base.centre, base.scale, dims=dims)
        variance = pm.InverseGamma("atom_variance", base.shape, base.rate, dims="atom")
        sigma = pm.Deterministic("atom_sigma", math.sqrt(variance), dims="atom")
        self.pymc_genes(genes, base, {"log_weight": log_weight, "atom_coef": coef, "atom_sigma": sigma})

    def pymc_genes(self, genes: GeneValues, base: Base, population: Values) -> None:
        atoms = (population[name] for name in ("log_weight", "atom_coef", "atom_sigma"))
        _pymc_atom_mixture("expression", genes, *atoms)

    def __post_init__(self) -> None:
        if not 0 <= self.discount < 1:
            raise ValueError(f"discount must be at least 0 and below 1, not {self.discount!r}.")
        if self.base not in ("t", "normal"):
            raise ValueError(f"base must be 't' or 'normal', not {self.base!r}.")
        super().__post_init__()

    def default_priors(self, data: Expression) -> PriorsByName:
        return {"concentration": dist.Gamma(3.0, 3 / np.sqrt(len(data.genes)))}

    def mixture_size(self, genes: int) -> int:
        wanted = ATOMS_FACTOR * genes**ATOMS_POWER * (1 + ATOMS_PER_DISCOUNT * self.discount)
        return int(self.truncation or 2 ** np.clip(np.ceil(np.log2(wanted)), *LOG2_ATOMS_RANGE))

    def base_for(self, data: Expression) -> Base:
        genes = GeneStatistics.of(data)
        variance = genes.variance
        shape = 2 + min(variance.mean() ** 2 / max(variance.var(), math.LEAST_DOUBLE), MOST_EXTRA_SHAPE)
        return Base(
            centre=np.median(genes.estimate, axis=0),
            scale=genes.spread * (1 if self.base == "t" else 2),
            shape=shape,
            rate=variance.mean() * (shape - 1),
        )


def choose_atoms(log_weight: np.ndarray, genes: int, rng: np.random.Generator) -> np.ndarray:
    weight = np.exp(log_weight)
    return rng.choice(len(weight), genes, p=weight / weight.sum())


def _pymc_atom_mixture(name: str, genes: GeneValues, *atoms: Array) -> Array:
    """PyMC's own mixtures cannot make a gene's independent values take one atom together."""

    def logp(values: Array, *atoms: Array) -> Array:
        log_weight, coef, sigma, _ = (part[0] for part in atoms)  # PyMC adds an axis for the genes.
        at_each_atom = pm.logp(pm.Normal.dist(*genes.by_atom(coef, sigma)), values[:, None, :]).sum(axis=-1)
        return math.logsumexp(log_weight + at_each_atom, axis=-1)

    def random(*atoms: Array, rng: np.random.Generator, size: Any) -> Array:
        log_weight, coef, sigma, _ = (part[0] for part in atoms)
        member = choose_atoms(log_weight, len(genes.values), rng)
        return rng.normal(*genes.mean_and_sd(coef[member], sigma[member]))

    return pm.CustomDist(
        name,
        *atoms,
        genes.design,
        logp=logp,
        random=random,
        signature="(k),(k,c),(k),(s,c)->(s)",
        class_name="AtomMixture",
        observed=genes.values,
        dims=("gene", "specimen"),
    )
