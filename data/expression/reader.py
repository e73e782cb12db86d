"""Read counts and their table of samples."""

import os
import re
import warnings
from pathlib import PurePosixPath
from typing import Any

import numpy as np
import pandas as pd

from ..container import Reading
from ..errors import DataError, counted, listing, warn
from ..tables.headers import words
from ..tables.numbers import MISSING, tidy_text
from ..tables.reading import decimal_mark, total_rows, without_empty_rows
from ..tables.sheet import LOOKS_NUMERIC, Sheet
from ..tables.source import FileOptions, Source, open_sheet
from ..tables.table import Table
from .containers import Counts

GENE_HEADERS = {"gene", "genes", "geneid", "gene id", "gene name", "id", "feature", "feature id"}
SAMPLE_HEADERS = ("sample", "sample id", "sample name", "samples", "id", "name", "run", "library")
ANNOTATIONS = {"chr", "start", "end", "strand", "length", "gene name", "symbol", "description", "biotype"}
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
) -> Counts:
    """Read a table of genes by samples, and make the design from `samples` by a formula such as "~ a + b".

    Samples are matched by name. `counts` may also be an AnnData object, whose `obs` serves if `samples` is
    None. `sheet` is that of the counts, in a workbook. A formula can run Python code, so use only formulas
    that you trust.
    """
    if hasattr(counts, "obs") and hasattr(counts, "to_df"):
        counts, samples = counts.to_df().T, _observations(counts.obs) if samples is None else samples
    if samples is None:
        raise DataError(
            "Give a table of samples, with a row for each sample and the variables of the formula."
        )
    with warnings.catch_warnings():
        if isinstance(counts, str | os.PathLike) and str(counts) == str(samples):
            warnings.filterwarnings("ignore", ".*was left unread")  # Each table is the other's.
        described, faults = _read_samples(samples, FileOptions(decimal, encoding))
        matrix, reading = _read_matrix(counts, described.index, FileOptions(decimal, encoding, sheet))
    faults.refuse_faults([name for name in described if name in formula])
    return Counts(matrix, _design(described, formula)).as_read(reading)


def _observations(obs: pd.DataFrame) -> pd.DataFrame:
    """AnnData's names are its index, whatever its columns are called."""
    return obs.rename_axis(None).reset_index(names="")


def _labelled_frame(source: Source, index_name: str) -> Source:
    """A DataFrame's own labels count as its first column."""
    if not isinstance(source, pd.DataFrame) or source.index.name is not None or source.empty:
        return source
    numbered = source.index.dtype.kind in "iu"
    has_labels = source.dtypes.iloc[0].kind not in "iuf" or words(str(source.columns[0])) in {
        *GENE_HEADERS,
        *SAMPLE_HEADERS,
    }
    return source if numbered and has_labels else source.rename_axis(index_name)


def _cells(sheet: Sheet, text: Any) -> tuple[list[str], pd.DataFrame]:
    """The header and the filled columns. R's `write.table` leaves out the name of the first."""
    cells = without_empty_rows(sheet.cells(text))
    filled = [
        position
        for position, name in enumerate(sheet.header)
        if name or (tidy_text(cells[position]) != "").any()
    ]
    header = [sheet.header[position] for position in filled]
    if not header:
        raise DataError(f"{sheet.name} is empty.")
    if len(header) > 1 and not header[-1] and not sheet.headless:
        if not sheet.header_is_short or words(header[0]) in {
            *GENE_HEADERS,
            *ANNOTATIONS,
            *SAMPLE_HEADERS[:4],
        }:
            raise DataError(f"{sheet.name}: the last column has no name. Name it or remove it.")
        header = ["", *header[:-1]]
    return header, cells[filled].set_axis(range(len(filled)), axis=1)


def _read_samples(source: Source, options: FileOptions) -> tuple[pd.DataFrame, Table]:
    """With a table that knows the error cells among them."""

    def is_header(row: list[str]) -> bool:
        return sum(map(bool, row)) > 1 and any(words(cell) in SAMPLE_HEADERS for cell in row)

    sheet = open_sheet(_labelled_frame(source, "sample"), is_header, options)
    header, cells = _cells(sheet, range(len(sheet.header)))
    names = [words(name) for name in header]
    named = [names.index(name) for name in SAMPLE_HEADERS if name in names]
    row_names = not header[0] and not tidy_text(cells[0]).str.isdigit().all()  # As R writes them.
    key = 0 if row_names or not named else named[0]
    columns = {
        name: _typed(sheet, name, cells[position], options.decimal)
        for position, name in enumerate(header)
        if position != key and name
    }
    if len(columns) < sum(map(bool, header)) - bool(header[key]):
        raise DataError(f"{sheet.name} names a column twice. Make the names distinct.")
    faults = _faults(sheet, cells)
    faults.refuse_faults([header[key]])
    return pd.DataFrame(columns, cells.index).set_axis(pd.Index(tidy_text(cells[key]))), faults


