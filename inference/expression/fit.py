"""The questions that a fit of gene expression answers."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from itertools import chain
from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from ...data import Expression
from ...data.container import positions, weight_vector
from ...data.errors import warn
from ...models.core.problem import Problem
from ...models.expression.base import OF_GENES, ExpressionModel, apparent_coef
from ...models.expression.problem import GeneProblem
from ..core.diagnostics import Diagnostics, diagnose
from ..core.draws import SAMPLE_DIMS, FlatDraws, tail_levels
from ..core.fit import Fit
from ..core.stacks import to_idata
from ..engines.settings import Settings
from ..questions.prior_share import AnswerWarning
from ..rivals.results import expected_false_share, selected
from . import comparisons, hypotheses
from .answers import MOST_SHRINKAGE, Answers, fresh_draws, limited, stored_draws
from .convergence import LEAST_CONVERGED, MOST_GENE_R_HAT, converged_share, split_r_hat, with_room
from .engines import MOST_DECLARED_TERMS, bytes_per_draw, engines_for
from .loo import ExpressionScorer
from .shared_noise import NoisePrior, SharedNoise

MOST_SUMMARISED = 100
NULL_GENES = 5
MOST_DIAGNOSED = 30
"""So many genes, evenly spaced, get the full diagnostics."""


class ExpressionFit(Fit):
    """A fit of gene expression. Draws of the genes are kept in single precision.

    Unless the model has `shared_noise=False`, `coef` is free of the noise that whole samples share. That is
    in `shared_error`, and its size, for each contrast, in `noise_ratio`.

    Examples:
        >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
        >>> fit.posterior["coef"].dims
        ('chain', 'draw', 'gene', 'coefficient')
    """

    model: ExpressionModel
    problem: GeneProblem
    data: Expression
    _scorer_type = ExpressionScorer
    engines_for = staticmethod(engines_for)

    @staticmethod
    def require_memory(problem: Any, settings: Settings) -> None:
        """The default number of draws always fits."""
        if settings.draws is not None:
            settings.with_defaults().require_memory(bytes_per_draw(problem))

    def model_with_room(self) -> ExpressionModel:
        largest = np.inf if self.engine == "gibbs" else MOST_DECLARED_TERMS / len(self.data.genes)
        return with_room(self.model, self.posterior, largest)

    def finished(self, problem: Problem) -> Self:
        """With the true effects in `posterior`."""
        notes = self.notes | {"most_shrinkage": MOST_SHRINKAGE}
        return type(self)(self.model, self.data, self.engine, self._true.posterior, self.sample_stats, notes)

    def effects(self) -> pd.DataFrame:
        """Each gene's estimated coefficients, on the log2 scale.

        They are posterior means, except where those would shrink a large effect too far. `gene_summary` has
        the means themselves.

        Returns:
            Genes by coefficients.

        Examples:
            >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
            >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
            >>> list(fit.effects())
            ['intercept', 'parental_hd', 'hybrid', 'hybrid_hd', 'flow_cell']
        """
        return pd.DataFrame(self._effects, self._genes, list(self.data.coefficients), copy=True)

    def gene_summary(self, level: float = 0.95) -> pd.DataFrame:
        """A table of every gene's parameters.

        Args:
            level: The probability in each interval.

        Returns:
            A row for each gene. Each coefficient, and sigma, has its mean, sd, interval and split R-hat. A
                coefficient also has `lfsr`, the local false sign rate: the chance that its likelier sign is
                wrong.

        Examples:
            >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
            >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
            >>> list(fit.gene_summary()["hybrid"])
            ['mean', 'sd', 'lower', 'upper', 'r_hat', 'lfsr']
        """
        means = [*self._means.T, self.draws["sigma"].mean(axis=0, dtype=float)]
        parts = {}
        for position, (name, draws) in enumerate(self._effect_draws.items()):
            table = self._summary_table(means[position], draws, level)
            parts[name] = table.assign(r_hat=self._gene_r_hat[:, position])
        _, chances = self._answers.moments
        for name, positive in zip(self.data.coefficients, chances, strict=True):
            parts[name]["lfsr"] = _false_sign_rate(positive)
        return pd.concat(parts, axis=1)

    def summary_of_sum(self, weights: Mapping[str, float], level: float = 0.95) -> pd.DataFrame:
        """As in `gene_summary`, for a weighted sum of coefficients."""
        vector = weight_vector(self.data.coefficients, weights).astype(np.float32)
        table = self._summary_table(self._means @ vector, self._true.shaped("coef") @ vector, level)
        positive = self.probability(comparisons.is_positive(weights))
        return table.assign(lfsr=_false_sign_rate(positive))

    def _summary_table(self, mean: np.ndarray, draws: np.ndarray, level: float) -> pd.DataFrame:
        lower, upper = np.quantile(draws, tail_levels(level), axis=0)
        columns = {"mean": mean, "sd": draws.std(axis=0, dtype=float), "lower": lower, "upper": upper}
        return pd.DataFrame(columns, self._genes)

    def probability(self, hypothesis: str) -> pd.Series:
        """The posterior probability of a hypothesis, for each gene.

        Args:
            hypothesis: A comparison of coefficients, such as "hybrid > abs(parental_hd) + 0.25". It may use
                arithmetic, `abs`, `exp`, `log`, `sqrt`, `min`, `max`, `and`, `or` and `not`.

        Returns:
            The probabilities, by gene.

        Examples:
            >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
            >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
            >>> bool(fit.probability("abs(hybrid) > 0.5").between(0, 1).all())
            True
        """
        return self.probabilities({"probability": hypothesis})["probability"]

    def probabilities(self, texts: Mapping[str, str]) -> pd.DataFrame:
        """A column for each named hypothesis, from one pass over the genes."""
        shares = self._answers.probabilities(list(texts.values()))
        table = pd.DataFrame(dict(zip(texts, shares, strict=True)), self._genes)
        table.attrs["hypotheses"] = dict(texts)
        return table

    @cached_property
    def _shared_noise(self) -> SharedNoise:
        prior = NoisePrior(**self.notes.get("noise_prior", {}))
        return SharedNoise.of(self.data, self.draws["sigma"], prior)

    @cached_property
    def _true(self) -> FlatDraws:
        """An engine's draws, like those of a file before format 4, still hold the shared error."""
        if "shared_error" in self.draws or not self.model.shared_noise:
            return self.draws
        return FlatDraws(self._shared_noise.taken_out(self.draws, self.stream))

    @cached_property
    def _answers(self) -> Answers:
        return self._answers_from(self._true)

    @cached_property
    def _means(self) -> np.ndarray:
        """Of the `coef` in `posterior`."""
        answers = self._answers if self._true is self.draws else self._answers_from(self.draws)
        return answers.moments[0].T.copy()

    @cached_property
    def _effects(self) -> np.ndarray:
        """A saved fit keeps the limit that it had, if any."""
        variance = np.square(self.draws["sigma"]).mean(axis=0, dtype=float)
        return limited(self._means, variance, self.data, self.notes.get("most_shrinkage", np.inf))

    def _answers_from(self, draws: FlatDraws) -> Answers:
        draws_of = stored_draws(draws)
        if self.notes.get("redraws"):
            draws_of = fresh_draws(self.problem, draws, self.stream)
            if "shared_error" in draws:
                draws_of = self._shared_noise.taken_out_of(draws_of, self.stream)
        return Answers(draws_of, len(self._genes), list(self._effect_draws))

    def heterosis(
        self,
        parental: str = "parental_hd",
        hybrid: str = "hybrid",
        hybrid_difference: str = "hybrid_hd",
        *,
        margin: float = comparisons.MARGIN,
    ) -> pd.DataFrame:
        """The probabilities that each hybrid lies above its higher parent, or below its lower one.

        Args:
            parental: The coefficient for half the parents' difference.
            hybrid: That for the hybrids' mean less the parents'.
            hybrid_difference: That for half the hybrids' difference. In the maize data the first hybrid is
                B73xMo17.
            margin: By how much it must, on the log2 scale. With 0, as in the thesis, a gene with no effect
                lies on the edge, and the least bias lists it.

        Returns:
            Genes by the four kinds of heterosis.

        Examples:
            >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
            >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
            >>> fit.heterosis(margin=0.25).shape[1]
            4
        """
        positions(self.data.coefficients, [parental, hybrid, hybrid_difference], "coefficient")
        if not 0 <= margin < np.inf:
            raise ValueError(f"margin must be zero or more, not {margin!r}.")
        return self.probabilities(hypotheses.heterosis(parental, hybrid, hybrid_difference, margin))

    def discoveries(self, hypothesis: str | pd.Series | None = None, fdr: float = 0.05) -> pd.DataFrame:
        """The longest list of genes whose expected share of false ones is at most `fdr`.

        It warns if the hypothesis has no margin, so that a gene with no effect lies on its edge.

        Args:
            hypothesis: A text for `probability`, or probabilities such as a column of `heterosis()`. By
                default, an effect beyond 0.5 in the term that is least like a batch or a donor.
            fdr: The false discovery rate.

        Returns:
            The genes, surest first, each with its `probability` and the `fdr` of the list that ends with it.
                Its `attrs` hold the `hypothesis`.

        Examples:
            >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
            >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
            >>> bool(fit.discoveries()["fdr"].max() <= 0.05)
            True
        """
        if hypothesis is None:
            hypothesis = comparisons.default_hypothesis(self.data)
        probability = self.probability(hypothesis) if isinstance(hypothesis, str) else hypothesis
        rate = expected_false_share(probability)[selected(probability, fdr)]
        text = probability.attrs.get("hypotheses", {}).get(probability.name)
        if text is not None:
            self._warn_of(hypotheses.Hypothesis(text, list(self._effect_draws)))
        listed = pd.DataFrame({"probability": probability[rate.index], "fdr": rate})
        listed.attrs = {"hypothesis": text}
        return listed

    def _warn_of(self, hypothesis: hypotheses.Hypothesis) -> None:
        """Of an edge where a few genes have one level in every sample, and of a side that the model lacks."""
        coef, sigma = self._true.shaped("coef")[0].T, self.draws["sigma"][0]
        flat = np.linalg.lstsq(self.data.design, np.ones(len(self.data.design)))[0].round(9)
        no_effect = np.outer(flat, self.data.values[:NULL_GENES].mean(axis=1))
        if hypothesis.has_edge_at([*no_effect, sigma[:NULL_GENES].astype(float)]):
            warn(
                "This hypothesis has no margin: a gene with no effect at all lies on its edge. The least "
                "bias then lists such genes, and the false discovery rate does not count them. Ask for a "
                "least effect, as in 'effect > 0.25' or heterosis(margin=0.25).",
                AnswerWarning,
            )
        if (mirror := self.problem.mirror) is None:
            return
        if np.any(hypothesis.holds([*coef, sigma]) != hypothesis.holds([*mirror @ coef, sigma])):
            warn(
                "A symmetric mixture holds rises and falls to be equally common, so a list of the rarer kind "
                "has too many false genes. Ask for both, as in 'abs(effect) > 0.5', or fit the default "
                "MixtureRegression().",
                AnswerWarning,
            )

    def trace(self, genes: Any) -> Any:
        """The draws of a few genes, for ArviZ's plots.

        Args:
            genes: A gene's name, or a list of them.

        Returns:
            Their draws, and those of the concentration, in the form that the installed ArviZ accepts.

        Examples:
            >>> genes = data.voom(data.expressed(data.simulated_hybrids(200)))
            >>> fit = inference.fit(models.NormalRegression(), genes, chains=2)
            >>> fit.trace(list(genes.genes[:2])).posterior.sizes["gene"]
            2
        """
        parameters = self.posterior[[*OF_GENES, *self._hyperparameters]]
        chosen = parameters.isel(gene=positions(self.data.genes, genes, "gene"))
        return to_idata(self._groups().build([]) | {"posterior": chosen})

    @cached_property
    def _genes(self) -> pd.Index:
        return pd.Index(self.data.genes, name="gene")

    @property
    def _effect_draws(self) -> dict[str, np.ndarray]:
        """Each coefficient and sigma, as draws by genes. A coefficient called sigma renames the noise."""
        coef = self._true.shaped("coef")
        effects = {name: coef[..., position] for position, name in enumerate(self.data.coefficients)}
        return effects | {"sigma" if "sigma" not in effects else "noise_sigma": self.draws["sigma"]}

    @cached_property
    def _gene_r_hat(self) -> np.ndarray:
        """Genes by effects. The split R-hat needs no ranks, which matters for a whole genome."""
        columns = range(len(self.data.coefficients))
        apparent = (apparent_coef(self.posterior.isel(coefficient=column)) for column in columns)
        effects = chain(apparent, [self.posterior["sigma"]])
        return np.column_stack([split_r_hat(np.asarray(each)) for each in effects])

    @property
    def _hyperparameters(self) -> list[str]:
        """The variables that are one number: the concentration, and any of a user's declaration."""
        return [str(name) for name, draws in self.posterior.items() if draws.dims == SAMPLE_DIMS]

    def reported(self) -> Mapping[str, xr.DataArray]:
        """Of a large study, only the first genes: `gene_summary` has them all."""
        names = [*self._hyperparameters, *self.draws.keys() & {"noise_ratio"}, *OF_GENES]
        shown = self.posterior[names].isel(gene=slice(MOST_SUMMARISED))
        return dict(shown.data_vars)

    def _footer(self) -> str:
        return "\nAll genes are in effects() and gene_summary()."

    @cached_property
    def _diagnostics(self) -> Diagnostics:
        """Of the gene effects: atoms and components have no fixed labels."""
        diverging = np.asarray(self.sample_stats.get("diverging", ()), dtype=bool)
        if self.problem.is_variant:
            remedy = "try firmer priors, or non-centred variables"
        elif self.engine != "gibbs":
            remedy = "try engine='gibbs'"
        elif self.problem.has_atoms:
            remedy = "try MixtureRegression() or NormalRegression(), which mix faster"
        else:
            remedy = "use inference.limma, which needs no chains"
        stride = ceil(len(self._genes) / MOST_DIAGNOSED)
        some_genes = self.posterior.isel(gene=slice(None, None, stride))
        found = diagnose({"coef": apparent_coef(some_genes)}, diverging, remedy, np.inf, 0)
        r_hat = np.nan_to_num(self._gene_r_hat[:, :-1], nan=np.inf)
        converged, problems = converged_share(r_hat), found.problems
        if converged < LEAST_CONVERGED:
            finding = f"Only {converged:.1%} of the gene effects have R-hat below {MOST_GENE_R_HAT}."
            problems = (finding, *(problems or ["Fit again with more draws= and warmup=."]))
            found = replace(found, findings=(finding, *found.findings))
        verdict = (
            f"The chains converged: {converged:.2%} of the gene effects have R-hat below {MOST_GENE_R_HAT}."
        )
        for name in sorted(self.checked().keys() & self._hyperparameters):
            slow = diagnose({name: self.posterior[name]}, diverging, remedy, MOST_GENE_R_HAT, 0)
            if not slow.r_hat <= MOST_GENE_R_HAT:
                also = " or on the number of clusters" if name == "concentration" else ""
                verdict += f" The {name} did not (R-hat {slow.r_hat:.2f}), so do not rely on it{also}."
        worst = float(np.quantile(r_hat, LEAST_CONVERGED, method="inverted_cdf"))
        return replace(found, r_hat=worst, problems=problems, verdict=verdict)


def _false_sign_rate(positive: Any) -> Any:
    """The probability of the less likely sign."""
    return np.minimum(positive, 1 - positive)
