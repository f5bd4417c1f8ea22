"""Pictures of a survey: where it looked, and how detection falls with distance."""

from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from mpxr.domain import Domain
from mpxr.plot import colours
from mpxr.plot.figures import add_legend, axes_for, style_chart
from mpxr.plot.frames import Frame
from mpxr.plot.labels import axis_label
from mpxr.plot.options import GivenAxes
from mpxr.posterior.layout import Posterior
from mpxr.query.detection import detection, sightings_of

_ZORDER = 3.4  # under the events
_STRETCHES = 100  # across the window, so that lines bend with the map
_LEAST_BINS, _MOST_BINS = 4, 20


def draw_samples(frame: Frame, shapes: np.ndarray, domain: Domain) -> None:
    """The outlines of plots, or the lines or points, given in the working plane."""

    def on_map(shape: shapely.Geometry | np.ndarray) -> np.ndarray:
        u, v = shapely.get_coordinates(shape).T
        return np.column_stack(frame.view.project(*domain.from_plane(u, v, frame.view.source)))

    parts = shapely.get_parts(shapes[~shapely.is_empty(shapes)])
    style: dict[str, Any] = {"transform": frame.transform, "zorder": _ZORDER, "gid": "survey", "color": colours.GREY}
    if shapely.get_dimensions(parts[0]) == 0:
        x, y = on_map(parts).T
        frame.ax.scatter(x, y, 10, marker="+", linewidth=0.6, **style)
        return
    lines = shapely.get_rings(parts) if shapely.get_dimensions(parts[0]) == 2 else parts
    lines = shapely.segmentize(lines, np.sqrt(domain.area) / _STRETCHES)
    outlines = LineCollection([on_map(line) for line in lines], linewidth=0.6, **style)
    frame.ax.add_collection(outlines, autolim=False)


def draw_detection(posterior: Posterior, ax: GivenAxes, interval: float | None) -> Axes:
    """Each bar is the sightings per unit of area at its distances, scaled so that the curve should pass through it."""
    sightings, curve = sightings_of(posterior), detection(posterior, None, interval, per_draw=False)
    (chart,) = axes_for(ax)
    entries = {}
    if count := len(sightings.shares):
        counts, edges = np.histogram(sightings.shares, int(np.clip(np.sqrt(count), _LEAST_BINS, _MOST_BINS)), (0, 1))
        detected = posterior.hyper[0]["detection_probability"].mean()
        heights = detected * counts / count / np.diff(sightings.area_within(edges))
        bars = chart.stairs(heights, edges * sightings.width, fill=True, color=colours.GREY, alpha=0.35)
        entries[f"{count:,} distances"] = bars
    at = curve["distance"].values
    if interval is not None:
        ends = curve["detection_lower"], curve["detection_upper"]
        chart.fill_between(at, *ends, color=colours.BLUE, alpha=0.25, linewidth=0)
    (line,) = chart.plot(at, curve["detection"].values, color=colours.BLUE, linewidth=1.6)
    chart.margins(x=0)
    chart.set_ylim(bottom=0)
    add_legend(chart, {**entries, type(sightings.function).__name__: line})
    style_chart(chart, axis_label(curve["distance"]), "chance of detection", "Detection")
    return chart
