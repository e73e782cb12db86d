"""From counts to log expression with precision weights (Robinson and Oshlack 2010; Law et al. 2014)."""

from itertools import compress

import numpy as np
import pandas as pd

from ..errors import DataError, counted
from .containers import Counts, Expression
from .matrices import FEWEST_GENES

RATIO_TRIM, LEVEL_TRIM = 0.3, 0.05
SPAN = 0.5
LEAST_READS, LEAST_TOTAL = 10, 15
LARGE_GROUP, SHARE_BEYOND = 10, 0.7
"""Of a group's samples beyond the first ten, this share must express a gene."""
ROUNDING = 1e-9
MOST_FAINT = 0.1
EMPTY_QUARTILE, NEGLIGIBLE_RATIO = 1e-20, 1e-6
"""As in edgeR's TMM."""
LEAST_ROOT_SD = 1e-6


def _require_counts(counts: Counts) -> None:
    if not isinstance(counts, Counts):
        raise DataError(f"Expected Counts, not {type(counts).__name__}. See read_counts.")


def expressed(counts: Counts) -> Counts:
    """The genes with enough reads to judge, by the rule of edgeR's `filterByExpr`.

    A gene is kept if it has 10 reads, at the median depth, in as many samples as the design's smallest group
    has, and 15 reads in all. Filter before `voom`: genes with a read or two follow the depth of the samples.

    Args:
        counts: The counts of all genes.

    Returns:
        The counts of those kept.

    Examples:
        >>> data.expressed(data.Counts([[50, 60, 70, 80], [0, 1, 0, 2]], np.ones((4, 1)))).values.shape
        (1, 4)
    """
    _require_counts(counts)
    if not (kept := _has_enough_reads(counts.values, counts.design)).any():
        raise DataError("No gene has enough reads to judge. Check that these are raw counts.")
    return _only(counts, kept, "with too few reads")


def _has_enough_reads(reads: np.ndarray, design: np.ndarray) -> np.ndarray:
    """By the rule of edgeR's `filterByExpr` (Chen, Lun and Smyth 2016), for each gene."""
    with_intercept = np.column_stack([np.ones(len(design)), design])
    leverage = np.diag(with_intercept @ np.linalg.pinv(with_intercept, rcond=ROUNDING))
    smallest_group = 1 / leverage.max()
    needed = min(smallest_group, LARGE_GROUP + SHARE_BEYOND * (smallest_group - LARGE_GROUP))
    depth = reads.sum(axis=0)
    is_seen = reads * np.median(depth) >= LEAST_READS * depth
    return (is_seen.sum(axis=1) >= needed - ROUNDING) & (reads.sum(axis=1) >= LEAST_TOTAL - ROUNDING)


def _only(counts: Counts, kept: np.ndarray, why: str) -> Counts:
    if kept.all():
        return counts
    fewer = counts.replaced(values=counts.values[kept], genes=tuple(compress(counts.genes, kept)))
    left_out = f"{counted((~kept).sum(), 'gene')} {why}"
    return fewer.as_read(counts.reading and counts.reading.leaving_out(left_out))


def tmm(counts: Counts) -> pd.Series:
    """Each sample's trimmed mean of M-values: a factor for its library size, with geometric mean 1.

    Args:
        counts: The counts.

    Returns:
        The factors, by sample.

    Examples:
        >>> round(float(data.tmm(data.simulated_hybrids(200)).prod()), 6)
        1.0
    """
    _require_counts(counts)
    reads = counts.values[counts.values.any(axis=1)].T
    sizes = reads.sum(axis=1)
    quartiles = np.quantile(reads, 0.75, axis=1) / sizes
    if np.median(quartiles) < EMPTY_QUARTILE:
        reference = np.sqrt(reads).sum(axis=1).argmax()
    else:
        reference = np.abs(quartiles - quartiles.mean()).argmin()
    logs = np.array([_trimmed_log_ratio(sample, reads[reference]) for sample in reads])
    return pd.Series(2 ** (logs - logs.mean()), pd.Index(counts.samples, name="sample"), name="tmm")


