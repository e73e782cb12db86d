"""A likelihood whose cost does not grow with the fleet.

A group's exits, entries and failures are each a measure on log age, against which a smooth function is
summed. On a panel of ages, Gauss's rule for that measure gives a few weighted ages whose sum is exact for
polynomials. Panels are halved until the sums are right for a set of probe functions, so the result is
pseudo-data for the ordinary likelihood. Its weights keep their sign and its ages stay inside the data.
Rows with covariates or modes are left to `recombination`.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import ceil

import numpy as np
from scipy import linalg

from ...models import LifetimeModel
from ...models.core.problem import Values
from ..engines.settings import CannotSample, Draws
from ..engines.threads import side_by_side
from .recombination import recombined, roughly_recombined
from .rows import Rows, of_group
from .terms import Group, GroupTerms, Measure, Terms

NODES = 4
PANEL_ERROR = 1e-3
MOST_ERROR, MOST_MEAN_ERROR = 0.1, 0.01
"""Limits on the compressed log likelihood's error, at any draw and on average."""
REFINEMENTS = 2
WORST_CASES, FIRST_LOOK_STEP = 200, 20
DRAWS_PER_SHARE = 1000
SAME_AGE = 1e-9
"""Ages that differ by less than this share count as one."""
RELEVANT_DROP = 30.0
"""How far below the highest log density a point still deserves an accurate likelihood."""
SLOPES = np.array([0.5, 2.0, 8.0, 32.0])
BEND_DISTANCES = np.arange(0.5, 7)
"""In log age, before the last age."""
BEND_SHARPNESS = 3
SPARE_FAILURES, LEAST_EXPOSURE = 3, 0.01
PROBE_SHRINKAGE = 10
"""The stock probes are divided by this, which loosens their tolerance."""
Probes = Callable[[np.ndarray], np.ndarray]
"""From ages to the values of the probe functions, probes by ages."""


def gauss_rule(measure: Measure) -> Measure:
    """By the Lanczos process, which is stable where moments are not."""
    log_age, total = np.log(measure.age), measure.weight.sum()
    centre = log_age.mean()
    basis = [np.sqrt(measure.weight / total)]
    for _ in range(NODES - 1):
        vector, known = (log_age - centre) * basis[-1], np.array(basis)
        for _ in range(2):
            vector -= (known @ vector) @ known
        basis.append(vector / np.linalg.norm(vector))
    vectors = np.array(basis)
    nodes, modes = linalg.eigh((vectors * (log_age - centre)) @ vectors.T)
    return Measure(np.exp(nodes + centre), total * modes[0] ** 2)


def _is_minimal(measure: Measure) -> bool:
    return len(measure.age) <= NODES or measure.age[-1] < measure.age[0] * (1 + SAME_AGE)


def _panels(measure: Measure, values: np.ndarray, probes: Probes, tolerance: float) -> list[Measure]:
    if _is_minimal(measure):
        return [measure]
    rule = gauss_rule(measure)
    if np.abs(probes(rule.age) @ rule.weight - values @ measure.weight).max() <= tolerance:
        return [rule]
    cut = np.searchsorted(measure.age, np.sqrt(measure.age[0]) * np.sqrt(measure.age[-1]))
    halves = (slice(cut), slice(cut, None))
    return [
        panel for half in halves for panel in _panels(measure.take(half), values[:, half], probes, tolerance)
    ]


def _compress(measure: Measure, probes: Probes, tolerance: float) -> Measure:
    if len(measure.age) <= NODES:
        return measure
    with np.errstate(all="ignore"):
        return Measure(*np.hstack(_panels(measure, probes(measure.age), probes, tolerance)))


