"""Charts of a result: curves in credible bands, points with intervals, and one axis against another."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from mpxr._errors import InputError
from mpxr.plot import colours
from mpxr.plot.colour_bars import add_colour_bar
from mpxr.plot.estimates import Estimate, is_continuous
from mpxr.plot.figures import CHART, RASTERISED_FROM, REFERENCE_LINE, add_legend, axes_for, style_chart
from mpxr.plot.labels import axis_label, capital, place_text, selection_text
from mpxr.plot.options import GivenAxes
from mpxr.plot.scales import Kind, choose_norm

MOST_CURVES, MOST_INTERVALS = 12, 60
_MOST_POINTS, _MOST_PIXELS = 2000, 500  # along a curve, and along a side of an image
_MOST_NAMED_INSIDE = 5  # curves whose legend fits within the chart
_NO_EFFECT = {"coefficient": 0, "effect": 1, "relative_risk": 1}
_NEVER_NEGATIVE = ("intensity", "joint_intensity", "density", "probability", "cdf", "detection")
_ACROSS_FIRST = ("time", "x", "y")  # the axes that an image would rather have along its foot


def curve_dim(estimate: Estimate) -> Hashable | None:
    """The longest axis of numbers or dates."""
    dims = [dim for dim in estimate.dims if is_continuous(estimate.data, dim)]
    return max(dims, key=lambda dim: estimate.data.sizes[dim], default=None)


def _named_parts(estimate: Estimate, dims: list[Hashable]) -> list[tuple[str, Estimate]]:
    return [(place_text(part.data, dims) or str(index), part) for index, part in enumerate(estimate.split(dims))]


def _count_at_most(estimate: Estimate, dims: list[Hashable], limit: int, things: str) -> int:
    count = estimate.count_along(dims)
    if count > limit:
        raise InputError(
            f"{dims} would make {count:,} {things}, and the limit is {limit}. Select some with sel or isel."
        )
    return count


def draw_bands(estimate: Estimate, ax: GivenAxes, *, events: xr.Dataset | None = None, **line: Any) -> list[Axes]:
    """A curve in its band for each label of the other dimensions, over a rug of the events."""
    along = curve_dim(estimate)
    if along is None:
        raise InputError(f"{estimate.name!r} has no axis of numbers or dates to draw a curve along. Use .mpp.plot().")
    others = [dim for dim in estimate.dims if dim != along]
    count = _count_at_most(estimate, others, MOST_CURVES, "curves")
    estimate = estimate.computed({along: _MOST_POINTS})

    (chart,) = axes_for(ax)
    entries = _draw_curves(chart, estimate, along, others, line)
    if estimate.name in _NO_EFFECT:
        chart.axhline(_NO_EFFECT[estimate.name], **REFERENCE_LINE)
    chart.margins(x=0)
    if estimate.name in _NEVER_NEGATIVE and not (estimate.mean < 0).any():
        chart.autoscale(axis="y")
        chart.set_ylim(0, auto=None)
    if events is not None and along in events.variables:
        add_rug(chart, events[along].values)
    style_chart(chart, axis_label(estimate.data[along]), estimate.label, selection_text(estimate.data))
    if others or estimate.has_interval:
        add_legend(chart, entries, beside=count > _MOST_NAMED_INSIDE)
    return [chart]


def _draw_curves(
    ax: Axes, estimate: Estimate, along: Hashable, others: list[Hashable], line: dict[str, Any]
) -> dict[str, Artist]:
    """Returns the legend's entries."""
    parts = _named_parts(estimate, others) if others else [(estimate.centre_name, estimate)]
    are_ordered = len(others) == 1 and is_continuous(estimate.data, others[0])
    palette = colours.ordered(len(parts)) if are_ordered else colours.distinct(len(parts))
    entries: dict[str, Artist] = {}
    for (name, part), colour in zip(parts, palette, strict=True):
        style = {"color": colour, "linewidth": 1.6, "label": name} | line
        entries[str(style["label"])] = draw_curve(ax, part, along, **style)
    if estimate.has_interval and not others:
        entries[estimate.interval_name] = ax.collections[-1]
    return entries


def draw_curve(ax: Axes, estimate: Estimate, along: Hashable, **style: Any) -> Line2D:
    at = estimate.data[along].values
    (curve,) = ax.plot(at, estimate.mean.values, **style)
    if estimate.has_interval:
        lower, upper = estimate.bounds
        ax.fill_between(at, lower.values, upper.values, color=curve.get_color(), alpha=0.2, linewidth=0)
    return curve


def add_rug(ax: Axes, values: np.ndarray) -> None:
    """A tick along the foot of a chart for each value, fainter as there are more."""
    opacity = float(np.clip(12 / np.sqrt(max(values.size, 1)), 0.02, 0.8))
    height = np.full(values.size, 0.02)  # as a share of the chart's
    (rug,) = ax.plot(values, height, "|", transform=ax.get_xaxis_transform(), scalex=False, scaley=False, gid="rug")
    rug.set(color=colours.INK, alpha=opacity, markeredgewidth=0.6, rasterized=values.size > RASTERISED_FROM)


def draw_intervals(estimate: Estimate, ax: GivenAxes) -> list[Axes]:
    """A row for each region, category or place: the mean as a dot on its interval."""
    count = _count_at_most(estimate, estimate.dims, MOST_INTERVALS, "rows")
    estimate = estimate.computed()
    (chart,) = axes_for(ax, size=(CHART[0], 1.1 + 0.3 * count))
    rows, title = np.arange(count), ""
    if estimate.has_interval:
        lower, upper = (end.transpose(*estimate.dims).values.ravel() for end in estimate.bounds)
        chart.hlines(rows, lower, upper, color=colours.BLUE, linewidth=1.6)
        title = f"{capital(estimate.centre_name)} and {estimate.interval_name}"
    chart.plot(estimate.mean.values.ravel(), rows, "o", color=colours.BLUE)
    if estimate.name in _NO_EFFECT:
        chart.axvline(_NO_EFFECT[estimate.name], **REFERENCE_LINE)
    names = [name for name, _ in _named_parts(estimate, estimate.dims)] if estimate.dims else [""]
    chart.set_yticks(rows, names)
    chart.set_ylim(count - 0.5, -0.5)
    style_chart(chart, estimate.label, "", title)
    return [chart]


def draw_image(estimate: Estimate, ax: GivenAxes) -> list[Axes]:
    """The mean over two axes that are not a map, such as a mark's values against time."""
    across = next((dim for dim in _ACROSS_FIRST if dim in estimate.dims), estimate.dims[1])
    (up,) = (dim for dim in estimate.dims if dim != across)
    mean = estimate.computed({up: _MOST_PIXELS, across: _MOST_PIXELS}).mean.sortby([up, across]).transpose(up, across)
    if estimate.is_probability:
        kind, cmap = Kind.SHARE, colours.RATES
    elif estimate.name in _NEVER_NEGATIVE:
        kind, cmap = Kind.RATE, colours.RATES
    else:
        kind, cmap = Kind.VALUE, colours.VALUES
    (chart,) = axes_for(ax)
    norm = choose_norm(mean.values, kind)
    mesh = chart.pcolormesh(mean[across].values, mean[up].values, mean.values, cmap=cmap, norm=norm, rasterized=True)
    add_colour_bar(mesh, [chart], mean.values, estimate.label)
    style_chart(chart, axis_label(mean[across]), axis_label(mean[up]))
    return [chart]
