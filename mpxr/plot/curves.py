"""Charts of a result: curves in credible bands, points with intervals, and one axis against another."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.plot import colours
from mpxr.plot.estimates import Estimate, is_continuous
from mpxr.plot.figures import CHART, add_legend, axes_for, style_chart
from mpxr.plot.labels import axis_label, capital, place_text, selection_text

MOST_CURVES, MOST_INTERVALS, _MOST_POINTS = 12, 60, 2000
_NO_EFFECT = {"coefficient": 0, "effect": 1, "relative_risk": 1}
_NEVER_NEGATIVE = ("intensity", "joint_intensity", "density", "probability", "cdf")


def curve_dim(estimate: Estimate) -> Hashable | None:
    """The longest axis of numbers or dates."""
    dims = [dim for dim in estimate.dims if is_continuous(estimate.data, dim)]
    return max(dims, key=lambda dim: estimate.data.sizes[dim], default=None)


def _parts(estimate: Estimate, dims: list[Hashable]) -> list[tuple[str, Estimate]]:
    """Each combination of labels along `dims`, with its name."""
    indices = np.ndindex(*(estimate.data.sizes[dim] for dim in dims))
    parts = [estimate.isel(dict(zip(dims, index, strict=True))) for index in indices]
    return [(place_text(part.data, dims) or str(index), part) for index, part in enumerate(parts)]


def draw_bands(estimate: Estimate, ax: Any, *, events: xr.Dataset | None = None, **line: Any) -> list[Axes]:
    """A curve in its band for each label of the other dimensions, over a rug of the events."""
    if (along := curve_dim(estimate)) is None:
        raise InputError(f"{estimate.name!r} has no axis of numbers or dates to draw a curve along. Use .mpp.plot().")
    others = [dim for dim in estimate.dims if dim != along]
    if (count := np.prod([estimate.data.sizes[dim] for dim in others], dtype=int)) > MOST_CURVES:
        raise InputError(
            f"{others} would make {count:,} curves, and the limit is {MOST_CURVES}. Select some with sel or isel."
        )
    estimate = estimate.computed({along: _MOST_POINTS})
    estimate = estimate.isel({along: np.argsort(estimate.data[along].values)})
    (ax,) = axes_for(ax)
    in_order = len(others) == 1 and is_continuous(estimate.data, others[0])
    palette, entries = (colours.ordered if in_order else colours.distinct)(count), {}
    for (name, part), colour in zip(_parts(estimate, others), palette, strict=True):
        style = {"color": colour, "linewidth": 1.6, "label": name if others else estimate.centre_name} | line
        entries[style["label"]] = draw_curve(ax, part, along, **style)
    if estimate.has_interval and not others:
        entries[estimate.interval_name] = ax.collections[-1]
    if estimate.name in _NO_EFFECT:
        ax.axhline(_NO_EFFECT[estimate.name], color=colours.INK, linewidth=0.6, linestyle="--")
    ax.margins(x=0)
    if estimate.name in _NEVER_NEGATIVE:
        ax.autoscale(axis="y")
        ax.set_ylim(0, auto=None)
    if events is not None and along in events.variables:
        add_rug(ax, events[along].values)
    style_chart(ax, axis_label(estimate.data[along]), estimate.label, selection_text(estimate.data))
    if others or estimate.has_interval:
        add_legend(ax, entries, beside=count > 5)
    return [ax]


def draw_curve(ax: Any, estimate: Estimate, along: Hashable, **style: Any) -> Any:
    at = estimate.data[along].values
    (curve,) = ax.plot(at, estimate.mean.values, **style)
    if estimate.has_interval:
        ax.fill_between(at, *(end.values for end in estimate.bounds), color=curve.get_color(), alpha=0.2, linewidth=0)
    return curve


def add_rug(ax: Axes, values: np.ndarray) -> None:
    faint = float(np.clip(12 / max(values.size, 1) ** 0.5, 0.02, 0.8))
    style: dict[str, Any] = {"color": colours.INK, "alpha": faint, "mew": 0.6, "rasterized": values.size > 5000}
    foot = np.full(values.size, 0.02)
    ax.plot(values, foot, "|", transform=ax.get_xaxis_transform(), scalex=False, scaley=False, gid="rug", **style)


def draw_intervals(estimate: Estimate, ax: Any) -> list[Axes]:
    """A row for each region, category or place: the mean as a dot on its interval."""
    if (count := np.prod([estimate.data.sizes[dim] for dim in estimate.dims], dtype=int)) > MOST_INTERVALS:
        raise InputError(
            f"{estimate.dims} would make {count:,} rows, and the limit is {MOST_INTERVALS}. "
            "Select some with sel or isel."
        )
    estimate = estimate.computed()
    (ax,) = axes_for(ax, size=(CHART[0], 1.1 + 0.3 * count))
    rows = np.arange(count)
    if estimate.has_interval:
        ends = (end.transpose(*estimate.dims).values.ravel() for end in estimate.bounds)
        ax.hlines(rows, *ends, color=colours.BLUE, linewidth=1.6)
    ax.plot(estimate.mean.values.ravel(), rows, "o", color=colours.BLUE)
    if estimate.name in _NO_EFFECT:
        ax.axvline(_NO_EFFECT[estimate.name], color=colours.INK, linewidth=0.6, linestyle="--")
    ax.set_yticks(rows, [name if estimate.dims else "" for name, _ in _parts(estimate, estimate.dims)])
    ax.set_ylim(count - 0.5, -0.5)
    style_chart(
        ax,
        estimate.label,
        "",
        f"{capital(estimate.centre_name)} and {estimate.interval_name}" if estimate.has_interval else "",
    )
    return [ax]


def draw_image(estimate: Estimate, ax: Any) -> list[Axes]:
    """The mean over two axes that are not a map, such as a mark's values against time."""
    up, across = sorted(estimate.dims, key=lambda dim: {"y": 1, "x": 2, "time": 3}.get(str(dim), 0))
    mean = estimate.computed({up: 500, across: 500}).mean.sortby([up, across]).transpose(up, across)
    (ax,) = axes_for(ax)
    positive = estimate.name in _NEVER_NEGATIVE
    style = {"cmap": colours.RATES if positive else colours.VALUES, "rasterized": True}
    norm = colours.scale_for(mean.values, from_zero=positive)
    mesh = ax.pcolormesh(mean[across].values, mean[up].values, colours.visible(mean.values, norm), norm=norm, **style)
    colours.add_colourbar(mesh, [ax], mean.values, estimate.label)
    style_chart(ax, axis_label(mean[across]), axis_label(mean[up]))
    return [ax]
