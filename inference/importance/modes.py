"""Look for every mode of a posterior, by climbing from many places."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from scipy.spatial import distance

from ..core.newton import ROUGH, Peak, climb, derivatives
from ..engines.settings import CannotSample
from .mixture import Mixture
from .surface import Surface

SCATTERED = 512
BLOCK = 2048
MOST_CLIMBS, CLIMBS_PER_PARAMETER = 24, 4
MOST_MODES = 6
NEGLIGIBLE = 15.0
"""How far below the greatest log mass a mode is ignored."""
LEAST_CURVATURE = 0.5
"""In units of the prior's width, so that a flat direction is about as wide as the prior."""
SAME_MODE = 1.0
"""The squared distance, in standard deviations, within which two peaks are one."""
DEGREES = 7.0
QUARTILES_OF_NORMAL = 1.349


@dataclass(frozen=True)
class Modes:
    """A component at each mode, with its approximate mass, greatest first; and one as wide as the prior."""

    peaks: Mixture
    prior: Mixture

    @property
    def width(self) -> np.ndarray:
        """Of the prior, along each axis."""
        return np.sqrt(self.prior.scatter[0].diagonal())


def log_density(surface: Surface, points: np.ndarray) -> np.ndarray:
    """Minus infinity wherever a formula has broken down."""
    with np.errstate(all="ignore"):
        blocks = [
            surface.log_density(points[first : first + BLOCK]) for first in range(0, len(points), BLOCK)
        ]
    values = np.concatenate(blocks)
    return np.where(np.isfinite(values), values, -np.inf)


def find_modes(surface: Surface, rng: np.random.Generator) -> Modes:
    with np.errstate(all="ignore"):
        scattered, hints = (_finite(each) for each in (surface.scattered(SCATTERED, rng), surface.hints(rng)))
    heights = log_density(surface, scattered) if len(scattered) else np.empty(0)
    if not np.isfinite(heights).any():
        raise CannotSample("it found no point with a finite density")
    low, centre, high = np.quantile(scattered, [0.25, 0.5, 0.75], axis=0)
    width = np.where(high > low, (high - low) / QUARTILES_OF_NORMAL, 1.0)

    starts = np.vstack([scattered[_promising(scattered, heights)], hints])
    peaks = climb(
        lambda scores: log_density(surface, centre + width * scores), (starts - centre) / width, ROUGH
    )
    points = centre + width * np.array([peak.point for peak in peaks])
    with np.errstate(all="ignore"):  # A climb may end on a spike that only an approximation has.
        heights = np.array([peak.value for peak in peaks]) - surface.errors(points)
    found = [
        Peak(point, height, peak.information / np.outer(width, width), peak.finite)
        for point, height, peak in zip(points, heights, peaks, strict=True)
        if np.isfinite(height)
    ]
    if not found:
        raise CannotSample("it found no mode")
    return Modes(_distinct(found, width), Mixture.single(centre, np.diag(width**2), DEGREES))


def _finite(points: np.ndarray) -> np.ndarray:
    return points[np.isfinite(points).all(axis=1)]


def _promising(points: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Some of the highest points, and those furthest from any higher one, which likely lie on other hills."""
    count = min(CLIMBS_PER_PARAMETER * points.shape[1], MOST_CLIMBS)
    ranked = np.argsort(-heights)[: np.isfinite(heights).sum()]
    # By ranks, a point in a long tail is not far from everything.
    places = points[ranked].argsort(axis=0).argsort(axis=0)
    distances = distance.squareform(distance.pdist(places, "sqeuclidean"))
    to_higher = np.where(np.tri(len(ranked), k=-1, dtype=bool), distances, np.inf).min(axis=1)
    to_higher[: count // 4] = np.inf
    return ranked[np.argsort(-to_higher)[:count]]


def _laplace(point: np.ndarray, information: np.ndarray, width: np.ndarray) -> Mixture:
    """The component with that curvature, but no wider than about the prior's `width`."""
    units = np.outer(width, width)
    curvatures, axes = np.linalg.eigh(
        information * units if np.isfinite(information).all() else np.eye(len(point))
    )
    curvatures = np.maximum(np.abs(curvatures), LEAST_CURVATURE)
    curvatures = np.maximum(curvatures, 1e-12 * curvatures.max())  # So that rounding leaves a valid scatter.
    return Mixture.single(point, (axes / curvatures) @ axes.T * units, DEGREES)


def local_form(surface: Surface, point: np.ndarray, height: float, modes: Modes) -> Mixture:
    """A component with the posterior's own curvature at `point`, which shows the way that a ridge runs."""
    steps = 0.02 * np.linalg.inv(modes.peaks.scatter[0]).diagonal() ** -0.5
    with np.errstate(all="ignore"):
        _, information = derivatives(
            partial(log_density, surface), point[None], np.array([height]), steps[None]
        )
    return _laplace(point, information[0], modes.width)


def _distinct(peaks: list[Peak], width: np.ndarray) -> Mixture:
    modes: list[tuple[float, Mixture]] = []
    for peak in sorted(peaks, key=lambda peak: -peak.value):
        if all(form.squared_distances(peak.point[None]).item() > SAME_MODE for _, form in modes):
            form = _laplace(peak.point, peak.information, width)
            modes.append((peak.value + np.linalg.slogdet(form.scatter[0])[1] / 2, form))
    modes = sorted(modes, key=lambda mode: -mode[0])[:MOST_MODES]
    modes = [mode for mode in modes if mode[0] > modes[0][0] - NEGLIGIBLE]
    shares = special.softmax([log_mass for log_mass, _ in modes])
    return Mixture.joined([(share, form) for share, (_, form) in zip(shares, modes, strict=True)])
