"""The command line. Nothing heavy is imported until the arguments have been parsed."""

import argparse
import gc
import os
import re
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from importlib.metadata import version
from typing import Any, NoReturn

import platformdirs

BAD_INPUT, INTERRUPTED = 2, 130
COLLECT_AFTER = 200_000
"""New objects between collections."""
REPAIR_COLUMNS = {
    "time": "column: cumulative age",
    "system": "column: which system",
    "between": "true if the times are between failures, false if they are ages",
    "start": "column: an interval's start",
    "end": "column: an interval's end",
    "failures": "column: the failures in an interval, or at an age",
    "until": "the age to which systems without an end were watched, or 'last' for their last failure",
}
LIFETIME_COLUMNS = {
    "time": "column: age at exit",
    "group": "column: which group",
    "count": "column: units in the row",
    "lower": "column: the last age known to be running",
    "upper": "column: the first age known to be failed",
    "retired": "column: 1 for a unit taken out of service without failing",
    "serial": "column: which unit, if one has several rows",
    "inspected": "column: units inspected, among which --failed counts the failures",
    "mode": "column: the way in which a unit failed; each way then gets its own model",
    "warranty": "for a warranty chart: how many periods the cover lasts",
}
AGE_OPTIONS = {
    "failed": "column: 1 for a failure; or a column and the failures' values, as in 'Work Type=CM'",
    "censored": "column: 1 for no failure",
    "entry": "column: the age when observation began",
    "in_service": "column, or one date for all: the date of entering service",
    "first_seen": "column: the date when observation began",
    "failure_date": "column: the date of failure",
    "last_seen": "column: the date when observation ended",
    "as_of": "the date until which the rest were watched",
    "dayfirst": "true if 01/02/2024 is in February, false if in January",
    "cumulative": "true if counts of failures or returns are running totals, false if not",
    "invalid": "drop, to leave out impossible rows",
    "unit": "the unit of the ages, such as hours",
}
SWITCHES = ("dayfirst", "between", "cumulative")
GENE_OPTIONS = {
    "samples": "a table with a row for each sample",
    "formula": "such as '~ flow_cell + genotype'",
    "reference": "the baselines, such as condition=WT or condition=WT,batch=a",
    "layer": "the layer with the raw counts, in an h5ad file",
}
FILE_OPTIONS = {
    "ignore": "columns or sheets to leave out (for genes, samples), with commas between them",
    "sheet": "the name of a workbook's sheet",
    "decimal": "the decimal mark, . or , (if the file leaves it open)",
    "encoding": "the file's encoding, such as cp1251",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(BAD_INPUT, f"{self.prog}: {message} (see {self.prog} --help)\n")


def _positive(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < float("inf"):
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a positive number, not {text!r}")


def _rate(text: str) -> float:
    if _positive(text) >= 1:
        raise argparse.ArgumentTypeError(f"expected a number between 0 and 1, such as 0.05, not {text!r}")
    return float(text)


def _drift(text: str) -> float:
    """Beyond 1, the mean rests on a far tail, and the median forecast dwindles."""
    with suppress(ValueError):
        if 0 <= float(text) <= 1:
            return float(text)
    raise argparse.ArgumentTypeError(f"expected a number from 0 to 1, such as 0.5, not {text!r}")


def _count(text: str) -> int:
    if not (text.isdecimal() and int(text) > 0):
        raise argparse.ArgumentTypeError(f"expected a positive whole number, not {text!r}")
    return int(text)


def _truth(text: str) -> bool:
    if text.lower() not in ("true", "false", "yes", "no"):
        raise argparse.ArgumentTypeError(f"expected true or false, not {text!r}")
    return text.lower() in ("true", "yes")


def _setting(text: str) -> dict[str, str]:
    pairs = [part.partition("=") for part in text.split(",")]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        raise argparse.ArgumentTypeError(f"expected NAME=VALUE, as in celsius=130,lot=A, not {text!r}")
    return {name.strip(): value.strip() for name, _, value in pairs}


def _add_command(
    commands: Any, name: str, purpose: str, sources: str, reading: dict[str, str]
) -> argparse.ArgumentParser:
    command = commands.add_parser(name, help=purpose, description=purpose)
    command.add_argument(
        "source", metavar=sources, help="a table (CSV, TSV, xlsx, Parquet, zip) or a built-in data set"
    )
    command.add_argument(
        "--engine", default="auto", choices=["auto", "exact", "nuts", "pymc", "gibbs", "importance"]
    )
    command.add_argument("--seed", type=int, default=0, help="the same seed gives the same draws")
    command.add_argument("--draws", type=_count, metavar="N", help="draws in each chain (default: by model)")
    command.add_argument(
        "--chains", type=_count, metavar="N", help="chains for each model (default: by model)"
    )
    command.add_argument("--json", action="store_true", help="print the result as JSON")
    command.add_argument("--report", metavar="PAGE.html", help="write a self-contained page")
    command.add_argument("--save", metavar="FIT.nc", help="save the best fit, for inference.load")
    command.add_argument(
        "--checkpoint", metavar="FOLDER", help="save chains as they run, and resume from them"
    )
    group = command.add_argument_group("reading a file (columns with usual names are found without these)")
    for option, meaning in (reading | FILE_OPTIONS).items():
        kind = _truth if option in SWITCHES else str
        group.add_argument(f"--{option.replace('_', '-')}", help=meaning, type=kind)
    command.set_defaults(reader_options=[*reading, *FILE_OPTIONS], horizon=None, out=None)
    return command


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="priorzoo",
        description="Fit Bayesian models, choose among them by LOO, and get the answer in plain words.",
    )
    parser.add_argument("--version", action="version", version=f"priorzoo {version('priorzoo')}")
    commands = parser.add_subparsers(dest="command", required=True)
    purpose = "is a repairable system improving, and what comes next?"
    repairs = _add_command(
        commands, "repairs", purpose, "FILE|musa|valve-seats", REPAIR_COLUMNS | AGE_OPTIONS
    )
    purpose = "how long do units last, which group is best, and how many spares are needed?"
    lifetimes = _add_command(
        commands, "lifetimes", purpose, "FILE|backblaze|fans|motors|simulated", LIFETIME_COLUMNS | AGE_OPTIONS
    )
    for command, default in [(repairs, "the span of ages"), (lifetimes, "the mean age")]:
        command.add_argument(
            "--horizon",
            type=_positive,
            metavar="H",
            help=f"how far to forecast (default: a fifth of {default})",
        )
        command.add_argument(
            "--predictors",
            metavar="FORMULA",
            help="the columns that may matter, as in 'arrhenius(celsius) + lot'",
        )
        command.add_argument(
            "--at",
            type=_setting,
            metavar="NAME=VALUE,...",
            help="their values in use, as in celsius=130,lot=A",
        )
        command.add_argument(
            "--drift",
            type=_drift,
            metavar="SD",
            help="how far future rates may stray: 0.5 allows 0.4 to 2 times the fitted one (default: learnt)",
        )
        command.add_argument(
            "--planned", type=_positive, metavar="COST", help="the cost of a planned replacement"
        )
        command.add_argument(
            "--failure",
            type=_positive,
            metavar="COST",
            help="the cost of a failure; with --planned, it gives the best age to replace at",
        )
    lifetimes.add_argument(
        "--replace", action="store_true", help="forecast with each failed unit replaced by a new one"
    )
    repairs.add_argument(
        "--shape", type=_positive, help="the power law's shape, for a lower bound on the MTBF (1: constant)"
    )
    lifetimes.add_argument(
        "--shape", type=_positive, help="a known Weibull shape: it is fixed, and gives a lower bound on B10"
    )
    lifetimes.add_argument(
        "--retire-at",
        type=_positive,
        metavar="AGE",
        help="the age at which units will be taken out of service",
    )
    genes = _add_command(
        commands, "genes", "which genes respond, and by how much?", "COUNTS|maize|simulated", GENE_OPTIONS
    )
    genes.add_argument(
        "--out", metavar="TABLE.csv", help="every gene's results (default: a new file, priorzoo-genes.csv)"
    )
    genes.add_argument(
        "--compare",
        metavar="TERM",
        help="the term or coefficient of interest (default: the last that is no donor or batch)",
    )
    genes.add_argument(
        "--threshold", type=_positive, help="the least effect, on the log2 scale (default: 0.5)"
    )
    genes.add_argument("--fdr", type=_rate, help="the false discovery rate of the lists (default: 0.05)")
    genes.add_argument("--keep-all", action="store_true", help="keep the genes with too few reads to judge")
    return parser


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    return _parser().parse_args(arguments)


def printable(text: str) -> str:
    """Text from a user's file must not steer the terminal, or fail in its encoding."""
    encoding = sys.stdout.encoding or "utf-8"
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text).encode(encoding, "replace").decode(encoding)