def _faults(sheet: Sheet, cells: pd.DataFrame) -> Table:
    return Table(sheet.name, cells, {}, faults=sheet.faults_by(sheet.header))


def _typed(sheet: Sheet, name: str, column: pd.Series, decimal: str | None) -> Any:
    """Numbers stay numbers, and anything else is a factor. A code such as "007" is no number."""
    if sheet.delimiter is None and (column.dtype.kind in "biuf" or column.dtype == "category"):
        return column.array
    text = tidy_text(column)
    present = text[~text.str.lower().isin(MISSING)]
    if len(present) and all(map(LOOKS_NUMERIC.fullmatch, present)) and not present.str.match(r"0\d").any():
        cells = column.to_frame("value")
        return Table(sheet.name, cells, {"value": name}, decimal or decimal_mark(sheet, cells)).numbers(
            "value", np.nan
        )
    return text.mask(text == "").to_numpy(dtype=object)


def _read_matrix(source: Source, samples: pd.Index, options: FileOptions) -> tuple[pd.DataFrame, Reading]:
    known = set(samples)

    def is_header(row: list[str]) -> bool:
        named = sum(_sample_name(cell, known) in known for cell in row)
        return sum(map(bool, row)) > 1 and (named >= len(known) or words(row[0]) in GENE_HEADERS)

    sheet = open_sheet(_labelled_frame(source, "gene"), is_header, options)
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
    Table(sheet.name, cells, {0: header[0] or "gene"}).refuse(
        (genes == "").to_numpy(), 0, "the gene has no name."
    )
    if totals := total_rows(cells[[0]]):
        raise DataError(f"{sheet.name}, row {totals[0]}: this is a total, not a gene. Remove the row.")
    is_gene = ~genes.str.fullmatch(SUMMARY_ROWS).to_numpy(dtype=bool)
    used = [
        position
        for position in range(1, len(names))
        if names[position] in known or words(names[position]) not in ANNOTATIONS
    ]
    if missing := list(samples.difference(names)):
        raise DataError(
            f"{sheet.name} has no column for sample {listing(missing)}. Its columns are "
            f"{listing(names[1:])}; names must match."
        )
    if extra := [names[position] for position in used if names[position] not in known]:
        warn(
            f"{sheet.name}: not used, because the table of samples does not list them: column "
            f"{listing(extra)}."
        )
    cells = cells.loc[is_gene, [position for position in used if names[position] in known]]
    table = Table(
        sheet.name,
        cells,
        {position: header[position] for position in cells},
        options.decimal or decimal_mark(sheet, cells),
    )
    _faults(sheet, cells).refuse_faults([header[0], *table.headers.values()])
    columns = []
    for position in cells:
        columns.append(table.numbers(position))
        table.refuse(
            (columns[-1] < 0) | np.isinf(columns[-1]), position, "a count must be finite and not negative."
        )
    matrix = pd.DataFrame(
        np.column_stack(columns), pd.Index(genes[is_gene]), [names[position] for position in cells]
    )
    skipped = {"summary row": int((~is_gene).sum()), "unlisted sample": len(extra)}
    left_out = [counted(number, noun) for noun, number in skipped.items() if number]
    return matrix, Reading(sheet.name, {"genes": header[0] or "the first column"}, left_out=left_out)


def _genes_first(sheet: Sheet, known: set[str]) -> tuple[list[str], pd.DataFrame]:
    """The gene names may stand after the counts, if their column is headed as such."""
    headed = [name for name in sheet.header if words(name) in GENE_HEADERS and name not in known]
    if not headed or sheet.header_is_short or _sample_name(sheet.header[0], known) not in known:
        return _cells(sheet, [0])
    header, cells = _cells(sheet, [sheet.header.index(headed[0])])
    order = sorted(range(len(header)), key=lambda position: header[position] != headed[0])
    return [header[position] for position in order], cells[order].set_axis(range(len(order)), axis=1)


def _sample_name(header: str, known: set[str]) -> str:
    """featureCounts heads a column with the path of its alignment file. Case counts only between samples."""
    if header in known:
        return header
    stem = re.sub(r"(\.sorted)?\.(bam|sam|cram)$", "", PurePosixPath(header.replace("\\", "/")).name)
    if stem in known:
        return stem
    alike = [name for name in known if name.casefold() == stem.casefold()]
    return alike[0] if len(alike) == 1 else header


def _design(samples: pd.DataFrame, formula: str) -> pd.DataFrame:
    import formulaic

    try:
        design = formulaic.model_matrix(formula, samples, context={}, na_action="raise")
    except Exception as error:  # A formula is code, so it can raise anything.
        reason = str(error).splitlines()[0] if str(error) else type(error).__name__
        raise DataError(
            f"Cannot make a design from {formula!r}: {reason} The samples have the columns "
            f"{listing(samples, 20)}."
        ) from error
    if not isinstance(design, pd.DataFrame):
        raise DataError(
            f"The formula {formula!r} must have nothing before the ~, as in '~ genotype + batch'."
        )
    return pd.DataFrame(design.to_numpy(dtype=float), samples.index, list(design.columns))
