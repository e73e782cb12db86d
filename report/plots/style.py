"""The look that all plots share. It is set on each figure, never in matplotlib's global settings."""

import io
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogFormatterSciNotation, MaxNLocator
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from ...inference.core.draws import median_and_interval
from ...inference.core.fit import Fit
from ...inference.questions.arguments import ExtrapolationWarning
from ...inference.questions.prior_share import unqualified
from ..wording import LEVEL

# Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
PALETTE = (BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY)
INK, GREY = "#222222", "#999999"
KEY_WIDTH, LETTER_WIDTH, LEGEND_DROP = 0.5, 0.065, 0.5
"""In inches."""
LEAST_PLAIN, MOST_PLAIN = 1e-4, 1e6
WIDE_RATIO = 30
Options = ParamSpec("Options")
Drawn = TypeVar("Drawn")


class Overview(Figure):
    """A figure that a notebook shows once, also when it is a cell's value."""

    def png(self, dpi: int = 100) -> bytes:
        image = io.BytesIO()
        self.savefig(image, format="png", dpi=dpi)
        return image.getvalue()

    def _ipython_display_(self) -> None:
        from IPython.display import Image, display

        plt.close(self)
        display(Image(self.png()))


@contextmanager
def quietly() -> Iterator[None]:
    """A plot shows for itself how wide a band is, and where the data end."""
    with unqualified():
        warnings.simplefilter("ignore", ExtrapolationWarning)
        yield


def by_formulas(
    plot: Callable[Concatenate[Any, Options], Drawn],
) -> Callable[Concatenate[Any, Options], Drawn]:
    """For a plot of a fit's answers. That of a plain model gives way to the fit that answers for it."""

    @wraps(plot)
    def of_any_fit(fit: Any, *arguments: Options.args, **options: Options.kwargs) -> Drawn:
        with quietly():
            return plot(fit.answering if isinstance(fit, Fit) else fit, *arguments, **options)

    return of_any_fit


def new_figure(width: float, height: float) -> Overview:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=Overview)


def axes(ax: Axes | None, title: str, xlabel: str, ylabel: str, height: float = 4.6) -> Axes:
    """`ax`, or new axes, titled and labelled."""
    ax = new_figure(6.8, height).add_subplot() if ax is None else ax
    ax.set_title(literal(title), loc="left", fontsize=11, fontweight="bold")
    ax.set(xlabel=literal(xlabel), ylabel=literal(ylabel), axisbelow=True)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(color="#E8E8E8", linewidth=0.7)
    return ax


def with_legend(ax: Axes, **options: Any) -> Axes:
    """Below the axes and their label, where it can cover nothing, if the figure will make room there."""
    figure = ax.figure.figure
    if figure.get_layout_engine() is None:
        ax.legend(fontsize=9, **options)
        return ax
    labels = ax.get_legend_handles_labels()[1]
    entry_width = KEY_WIDTH + LETTER_WIDTH * max(map(len, labels), default=0)
    columns = max(int(ax.bbox.width / figure.dpi / entry_width), 1)
    below = ax.transAxes + ScaledTranslation(0, -LEGEND_DROP, figure.dpi_scale_trans)
    place = {"loc": "upper left", "bbox_to_anchor": (0, 0), "bbox_transform": below, "borderaxespad": 0}
    ax.legend(frameon=False, fontsize=9, ncols=columns, columnspacing=1.2, **place, **options)
    return ax


def shade(ax: Axes, x: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str, **look: Any) -> None:
    ax.fill_between(x, low, high, **{"color": colour, "alpha": 0.2, "linewidth": 0, **look})


def band(ax: Axes, x: np.ndarray, draws: np.ndarray, colour: str, label: str | None) -> None:
    """The median of draws by x, in its 90% band."""
    middle, low, high = median_and_interval(draws, LEVEL, axis=0)
    shade(ax, x, low, high, colour)
    ax.plot(x, middle, color=colour, label=label)


def flat(draws: xr.DataArray) -> np.ndarray:
    """As draws by elements."""
    return draws.to_numpy().reshape(draws.sizes["chain"] * draws.sizes["draw"], -1)


def plain_numbers(axis: Axis, integer: bool = False, most: int = 5) -> None:
    axis.set_major_locator(MaxNLocator(most, steps=[1, 2, 5, 10], integer=integer, min_n_ticks=min(most, 3)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:,.6g}"))


class _PlainLogLabels(LogFormatterSciNotation):
    """Labels the same ticks as matplotlib would, but as ordinary numbers where those are short."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        low, high = np.sort(self.axis.get_view_interval())
        is_short = low >= LEAST_PLAIN and high <= MOST_PLAIN
        return f"{x:,.7g}" if label and is_short else label


def log_scale(axis: Axis) -> None:
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    axis.set_major_formatter(_PlainLogLabels())
    axis.set_minor_formatter(_PlainLogLabels())


def is_wide(low: float, high: float) -> bool:
    """Whether a range reads better on a log scale."""
    return high > WIDE_RATIO * low > 0


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def age_label(unit: str | None, quantity: str = "Age") -> str:
    return f"{quantity} ({unit})" if unit else quantity


def one(unit: str | None) -> str:
    return unit.removesuffix("s") if unit else "unit of age"


def require(value: object, kind: type, description: str) -> None:
    if not isinstance(value, kind):
        raise TypeError(f"This plot takes {description}, not {type(value).__name__}.")
