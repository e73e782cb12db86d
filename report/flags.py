"""The commands' flags. Nothing heavy is imported here, so that `--help` is quick."""

import argparse
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from math import inf
from typing import Any, NamedTuple, NoReturn

BAD_INPUT = 2
ENGINES = ("auto", "exact", "nuts", "pymc", "gibbs", "importance")
TRUTHS = {"true": True, "yes": True, "false": False, "no": False}


def _value(
    expected: str, read: Callable[[str], Any], is_valid: Callable[[Any], bool]
) -> Callable[[str], Any]:
    """A flag's type, whose refusal says what was `expected`."""

    def checked(text: str) -> Any:
        with suppress(ValueError):
            if is_valid(value := read(text)):
                return value
        raise argparse.ArgumentTypeError(f"expected {expected}, not {text!r}")

    return checked


def _pairs(text: str) -> dict[str, str]:
    pairs = [part.split("=", 1) for part in text.split(",")]
    return {name.strip(): value.strip() for name, value in pairs}


def _numbers(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _are_sales(numbers: list[float]) -> bool:
    return all(0 <= number < inf for number in numbers)


def _has_no_blank(pairs: dict[str, str]) -> bool:
    return all(pairs) and all(pairs.values())


POSITIVE = _value("a positive number", float, lambda number: 0 < number < inf)
COUNT = _value("a positive whole number", int, lambda number: number > 0)
WHOLE = _value("a whole number, zero or more", int, lambda number: number >= 0)
NUMBER = _value("a number", float, lambda number: abs(number) < inf)
SALES = _value("a number, zero or more, or several with commas between", _numbers, _are_sales)
BOUNDS = _value(
    "LOW,HIGH, as in 2000,9000", _numbers, lambda ends: len(ends) == 2 and 0 < ends[0] < ends[1] < inf
)
RATE = _value("a number between 0 and 1, such as 0.05", float, lambda number: 0 < number < 1)
DRIFT = _value("a number from 0 to 1, such as 0.5", float, lambda number: 0 <= number <= 1)
"""Beyond 1, the mean rests on a far tail, and the median forecast dwindles."""
TRUTH = _value("true or false", lambda text: TRUTHS.get(text.lower()), lambda truth: truth is not None)
SETTING = _value("NAME=VALUE, as in celsius=130,lot=A", _pairs, _has_no_blank)
BASELINES = _value("COLUMN=LEVEL, such as condition=WT", _pairs, _has_no_blank)


class Flag(NamedTuple):
    """One whose `type` is None is a switch."""

    name: str
    help: str
    type: Callable[[str], Any] | None = str
    metavar: str | None = None

    def add_to(self, parser: Any) -> argparse.Action:
        if self.type is None:
            return parser.add_argument(self.name, help=self.help, action="store_true")
        alone: dict[str, Any] = {"nargs": "?", "const": True} if self.type is TRUTH else {}
        return parser.add_argument(self.name, help=self.help, type=self.type, metavar=self.metavar, **alone)


class Command(NamedTuple):
    """The flags of `reading` are the keyword arguments of its reader."""

    purpose: str
    sources: str
    asking: list[Flag]
    reading: list[Flag]


RUNNING = [
    Flag("--seed", "the same seed gives the same draws", int),
    Flag("--draws", "draws in each chain (default: by model)", COUNT, "N"),
    Flag("--chains", "chains for each model (default: by model)", COUNT, "N"),
    Flag("--json", "print the result as JSON", None),
    Flag("--report", "write a self-contained page", str, "PAGE.html"),
    Flag("--save", "save the best fit, for inference.load", str, "FIT.nc"),
    Flag("--checkpoint", "save chains as they run, and resume from them", str, "FOLDER"),
]
READING_FILES = [
    Flag("--ignore", "columns or sheets to leave out (for genes, samples), with commas between them"),
    Flag("--sheet", "the name of a workbook's sheet"),
    Flag("--decimal", "the decimal mark, . or , (if the file leaves it open)"),
    Flag("--encoding", "the file's encoding, such as cp1251"),
]
READING_AGES = [
    Flag("--failed", "column: 1 for a failure; or a column and the failures' values, as in 'Work Type=CM'"),
    Flag("--censored", "column: 1 for no failure"),
    Flag("--entry", "column: the age when observation began"),
    Flag("--in-service", "column, or one date for all: the date of entering service"),
    Flag("--first-seen", "column: the date when observation began"),
    Flag("--failure-date", "column: the date of failure"),
    Flag("--last-seen", "column: the date when observation ended"),
    Flag("--as-of", "the date until which the rest were watched"),
    Flag("--dayfirst", "true if 01/02/2024 is in February, false if in January", TRUTH),
    Flag("--cumulative", "true if counts of failures or returns are running totals, false if not", TRUTH),
    Flag("--invalid", "drop, to leave out impossible rows"),
    Flag("--unit", "the unit of the ages, such as hours"),
]
ASKING_OF_FAILURES = [
    Flag("--predictors", "the columns that may matter, as in 'arrhenius(celsius) + lot'", str, "FORMULA"),
    Flag("--at", "their values in use, as in celsius=130,lot=A", SETTING, "NAME=VALUE,..."),
    Flag(
        "--drift",
        "how far future rates may stray: 0.5 allows 0.4 to 2 times the fitted one "
        "(default: learnt, but at least 0.5 for lives and 0.3 for repairs)",
        DRIFT,
        "SD",
    ),
    Flag("--planned", "the cost of a planned replacement", POSITIVE, "COST"),
    Flag(
        "--failure",
        "the cost of a failure; with --planned, it gives the best age to replace at",
        POSITIVE,
        "COST",
    ),
    Flag(
        "--periods",
        "forecast each of so many equal parts of the horizon (a warranty chart: 12 of its own)",
        COUNT,
        "N",
    ),
    Flag("--sales", "the new units that start in each period: one number, or one for each", SALES, "N,..."),
    Flag("--cost", "the cost of a failure or a return, for the forecast by period", POSITIVE),
    Flag("--retire-at", "the age at which units leave service, or their cover ends", POSITIVE, "AGE"),
    Flag("--out", "write what is in service, likeliest to fail first", str, "TABLE.csv"),
]
PLANNING = [
    Flag("--life", "the age that units must reach", POSITIVE, "AGE"),
    Flag("--reliability", "the share that must reach it, such as 0.9", RATE),
    Flag("--mtbf", "in place of those two: the MTBF to show, at a constant failure rate", POSITIVE),
    Flag("--confidence", "how sure a pass must make that (default: 0.9)", RATE),
    Flag("--duration", "for how long each unit is tested (default: the life)", POSITIVE),
    Flag("--units", "in place of a duration: how many units there are", COUNT, "N"),
    Flag("--failures", "the most failures with which the test is passed (default: 0)", WHOLE, "N"),
    Flag("--shape", "the Weibull shape, which a test of another length than the life needs", POSITIVE),
    Flag("--between", "a 90%% range that you believe, of the B10 life or the MTBF", BOUNDS, "LOW,HIGH"),
    Flag("--belief", "in place of those two: a fit that --save wrote", str, "FIT.nc"),
    Flag("--group", "that fit's group"),
    Flag("--at", "that fit's covariates, as in celsius=130", SETTING, "NAME=VALUE,..."),
    *(flag for flag in RUNNING if flag.name in ("--json", "--report")),
]
COMMANDS = {
    "repairs": Command(
        "is a repairable system improving, and what comes next?",
        "FILE|musa|valve-seats",
        asking=[
            Flag("--horizon", "how far to forecast (default: a fifth of the span of ages)", POSITIVE, "H"),
            *ASKING_OF_FAILURES,
            Flag("--shape", "the power law's shape, for a lower bound on the MTBF (1: constant)", POSITIVE),
        ],
        reading=[
            Flag("--time", "column: cumulative age"),
            Flag("--system", "column: which system"),
            Flag("--between", "true if the times are between failures, false if they are ages", TRUTH),
            Flag("--start", "column: an interval's start"),
            Flag("--end", "column: an interval's end"),
            Flag("--failures", "column: the failures in an interval, or at an age"),
            Flag(
                "--until",
                "the age to which systems without an end were watched, or 'last' for their last failure",
            ),
            *READING_AGES,
        ],
    ),
    "lifetimes": Command(
        "how long do units last, which group is best, and how many spares are needed?",
        "FILE|backblaze|fans|motors|simulated",
        asking=[
            Flag("--horizon", "how far to forecast (default: a fifth of the mean age)", POSITIVE, "H"),
            *ASKING_OF_FAILURES,
            Flag("--replace", "forecast with each failed unit replaced by a new one", None),
            Flag("--shape", "a known Weibull shape: it is fixed, and gives a lower bound on B10", POSITIVE),
            Flag("--given", "the age of one unit, to ask about the rest of its life", POSITIVE, "AGE"),
        ],
        reading=[
            Flag("--time", "column: age at exit"),
            Flag("--group", "column: which group"),
            Flag("--count", "column: units in the row"),
            Flag("--lower", "column: the last age known to be running"),
            Flag("--upper", "column: the first age known to be failed"),
            Flag("--retired", "column: 1 for a unit taken out of service without failing"),
            Flag("--serial", "column: which unit, if one has several rows"),
            Flag("--seen-by", "column: the age by which a unit had to fail to be in the file at all"),
            Flag("--inspected", "column: units inspected, among which --failed counts the failures"),
            Flag("--mode", "column: the way in which a unit failed; each way then gets its own model"),
            Flag("--warranty", "for a warranty chart: how many periods the cover lasts"),
            *READING_AGES,
        ],
    ),
    "degradation": Command(
        "when will wear reach its threshold, and in which units first?",
        "FILE|lasers",
        asking=[
            Flag("--threshold", "the reading at which a unit has failed (needed)", NUMBER),
            Flag("--horizon", "how far to forecast (default: a fifth of the ages observed)", POSITIVE, "H"),
            *ASKING_OF_FAILURES,
        ],
        reading=[
            Flag("--time", "column: the unit's age"),
            Flag("--value", "column: the reading"),
            Flag("--serial", "column: which unit"),
            Flag("--group", "column: which group"),
            Flag("--wide", "true if each row is an age, and each other column a unit", TRUTH),
            *(flag for flag in READING_AGES if flag.name in ("--invalid", "--unit")),
        ],
    ),
    "genes": Command(
        "which genes respond, and by how much?",
        "COUNTS|maize|simulated",
        asking=[
            Flag("--out", "every gene's results (default: a new file, priorzoo-genes.csv)", str, "TABLE.csv"),
            Flag(
                "--compare",
                "the term or coefficient of interest (default: the last that is no donor or batch)",
                metavar="TERM",
            ),
            Flag("--threshold", "the least effect, on the log2 scale (default: 0.5)", POSITIVE),
            Flag("--fdr", "the false discovery rate of the lists (default: 0.05)", RATE),
            Flag("--keep-all", "keep the genes with too few reads to judge", None),
        ],
        reading=[
            Flag("--samples", "a table with a row for each sample"),
            Flag("--formula", "such as '~ flow_cell + genotype'"),
            Flag("--reference", "the baselines, such as condition=WT or condition=WT,batch=a", BASELINES),
            Flag("--layer", "the layer with the raw counts, in an h5ad file"),
        ],
    ),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    purpose = "Fit Bayesian models, choose among them by LOO, and get the answer in plain words."
    parser = _Parser(prog="priorzoo", description=purpose)
    parser.add_argument("--version", action="version", version=f"priorzoo {version('priorzoo')}")
    parsers = parser.add_subparsers(dest="command", required=True)
    for name, command in COMMANDS.items():
        own = parsers.add_parser(name, help=command.purpose, description=command.purpose)
        source = "a table (CSV, TSV, xlsx, Parquet, zip) or a built-in data set"
        own.add_argument("source", metavar=command.sources, help=source)
        own.add_argument("--engine", default="auto", choices=ENGINES)
        for flag in RUNNING + command.asking:
            flag.add_to(own)
        group = own.add_argument_group("reading a file (columns with usual names are found without these)")
        reader_options = [flag.add_to(group).dest for flag in command.reading + READING_FILES]
        own.set_defaults(reader_options=reader_options, seed=0, out=None, samples=None, keep_all=False)
    purpose = "how many units must be tested, and for how long, to show a reliability?"
    own = parsers.add_parser("plan", help=purpose, description=purpose)
    for flag in PLANNING:
        flag.add_to(own)
    own.set_defaults(reader_options=[])
    return parser.parse_args(arguments)
