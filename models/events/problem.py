"""What the problems of lives, repairs and wear share: predictors, fixed values and priors from a fit."""

from collections.abc import Collection
from typing import TypeVar

import numpyro.distributions as dist

from ..core.binding import ZooProblem
from ..core.problem import Axes
from ..predictors.design import term_dim
from ..predictors.regression import baselines_of, learnt_regressions
from ..priors.joint import origins_of
from .model import EventModel, family_of

Kind_co = TypeVar("Kind_co", bound=EventModel, covariant=True)


class EventProblem(ZooProblem[Kind_co]):
    @property
    def members(self) -> tuple[str, ...]:
        """The groups or systems whose parameters come from one population."""
        return tuple(map(str, self.coords.get("group", ())))

    def require_suited(self) -> None:
        super().require_suited()
        self.model.require_sound_formula(self.data)

    def require_posterior(self) -> None:
        super().require_posterior()
        model, data = self.model, self.data
        for origin in origins_of(model.priors):
            origin.require_suited(family_of(model), data, baselines_of(model, data), self.members)

    def _declared_priors(self) -> dict[str, dist.Distribution]:
        """What a declaration finds in `priors`. A fixed parameter has a point mass."""
        return self.priors | {name: dist.Delta(value) for name, value in self.model.fixed_values.items()}

    def _effect_axes(self) -> Axes:
        learnt = learnt_regressions(self.model, self.data)
        if self.model.predictors and not self.priors and not self.model.space.free:
            raise ValueError(f"{self.model.call()} fixes every parameter and effect. Leave one to be learnt.")
        return Axes(
            {name: (term_dim(name),) for name in learnt},
            {term_dim(name): each.labels for name, each in learnt.items()},
        )

    def _required(self, stock: Axes) -> Collection[str]:
        return [*self.model.parameters, *(name for name in stock.dims if name.endswith("_effect"))]