def in_equal_panels(groups: Sequence[Group], panels: int) -> list[Group]:
    """Terms for a search in which nothing is known of the hazard. Where ages crowd, the panels are narrow."""

    def shortened(measure: Measure) -> Measure:
        if len(measure.age) <= NODES * panels:
            return measure
        shares = np.abs(measure.weight).cumsum() / np.abs(measure.weight).sum()
        by_weight = np.searchsorted(shares, np.arange(1, panels) / panels)
        even_in_log = np.geomspace(measure.age[0], measure.age[-1], panels // 4)
        by_ratio = np.searchsorted(measure.age, even_in_log[1:-1])
        parts = map(measure.take, np.split(np.arange(len(measure.age)), np.union1d(by_weight, by_ratio)))
        return Measure(*np.hstack([part if _is_minimal(part) else gauss_rule(part) for part in parts]))

    def shortened_group(group: Group) -> Group:
        if isinstance(group, Rows):
            return roughly_recombined(group)
        exits, entries, failures = map(shortened, (group.exits, group.entries, group.failures))
        return GroupTerms(exits, entries, failures, group.intervals)

    return [shortened_group(group) for group in groups]


def _stock_probes(group: GroupTerms) -> tuple[Probes, Probes]:
    """Before any draw: Weibull hazards, flat to steep, that explain the group's failures, and bends."""
    last = max(group.exits.age.max(initial=0), group.failures.age.max(initial=0))
    expected = group.failures.weight.sum() + group.intervals.weight.sum() + SPARE_FAILURES

    def powers(age: np.ndarray) -> np.ndarray:
        return (age / last) ** SLOPES[:, None]

    def bends(age: np.ndarray) -> np.ndarray:
        past_bend = np.log(age / last) + BEND_DISTANCES[:, None]
        return np.logaddexp(0, BEND_SHARPNESS * past_bend) / PROBE_SHRINKAGE

    exposure = sum(powers(part.age) @ part.weight for part in (group.exits, group.entries))

    def hazards(age: np.ndarray) -> np.ndarray:
        return expected * powers(age) / np.maximum(exposure, LEAST_EXPOSURE)[:, None] / PROBE_SHRINKAGE

    return hazards, bends


def compress(
    model: LifetimeModel,
    groups: Sequence[Group],
    draws: Values | None = None,
    tolerance: float = PANEL_ERROR,
) -> list[Group]:
    """Terms that are accurate for ordinary hazards, and for the model at each of `draws`."""
    compressed: list[Group] = []
    for position, group in enumerate(groups):
        values = None if draws is None else of_group(model, draws, position)
        if isinstance(group, Rows):
            compressed.append(recombined(model, group, values, tolerance))
            continue
        cumulative, log_hazard = _stock_probes(group)
        if values is not None:
            hazard = model.hazard_at(values)
            cumulative, log_hazard = (
                _joined(cumulative, hazard.cumulative),
                _joined(log_hazard, hazard.log_at),
            )
        exits, entries = (_compress(part, cumulative, tolerance) for part in (group.exits, group.entries))
        compressed.append(
            GroupTerms(exits, entries, _compress(group.failures, log_hazard, tolerance), group.intervals)
        )
    return compressed


def _joined(*probes: Probes) -> Probes:
    return lambda age: np.vstack([each(age) for each in probes])


def errors(
    model: LifetimeModel, exact: Sequence[Group], compressed: Sequence[Group], draws: Values
) -> np.ndarray:
    """The compressed log likelihood less the exact one, at every draw."""

    def of_share(rows: np.ndarray) -> np.ndarray:
        share = {name: values[rows] for name, values in model.space.among(draws).items()}
        differences = np.zeros(len(rows))
        for position, (truth, short) in enumerate(zip(exact, compressed, strict=True)):
            values = of_group(model, share, position)
            differences += short.log_likelihood(model, values) - truth.log_likelihood(model, values)
        return np.nan_to_num(differences, nan=np.inf, posinf=np.inf)

    count = len(draws[model.parameters[0]])
    shares = np.array_split(np.arange(count), ceil(count / DRAWS_PER_SHARE))
    return np.concatenate(side_by_side(of_share, shares))


class Compression:
    """The `groups` stand for the `exact` ones. They hold at some probes, and where they once failed."""

    def __init__(self, model: LifetimeModel, exact: Sequence[Group], probes: Values | None = None) -> None:
        self.model, self.exact, self.tolerance = model, exact, PANEL_ERROR
        self._hard_cases: list[Values] = []
        self.match(probes)

    def match(self, probes: Values | None) -> None:
        self._probes, known = probes, [each for each in [probes, *self._hard_cases] if each]
        draws = {name: np.vstack([part[name] for part in known]) for name in known[-1]} if known else None
        self.groups = compress(self.model, self.exact, draws, self.tolerance)

    def errors(self, draws: Values) -> np.ndarray:
        return errors(self.model, self.exact, self.groups, draws)

    def certified(self, sample: Callable[[], Draws]) -> Draws:
        """Sample; check every draw against the exact likelihood; refine and sample again if it matters."""
        for refinements in range(REFINEMENTS + 1):
            draws = sample()
            if "doubt" in draws.notes:
                return draws
            # A few draws show most failures, at a small share of the cost.
            for step in (FIRST_LOOK_STEP, 1):
                values = {name: each[::step] for name, each in draws.flattened().items()}
                found = np.abs(self.errors(values))
                if not (found.max() <= MOST_ERROR and found.mean() <= MOST_MEAN_ERROR):
                    break
            else:
                sizes = {"terms": Terms.of(self.groups).size, "exact_terms": Terms.of(self.exact).size}
                certificate = {"largest_error": float(found.max()), "refinements": refinements, **sizes}
                return replace(draws, notes=draws.notes | {"compression": certificate})
            worst = np.argsort(-found)[:WORST_CASES]
            self._hard_cases.append({name: value[worst] for name, value in values.items()})
            self.tolerance /= 10
            self.match(self._probes)
        raise CannotSample("its compressed likelihood stayed inaccurate")
