"""Events with their marks."""

from dataclasses import dataclass
from typing import Any, Literal

import matplotlib.dates as mdates
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.typing import ColorType

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.events import categories, category_codes, mark_kind, mark_names
from mpxr.plot import colours
from mpxr.plot.categories import commonest_first
from mpxr.plot.colour_bars import add_colour_bar
from mpxr.plot.curves import add_rug
from mpxr.plot.figures import RASTERISED_FROM, add_legend, axes_for, set_title, style_chart
from mpxr.plot.frames import Frame, frames_for
from mpxr.plot.labels import axis_label, literal
from mpxr.plot.layers import ABOVE_OUTLINE, dot_area, draw_survey_of
from mpxr.plot.options import Coastlines, GivenAxes
from mpxr.plot.scales import Kind, choose_norm

Mark = str | Literal[False]
Style = dict[str, Any]  # for `Axes.scatter`

_MOST_NAMED = 12  # categories
_NAMED_OF_MANY = 7
_NOT_RECORDED = "not recorded"


@dataclass(frozen=True)
class _Group:
    """The events that one entry of a legend stands for."""

    name: str
    members: np.ndarray
    colour: ColorType

    @property
    def size(self) -> int:
        return int(self.members.sum())


def draw_events(
    events: xr.Dataset, mark: Mark | None, ax: GivenAxes, *, coastlines: Coastlines = None, **style: Any
) -> Axes:
    """`mark=None` takes the first mark, if there is one, and `False` none."""
    domain, count = Domain.from_dataset(events), events.sizes["event"]
    mark = _choose_mark(events, domain, mark)
    is_many = count > RASTERISED_FROM
    style = _over(style, s=dot_area(count), linewidths=0, rasterized=is_many, zorder=ABOVE_OUTLINE, gid="events")
    if domain.space:
        (frame,) = frames_for(events, ax, coastlines=coastlines)
        drawn = frame.ax
        if not draw_survey_of(frame, events):
            _draw_on_map(frame, events, mark, _over(style, transform=frame.transform))
    elif coastlines:
        raise InputError("These events have times but no x and y, so there is no map to put coastlines on.")
    else:
        (drawn,) = axes_for(ax)
        _draw_in_time(drawn, events, domain, mark, style)
    title = events.attrs.get("title")
    set_title(drawn, literal(f"{title} ({count:,} events)" if title else f"{count:,} events"))
    return drawn


def _over(style: Style, **defaults: object) -> Style:
    """The user's style, laid over ours."""
    return defaults | style


def _choose_mark(events: xr.Dataset, domain: Domain, mark: Mark | None) -> Mark:
    """On a map, the time can colour the events as a mark does."""
    if mark is None:
        mark = next(iter(mark_names(events)), "time" if domain.clock else False)
    if mark == "time" and domain.clock:
        return "time" if domain.space else False
    if mark is not False:
        mark_kind(events, mark)  # refuses a name that is no mark
    return mark


def _draw_on_map(frame: Frame, events: xr.Dataset, mark: Mark, style: Style) -> None:
    x, y = frame.view.project(events["x"].values, events["y"].values)
    if mark is False:
        frame.ax.scatter(x, y, **_over(style, color=colours.INK))
    elif mark != "time" and mark_kind(events, mark) == "categorical":
        _scatter_by_group(frame.ax, x, y, _groups(events, mark), literal(mark), style)
    else:
        _scatter_by_value(frame.ax, x, y, events[mark], style)


def _groups(events: xr.Dataset, mark: str) -> list[_Group]:
    """One for each category. Of many, the rare ones share a group."""
    names, codes = categories(events, mark), category_codes(events, mark)
    is_recorded = codes >= 0
    room = _MOST_NAMED if len(names) <= _MOST_NAMED else _NAMED_OF_MANY
    named = np.sort(commonest_first(events, mark)[:room])
    palette = colours.distinct(len(named))
    groups = [_Group(literal(names[code]), codes == code, colour) for code, colour in zip(named, palette, strict=True)]
    rest = [
        _Group(f"{len(names) - len(named)} others", is_recorded & ~np.isin(codes, named), colours.GREY),
        _Group(_NOT_RECORDED, ~is_recorded, colours.PALE_GREY),
    ]
    return groups + [group for group in rest if group.size]


def _scatter_by_group(ax: Axes, x: np.ndarray, y: np.ndarray, groups: list[_Group], title: str, style: Style) -> None:
    # The rarest are drawn last, so that they are not buried.
    for group in sorted(groups, key=lambda group: -group.size):
        ax.scatter(x[group.members], y[group.members], **_over(style, color=group.colour, label=group.name))
    entries = {
        f"{group.name} ({group.size:,})": Line2D([], [], marker="o", linestyle="", color=group.colour)
        for group in groups
    }
    add_legend(ax, entries, beside=True, title=title)


def _scatter_by_value(ax: Axes, x: np.ndarray, y: np.ndarray, mark: xr.DataArray, style: Style) -> None:
    limits = {name: style.pop(name, None) for name in ("vmin", "vmax")}
    is_date = mark.dtype.kind == "M"
    values = mdates.date2num(mark.values) if is_date else mark.values.astype(float)
    known = np.isfinite(values)
    if not known.all():
        plain = {name: value for name, value in style.items() if name not in ("cmap", "norm")}
        ax.scatter(x[~known], y[~known], **_over(plain, color=colours.PALE_GREY, label=_NOT_RECORDED))
        ax.legend(frameon=False, fontsize="small")
    if not known.any():
        return
    norm = choose_norm(values, Kind.MEASUREMENT, "linear" if is_date else None, **limits)
    dots = ax.scatter(x[known], y[known], c=values[known], **_over(style, cmap=colours.VALUES, norm=norm))
    bar = add_colour_bar(dots, [ax], values, axis_label(mark))
    if is_date:
        bar.locator = mdates.AutoDateLocator()
        bar.formatter = mdates.ConciseDateFormatter(bar.locator)


def _draw_in_time(ax: Axes, events: xr.Dataset, domain: Domain, mark: Mark, style: Style) -> None:
    times = events["time"].values
    starts, ends = domain.from_clock(np.asarray(domain.period)).T
    if mark is False:
        _draw_running_count(ax, times, starts[0], ends[-1])
        label = "events so far"
    elif mark_kind(events, mark) == "categorical":
        _draw_rows_of_ticks(ax, times, _groups(events, mark))
        label = literal(mark)
    else:
        ax.scatter(times, events[mark].values, **_over(style, color=colours.BLUE, clip_on=False))
        label = axis_label(events[mark])
    for gap_start, gap_end in zip(ends[:-1], starts[1:], strict=True):
        ax.axvspan(gap_start, gap_end, color=colours.GREY, alpha=0.2, linewidth=0, gid="not watched")
    ax.set_xlim(starts[0], ends[-1])
    style_chart(ax, axis_label(events["time"]), label)


def _draw_running_count(ax: Axes, times: np.ndarray, start: np.generic, end: np.generic) -> None:
    steps = np.concatenate([[start], np.sort(times), [end]])
    ax.step(steps, np.minimum(np.arange(steps.size), times.size), where="post", color=colours.BLUE)
    ax.set_ylim(bottom=0)
    add_rug(ax, times)


def _draw_rows_of_ticks(ax: Axes, times: np.ndarray, groups: list[_Group]) -> None:
    for row, group in enumerate(groups):
        ax.plot(times[group.members], np.full(group.size, row), "|", color=group.colour, markersize=12)
    ax.set_yticks(range(len(groups)), [group.name for group in groups])
    ax.set_ylim(len(groups) - 0.5, -0.5)
