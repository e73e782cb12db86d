"""The base of recurrence models: a Poisson process given by its mean count."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpyro.distributions import Distribution

from ...data import Recurrences
from ...data.errors import listing
from .. import math
from ..core.model import ImproperPosteriorError, Model, Problem, Values
from ..core.ppl import PPL, Dims
from ..core.priors import draw
from ..math import Array
from .history import Gaps, History
from .simulation import simulate_histories


class Inputs(NamedTuple):
    """What a recurrence model is declared from. `entry`, `end` and `failures` are by system."""

    gaps: Gaps
    entry: Array
    end: Array
    failures: Array
    priors: Mapping[str, Distribution]
    hyperparameters: Any


@dataclass(frozen=True, eq=False, repr=False)
class RecurrenceModel(Model):
    """A Poisson process of failures. A subclass defines `default_priors` and `mean_count`.

    `pooled=True` fits one process to all systems; `pooled=False` fits one to each.
    """

    pooled: bool = field(default=True, kw_only=True)

    data_type = Recurrences
    formula = "mean_count"

    def mean_count(self, t: Array, *args: Array, **parameters: Array) -> Array:
        """The expected number of failures up to age t. Name the parameters as further arguments."""
        if type(self)._log_count is RecurrenceModel._log_count:
            raise NotImplementedError(f"{type(self).__name__} must define mean_count(self, t, <parameters>).")
        values = dict(zip(self.parameters, args, strict=False)) | parameters
        return math.exp(self._log_count(0.0 * t, t, self._complete(values)))

    def log_likelihood(self, data: Recurrences, **parameters: Array) -> Array:
        """Of each row of `data.to_frame()`, for use in your own NumPyro or PyMC model.

        A parameter is one value, or one for each row.
        """
        self._require_data(data)
        self._require_names(parameters)
        return self._log_likelihood(Gaps.of(data), self._complete(parameters))

    def simulate(self, like: Recurrences, parameters: Values | None = None, *, seed: int = 0) -> Recurrences:
        """New histories for the systems and periods of `like`, at `parameters` or at a draw from the prior.

        A parameter is one number, or one for each system.
        """
        self._require_data(like)
        rng = np.random.default_rng(seed)
        values = self._draw_prior(like, (), rng) if parameters is None else self._require_values(parameters)
        return simulate_histories(self._log_count, like, self._complete(values), rng)

    def _of_processes(self, values: Values, process: np.ndarray) -> Values:
        """From draws by processes to draws by entries of `process`."""
        if self.pooled:
            return values
        return {
            name: values[name][:, process]
            for name, dims in self._variables().items()
            if dims and name in values
        }

    def _log_count(self, start: Array, end: Array, values: Values) -> Array:
        """The log of the expected number of failures in (start, end]."""
        delayed = start > 0
        before = self._user_formula(math.where(delayed, start, end), values)
        # Rounding can leave nothing of a short stretch's count, and log(0) has no gradient.
        return math.log(math.maximum(self._user_formula(end, values) - delayed * before, 1e-300))

    def _log_intensity(self, t: Array, values: Values) -> Array:
        return math.log(self._user_formula(t, values, derivative=True))

    def _log_likelihood(self, gaps: Gaps, values: Values) -> Array:
        """The log likelihood of each gap, given each gap's own parameter values."""
        log_count = self._log_count(gaps.start, gaps.end, values)
        no_failure = -gaps.has_length * math.exp(log_count * gaps.has_length)
        if gaps.log_factorial is None:
            return no_failure + math.where(gaps.failures > 0, self._log_intensity(gaps.end, values), 0.0)
        return no_failure + gaps.failures * log_count - gaps.log_factorial

    @property
    def _dims(self) -> Dims:
        return () if self.pooled else ("system",)

    def _variables(self) -> dict[str, Dims]:
        return dict.fromkeys(self.parameters, self._dims)

    def _gaps(self, data: Recurrences, seen: Gaps | None = None) -> Gaps:
        """`seen` is the part of `Gaps.of(data)` to use; all of it by default."""
        gaps = Gaps.of(data) if seen is None else seen
        return gaps._replace(process=np.zeros_like(gaps.process)) if self.pooled else gaps

    def _history(self, data: Recurrences, seen: Gaps | None = None) -> History:
        return History(self._gaps(data, seen).informative(), 1 if self.pooled else len(data.systems))

    def _bind(self, data: Recurrences, seen: Gaps | None = None) -> Problem:
        self._require_data(data)
        self._require_proper(data, seen)
        entry, end = data.windows
        by_system = History((Gaps.of(data) if seen is None else seen).informative(), len(data.systems))
        inputs = Inputs(
            gaps=self._gaps(data, seen),
            entry=entry,
            end=np.where(by_system.exposure > 0, by_system.last_age, end),
            failures=by_system.failures,
            priors=self._priors_for(data),
            hyperparameters=self._hyperparameters(data, seen),
        )
        return Problem(self, data, inputs, self._variables(), {} if self.pooled else {"system": data.systems})

    def _hyperparameters(self, data: Recurrences, seen: Gaps | None = None) -> Any:
        return None

    def _improprieties(self, history: History) -> dict[str, np.ndarray]:
        """Each way in which the posterior can be improper, and the processes to which it applies."""
        return {}

    def _is_proper(self, history: History) -> np.ndarray:
        return ~np.any([np.zeros(history.size, dtype=bool), *self._improprieties(history).values()], axis=0)

    def _require_proper(self, data: Recurrences, seen: Gaps | None = None) -> None:
        for reason, applies in self._improprieties(self._history(data, seen)).items():
            if applies.any():
                systems = listing(label for label, bad in zip(data.systems, applies, strict=False) if bad)
                where = "" if self.pooled else f" for system {systems}"
                raise ImproperPosteriorError(
                    f"The posterior of {self.call()} is improper{where}: {reason}. "
                    f"Use a proper prior, such as {self._proper_example()}."
                )

    def _proper_example(self) -> str:
        return "priors={...}"

    def _declare(self, ppl: PPL, inputs: Inputs) -> None:
        values = self._declare_parameters(ppl, inputs)
        gaps = inputs.gaps
        if not self.pooled:
            values = {name: value[gaps.process] for name, value in values.items()}
        terms = self._log_likelihood(gaps, values)
        total = terms.sum() if self.pooled else math.segment_sum(terms, gaps.process, ppl.sizes["system"])
        ppl.factor("likelihood", total)

    def _declare_parameters(self, ppl: PPL, inputs: Inputs) -> Values:
        priors = self._require_priors(inputs.priors)
        return {name: ppl.sample(name, priors[name], self._dims) for name in self.parameters}

    def _declare_level(self, ppl: PPL, inputs: Inputs, at_unit_level: Values) -> Array:
        """A flat variable: the log of the factor that multiplies the process `at_unit_level`.

        It is sampled as the log ratio of expected to observed failures. That ratio has no unit, and the
        likelihood makes it independent of the other parameters, however the systems were watched.
        """
        return ppl.flat("log_count_ratio", self._dims) - self._log_count_ratio(inputs, at_unit_level)

    def _log_count_ratio(self, inputs: Inputs, values: Values) -> Array:
        log_count, failures = self._log_count(inputs.entry, inputs.end, values), inputs.failures
        if self.pooled:
            log_count, failures = math.logsumexp(log_count), failures.sum()
        return log_count - math.log(failures + 1.0)

    def _require_priors(self, priors: Mapping[str, Distribution]) -> Mapping[str, Distribution]:
        if missing := [name for name in self.parameters if name not in priors]:
            raise ValueError(
                f"{self.call()} has no proper prior for {listing(missing)}. Give one in priors=."
            )
        return priors

    def _draw_prior(self, data: Recurrences, size: tuple[int, ...], rng: np.random.Generator) -> Values:
        """Draws from the prior, of shape `size`, with a last axis for systems unless pooled."""
        priors = self._require_priors(self._priors_for(data))
        size = size if self.pooled else (*size, len(data.systems))
        return {name: draw(priors[name], size, rng) for name in self.parameters}

    def _draw_one_system(self, data: Recurrences, count: int, rng: np.random.Generator) -> Values:
        """Draws from the fixed prior of a single system, as a column."""
        priors = self._require_priors(self._priors_for(data))
        return self._complete({name: draw(priors[name], (count, 1), rng) for name in self.parameters})

    def _draw_new_system(self, data: Recurrences, draws: Values, rng: np.random.Generator) -> Values:
        """The parameters of a system that has not been seen, one row for each posterior draw."""
        raise ValueError(
            "Each system was fitted by itself, which says nothing about a new one. Name the system that it "
            "is like with system=, or fit with pooled=True."
        )
