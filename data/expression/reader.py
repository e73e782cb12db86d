"""Read counts and their table of samples."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cache
from pathlib import PurePosixPath
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..container import Reading, positions
from ..errors import DataError, counted, listing
from ..tables.column import Column, tidy_text
from ..tables.headers import words
from ..tables.sheet import LOOKS_NUMERIC, Sheet, total_rows
from ..tables.source import FileOptions, Ignored, Source, names_in, open_sheet
from ..tables.table import Table
from ..tables.workbook import take_one
from .annotated import as_annotated, counts_in, layers_of, samples_in
from .containers import Counts
from .design import design_of
from .matrices import require_raw_counts

GENE_HEADERS = {"gene", "genes", "geneid", "gene id", "gene name", "id", "feature", "feature id"}
SAMPLE_WORDS = ("sample", "sample id", "sample name", "samples")
SAMPLE_HEADERS = (*SAMPLE_WORDS, "id", "name", "run", "library")
ANNOTATIONS = {"chr", "start", "end", "strand", "length", "gene name", "symbol", "description", "biotype"}
ROW_NUMBERS = ("", "x", "index", "unnamed 0")
SPARSEST_NUMBERING = 100
ALIGNER_SUFFIX = r"(?i)(?:[._-]?(?:Aligned|sortedByCoord|out(?=\.)|sorted|markdup|dedup))*\.(?:bam|sam|cram)$"
SUMMARY_ROWS = (
    r"__[A-Za-z_]+|no_feature|ambiguous|too_low_aQual|not_aligned|alignment_not_unique"  # HTSeq
    r"|N_(?:unmapped|multimapping|noFeature|ambiguous)"  # STAR
)


def read_counts(
    counts: Any,
    samples: Source | None,
    formula: str,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    reference: Mapping[str, Any] | None = None,
    layer: str | None = None,
    ignore: Ignored = None,
) -> Counts:
    """Read a table of genes by samples, and make its design from a table of samples.

    Args:
        counts: A file, a DataFrame, or an AnnData object or file.
        samples: A file or DataFrame with a row for each sample, matched by name. None takes AnnData's `obs`.
        formula: The design, such as "~ donor + condition". It can run Python code, so use only one that you
            trust.
        decimal: The decimal mark, where a file leaves it open.
        encoding: The encoding of the files, where it cannot be guessed.
        sheet: The sheet with the counts, in a workbook.
        reference: The baselines, as in `{"condition": "WT"}`. By default, a factor's first level in sorted
            order.
        layer: The layer of an AnnData object that holds the raw counts.
        ignore: Samples to leave out: a list, or names with commas between them.

    Returns:
        The counts, with their design.

    Examples:
        >>> table = data.simulated_hybrids(50).to_frame()
        >>> samples = pd.DataFrame({"line": np.repeat(["a", "b"], 8)}, table.columns)
        >>> data.read_counts(table, samples, "~ line").design.shape
        (16, 2)
    """
    if not isinstance(reference, Mapping | None):
        raise DataError(f"reference must be a dict such as {{'condition': 'WT'}}, not {reference!r}.")
    source = os.fspath(counts) if isinstance(counts, str | os.PathLike) else None
    layers = []
    if (annotated := as_annotated(counts)) is not None:
        counts = counts_in(annotated, layer)
        layers = layers_of(annotated)
        samples = samples_in(annotated) if samples is None else samples
    elif layer is not None:
        raise DataError("layer= is for AnnData, and these counts are a plain table. Leave it out.")
    if samples is None:
        raise DataError(
            "Give a table of samples, with a row for each sample and the variables of the formula."
        )
    described = _read_samples(samples, FileOptions(decimal, encoding))
    opened = _open_matrix(counts, described, FileOptions(decimal, encoding, sheet))
    variables = described.named_as_in(opened.header)
    if ignored := names_in(ignore, list(variables.index)):
        known = (*variables.index, *opened.header)
        variables = variables.drop([known[at] for at in positions(known, ignored, "sample")], errors="ignore")
    if variables.index.empty:
        raise DataError("The table of samples has no rows. Give it one for each sample.")
    described.refuse_faults([name for name in variables if name in formula])
    _refuse_stray_text(described.cells.source, variables, formula)
    matrix, reading = _read_matrix(opened, variables.index)
    if others := [name for name in layers if name != layer]:
        require_raw_counts(matrix, f"Name the layer with the raw counts, as in layer={others[0]!r}.")
    design, baselines = design_of(variables, formula, reference or {})
    reading = reading._replace(source=source or reading.source, baselines=baselines)
    return Counts(matrix, design).as_read(reading)


def _labelled_frame(source: Source, index_name: str) -> Source:
    """A DataFrame's own labels count as its first column."""
    if not isinstance(source, pd.DataFrame) or source.index.name is not None or source.empty:
        return source
    numbered = source.index.dtype.kind in "iu"
    is_headed = words(str(source.columns[0])) in {*GENE_HEADERS, *SAMPLE_HEADERS}
    has_labels = source.dtypes.iloc[0].kind not in "iuf" or is_headed
    return source if numbered and has_labels else source.rename_axis(index_name)


