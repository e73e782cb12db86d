"""Decide which column plays which role."""

import re
import unicodedata
from collections.abc import Collection, Mapping

from ..errors import LONG_LISTING, DataError, listing

Roles = Mapping[str, tuple[str, ...]]
"""For each role, the other names that its column commonly has."""

UNITS = {
    spelling: unit
    for unit, spellings in {
        "seconds": "s sec secs second seconds",
        "minutes": "min mins minute minutes",
        "hours": "h hr hrs hour hours",
        "days": "d day days",
        "weeks": "wk wks week weeks",
        "months": "mo month months",
        "years": "y yr yrs year years",
        "cycles": "cycle cycles",
        "km": "km kilometres kilometers",
        "miles": "mi mile miles",
    }.items()
    for spelling in spellings.split()
}
TIME_NAMES = (
    *("age", "t", "times", "failure time", "failure times", "time to failure", "ttf", "mileage"),
    *("operating time", "running time", "seconds", "minutes", "hours", "days", "weeks", "months"),
    *("years", "cycles", "km", "miles", "operating hours", "running hours", "power on hours"),
    *(f"{unit} to failure" for unit in UNITS),
)
ENTRY_NAMES = ("entry age", "entry time", "age at entry", "truncation", "left truncation", "tl")
START_NAMES = ("start", "tstart", "time1", "t0", "from", "begin")
STOP_NAMES = ("stop", "tstop", "time2", "t1", "to", "end", "stop time", "stop age", "end age")
SERIAL_NAMES = (
    *("id", "serial", "serial number", "serial no", "sn", "unit", "unit id", "subject", "subject id"),
    *("patient", "patient id", "part id", "item id"),
)
FLAG_ROLES: Roles = {
    "failed": ("event", "failure", "fail", "is failed", "has failed", "observed"),
    "censored": ("is censored", "suspended", "suspension", "right censored"),
    "status": (
        *("state", "c", "flag", "cens", "censor", "censoring", "delta", "indicator", "outcome"),
        *("f s", "f or s", "state f or s"),
    ),
}
DATE_ROLES: Roles = {
    "in_service": (
        *("in service date", "installed", "install date", "installation date"),
        *("commissioned", "start date"),
    ),
    "first_seen": ("first seen date", "first date", "entry date"),
    "failure_date": (
        *("date", "failed on", "fail date", "failed date", "date failed", "date of failure"),
        "repair date",
    ),
    "last_seen": ("last seen date", "last date", "end date", "removed", "retired"),
}
TEXT_ROLES = ("system", "group", "serial", "mode", "retired", *DATE_ROLES)
_BRACKETED = re.compile(r"[(\[](.*?)[)\]]")


def words(header: str) -> str:
    """A header in lower case, without punctuation or a bracketed remark."""
    header = _BRACKETED.sub(" ", unicodedata.normalize("NFKC", header))
    return " ".join(re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower()))


def unit_in(header: str) -> str | None:
    """The unit of time that a header such as "Time (h)" or "age_days" states."""
    remarks = [remark.strip().lower() for remark in _BRACKETED.findall(unicodedata.normalize("NFKC", header))]
    last_word = [] if re.search(r"\bf (or )?s$", words(header)) else words(header).split()[-1:]
    return next((UNITS[word] for word in [*remarks, *last_word] if word in UNITS), None)


def role_of(header: str, roles: Roles) -> tuple[str, int] | None:
    """The role that a header names, and how directly: 0 for the role's own name, 1 for another."""
    name = words(header)
    stem, _, last = name.rpartition(" ")
    spellings = [name]
    if last in UNITS and stem:
        spellings.append(stem.removesuffix(" in"))
    for spelling in spellings:
        compact = spelling.replace(" ", "")
        for role, others in roles.items():
            if compact == role.replace("_", ""):
                return role, 0
            if compact in (other.replace(" ", "") for other in others):
                return role, 1
    return None


def is_named(header: str, names: Collection[str]) -> bool:
    """Whether a header is one of these names, in any spelling."""
    return role_of(header, {"?": tuple(names)}) is not None


def find_column(source: str, header: list[str], role: str, wanted: str) -> int:
    """The position of the column that the caller named."""
    for same in (str, str.strip, words, lambda name: name.strip().casefold()):
        found = [position for position, name in enumerate(header) if same(name) == same(str(wanted))]
        if len(found) == 1:
            return found[0]
    problem = "several columns" if found else "no column"
    columns = listing(header, LONG_LISTING)
    raise DataError(f"{source} has {problem} named {wanted!r} for {role}=. Its columns are: {columns}.")


def assign_roles(source: str, header: list[str], roles: Roles, chosen: Mapping[str, str]) -> dict[str, int]:
    """Column positions by role."""
    assigned = {role: find_column(source, header, role, name) for role, name in chosen.items()}
    claims: dict[str, list[tuple[int, int]]] = {}
    for position, name in enumerate(header):
        if position not in assigned.values() and (match := role_of(name, roles)):
            claims.setdefault(match[0], []).append((match[1], position))
    for role, rivals in claims.items():
        if role in chosen:
            continue
        best = [position for directness, position in rivals if directness == min(rivals)[0]]
        if len(best) > 1:
            names = " and ".join(repr(header[position]) for position in best)
            raise DataError(
                f"{source}: columns {names} could each be the {role}. "
                f"Say which, as in {role}={header[best[0]]!r}."
            )
        assigned[role] = best[0]
    return assigned
