"""Normal and mixture-of-normal populations of (coef, log sigma); see Mittman (2017, chapter 5)."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import numpyro
import numpyro.distributions as dist

from ...data import Expression
from ...data.errors import listing
from .. import math
from ..core import pm
from ..core.problem import Values
from ..priors.stated import PriorsByName
from .base import REGRESSION, ExpressionModel, GeneValues
from .components import KINDS, WIDE_SHARE, WIDE_STRETCH, Base, CoefGivenSigma, Components
from .sticks import numpyro_weights, pymc_weights

FEWEST_COMPONENTS = 40


def components_of(base: Base, population: Values) -> Components:
    return base.components(
        population["log_weight"], population["component_mean"], population["component_root"]
    )


@dataclass(frozen=True, eq=False, repr=False)
class NormalPopulations(ExpressionModel):
    """Each gene's (coef, log sigma) is drawn from one of `mixture_size` multivariate normals."""

    def numpyro_model(self, genes: GeneValues, priors: PriorsByName, base: Base) -> None:
        size = self.mixture_size(len(genes.values))
        log_weight = numpyro_weights(priors, 0.0, size)
        with numpyro.plate("component", size):
            mean = numpyro.sample("component_mean", dist.Normal(base.centre, base.scale).to_event(1))
            # The precision is Wishart, by Bartlett's decomposition.
            squares = numpyro.sample("component_squares", dist.Chi2(base.blocks.degrees).to_event(1))
            pairs = len(base.blocks.pairs[0])
            below = numpyro.sample("component_below", dist.Normal().expand([pairs]).to_event(1))
            root = numpyro.deterministic("component_root", base.root(squares, below))
        population = {"log_weight": log_weight, "component_mean": mean, "component_root": root}
        self.numpyro_genes(genes, base, population)

    def numpyro_genes(self, genes: GeneValues, base: Base, population: Values) -> None:
        """Which component a gene belongs to is summed out."""
        components = components_of(base, population)
        with numpyro.plate("gene", len(genes.values)):
            sigmas = dist.LogNormal(*components.log_sigma)
            member = dist.Categorical(logits=components.log_weight)
            sigma = numpyro.sample("sigma", dist.MixtureSameFamily(member, sigmas))
            coef = numpyro.sample("coef", CoefGivenSigma(components, sigma))
        with numpyro.plate("gene", len(genes.values), dim=-2), numpyro.plate("specimen", len(genes.design)):
            numpyro.sample("expression", dist.Normal(*genes.mean_and_sd(coef, sigma)), obs=genes.values)

    def pymc_model(self, genes: GeneValues, priors: PriorsByName, base: Base) -> None:
        size = self.mixture_size(len(genes.values))
        log_weight = pymc_weights(priors, 0.0, size, "component")
        mean = pm.Normal("component_mean", base.centre, base.scale, dims=("component", "term"))
        squares = pm.Gamma("component_squares", base.blocks.degrees / 2, 0.5, dims=("component", "term"))
        below = pm.Normal("component_below", dims=("component", "pair"))
        root = pm.Deterministic(
            "component_root", base.root(squares, below), dims=("component", "term", "axis")
        )
        population = {"log_weight": log_weight, "component_mean": mean, "component_root": root}
        self.pymc_genes(genes, base, population)

    def pymc_genes(self, genes: GeneValues, base: Base, population: Values) -> None:
        components = components_of(base, population)
        centres, spreads = components.log_sigma
        if self.mixture_size(len(genes.values)) > 1:
            weights = math.exp(components.log_weight)
            sigma = pm.Mixture("sigma", weights, pm.LogNormal.dist(centres, spreads), dims="gene")
        else:
            sigma = pm.LogNormal("sigma", centres[0], spreads[0], dims="gene")
        start = np.linalg.solve(base.basis, base.centre[:-1])
        coef = CoefGivenSigma.pymc("coef", components, sigma, start, dims=("gene", "coefficient"))
        pm.Normal(
            "expression", *genes.mean_and_sd(coef, sigma), observed=genes.values, dims=("gene", "specimen")
        )


@dataclass(frozen=True, eq=False, repr=False)
class MixtureRegression(NormalPopulations):
    """A regression for each gene, whose coefficients and noise come from a learnt mixture of normals.

    It learns skewness, heavy tails and the dependence of effects and noise on the level of expression, with
    dozens of components where `BNPRegression` needs thousands of atoms.

    Args:
        truncation: The number of components. By default genes^0.41, and at least 40.
        priors: A distribution for `concentration`, which sets how many components are used.
        components: "long-tailed" lets a tenth of each component's genes have effects four times as wide,
            independently of their level and noise. "symmetric" also centres every component's effects on the
            median gene's, so that it cannot take noise that the samples share for a skew. "normal" is one
            multivariate normal of the coefficients and log sigma.
        shared_noise: Whether a fit takes out of the effects the noise that whole samples share. With False,
            genes are independent, as in the thesis.

    Examples:
        >>> models.MixtureRegression(components="symmetric").parameters
        ('coef', 'sigma', 'concentration')
    """

    truncation: int | None = None
    components: str = field(default="long-tailed", kw_only=True)

    default_prior_text = {"concentration": "Gamma(2, 2)"}

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        tails = (
            f"  the effects are independent of level and sigma, and {WIDE_STRETCH:g} times as wide with "
            f"probability {WIDE_SHARE:g}"
        )
        centres = "  their mean is that of the median gene"
        of_kind = {"normal": [], "long-tailed": [tails], "symmetric": [tails, centres]}
        return (
            REGRESSION,
            "(coef, log sigma)[gene] ~ Normal(mean, covariance), with (mean, covariance)[gene] ~ P",
            *of_kind[self.components],
            "P ~ DirichletProcess(concentration, base measure set from the least-squares estimates)",
        )

    def __post_init__(self) -> None:
        if self.components not in KINDS:
            raise ValueError(
                f"components must be one of {listing(map(repr, KINDS))}, not {self.components!r}."
            )
        super().__post_init__()

    def default_priors(self, data: Expression) -> PriorsByName:
        return {"concentration": dist.Gamma(2.0, 2.0)}

    def mixture_size(self, genes: int) -> int:
        return int(self.truncation or max(FEWEST_COMPONENTS, round(genes**0.41)))

    def base_for(self, data: Expression) -> Base:
        return Base.of(data, relative_width=0.5, kind=self.components)


@dataclass(frozen=True, eq=False, repr=False)
class NormalRegression(NormalPopulations):
    """One multivariate normal for all genes: the parametric rival of the other two.

    Args:
        priors: It must be empty. The prior is set from the least-squares estimates.
        shared_noise: Whether a fit takes out of the effects the noise that whole samples share. With False,
            genes are independent, as in the thesis.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> inference.fit(models.NormalRegression(), genes, chains=2).effects().shape[1]
        5
    """

    equations = (
        REGRESSION,
        "(coef, log sigma)[gene] ~ Normal(mean, covariance), with priors set from the "
        "least-squares estimates",
    )

    def _prior_ranges(self) -> Mapping[str, tuple[float, float]]:
        return {}

    def mixture_size(self, genes: int) -> int:
        return 1

    def base_for(self, data: Expression) -> Base:
        return Base.of(data, relative_width=1.0, kind="normal")
