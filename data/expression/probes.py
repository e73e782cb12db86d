"""From the probes of an oligonucleotide array to one value per probe set (Chen 2004, section 5.3)."""

import numpy as np
import pandas as pd
from scipy import special

from ..errors import DataError, listing
from .matrices import aligned, labelled, refuse_cells
from .normalisation import equal_quantiles

METHODS = ("rma", "mas5", "li-wong")
DENSITY_POINTS = 2**14
FEWEST_PROBES = 10
NORMAL_IQR = 1.34
POLISH_ROUNDS, LEAST_GAIN = 10, 0.01
BIWEIGHT_REACH, BIWEIGHT_EPSILON = 5, 1e-4
CONTRAST_TAU, SCALE_TAU, LEAST_SIGNAL = 0.03, 10, 2.0**-20
"""The settings of MAS 5."""


def summarise_probes(pm: pd.DataFrame, mm: pd.DataFrame | None = None, method: str = "rma") -> pd.DataFrame:
    """Turn the intensities of a microarray's probes into one value for each probe set.

    Args:
        pm: The perfect matches, probes by samples. The index names each probe's set.
        mm: The mismatches, row for row. "mas5" and "li-wong" need them.
        method: "rma" takes off the background, equalises quantiles and median-polishes. "mas5" (Tukey's
            biweight) and "li-wong" (a rank-one fit) do not normalise.

    Returns:
        log2 expression, probe sets by samples.

    Examples:
        >>> intensities = np.random.default_rng(0).lognormal(6, 1, (200, 3))
        >>> data.summarise_probes(pd.DataFrame(intensities, np.arange(200) // 10)).shape
        (20, 3)
    """
    if method not in METHODS or not isinstance(pm, pd.DataFrame):
        raise DataError(f"Give the perfect matches as a DataFrame, and a method among {listing(METHODS)}.")
    perfect = _intensities(pm, "perfect matches")
    if method == "rma":
        signal = np.column_stack([_without_background(sample) for sample in perfect.to_numpy().T])
        layers = [np.log2(equal_quantiles(signal))]
    elif not isinstance(mm, pd.DataFrame) or not mm.index.equals(pm.index):
        raise DataError(
            f"{method} needs the mismatches, with the same rows in the same order as the perfect matches."
        )
    else:
        mismatch = _intensities(mm, "mismatches")
        mismatch = aligned(mismatch.T, perfect.columns, "mismatches", "sample", by_name=True)
        layers = [perfect.to_numpy(), mismatch.to_numpy().T]
    codes, sets = pd.factorize(pm.index, use_na_sentinel=False)
    order = np.argsort(codes, kind="stable")
    sizes = np.bincount(codes)
    firsts = sizes.cumsum() - sizes
    summarise = {"rma": _median_polish, "mas5": _mas5, "li-wong": _li_wong}[method]
    summaries = np.empty((len(sets), pm.shape[1]))
    for size in np.unique(sizes):
        rows = order[firsts[sizes == size, None] + np.arange(size)]
        summaries[sizes == size] = summarise(np.array([layer[rows] for layer in layers]))
    if method == "li-wong":
        summaries = np.log2(np.maximum(summaries, 1))
    return pd.DataFrame(summaries, pd.Index(sets, name="gene"), pm.columns)


def _intensities(table: pd.DataFrame, name: str) -> pd.DataFrame:
    numbers = labelled(table.reset_index(drop=True), name, "probe", "sample")
    refuse_cells(numbers, numbers.to_numpy() <= 0, name, "an intensity must be positive, and not a log.")
    return numbers


