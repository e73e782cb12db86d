"""How each unit was watched, as far as its record shows.

The likelihood does not depend on what is guessed here. Replicates do, and a predictive check would reject a
true model if they were watched for longer, or more closely, than the real units.
"""

import numpy as np

from ...data import Lifetimes
from .censoring import Censoring, Inspections, just_after

ALL_BUT_CERTAIN = 1 - 1e-12


def in_test_cells(data: Lifetimes) -> Lifetimes:
    """With a group for each setting of the covariates whose test was stopped, with several units running."""
    if data.covariate_values is None:
        return data
    cell = np.unique(np.column_stack([data.group, data.covariate_values]), axis=0, return_inverse=True)[1]
    cells = data.replaced(group=cell.ravel(), groups=tuple(range(cell.max() + 1)))
    were_left = ~data.failed & (data.time == last_ages(cells)[cells.group])
    was_stopped = np.bincount(cells.group, data.count * were_left) > 1
    is_own = was_stopped[cells.group] & _in_groups_with(cells, data.failed)
    codes = np.where(is_own, len(data.groups) + cells.group, data.group)
    labels, group = np.unique(codes, return_inverse=True)
    return data.replaced(group=group, groups=tuple(labels))


def censoring_of(data: Lifetimes, rows: np.ndarray) -> Censoring:
    """For the units in `rows` of the data."""
    watch = _watch_of(in_test_cells(data), rows)
    if data.seen_by is None:
        return watch
    seen_by = data.seen_by[rows]
    watch = watch._replace(
        limit=np.where(np.isfinite(seen_by), just_after(seen_by), watch.limit), seen_by=seen_by
    )
    if watch.inspections is None:
        return watch
    ages = np.union1d(watch.inspections.ages, 2 * watch.limit.max())
    return watch._replace(inspections=watch.inspections._replace(ages=ages))


def _watch_of(data: Lifetimes, rows: np.ndarray) -> Censoring:
    if not (data.lower < data.time).any():
        return Censoring(data.entry[rows], _limits(data, rows))
    only_at_inspections = ~_in_groups_with(data, data.lower == data.upper)
    inspected_once = were_inspected_once(data)
    own_end = np.where(data.failed, just_after(data.time), data.time)
    limit = np.where(inspected_once[rows], own_end[rows], _limits(data, rows))
    beyond_all = 2 * limit.max()
    ages = np.unique([0.0, *data.lower[only_at_inspections], *data.time[only_at_inspections], beyond_all])
    unseen_from = np.where(inspected_once, data.entry, data.lower)
    inspections = Inspections(unseen_from[rows], data.time[rows], ages, only_at_inspections[rows])
    return Censoring(data.entry[rows], limit, inspections)


def were_inspected_once(data: Lifetimes) -> np.ndarray:
    """For each row, whether no failure in its group was seen running after its entry."""
    seen_running = data.failed & ((data.lower > data.entry) | (data.lower == data.upper))
    return ~_in_groups_with(data, seen_running) & (data.lower < data.time).any()


def last_ages(data: Lifetimes) -> np.ndarray:
    """The greatest age seen in each group."""
    last = np.zeros(len(data.groups))
    np.maximum.at(last, data.group, data.time)
    return last


def _in_groups_with(data: Lifetimes, marked: np.ndarray) -> np.ndarray:
    """For each row, whether its group has a marked one."""
    return np.isin(data.group, data.group[marked])


def _limits(data: Lifetimes, rows: np.ndarray) -> np.ndarray:
    """A running unit's is its age. A failed one takes that of a running unit of its group that outlasted it.

    That unit is drawn from the Kaplan-Meier estimate of how long watches last, with a fixed seed.
    """
    origin = _origins(data)
    order = np.lexsort((~data.failed, data.time - origin, data.group))
    group, count = data.group[order], data.count[order]
    group_end = np.searchsorted(group, group, side="right")
    still_watched = count.cumsum()[group_end - 1] - count.cumsum() + count
    share_ending = np.where(data.failed[order], 0.0, count / still_watched)
    hazard = -np.log1p(-np.minimum(share_ending, ALL_BUT_CERTAIN)).cumsum()

    place = np.argsort(order)[rows]
    later = np.searchsorted(hazard, hazard[place] + np.random.default_rng(0).exponential(size=len(rows)))
    model = order[np.minimum(later, len(order) - 1)]
    borrowed = np.where(later < group_end[place], origin[rows] + (data.time - origin)[model], np.inf)
    limit = np.clip(borrowed, data.time[rows], last_ages(data)[data.group[rows]])
    return np.where(data.failed[rows], just_after(limit), data.time[rows])


def _origins(data: Lifetimes) -> np.ndarray:
    """Watches end at like ages, as in a test, or after like times from entry, as in the field."""
    age, entry = data.time[~data.failed], data.entry[~data.failed]
    from_entry = len(age) > 1 and np.var(age - entry) < np.var(age)
    return data.entry if from_entry else np.zeros(len(data.entry))
