"""Maps of a result: its mean and uncertainty, a panel for each time or category, or nested regions."""

import math
from collections.abc import Hashable
from typing import Unpack

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.plot import colours, layers
from mpxr.plot.colour_bars import add_colour_bar
from mpxr.plot.estimates import Estimate, is_continuous
from mpxr.plot.figures import add_legend, add_to_title, set_title
from mpxr.plot.frames import Frame, axes_of, frames_for
from mpxr.plot.labels import place_text, selection_text
from mpxr.plot.options import Coastlines, Colouring, GivenAxes
from mpxr.plot.scales import Kind, choose_norm
from mpxr.plot.spots import ring_small_spots
from mpxr.plot.uncertainty import uncertainty_of

MOST_CELLS, MOST_PANEL_CELLS = 800, 400  # along a side
MOST_PANELS = 12
_SPACED_PANELS = 6  # of a dimension with too many values to show all
_COLOUR_MAPS = {Kind.RATE: colours.RATES, Kind.RATIO: colours.SIGNED}


def place_dims(estimate: Estimate) -> list[Hashable]:
    """The dimensions that a map spreads out: none if the result cannot be mapped."""
    data = estimate.data
    if "geometry" in data.coords:
        return list(data["geometry"].dims)
    if "x" in data.coords and "y" in data.coords and data["x"].ndim and data["y"].ndim:
        return list(dict.fromkeys([*data["y"].dims, *data["x"].dims]))
    return []


def draw_maps(
    estimate: Estimate,
    ax: GivenAxes,
    *,
    mean: bool = True,
    uncertainty: bool = False,
    events: xr.Dataset | None = None,
    coastlines: Coastlines = None,
    **colouring: Unpack[Colouring],
) -> list[Axes]:
    """The mean, its uncertainty, or both side by side. `colouring` is for the first, and `events` for the last."""
    others = _other_dims(estimate)
    if others:
        raise InputError(
            f"A single map cannot show the dimension {others[0]!r}. Use .mpp.plot.panels(), or select one with isel."
        )
    if uncertainty and not estimate.has_interval:
        raise InputError(f"{estimate.name!r} comes with no interval. Query it again without interval=None.")
    frames = frames_for(estimate.data, ax, mean + uncertainty, coastlines=coastlines)
    shown = _overview(estimate, MOST_CELLS)
    if mean:
        _draw_mean(frames[0], shown, colouring)
    if uncertainty:
        _draw_uncertainty(frames[-1], shown, {} if mean else colouring)
    if shown.is_rate and set(shown.dims) == {"x", "y"}:
        ring_small_spots(frames, shown.mean)
    if events is not None:
        layers.draw_event_dots(frames[-1], events, "#ff9a3c" if uncertainty else "white")
    _note_blocks(frames[0], estimate, shown)
    return axes_of(frames)


def _draw_mean(frame: Frame, estimate: Estimate, colouring: Colouring) -> None:
    _draw_on_one_scale([frame], [estimate.mean], kind_of(estimate), estimate.units, colouring)
    selection = selection_text(estimate.data)
    set_title(frame.ax, f"{estimate.title}: {selection}" if selection else estimate.title)
    if estimate.extrapolated is not None:
        flags = Estimate.of(estimate.extrapolated)
        if set(flags.dims) == {"x", "y"}:
            layers.draw_hatching(frame, _overview(flags, MOST_PANEL_CELLS).mean)


def _draw_uncertainty(frame: Frame, estimate: Estimate, colouring: Colouring) -> None:
    spread = uncertainty_of(estimate)
    _draw_on_one_scale([frame], [spread.values], spread.kind, spread.label, {"cmap": colours.UNCERTAINTY, **colouring})
    set_title(frame.ax, spread.title)


