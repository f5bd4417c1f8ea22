"""Figures and axes: make them, or check those that the user brought."""

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

import matplotlib.dates as mdates
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from mpxr._errors import InputError
from mpxr.plot.colours import INK
from mpxr.plot.options import Drawn, GivenAxes
from mpxr.plot.ticks import write_in_full

if TYPE_CHECKING:
    from cartopy.crs import Projection

CHART = (6.4, 3.8)  # inches
SMALL_CHART = (3.4, 2.7)
_PADDING = 0.08  # inches round each panel
RASTERISED_FROM = 5000  # dots or ticks, which would make a PDF slow to open
REFERENCE_LINE: dict = {"color": INK, "linewidth": 0.6, "linestyle": "--"}


def listed(ax: GivenAxes) -> list[Axes]:
    return list(np.ravel(np.asarray(ax, object)))


def axes_for(
    ax: GivenAxes,
    count: int = 1,
    size: tuple[float, float] = CHART,
    columns: int = 3,
    projection: "Projection | None" = None,
) -> list[Axes]:
    """The user's axes, or a new figure with `count` panels of `size` inches, at most `columns` to a row."""
    if ax is not None:
        given = listed(ax)
        if len(given) < count or not all(isinstance(each, Axes) for each in given):
            raise InputError(
                f"This picture needs {count} Matplotlib axes, but ax= holds {len(given)} "
                f"{type(given[0]).__name__ if given else 'items'}. Give {count}, or leave ax= out for a new figure."
            )
        return given[:count]
    import matplotlib.pyplot as plt  # only for a new figure, so that servers can bring their own

    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    width, height = size
    layout = ConstrainedLayoutEngine(compress=True, h_pad=_PADDING, w_pad=_PADDING)
    figure = plt.figure(figsize=(width * columns, height * rows), layout=layout)
    return [figure.add_subplot(rows, columns, index + 1, projection=projection) for index in range(count)]


@contextmanager
def drawn_off_screen(draw: Callable[[], Drawn]) -> Iterator[Figure]:
    """For commands: the figure that `draw` makes, with no window opened, and closed afterwards."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = listed(draw())[0].figure
    assert isinstance(figure, Figure)
    try:
        yield figure
    finally:
        plt.close(figure)


def returned(axes: list[Axes]) -> Drawn:
    """As `plt.subplots` does: one Axes, or an array of them."""
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium", y=1.0)


def add_to_title(ax: Axes, note: str) -> None:
    set_title(ax, f"{ax.get_title()}\n({note})")


def style_chart(ax: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title:
        set_title(ax, title)
    write_in_full(ax.xaxis)
    write_in_full(ax.yaxis)
    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, mdates.AutoDateLocator):
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def add_legend(ax: Axes, entries: Mapping[str, Artist], *, beside: bool = False, title: str | None = None) -> None:
    where: dict = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0} if beside else {}
    ax.legend(list(entries.values()), list(entries), frameon=False, fontsize="small", title=title, **where)