def _trimmed_log_ratio(sample: np.ndarray, reference: np.ndarray) -> float:
    size, reference_size = sample.sum(), reference.sum()
    both = (sample > 0) & (reference > 0)
    sample, reference = sample[both], reference[both]
    ratio = np.log2((sample / size) / (reference / reference_size))
    level = (np.log2(sample / size) + np.log2(reference / reference_size)) / 2
    if not both.any() or np.abs(ratio).max() < NEGLIGIBLE_RATIO:
        return 0.0
    kept = _central(ratio, RATIO_TRIM) & _central(level, LEVEL_TRIM)
    variance = (size - sample) / size / sample + (reference_size - reference) / reference_size / reference
    return float(np.average(ratio[kept], weights=1 / variance[kept])) if kept.any() else 0.0


def _central(values: np.ndarray, trim: float) -> np.ndarray:
    """Whose rank, averaged over ties, is outside both trimmed tails."""
    cut = int(len(values) * trim)
    edges = [cut, len(values) - 1 - cut]
    low, high = np.partition(values, edges)[edges]
    kept = (values > low) & (values < high)
    for edge in (low, high):
        tied = values == edge
        mean_rank = (values < edge).sum() + (tied.sum() + 1) / 2
        if cut + 1 <= mean_rank <= len(values) - cut:
            kept |= tied
    return kept


def _library_sizes(counts: Counts) -> np.ndarray:
    return counts.values.sum(axis=0) * tmm(counts).to_numpy() + 1


def _as_expression(counts: Counts, sizes: np.ndarray) -> Expression:
    values = np.log2((counts.values + 0.5) / sizes * 1e6)
    return Expression.from_contents(**counts.contents() | {"values": values, "weights": np.ones_like(values)})


def log_cpm(counts: Counts) -> Expression:
    """log2 of counts per million, with TMM library sizes and equal weights.

    Args:
        counts: The counts.

    Returns:
        The log expression. `voom` adds the weights that counts call for.

    Examples:
        >>> data.log_cpm(data.simulated_hybrids(200)).values.shape
        (200, 16)
    """
    _require_counts(counts)
    return _as_expression(counts, _library_sizes(counts))


def smooth(x: np.ndarray, y: np.ndarray, span: float) -> tuple[np.ndarray, np.ndarray]:
    """Cleveland's LOWESS with R's settings: the sorted x, and the curve there."""
    from statsmodels.nonparametric.smoothers_lowess import lowess

    with np.errstate(all="ignore"):
        curve = lowess(y, x, frac=span, it=3, delta=0.01 * np.ptp(x))
    return curve[:, 0], curve[:, 1]


def voom(counts: Counts, *, keep_all: bool = False) -> Expression:
    """log2 counts per million, each weighted by the inverse of the variance usual at its fitted count.

    Genes without a single read are left out. If over a tenth of the rest have too few reads to judge, the
    counts are refused: use `expressed` first.

    Args:
        counts: The counts.
        keep_all: Whether to keep such faint genes all the same, as limma's `voom` does.

    Returns:
        The log expression with its weights, ready for a gene model or `limma`.

    Examples:
        >>> expression = data.voom(data.expressed(data.simulated_hybrids(200)))
        >>> expression.weights.shape == expression.values.shape
        True
    """
    _require_counts(counts)
    counts = _only(counts, counts.values.sum(axis=1) > 0, "without a read")
    if len(counts.genes) < FEWEST_GENES:
        raise DataError(
            f"voom learns the variance from the genes, and needs at least {FEWEST_GENES}. Use log_cpm."
        )
    if not keep_all and (faint := ~_has_enough_reads(counts.values, counts.design)).mean() > MOST_FAINT:
        raise DataError(
            f"{faint.sum():,} of {len(faint):,} genes have too few reads to judge. Where the samples differ "
            "in depth, such genes are listed falsely. Use voom(expressed(counts)), or pass keep_all=True."
        )
    sizes = _library_sizes(counts)
    expression = _as_expression(counts, sizes)
    log_millions = np.log2(sizes / 1e6)
    fitted = expression.values @ (counts.design @ np.linalg.pinv(counts.design))
    samples, coefficients = counts.design.shape
    variance = ((expression.values - fitted) ** 2).sum(axis=1) / (samples - coefficients)
    level, root_sd = smooth(expression.values.mean(axis=1) + log_millions.mean(), variance**0.25, SPAN)
    if not np.all(root_sd > LEAST_ROOT_SD):
        raise DataError(
            "The samples show no noise at some levels, so voom cannot weight them. Are some "
            "duplicates? Or use log_cpm."
        )
    weights = np.interp(fitted + log_millions, level, root_sd) ** -4
    return expression.replaced(weights=weights).as_read(counts.reading)
