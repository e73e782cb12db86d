"""A lifetime model for each way of failing."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from numpyro.distributions import Distribution

from ...data import DataError, Lifetimes
from ...data.errors import listing
from ..core.model import require_stock_part
from ..core.problem import Values
from ..hazards.base import Hazard
from ..hazards.competing import Competing
from ..predictors.design import MODE, Design
from ..predictors.regression import by_term_names
from .base import LifetimeModel, LifeTraits, mode_label, names_in


def _gathered(member: str) -> Any:
    """A property: that dict of each mode's, by this model's names."""
    return property(lambda model: _by_mode(model.modes, member))


@dataclass(frozen=True, eq=False, repr=False)
class CompetingModes(LifetimeModel):
    """Independent ways of failing, the first of which ends a unit's life.

    The parameters are `<mode>_<parameter>`. Each mode may have its own `priors`, `varying` and `predictors`,
    or they may be given here, by those names. A failure whose mode is not known may have had any.

    Args:
        modes: A lifetime model for each mode, by its name in the data.

    Examples:
        >>> models.CompetingModes({"surge": models.Weibull(), "wear": models.Weibull()}).parameters
        ('surge_shape', 'surge_scale', 'wear_shape', 'wear_scale')
    """

    modes: Mapping[Any, LifetimeModel]

    parameters = property(lambda model: tuple(_prefixed_names(model.modes, "parameters")))
    parameter_ranges = _gathered("parameter_ranges")
    floors = _gathered("floors")
    ceilings = _gathered("ceilings")
    few_groups = _gathered("few_groups")
    default_prior_text = _gathered("default_prior_text")

    def _hazard(self, values: Values) -> Hazard:
        hazards = (mode.hazard_at(_of_mode(name, values)) for name, mode in self.modes.items())
        return Competing(tuple(hazards), values.get(MODE))

    # The data

    def require_data(self, data: Any) -> None:
        super().require_data(data)
        if data.modes is None and data.n_failures:
            raise DataError("CompetingModes needs the mode of each failure. Name its column with mode=.")
        if unknown := [repr(str(name)) for name in data.modes or () if mode_label(name) not in self.modes]:
            raise DataError(
                f"The data have failures of the mode {listing(unknown)}, and this model has only "
                f"{listing(map(repr, self.modes))}. Give every mode a model."
            )

    def design_for(self, data: Lifetimes, settings: pd.DataFrame | None = None) -> Design:
        design = super().design_for(data, settings)
        return design._replace(mode=self._modes_in(data)) if settings is None else design

    def _modes_in(self, data: Lifetimes) -> np.ndarray:
        if data.modes is None:
            return np.full(len(data.count), -1.0)
        own = pd.Index(list(self.modes)).get_indexer(list(map(mode_label, data.modes)))
        return np.array([*own, -1.0])[data.mode]

    def _with_modes_drawn(self, lives: Lifetimes, hazard: Competing, rng: np.random.Generator) -> Lifetimes:
        with np.errstate(all="ignore"):
            log_odds = np.array([mode.log_at(lives.time) for mode in hazard.modes])
            if (is_inspected := lives.lower < lives.time).any():
                within = hazard.log_shares_within(lives.lower, lives.time)
                log_odds = np.where(is_inspected, within, log_odds)
        first = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=0)
        return lives.replaced(mode=np.where(lives.failed, first, -1), modes=tuple(self.modes))

    def _with_modes(self, names: list[str]) -> Self:
        return type(self)({name: self.modes[name] for name in names})

    def defaults_for(self, data: Lifetimes) -> Mapping[str, Distribution]:
        """Each mode's own, given the data in which the others' failures are survivors."""
        failed_by = self._modes_in(data)
        priors: dict[str, Distribution] = {}
        for position, (name, mode) in enumerate(self.modes.items()):
            own = data.replaced(upper=np.where(failed_by == position, data.upper, np.inf))
            priors |= {f"{name}_{key}": prior for key, prior in mode.defaults_for(own).items()}
        return priors

    # The modes' own options, by this model's names

    def __post_init__(self) -> None:
        _require_modes(self.modes)
        for mode in self.modes.values():
            require_stock_part(mode, self)
        modes = {
            mode_label(name): self._with_own_options(mode_label(name), m) for name, m in self.modes.items()
        }
        named = [*by_term_names(self.priors or {}), *names_in(self.varying), *(self.predictors or {})]
        strays = [name for name in named if not any(name.startswith(f"{mode}_") for mode in modes)]
        if strays:
            raise ValueError(f"{listing(strays)} must begin with a mode, as in '{next(iter(modes))}_scale'.")
        self._set(modes=modes)
        self._set(priors=_by_mode(modes, "priors"), predictors=_by_mode(modes, "predictors"))
        self._set(varying=_prefixed_names(modes, "varying"))
        super().__post_init__()

    def _with_own_options(self, name: str, mode: LifetimeModel) -> LifetimeModel:
        varying = _of_mode(name, dict.fromkeys(names_in(self.varying)))
        return replace(
            mode,
            priors={**mode.priors, **_of_mode(name, by_term_names(self.priors or {}))},
            predictors={**mode.predictors, **_of_mode(name, self.predictors or {})},
            varying=[*mode.varying, *varying],
        )

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        own = [f"  {name}: {line}" for name, mode in self.modes.items() for line in mode.equations]
        return ("survival(t) = the product of the modes' own", *own)

    @property
    def traits(self) -> LifeTraits:  # type: ignore[override]
        own = {name: mode.traits for name, mode in self.modes.items()}
        return LifeTraits(
            all_fail=any(each.all_fail for each in own.values()),
            has_tail=all(each.has_tail for each in own.values()),
            spike_shapes=tuple(
                f"{name}_{shape}" for name, each in own.items() for shape in each.spike_shapes
            ),
            modes=tuple(own),
        )

    @property
    def predictable(self) -> Mapping[str, str]:
        pairs = [(name, pair) for name, mode in self.modes.items() for pair in mode.predictable.items()]
        return {f"{name}_{key}": f"{name}_{parameter}" for name, (key, parameter) in pairs}

    @property
    def changeable(self) -> tuple[str, ...]:
        return tuple(_prefixed_names(self.modes, "changeable"))

    def require_sound_formula(self, data: Any) -> None:
        for mode in self.modes.values():
            mode.require_sound_formula(data)

    def call(self) -> str:
        modes = ", ".join(f"{name!r}: {mode.call()}" for name, mode in self.modes.items())
        return f"{type(self).__name__}({{{modes}}})"


def _prefixed_names(modes: Mapping[str, LifetimeModel], member: str) -> list[str]:
    return [f"{name}_{each}" for name, mode in modes.items() for each in getattr(mode, member)]


def _by_mode(modes: Mapping[str, LifetimeModel], member: str) -> dict[str, Any]:
    return {
        f"{name}_{key}": value for name, mode in modes.items() for key, value in getattr(mode, member).items()
    }


def _of_mode(mode: str, named: Mapping[str, Any]) -> dict[str, Any]:
    prefix = f"{mode}_"
    return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}


def _require_modes(modes: Any) -> None:
    models = list(modes.values()) if isinstance(modes, Mapping) else []
    if not models or not all(isinstance(model, LifetimeModel) for model in models):
        raise TypeError(
            "CompetingModes takes a dict from names to lifetime models, as in {'surge': Weibull(), "
            f"'wearout': LogNormal()}}, not {modes!r}."
        )
    if any(isinstance(mode, CompetingModes) for mode in modes.values()):
        raise TypeError("A mode cannot have modes of its own.")
    prefixes = [f"{mode_label(name)}_" for name in modes]
    if any(sum(other.startswith(prefix) for other in prefixes) > 1 for prefix in prefixes):
        raise ValueError(f"The parameters of the modes {listing(modes)} cannot be told apart. Rename one.")