def _mode(values: np.ndarray) -> float:
    """Of an Epanechnikov kernel density with Silverman's bandwidth."""
    if len(values) < FEWEST_PROBES or np.ptp(values) == 0:
        raise DataError(
            "RMA learns the background from a whole array, and these probes are too few or too alike."
        )
    lower_quartile, upper_quartile = np.quantile(values, [0.25, 0.75])
    robust_sd = (upper_quartile - lower_quartile) / NORMAL_IQR
    bandwidth = 0.9 * min(values.std(ddof=1), robust_sd or np.inf) * len(values) ** -0.2
    margin = 3 * bandwidth
    grid, step = np.linspace(values.min() - margin, values.max() + margin, DENSITY_POINTS, retstep=True)
    place, fraction = np.divmod((values - grid[0]) / step, 1)
    neighbours = np.append(place, place + 1).astype(int)
    masses = np.bincount(neighbours, np.append(1 - fraction, fraction), DENSITY_POINTS)
    reach = np.sqrt(5) * bandwidth / step
    kernel = 1 - (np.arange(-int(reach), int(reach) + 1) / reach) ** 2
    return grid[np.convolve(masses, kernel, "same").argmax()]


def _without_background(sample: np.ndarray) -> np.ndarray:
    """The expected signal, if an intensity is an exponential signal plus normal noise (Irizarry et al.
    2003).
    """
    level = _mode(sample[sample < _mode(sample)])
    below = sample[sample < level] - level
    sd = np.sqrt(2 * (below**2).sum() / max(len(below) - 1, 1))
    score = (sample - level) / sd - sd / _mode(sample[sample > level] - level)
    return sd * (score + np.sqrt(2 / np.pi) / special.erfcx(-score / np.sqrt(2)))


def _median_polish(layers: np.ndarray) -> np.ndarray:
    """Tukey's, for each set of probes by samples, until it gains less than 1% or for ten rounds."""
    residuals = layers[0].copy()
    n_sets, n_probes, n_samples = residuals.shape
    probes, samples = np.zeros((n_sets, n_probes)), np.zeros((n_sets, n_samples))
    earlier = np.zeros(n_sets)
    active = np.ones(n_sets, dtype=bool)
    for _ in range(POLISH_ROUNDS):
        for axis, effects in [(2, probes), (1, samples)]:
            shift = np.median(residuals, axis=axis) * active[:, None]
            residuals -= np.expand_dims(shift, axis)
            effects += shift
        total = np.abs(residuals).sum(axis=(1, 2))
        active &= np.abs(total - earlier) >= LEAST_GAIN * total
        earlier = total
    return samples + np.median(probes, axis=1, keepdims=True)


def _biweight(values: np.ndarray) -> np.ndarray:
    """Tukey's one-step biweight over the probes."""
    distance = values - np.median(values, axis=1, keepdims=True)
    spread = np.median(np.abs(distance), axis=1, keepdims=True)
    scaled = distance / (BIWEIGHT_REACH * spread + BIWEIGHT_EPSILON)
    return np.average(values, axis=1, weights=np.maximum(1 - scaled**2, 0) ** 2)


def _mas5(layers: np.ndarray) -> np.ndarray:
    """A mismatch as bright as its perfect match is replaced by one with the set's typical ratio."""
    perfect, mismatch = layers
    typical = _biweight(np.log2(perfect / mismatch))[:, None]
    small = CONTRAST_TAU / (1 + np.abs(CONTRAST_TAU - typical) / SCALE_TAU)
    ideal = perfect / 2 ** np.where(typical > CONTRAST_TAU, typical, small)
    signal = perfect - np.where(mismatch < perfect, mismatch, ideal)
    return _biweight(np.log2(np.maximum(signal, LEAST_SIGNAL)))


def _li_wong(layers: np.ndarray) -> np.ndarray:
    """The least-squares index in PM - MM = index * affinity, where the squared affinities average 1."""
    affinities, strengths, indices = np.linalg.svd(layers[0] - layers[1], full_matrices=False)
    sign = np.where(affinities[:, :, 0].sum(axis=1) < 0, -1, 1)
    return (sign * strengths[:, 0])[:, None] * indices[:, 0] / np.sqrt(layers.shape[2])