def _cells(sheet: Sheet, text: Any) -> tuple[list[str], pd.DataFrame]:
    """The header and the filled columns. R's `write.table` leaves out the name of the first."""
    cells = sheet.filled_rows(text)
    filled = [at for at, name in enumerate(sheet.header) if name or not Column(cells[at]).is_blank.all()]
    header = [sheet.header[position] for position in filled]
    if not header:
        raise DataError(f"{sheet.name} is empty.")
    if len(header) > 1 and not header[-1] and not sheet.headless:
        first_is_named = words(header[0]) in {*GENE_HEADERS, *ANNOTATIONS, *SAMPLE_WORDS}
        if not sheet.header_is_short or first_is_named:
            raise DataError(f"{sheet.name}: the last column has no name. Name it or remove it.")
        header = ["", *header[:-1]]
    return header, cells[filled].set_axis(range(len(filled)), axis=1)


class _Samples(NamedTuple):
    """`names` holds the columns that may name the samples, the likeliest first."""

    columns: dict[str, Any]
    names: dict[str, pd.Index]
    cells: Table

    def refuse_faults(self, names: list[str]) -> None:
        used = {position: name for position, name in self.cells.headers.items() if name in names}
        replace(self.cells, headers=used).refuse_faults()

    def named_as_in(self, header: list[str]) -> pd.DataFrame:
        """The variables, by the names that the counts use."""

        def matches(key: str) -> int:
            known = set(self.names[key])
            return len(known & {_sample_name(name, known) for name in header})

        key = max(self.names, key=matches)
        self.refuse_faults([key])
        variables = {name: column for name, column in self.columns.items() if name != key}
        return pd.DataFrame(variables, pd.RangeIndex(len(self.names[key]))).set_axis(self.names[key])


def _read_samples(source: Source, options: FileOptions) -> _Samples:
    def is_header(row: list[str]) -> bool:
        return sum(map(bool, row)) > 1 and any(words(cell) in SAMPLE_HEADERS for cell in row)

    sheet = open_sheet(_labelled_frame(source, "sample"), is_header, options, take_one)
    header, cells = _cells(sheet, range(len(sheet.header)))
    plain = [words(name) for name in header]
    named = [plain.index(name) for name in SAMPLE_HEADERS if name in plain]
    has_row_names = not header[0] and not tidy_text(cells[0]).str.isdigit().all()  # As R writes them.
    keys = [0, *named] if has_row_names else [*named, 0]
    if len(set(filter(None, header))) < sum(map(bool, header)):
        raise DataError(f"{sheet.name} names a column twice. Make the names distinct.")
    columns = {
        name: _typed(sheet, name, cells[position])
        for position, name in enumerate(header)
        if name and position != keys[0]
    }
    names = {header[key]: pd.Index(tidy_text(cells[key])) for key in keys}
    return _Samples(columns, names, Table(sheet.name, cells, dict(enumerate(header))))


def _typed(sheet: Sheet, name: str, column: pd.Series) -> Any:
    """Numbers stay numbers, and anything else is a factor. A code such as "007" is no number."""
    if sheet.delimiter is None and (column.dtype.kind in "biuf" or column.dtype == "category"):
        return column.array
    text = tidy_text(column)
    present = text[~Column(text).is_missing]
    if len(present) and all(map(LOOKS_NUMERIC.fullmatch, present)) and not present.str.match(r"0\d").any():
        return sheet.table(column.to_frame("value"), {"value": name}).numbers("value", missing=np.nan)
    return text.mask(text == "").to_numpy(dtype=object)


def _refuse_stray_text(source: str, variables: pd.DataFrame, formula: str) -> None:
    """One such cell would make a factor of a column of numbers, and so another model."""
    for name, column in variables.select_dtypes(exclude=["number", "bool", "category"]).items():
        is_used = re.search(rf"(?<!\w){re.escape(str(name))}(?!\w)", re.sub(r"\bC\([^,)]*", "", formula))
        text = column.dropna().astype(str)
        stray = text[[not LOOKS_NUMERIC.fullmatch(cell) for cell in text]]
        if is_used and 0 < 2 * len(stray) < len(text) and stray.is_unique:
            raise DataError(
                f"{source}: {name!r} holds numbers, but {stray.iloc[0]!r} for the sample {stray.index[0]}. "
                f"Correct it or, if these are labels, write C({name}) in the formula."
            )


