"""Validated containers, readers and data sets."""

from .errors import DataError
from .lifetime.container import Lifetimes
from .lifetime.datasets import backblaze, generator_fans, simulated_fleet
from .lifetime.reader import read_lifetimes
from .recurrence.container import Recurrences
from .recurrence.reader import musa, read_recurrences, valve_seats

__all__ = [
    "DataError",
    "Lifetimes",
    "Recurrences",
    "backblaze",
    "generator_fans",
    "musa",
    "read_lifetimes",
    "read_recurrences",
    "simulated_fleet",
    "valve_seats",
]
