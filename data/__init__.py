"""Validated containers, readers and data sets."""

from .errors import DataError
from .recurrence.container import Recurrences
from .recurrence.reader import musa, read_recurrences, valve_seats

__all__ = ["DataError", "Recurrences", "musa", "read_recurrences", "valve_seats"]