def _open_matrix(source: Source, samples: _Samples, options: FileOptions) -> Sheet:
    def has_all(row: list[str], known: set[str]) -> bool:
        return sum(_sample_name(cell, known) in known for cell in row) >= len(known)

    choices = [set(names) for names in samples.names.values()]
    choices = [known for known in choices if len(known) == max(map(len, choices))]

    def is_header(row: list[str]) -> bool:
        if sum(map(bool, row)) < 2:
            return False
        return words(row[0]) in GENE_HEADERS or any(has_all(row, known) for known in choices)

    return open_sheet(_labelled_frame(source, "gene"), is_header, options, take_one)


def _read_matrix(sheet: Sheet, samples: pd.Index) -> tuple[pd.DataFrame, Reading]:
    known = set(samples)
    if sheet.headless:
        raise DataError(
            f"{sheet.name} has no header. Add a first row of sample names: samples are never "
            f"matched by position."
        )
    header, cells = _genes_first(sheet, known)
    names = [_sample_name(name, known) for name in header]
    if names[0] in known:
        raise DataError(
            f"{sheet.name} has no gene names. Put them in the first column, or in a DataFrame's index."
        )
    genes = tidy_text(cells[0])
    gene_column = Table(sheet.name, cells, {0: header[0] or "gene"})
    gene_column.refuse_faults()
    gene_column.refuse((genes == "").to_numpy(), 0, "the gene has no name.")
    if totals := total_rows(cells[[0]]):
        raise DataError(f"{sheet.name}, row {totals[0]}: this is a total, not a gene. Remove the row.")
    is_gene = ~genes.str.fullmatch(SUMMARY_ROWS).to_numpy(dtype=bool)
    if missing := list(samples.difference(names)):
        raise DataError(
            f"{sheet.name} has no column for sample {listing(missing)}. Its columns are "
            f"{listing(names[1:])}; names must match."
        )
    extra = [name for name in names[1:] if name not in known and words(name) not in ANNOTATIONS]
    cells = cells.loc[is_gene, [position for position, name in enumerate(names) if name in known]]
    table = sheet.table(cells, {position: header[position] for position in cells})
    table.refuse_faults()
    columns = []
    for position in cells:
        reads = table.numbers(position)
        table.refuse((reads < 0) | np.isinf(reads), position, "a count must be finite and not negative.")
        columns.append(reads)
    sample_names = [names[position] for position in cells]
    matrix = pd.DataFrame(np.column_stack(columns), pd.Index(genes[is_gene]), sample_names)
    left_out = [] if is_gene.all() else [counted((~is_gene).sum(), "summary row")]
    left_out += [f"sample {listing(extra)}"] if extra else []
    return matrix, Reading(sheet.name, {"genes": header[0] or "the first column"}, left_out=left_out)


def _genes_first(sheet: Sheet, known: set[str]) -> tuple[list[str], pd.DataFrame]:
    """The gene names may stand after the counts or after row numbers, if their column is headed as such."""
    headed = [name for name in sheet.header if words(name) in GENE_HEADERS and name not in known]
    if not headed or sheet.header_is_short:
        return _cells(sheet, [0])
    header, cells = _cells(sheet, [0, sheet.header.index(headed[0])])
    is_numbered = words(header[0]) in ROW_NUMBERS and _counts_rows(cells[0])
    if is_numbered and cells[header.index(headed[0])].is_unique:
        header = header[1:]
        cells = cells.iloc[:, 1:].set_axis(range(len(header)), axis=1)
    elif _sample_name(sheet.header[0], known) not in known:
        return header, cells
    order = sorted(range(len(header)), key=lambda position: header[position] != headed[0])
    return [header[position] for position in order], cells[order].set_axis(range(len(order)), axis=1)


def _counts_rows(column: pd.Series) -> bool:
    """As R and pandas number them, also after a filter or a sort. Numbers that name genes are far sparser."""
    numbers = pd.to_numeric(column, errors="coerce")
    return bool(numbers.notna().all() and numbers.max() <= SPARSEST_NUMBERING * len(numbers))


def _sample_name(header: str, known: set[str]) -> str:
    """The sample that a column is for. Case counts only between samples.

    featureCounts heads a column with the path of its alignment file, and R replaces what cannot be in a name.
    """
    if header in known:
        return header
    file = PurePosixPath(header.replace("\\", "/")).name
    stems = [re.sub(r"\.(bam|sam|cram)$", "", file), re.sub(ALIGNER_SUFFIX, "", file)]
    if found := [stem for stem in stems if stem in known]:
        return found[0]
    alike = [name for name in known if name.casefold() == stems[1].casefold() or _as_in_r(name) == header]
    return alike[0] if len(alike) == 1 else header


@cache
def _as_in_r(name: str) -> str:
    return re.sub(r"[^\w.]", ".", name if re.match(r"[^\W\d_]|\.(?!\d)", name) else f"X{name}")
