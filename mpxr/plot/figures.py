"""Figures and axes: make them, or check those that the user brought."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib.dates as mdates
import numpy as np
from matplotlib.axes import Axes

from mpxr._errors import InputError

CHART = (6.4, 3.8)
SMALL_CHART = (3.4, 2.7)


def axes_for(
    ax: Any, count: int = 1, size: tuple[float, float] = CHART, columns: int = 3, **subplot: Any
) -> list[Axes]:
    """The user's axes, or a new figure with `count` panels of `size` inches."""
    if ax is not None:
        given = list(np.ravel(np.asarray(ax, object)))
        if len(given) < count or not all(isinstance(each, Axes) for each in given):
            raise InputError(
                f"This picture needs {count} Matplotlib axes, but ax= holds {len(given)} "
                f"{type(given[0]).__name__ if given else 'items'}. Give {count}, or leave ax= out for a new figure."
            )
        return given[:count]
    import matplotlib.pyplot as plt  # only for a new figure, so that servers can bring their own

    rows = math.ceil(count / columns)
    columns = math.ceil(count / rows)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="compressed")
    return [figure.add_subplot(rows, columns, index + 1, **subplot) for index in range(count)]


@contextmanager
def drawn_off_screen(draw: Callable[[], Any]) -> Iterator[Any]:
    """For commands: the figure that `draw` makes, with no window opened, and closed afterwards."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    figure = np.ravel(draw())[0].figure
    try:
        yield figure
    finally:
        plt.close(figure)


def returned(axes: list[Axes]) -> Any:
    """As `plt.subplots` does: one Axes, or an array of them."""
    return axes[0] if len(axes) == 1 else np.array(axes, object)


def set_title(ax: Axes, text: str) -> None:
    ax.set_title(text, fontsize="medium", y=1.0)


def style_chart(ax: Axes, xlabel: str, ylabel: str, title: str = "") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if title:
        set_title(ax, title)
    if isinstance(locator := ax.xaxis.get_major_locator(), mdates.AutoDateLocator):
        ax.xaxis.set_major_formatter(mdates.ConciseDateFormatter(locator))


def add_legend(ax: Axes, entries: dict[str, Any], *, beside: bool = False, title: str | None = None) -> None:
    where: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "borderaxespad": 0} if beside else {}
    ax.legend(list(entries.values()), list(entries), frameon=False, fontsize="small", title=title, **where)
