"""A fit of repairable systems."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ...data.errors import warn
from ...models import RecurrenceModel
from ...models.core.problem import Values
from ...models.recurrence.power_law import draw_from_learnt_prior, prior_of
from ...models.recurrence.priors import PowerLawPrior
from ...models.recurrence.problem import RecurrenceProblem
from ...models.recurrence.structure import TrendForm, systems_differ
from ..core.groups import Groups
from ..events import EventFit
from ..posterior import Posterior
from ..questions.arguments import At, duration
from ..questions.drift import LEAST_FOR_REPAIRS, Drift, drift_of_repairs
from ..questions.outlook import Outlook
from ..questions.repairs import RepairQuestions
from ..questions.simulated import SimulatedOutlook
from ..questions.systems import Systems
from ..scoring.marginals import Plate
from ..scoring.repairs import RecurrenceScorer
from .engines import engines_for

PRIOR_DRAWS = 4000


class RecurrenceFit(RepairQuestions, EventFit):
    """A fit of failure histories, which `inference.fit` returns for `Recurrences`.

    A question about the future covers the whole fleet, each system from the end of its own record. These
    keywords change that:

    - `system` names one system, or a list of them.
    - `start` is another age to look ahead from.
    - `new=True` asks about one new system like those fitted, from age 0.
    - `at={"treated": 1}` gives covariates in place of each system's own. A curve at a setting is that of a
      frailty of 1, and a DataFrame of several settings adds a `setting` dimension to it.
    - `schedule` is a DataFrame of covariates, whose rows each hold from the time from now in its column
      `start`.

    Examples:
        >>> fit = inference.fit(models.PowerLaw(), data.valve_seats())
        >>> fit.forecast(100, system=251).median()
        0.0
    """

    model: RecurrenceModel
    problem: RecurrenceProblem
    _scorer_type = RecurrenceScorer
    engines_for = staticmethod(engines_for)

    def hyperparameters(self) -> pd.Series:
        """What the prior has learnt from the fleet.

        Returns:
            The prior's constants by name. If the fit averages over them, at the posterior medians.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(models.EmpiricalBayes()), data.valve_seats())
            >>> bool(fit.hyperparameters().gt(0).all())
            True
        """
        model, structure = self.model, self.model.prior_structure
        if not structure.is_learnt and self._shared_by_systems:
            return self.summary()["median"].filter(self._shared_by_systems).rename(None).rename_axis(None)
        if not structure.is_learnt:
            raise ValueError(
                f"{model.call()} learns no prior. EmpiricalBayes, KernelPrior and Hierarchical do."
            )
        prior = prior_of(model, PowerLawPrior)
        top = {name: float(self.posterior[name].median()) for name in prior.variables}
        return pd.Series(prior.learnt_values(self.problem.constants, top), dtype=float)

    def shrinkage(self) -> pd.DataFrame:
        """How far the fleet decides each system's shape, under a power law for each.

        Returns:
            By system: its `failures`, its `own_shape` by maximum likelihood, and the posterior median `shape`
                with a 90% interval. `shrinkage` is the posterior variance of the log shape over the prior's:
                1 where the fleet decides everything, and near 0 where the system's own failures do.

        Examples:
            >>> fit = inference.fit(models.PowerLaw(models.EmpiricalBayes()), data.valve_seats())
            >>> list(fit.shrinkage())
            ['failures', 'own_shape', 'shape', 'lower', 'upper', 'shrinkage']
        """
        if self.model.traits.trend_form is not TrendForm.POWER or self.model.pooled:
            raise ValueError("Shrinkage is for a power law with a process for each system.")
        if self.model.prior_structure.is_learnt or self._shared_by_systems:
            prior = self.of_new_system()
        else:
            count = max(PRIOR_DRAWS // len(self.data.systems), 2)
            prior = self.problem.draw_prior((count,), np.random.default_rng(0))
        history, shapes = self.problem.history, self.draws["shape"]
        columns = {"failures": history.failures.astype(int), "own_shape": history.likeliest_shape()}
        columns |= zip(
            ["shape", "lower", "upper"], np.quantile(shapes, [0.5, 0.05, 0.95], axis=0), strict=True
        )
        columns["shrinkage"] = np.minimum(np.log(shapes).var(axis=0) / np.log(prior["shape"]).var(), 1.0)
        return pd.DataFrame(columns, pd.Index(self.data.systems, name="system"))

    # What the questions, the commands and the plots ask

    @cached_property
    def systems(self) -> Systems:
        are_exact = self.engine == "exact" and self.model.prior_structure.is_exact
        return Systems(
            self.problem, self.draws, self.stream, are_exact, self.is_posterior, self.of_new_system
        )

    @cached_property
    def _shared_by_systems(self) -> list[str]:
        """The latent variables that tie together systems which have parameters of their own."""
        return [] if self.model.pooled else list(self.problem.latent_outside("system"))

    def of_new_system(self) -> Values:
        """The parameters of a system that has not been seen, as draws by one."""
        rng = np.random.default_rng(self.stream)
        if self.model.prior_structure.is_learnt:
            return draw_from_learnt_prior(self.problem, self.draws, rng)
        if not self._shared_by_systems:
            raise ValueError(
                "Each system was fitted by itself, which says nothing about a new one. Name the system that "
                "it is like with system=, or fit with pooled=True."
            )
        plate = Plate.of(Posterior(self.problem), "system")
        return plate.new_member(self.draws, self.model.parameters, rng)

    @cached_property
    def learnt_drift(self) -> Drift:
        if self.is_prior:
            return Drift.learnt([], LEAST_FOR_REPAIRS)
        return drift_of_repairs(self.model, self.data, self.draws)

    @cached_property
    def log_prior(self) -> np.ndarray:
        """A prior that the data taught is no belief of the user's."""
        return (
            np.zeros((self.draws.count, 1)) if self.model.prior_structure.is_empirical else super().log_prior
        )

    @property
    def outlook_type(self) -> type[Outlook]:
        return SimulatedOutlook if self.model.traits.repairs_matter else Outlook

    def outlook(
        self,
        system: Any = None,
        start: float | None = None,
        new: bool = False,
        at: At = None,
        schedule: Any = None,
    ) -> Outlook:
        chosen = np.zeros(1, dtype=int) if new and system is None else self.systems.chosen(system)
        opens = self.data.windows[1][chosen]
        if new or start is not None:
            opens = np.full(len(chosen), duration(start or 0.0, "start"))
        is_unseen = new and system is None and systems_differ(self.model)
        if schedule is not None and start is not None:
            raise ValueError("A schedule counts from now, or from new, so it cannot go with start=.")
        if schedule is None or new:
            hazard = self.systems.at_setting(at, is_unseen, schedule)
        else:
            hazard = self.systems.under(schedule, at)
        return self.outlook_type(self.systems, hazard, chosen, opens, new)

    def from_new(self, system: Any = None, at: At = None) -> Outlook:
        """Of each chosen system's like, from age 0."""
        chosen = self.systems.chosen(system)[: None if systems_differ(self.model) else 1]
        return self.outlook_type(self.systems, self.systems.at_setting(at), chosen, 0.0 * chosen, new=True)

    def mtbf_by_system(self) -> xr.DataArray:
        """Draws of each system's MTBF at its own end of observation, pooled or not."""
        mtbfs = self.draws.labelled(self.outlook().mtbfs(), {"system": list(self.data.systems)}, "mtbf")
        return self.with_prior_share(mtbfs, by_system=True)

    @np.errstate(all="ignore")
    def fleet_mtbf(self, system: Any = None, at: At = None) -> xr.DataArray:
        """Draws of the time that the systems run per failure, each at its present age."""
        outlook = self.outlook(system, at=at)
        return self.with_prior_share(
            self.draws.labelled(len(outlook.systems) / outlook.fleet_rate(), {}, "mtbf")
        )

    def _groups(self, scored_only: bool = False) -> Groups:
        if not scored_only:
            return super()._groups()
        if self.model.prior_structure.is_empirical:
            warn(
                "This prior was learnt from these data, so arviz.loo will be too kind to it. loo() "
                "learns it again."
            )
        return replace(super()._groups(), scored=self.scorer.observations())

    def _without_sampling(self, name: str, levels: np.ndarray) -> dict[str, np.ndarray]:
        return self.systems.exact_posterior.summary(name, levels) if self.systems.are_exact else {}

    def checked(self) -> dict[str, xr.DataArray]:
        # The log scale stands in for the scale, whose draws can underflow into ties.
        return {
            name: draws for name, draws in super().checked().items() if f"log_{name}" not in self.posterior
        }