def draw_panels(
    estimate: Estimate,
    ax: GivenAxes,
    *,
    events: xr.Dataset | None = None,
    coastlines: Coastlines = None,
    **colouring: Unpack[Colouring],
) -> list[Axes]:
    """A map for each time, category or value, on one colour scale. Of many times or values, some evenly spaced."""
    others = _other_dims(estimate)
    for dim in others:
        size = estimate.data.sizes[dim]
        if size > MOST_PANELS and is_continuous(estimate.data, dim):
            estimate = estimate.isel({dim: np.linspace(0, size - 1, _SPACED_PANELS).round().astype(int)})
    count = estimate.count_along(others)
    if count > MOST_PANELS:
        raise InputError(
            f"{' by '.join(map(repr, others))} would make {count} panels, and the limit is {MOST_PANELS}. "
            "Select some with sel or isel."
        )
    frames = frames_for(estimate.data, ax, count, coastlines=coastlines, one_colour_bar=True)
    shown = _overview(estimate, MOST_PANEL_CELLS)
    panels = [part.mean for part in shown.split(others)]
    _draw_on_one_scale(frames, panels, kind_of(shown), shown.label, colouring)
    for frame, panel in zip(frames, panels, strict=True):
        set_title(frame.ax, place_text(panel, others) or shown.title)
        if ax is None and not hasattr(frame.ax, "projection"):
            frame.ax.label_outer()
        if events is not None:
            layers.draw_event_dots(frame, events)
    _note_blocks(frames[0], estimate, shown)
    return axes_of(frames)


def draw_nested(
    result: xr.Dataset, ax: GivenAxes, *, events: xr.Dataset | None = None, coastlines: Coastlines = None
) -> Axes:
    """Highest-density regions, one inside another."""
    (frame,) = frames_for(result, ax, coastlines=coastlines)
    patches, levels = layers.region_patches(frame, result["geometry"]), np.ravel(result["level"].values)
    largest_first = np.argsort(-levels)
    entries = {}
    for index, colour in zip(largest_first, colours.ordered(len(levels))[::-1], strict=True):
        patches[index].set(color=colour, linewidth=0, transform=frame.transform)
        entries[f"{levels[index] * 100:g}%"] = frame.ax.add_artist(patches[index])
    add_legend(frame.ax, entries, beside=True, title="share of events")
    set_title(frame.ax, "Highest-density regions" if len(levels) > 1 else "Highest-density region")
    if events is not None:
        layers.draw_event_dots(frame, events)
    return frame.ax


def kind_of(estimate: Estimate) -> Kind:
    if estimate.is_rate:
        return Kind.RATE
    if estimate.is_ratio:
        return Kind.RATIO
    return Kind.SHARE if estimate.is_probability else Kind.VALUE


def _other_dims(estimate: Estimate) -> list[Hashable]:
    """Those that are left once the places have been spread out."""
    places = place_dims(estimate)
    if not places:
        raise InputError(
            f"{estimate.name!r} lies along {estimate.dims}, not over x and y, so it makes no map. Use .mpp.plot()."
        )
    return [dim for dim in estimate.dims if dim not in places]


def _overview(estimate: Estimate, most_cells: int) -> Estimate:
    dims = place_dims(estimate)
    is_grid = len(dims) == 2
    return estimate.computed(dict.fromkeys(dims, most_cells) if is_grid else {})


def _note_blocks(frame: Frame, estimate: Estimate, shown: Estimate) -> None:
    """Say so under the title if the grid is drawn coarser than it is."""
    lengths = [math.ceil(estimate.data.sizes[dim] / shown.data.sizes[dim]) for dim in place_dims(estimate)]
    if max(lengths) > 1:
        add_to_title(frame.ax, f"in blocks of {' × '.join(map(str, lengths))} cells")


def _draw_on_one_scale(
    frames: list[Frame], maps: list[xr.DataArray], kind: Kind, label: str, colouring: Colouring
) -> None:
    limits = colouring.copy()
    cmap = limits.pop("cmap", None) or _COLOUR_MAPS.get(kind, colours.VALUES)
    values = np.array([each.values for each in maps])
    norm = choose_norm(values, kind, **limits)  # type: ignore[misc]
    artists = [layers.draw_layer(frame, each, cmap, norm) for frame, each in zip(frames, maps, strict=True)]
    add_colour_bar(artists[0], axes_of(frames), values, label)
