"""A family that is one cumulative hazard. Under repairs that change nothing, that is the mean count."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

from ...data import Lifetimes, Recurrences
from ...data.errors import listing
from ..core.model import Model, require_stock_part
from ..core.problem import Values
from ..lifetime.base import LifetimeModel
from ..math import Array
from ..priors.stated import PriorsByName
from ..recurrence.base import RecurrenceModel
from .base import Hazard

Events: TypeAlias = Lifetimes | Recurrences


class HazardModel(LifetimeModel):
    """A family for lives and for repairs. To write your own, define `default_priors` and `cumulative_hazard`.

    On `Lifetimes` it is a `LifetimeModel`, whose options it takes. On `Recurrences` it is fitted as its
    `MinimalRepair`. So `default_priors` should use what both have: `n_failures`, `exposure` and `last_age`.

    Examples:
        >>> class Rayleigh(models.HazardModel):
        ...     def default_priors(self, data):
        ...         return {"scale": dist.LogNormal(np.log(data.last_age), 3.0)}
        ...
        ...     def cumulative_hazard(self, t, scale):
        ...         return (t / scale) ** 2
        >>> inference.fit(Rayleigh(), data.valve_seats()).model.call()
        'MinimalRepair(Rayleigh())'
    """

    formula = "cumulative_hazard"

    def cumulative_hazard(self, t: Array, *args: Array, **parameters: Array) -> Array:
        """The integral of the hazard from age 0. A subclass defines it, and names its parameters.

        Args:
            t: The age.
            args: The parameters, in their order.
            parameters: The same, by name.

        Returns:
            Minus the log survival of a life, which is also the mean count of repairs.

        Examples:
            >>> round(float(models.Gompertz().cumulative_hazard(1.0, rate=1.0, scale=1.0)), 3)
            1.718
        """
        raise NotImplementedError(
            f"{type(self).__name__} must define cumulative_hazard(self, t, <parameters>)."
        )

    def for_data(self, data: Any) -> Model:
        placed = self.placed_for(data)
        return MinimalRepair(placed) if isinstance(data, Recurrences) else placed

    def placed_for(self, data: Any) -> Self:
        """With any option settled that the data decide."""
        return self

    def simulate(self, like: Any, parameters: Values | None = None, *, seed: int = 0) -> Any:
        if isinstance(like, Recurrences):
            return MinimalRepair(self).simulate(like, parameters, seed=seed)
        return super().simulate(like, parameters, seed=seed)

    def log_likelihood(self, data: Any, **parameters: Array) -> Array:
        if isinstance(data, Recurrences):
            return MinimalRepair(self).log_likelihood(data, **parameters)
        return super().log_likelihood(data, **parameters)


@dataclass(frozen=True, eq=False, repr=False)
class MinimalRepair(RecurrenceModel):
    """Repairs that leave a system as it was just before it failed, so that its intensity is a hazard.

    `fit` builds it for you. Name it to give the options of `RecurrenceModel`, such as a frailty.

    Args:
        hazard: A `HazardModel`. Its priors and predictors become this model's.

    Examples:
        >>> models.MinimalRepair(models.Gompertz(), frailty=True).parameters
        ('rate', 'scale')
    """

    hazard: Any

    def __post_init__(self) -> None:
        hazard = self.hazard
        if not isinstance(hazard, HazardModel):
            raise TypeError(f"MinimalRepair takes a HazardModel, such as Gompertz(), not {hazard!r}.")
        if hazard.varying:
            raise ValueError(
                f"Repairs have no groups for {listing(hazard.varying)} to vary by. Let the systems differ "
                "with MinimalRepair(..., frailty=True), or with pooled=False."
            )
        require_stock_part(hazard, self)
        if hazard.floors:
            raise TypeError(f"The floors of {hazard.call()} are for lives alone.")
        if "hazard" in hazard.predictors:
            raise ValueError(
                "Repairs have an intensity in place of a hazard. Write MinimalRepair(model, "
                "predictors={'intensity': ...})."
            )
        self._set(
            hazard=replace(hazard, priors={}, predictors={}),
            priors={**hazard.priors, **(self.priors or {})},
            predictors={**hazard.predictors, **(self.predictors or {})},
        )
        super().__post_init__()

    def for_data(self, data: Any) -> Model:
        placed = self.hazard.placed_for(data)
        return self if placed is self.hazard else replace(self, hazard=placed)

    @property
    def parameters(self) -> tuple[str, ...]:
        return self.hazard.parameters

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        return self.hazard.parameter_ranges

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*self.hazard.equations, "intensity(t) = hazard(t)")

    @property
    def default_prior_text(self) -> Mapping[str, str]:  # type: ignore[override]
        return self.hazard.default_prior_text

    def default_priors(self, data: Recurrences) -> PriorsByName:
        return self.hazard.default_priors(data)

    def _hazard(self, values: Values) -> Hazard:
        return self.hazard.hazard_at({name: values[name] for name in self.parameters})

    def require_sound_formula(self, data: Recurrences) -> None:
        own = {name: prior for name, prior in self.priors.items() if name in self.parameters}
        self.hazard.with_prior(own).require_sound_formula(data)

    def call(self) -> str:
        return super().call().replace(f"hazard={self.hazard!r}", self.hazard.call())
