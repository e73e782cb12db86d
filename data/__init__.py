"""Validated containers, readers and data sets."""

from .datasets import (
    backblaze,
    generator_fans,
    lasers,
    maize,
    motor_insulation,
    musa,
    simulated_fleet,
    simulated_hybrids,
    valve_seats,
)
from .degradation.container import Degradation
from .degradation.reader import read_degradation
from .errors import DataError
from .expression.containers import Counts, Expression
from .expression.normalisation import normalise
from .expression.probes import summarise_probes
from .expression.reader import read_counts
from .expression.voom import expressed, log_cpm, tmm, voom
from .lifetime.container import Lifetimes
from .lifetime.reader import read_lifetimes
from .lifetime.snapshots import read_snapshots
from .lifetime.warranty import read_warranty
from .recurrence.container import Recurrences
from .recurrence.reader import read_recurrences

__all__ = [
    "Counts",
    "DataError",
    "Degradation",
    "Expression",
    "Lifetimes",
    "Recurrences",
    "backblaze",
    "expressed",
    "generator_fans",
    "lasers",
    "log_cpm",
    "maize",
    "motor_insulation",
    "musa",
    "normalise",
    "read_counts",
    "read_degradation",
    "read_lifetimes",
    "read_recurrences",
    "read_snapshots",
    "read_warranty",
    "simulated_fleet",
    "simulated_hybrids",
    "summarise_probes",
    "tmm",
    "valve_seats",
    "voom",
]
