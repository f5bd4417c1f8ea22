"""Events with their marks."""

from typing import Any

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import categories, category_codes, mark_kind, mark_names
from mpxr.plot import colours
from mpxr.plot.curves import add_rug
from mpxr.plot.figures import add_legend, axes_for, set_title, style_chart
from mpxr.plot.frames import frames_for
from mpxr.plot.labels import axis_label, literal
from mpxr.plot.maps import dot_area

_MOST_NAMED = 12  # categories


def draw_events(events: xr.Dataset, mark: Any, ax: Any, *, coastlines: Any = False, **style: Any) -> list[Axes]:
    """`mark=None` takes the first mark, if there is one, and `False` none."""
    domain = Domain.from_dataset(events)
    if mark is None:
        mark = next(iter(mark_names(events)), "time" if domain.space and domain.clock else False)
    if mark is not False and not (mark == "time" and domain.clock):
        mark_kind(events, mark)  # refuses a name that is no mark
    count = events.sizes["event"]
    style = {"s": dot_area(count), "linewidths": 0, "rasterized": count > 5000, "zorder": 3.5, "gid": "events"} | style
    if domain.space:
        (frame,) = frames_for(events, ax, coastlines=coastlines)
        ax = frame.ax
        _scatter(ax, *frame.project(events["x"].values, events["y"].values), events, mark, frame.placed, style)
    elif coastlines:
        raise InputError("These events have times but no x and y, so there is no map to put coastlines on.")
    else:
        (ax,) = axes_for(ax)
        _in_time(ax, events, domain, False if mark == "time" else mark, style)
    title = events.attrs.get("title")
    set_title(ax, literal(f"{title} ({count:,} events)" if title else f"{count:,} events"))
    return [ax]


def _scatter(ax: Any, x: Any, y: Any, events: xr.Dataset, mark: Any, placed: Any, style: dict[str, Any]) -> None:
    style = {"transform": placed} | style
    if mark is False:
        ax.scatter(x, y, **{"color": colours.INK} | style)
    elif mark != "time" and mark_kind(events, mark) == "categorical":
        groups, entries = _groups(events, mark), {}
        # The rarest are drawn last, so that they are not buried.
        for name, (chosen, colour) in sorted(groups.items(), key=lambda group: -group[1][0].sum()):
            ax.scatter(x[chosen], y[chosen], **{"color": colour, "label": name} | style)
        for name, (chosen, colour) in groups.items():
            entries[f"{name} ({chosen.sum():,})"] = Line2D([], [], marker="o", linestyle="", color=colour)
        add_legend(ax, entries, beside=True, title=literal(mark))
    else:
        _by_value(ax, x, y, events[mark], style)


def _groups(events: xr.Dataset, mark: str) -> dict[str, tuple[np.ndarray, Any]]:
    """Which events each entry of the legend stands for, and its colour. Rare categories of many share one."""
    names, codes = categories(events, mark), category_codes(events, mark)
    sizes = np.bincount(codes[codes >= 0], minlength=len(names))
    named = np.sort(np.argsort(-sizes, kind="stable")[: len(names) if len(names) <= _MOST_NAMED else 7])
    groups = {
        literal(names[code]): (codes == code, colour)
        for code, colour in zip(named, colours.distinct(len(named)), strict=True)
    }
    rest = {
        f"{len(names) - len(named)} others": ((codes >= 0) & ~np.isin(codes, named), colours.GREY),
        "not recorded": (codes < 0, "#c8c8c8"),
    }
    return groups | {name: group for name, group in rest.items() if group[0].any()}


def _by_value(ax: Any, x: Any, y: Any, mark: xr.DataArray, style: dict[str, Any]) -> None:
    dated = mark.dtype.kind == "M"
    values = mdates.date2num(mark.values) if dated else mark.values.astype(float)
    known = np.isfinite(values)
    if not known.all():
        ax.scatter(x[~known], y[~known], **{"color": "#c8c8c8", "label": "not recorded"} | style)
        ax.legend(frameon=False, fontsize="small")
    if not known.any():
        return
    skewed = not dated and values[known].min() >= 0 and values[known].mean() > 2 * np.median(values[known])
    norm = colours.scale_for(values, from_zero=bool(skewed), vmin=style.pop("vmin", None), vmax=style.pop("vmax", None))
    shades = colours.visible(values[known], norm)
    dots = ax.scatter(x[known], y[known], c=shades, **{"cmap": colours.VALUES, "norm": norm} | style)
    bar = colours.add_colourbar(dots, [ax], values, axis_label(mark))
    if dated:
        bar.locator = mdates.AutoDateLocator()
        bar.formatter = mdates.ConciseDateFormatter(bar.locator)


def _in_time(ax: Any, events: xr.Dataset, domain: Domain, mark: Any, style: dict[str, Any]) -> None:
    times, spans = events["time"].values, domain.from_clock(np.asarray(domain.period))
    if mark is False:
        steps = np.concatenate([spans[0, :1], np.sort(times), spans[-1, 1:]])
        ax.step(steps, np.minimum(np.arange(steps.size), times.size), where="post", color=colours.BLUE)
        ax.set_ylim(bottom=0)
        add_rug(ax, times)
        label = "events so far"
    elif mark_kind(events, mark) == "categorical":
        groups = _groups(events, mark)
        for row, (chosen, colour) in enumerate(groups.values()):
            ax.plot(times[chosen], np.full(chosen.sum(), row), "|", color=colour, markersize=12)
        ax.set_yticks(range(len(groups)), list(groups))
        ax.set_ylim(len(groups) - 0.5, -0.5)
        label = literal(mark)
    else:
        ax.scatter(times, events[mark].values, **{"color": colours.BLUE, "clip_on": False} | style)
        label = axis_label(events[mark])
    for start, end in zip(spans[:-1, 1], spans[1:, 0], strict=True):
        ax.axvspan(start, end, color=colours.GREY, alpha=0.2, linewidth=0, gid="not watched")
    ax.set_xlim(spans[0, 0], spans[-1, 1])
    style_chart(ax, axis_label(events["time"]), label)