def _as_flags(message: object, options: argparse.Namespace) -> str:
    """Rewrite a remedy's keyword arguments as this command's flags."""
    names = "|".join([*options.reader_options, "draws", "chains"])

    def as_flag(found: re.Match[str]) -> str:
        flag = f"--{found[1].replace('_', '-')}"
        return f"{flag} {found[2]}" if found[2] else flag

    return printable(re.sub(rf"(?<!\w\()(?<![\w'])({names})=('[^']*'|\"[^\"]*\"|\w)?", as_flag, str(message)))


def _say(text: str) -> None:
    print(printable(text), flush=True)


def launch() -> int:
    """`main`, as a process of its own. It need not search the libraries for garbage, at start or at exit."""
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")  # Or its idle threads spin, and slow the busy ones.
    _keep_compiled_code()
    gc.set_threshold(COLLECT_AFTER)
    status = _main(None, loading=_uncollected())
    gc.freeze()
    return status


def _keep_compiled_code() -> None:
    """From one run to the next, where a cache can be written. It holds no data."""
    folder = platformdirs.user_cache_path("priorzoo") / "compiled"
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    if os.access(folder, os.W_OK):
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


@contextmanager
def _uncollected() -> Iterator[None]:
    """For objects that last as long as the process."""
    gc.disable()
    yield
    gc.freeze()
    gc.enable()


def main(arguments: Sequence[str] | None = None) -> int:
    return _main(arguments, loading=nullcontext())


def _main(arguments: Sequence[str] | None, loading: AbstractContextManager[None]) -> int:
    options = parse(arguments)

    def cautions() -> list[str]:
        from ..data.errors import finding_of

        ours = [each.message for each in caught if issubclass(each.category, UserWarning | RuntimeWarning)]
        return list(dict.fromkeys(_as_flags(finding_of(message), options) for message in ours))

    try:
        with loading:
            from .commands.run import as_json, run

        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            # A kill or a full disk can spoil an entry, which is then compiled afresh.
            warnings.filterwarnings("ignore", "Error .* persistent compilation cache")
            is_watched = sys.stdout.isatty() and not options.json
            text, facts = run(options, cautions, _say if is_watched else None)
    except (ValueError, OSError, MemoryError) as error:
        print(f"priorzoo: {_as_flags(error, options)}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        print("priorzoo: interrupted", file=sys.stderr)
        return INTERRUPTED
    for caution in cautions():
        print(f"Warning: {caution}", file=sys.stderr, flush=True)
    try:
        print(as_json(facts | {"warnings": cautions()}) if options.json else printable(text), flush=True)
    except BrokenPipeError:  # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    return 0
