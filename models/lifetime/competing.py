"""Independent failure modes, of which the first to act ends a unit's life."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data import DataError, Lifetimes
from ...data.container import positions
from ...data.errors import listing
from .. import math
from ..core.design import Design
from ..core.exit_age import MODE
from ..core.numerics import log_integral
from ..core.predictors import by_term_names
from ..core.priors import Prior
from ..core.problem import Values
from ..math import Array
from .base import LifetimeModel, names_in

LIKELIHOOD_NODES = 81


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

    scores_modes = True

    def log_survival_at(self, t: Array, values: Values) -> Array:
        return sum(mode.log_survival_at(t, own) for mode, own in self._with_values(values))

    def log_hazard_at(self, t: Array, values: Values) -> Array:
        """Of the mode that `values` name, or else of all."""
        log_hazards = self.log_hazards_at(t, values)
        return _of_named_mode(log_hazards, reduce(math.logaddexp, log_hazards), values)

    def log_hazards_at(self, t: Array, values: Values) -> list[Array]:
        return [mode.log_hazard_at(t, own) for mode, own in self._with_values(values)]

    def log_shares_within(self, start: Array, end: Array, values: Values, nodes: int) -> list[Array]:
        def log_densities(t: Array) -> list[Array]:
            log_survival = self.log_survival_at(t, values)
            return [log_hazard + log_survival for log_hazard in self.log_hazards_at(t, values)]

        log_chances = log_integral(log_densities, start, end, nodes)
        log_total = reduce(math.logaddexp, log_chances)
        return [log_chance - log_total for log_chance in log_chances]

    def log_mode_share(self, start: Array, end: Array, values: Values) -> Array:
        return _of_named_mode(self.log_shares_within(start, end, values, LIKELIHOOD_NODES), 0.0, values)

    def completed(self, values: Values) -> dict[str, Array]:
        complete = dict(values)
        for name, mode in self.modes.items():
            complete |= _prefixed(name, mode.completed(_of_mode(name, values)))
        return complete

    def _with_values(self, values: Values) -> Iterator[tuple[LifetimeModel, Values]]:
        return ((mode, _of_mode(name, values)) for name, mode in self.modes.items())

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

    def design_for(self, data: Lifetimes) -> Design:
        return super().design_for(data)._replace(mode=self._modes_in(data))

    def _modes_in(self, data: Lifetimes) -> np.ndarray:
        if data.modes is None:
            return np.full(len(data.count), -1.0)
        own = pd.Index(self.mode_names).get_indexer(list(map(mode_label, data.modes)))
        return np.array([*own, -1.0])[data.mode]

    def with_modes_drawn(self, lives: Lifetimes, values: Values, rng: np.random.Generator) -> Lifetimes:
        with np.errstate(all="ignore"):
            log_odds = np.array(self.log_hazards_at(lives.time, values))
            if (is_inspected := lives.lower < lives.time).any():
                within = self.log_shares_within(lives.lower, lives.time, values, LIKELIHOOD_NODES)
                log_odds = np.where(is_inspected, within, log_odds)
        first = (log_odds + rng.gumbel(size=log_odds.shape)).argmax(axis=0)
        return lives.replaced(mode=np.where(lives.failed, first, -1), modes=tuple(self.modes))

    @property
    def mode_names(self) -> tuple[str, ...]:
        return tuple(self.modes)

    def alone(self, mode: Any) -> Self:
        labels = list(map(mode_label, mode)) if np.ndim(mode) else mode_label(mode)
        chosen = [self.mode_names[position] for position in positions(self.mode_names, labels, "mode")]
        return type(self)({name: self.modes[name] for name in chosen})

    def defaults_for(self, data: Lifetimes) -> Mapping[str, Prior]:
        """Each mode's own, given the data in which the others' failures are survivors."""
        failed_by = self._modes_in(data)
        priors: dict[str, Prior] = {}
        for position, (name, mode) in enumerate(self.modes.items()):
            alone = data.replaced(upper=np.where(failed_by == position, data.upper, np.inf))
            priors |= _prefixed(name, mode.defaults_for(alone))
        return priors

    # The modes' own options, by this model's names

    def __post_init__(self) -> None:
        _require_modes(self.modes)
        modes = {
            mode_label(name): self._with_own_options(mode_label(name), m) for name, m in self.modes.items()
        }
        named = [*by_term_names(self.priors or {}), *names_in(self.varying), *(self.predictors or {})]
        strays = [name for name in named if not any(name.startswith(f"{mode}_") for mode in modes)]
        if strays:
            raise ValueError(f"{listing(strays)} must begin with a mode, as in '{next(iter(modes))}_scale'.")
        self._set(modes=modes)
        self._set(priors=self._gathered("priors"), predictors=self._gathered("predictors"))
        self._set(varying=[f"{name}_{each}" for name, mode in modes.items() for each in mode.varying])
        super().__post_init__()

    def _with_own_options(self, name: str, mode: LifetimeModel) -> LifetimeModel:
        varying = _of_mode(name, dict.fromkeys(names_in(self.varying)))
        return replace(
            mode,
            priors={**mode.priors, **_of_mode(name, by_term_names(self.priors or {}))},
            predictors={**mode.predictors, **_of_mode(name, self.predictors or {})},
            varying=[*mode.varying, *varying],
        )

    def _gathered(self, member: str) -> dict[str, Any]:
        parts = [_prefixed(name, getattr(mode, member)) for name, mode in self.modes.items()]
        return {name: value for part in parts for name, value in part.items()}

    def _listed(self, member: str) -> tuple[str, ...]:
        return tuple(f"{name}_{each}" for name, mode in self.modes.items() for each in getattr(mode, member))

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._listed("parameters")

    @property
    def parameter_ranges(self) -> Mapping[str, tuple[float, float]]:
        return self._gathered("parameter_ranges")

    @property
    def floors(self) -> Mapping[str, float]:  # type: ignore[override]
        return self._gathered("floors")

    @property
    def ceilings(self) -> Mapping[str, float]:
        return self._gathered("ceilings")

    @property
    def few_groups(self) -> Mapping[str, int]:
        return self._gathered("few_groups")

    @property
    def default_prior_text(self) -> Mapping[str, str]:  # type: ignore[override]
        return self._gathered("default_prior_text")

    @property
    def equations(self) -> tuple[str, ...]:  # type: ignore[override]
        own = [f"  {name}: {line}" for name, mode in self.modes.items() for line in mode.equations]
        return ("survival(t) = the product of the modes' own", *own)

    @property
    def all_fail(self) -> bool:  # type: ignore[override]
        return any(mode.all_fail for mode in self.modes.values())

    @property
    def spike_shapes(self) -> tuple[str, ...]:  # type: ignore[override]
        return self._listed("spike_shapes")

    @property
    def paper(self) -> str:  # type: ignore[override]
        """Gamma paper serves only one shape."""
        papers = {mode.paper for mode in self.modes.values()}
        return papers.pop() if len(papers) == 1 and papers != {"gamma"} else "Weibull"

    @property
    def predictable(self) -> Mapping[str, str]:
        pairs = [(name, pair) for name, mode in self.modes.items() for pair in mode.predictable.items()]
        return {f"{name}_{key}": f"{name}_{parameter}" for name, (key, parameter) in pairs}

    def require_sound_formula(self, data: Any) -> None:
        for mode in self.modes.values():
            mode.require_sound_formula(data)

    def call(self) -> str:
        modes = ", ".join(f"{name!r}: {mode.call()}" for name, mode in self.modes.items())
        return f"{type(self).__name__}({{{modes}}})"


def mode_label(name: Any) -> str:
    """A column of codes with gaps is read as 1.0 and 2.0."""
    return str(name).removesuffix(".0")


def _prefixed(mode: str, named: Mapping[str, Any]) -> dict[str, Any]:
    return {f"{mode}_{name}": value for name, value in named.items()}


def _of_mode(mode: str, named: Mapping[str, Any]) -> dict[str, Any]:
    prefix = f"{mode}_"
    return {name.removeprefix(prefix): value for name, value in named.items() if name.startswith(prefix)}


def _of_named_mode(by_mode: Iterable[Array], otherwise: Array, values: Values) -> Array:
    if MODE not in values:
        return otherwise
    for position, own in enumerate(by_mode):
        otherwise = math.where(abs(values[MODE] - position) < 0.5, own, otherwise)
    return otherwise


def _require_modes(modes: Any) -> None:
    models = list(modes.values()) if isinstance(modes, Mapping) else []
    if not models or not all(isinstance(model, LifetimeModel) for model in models):
        raise TypeError(
            "CompetingModes takes a dict from names to lifetime models, as in {'surge': Weibull(), "
            f"'wearout': LogNormal()}}, not {modes!r}."
        )
    if any(mode.has_own_declaration or isinstance(mode, CompetingModes) for mode in modes.values()):
        raise TypeError("A mode can have neither a numpyro_model nor modes of its own.")
    prefixes = [f"{mode_label(name)}_" for name in modes]
    if any(sum(other.startswith(prefix) for other in prefixes) > 1 for prefix in prefixes):
        raise ValueError(f"The parameters of the modes {listing(modes)} cannot be told apart. Rename one.")
