"""What the fits of lives and of repairs share."""

from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from ..models.core import running
from ..models.core.problem import Problem
from ..models.events.model import EventModel
from ..models.priors.joint import origins_of
from .core.fit import Fit
from .earlier import joint_prior, require_within_earlier
from .questions.prior_share import prior_share


class EventFit(Fit):
    model: EventModel

    def finished(self, problem: Problem) -> Self:
        if self.is_posterior:
            require_within_earlier(self, problem)
        return self

    def as_prior(self, weight: float = 1.0) -> dict[str, Any]:
        """What this fit knows, as the prior of the same model for further data.

        Args:
            weight: Below 1, it discounts these data: at 0.5 they count as half as many.

        Returns:
            A dict for `priors=`. Entries that are given together keep their correlations.

        Examples:
            >>> earlier = inference.fit(models.Weibull(), data.generator_fans())
            >>> model = models.Weibull(priors=earlier.as_prior())
            >>> fit = inference.fit(model, data.Lifetimes([2100, 5300, 9000], failed=[1, 0, 0]))
            >>> round(float(fit.posterior["shape"].median()))
            1
        """
        return joint_prior(self, weight)

    @cached_property
    def log_prior(self) -> np.ndarray:
        """Of the top level, on the scales where it has no bounds. It is draws by one or all systems."""
        total = np.zeros((self.draws.count, 1))
        if not self.is_posterior or origins_of(self.model.priors):  # Such a prior is itself data.
            return total
        for term in running.free_log_priors(self.model, self.problem.inputs, self.draws.with_own_axes()):
            is_finite = np.isfinite(term)
            term = np.where(is_finite, term, term.min(where=is_finite, initial=0.0))
            total = total + term.reshape(self.draws.count, -1)
        return total

    def with_prior_share(self, answer: xr.DataArray, by_system: bool = False) -> xr.DataArray:
        """An answer `by_system` is set against each system's own prior, if it has one."""
        log_prior = self.log_prior if by_system else self.log_prior.sum(axis=1, keepdims=True)
        draws = np.asarray(answer).reshape(*log_prior.shape, -1)
        return answer.assign_attrs(prior_share=prior_share(draws, log_prior[..., None]))
