"""Pictures of a fit's checks: Q-Q bands, residuals and the K function's envelope."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from mpxr._errors import InputError
from mpxr.plot import colours
from mpxr.plot.colour_bars import add_colour_bar
from mpxr.plot.estimates import Estimate
from mpxr.plot.figures import REFERENCE_LINE, add_legend, axes_for, set_title, style_chart
from mpxr.plot.frames import frames_for
from mpxr.plot.labels import axis_label, literal, p_text, with_units
from mpxr.plot.layers import draw_layer
from mpxr.plot.maps import MOST_CELLS
from mpxr.plot.meshes import Mesh
from mpxr.plot.options import Coastlines, GivenAxes, Names
from mpxr.plot.requests import chosen_names

_RESIDUALS = ["residual", "residual_envelope_lower", "residual_envelope_upper"]
_RESIDUAL_TITLE = "Observed minus expected"


def check_name(check: xr.Dataset) -> str:
    name = str(check["check"].item())
    return {"gaps": f"gaps in {name}", "mark": f"{name} given the location"}.get(check["kind"].item(), name)


def each_check(result: xr.Dataset) -> list[xr.Dataset]:
    """The parts of what `check()` returned, or of one check selected from that."""
    if "check" not in result.dims:
        return [result]
    return [result.isel(check=index) for index in range(result.sizes["check"])]


def draw_qq(result: xr.Dataset, checks: Names, ax: GivenAxes) -> list[Axes]:
    known = np.atleast_1d(result["check"].values).tolist()
    wanted = chosen_names(checks, known, default=known, things="checks of this fit")
    chosen = [check for name in dict.fromkeys(wanted) for check in each_check(result) if check["check"] == name]
    axes = axes_for(ax, len(chosen), (2.9, 3.0), columns=4 if len(chosen) > 6 else 3)
    for panel, check in zip(axes, chosen, strict=True):
        _draw_one_qq(panel, check)
        place = panel.get_subplotspec()
        if ax is None and place is not None and not place.is_first_col():
            panel.set_ylabel("")
    return axes


def _draw_one_qq(ax: Axes, check: xr.Dataset) -> None:
    colour, verdict = (colours.BLUE, "passes") if check["passed"] else (colours.ORANGE, "fails")
    level = check["level"].values
    ax.fill_between(level, check["qq_lower"], check["qq_upper"], color=colour, alpha=0.25, linewidth=0)
    ax.plot(level, check["qq"].values, color=colour, linewidth=1.4)
    ax.plot([0, 1], [0, 1], **REFERENCE_LINE)
    note = f"{p_text(float(check['p_value']))}, {verdict}"
    ax.text(0.04, 0.96, note, va="top", size="small", color=colour, transform=ax.transAxes)
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect=1, xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
    style_chart(ax, "uniform quantile", "quantile under the fit", literal(check_name(check)))


def _draw_in_envelope(
    ax: Axes, at: xr.DataArray, observed: xr.DataArray, lower: xr.DataArray, upper: xr.DataArray, envelope_name: str
) -> None:
    band = ax.fill_between(at.values, lower.values, upper.values, color=colours.GREY, alpha=0.3, linewidth=0)
    (curve,) = ax.plot(at.values, observed.values, color=colours.BLUE, linewidth=1.6)
    ax.axhline(0, **REFERENCE_LINE)
    ax.margins(x=0)
    add_legend(ax, {"observed": curve, envelope_name: band})


def draw_k_function(result: xr.Dataset, ax: GivenAxes) -> Axes:
    """L minus what the fit expects of it, on which the envelope is about as wide at every distance."""
    (chart,) = axes_for(ax)
    excess, lower, upper = (
        result[name] - result["L_expected"] for name in ("L", "L_envelope_lower", "L_envelope_upper")
    )
    _draw_in_envelope(chart, result["r"], excess, lower, upper, "envelope of simulations")
    label = with_units("L − expected L", result["L"].attrs.get("units"))
    style_chart(chart, axis_label(result["r"]), label, f"Clustering left over ({p_text(float(result['p_value']))})")
    return chart


def draw_residuals(result: xr.Dataset, ax: GivenAxes, *, coastlines: Coastlines = None) -> Axes:
    """Red where there are more events than the fit expects. A line rings the places beyond the envelope."""
    estimate = Estimate(result[_RESIDUALS].squeeze(), "residual")
    if set(estimate.dims) != {"x", "y"}:
        return _draw_residual_curve(estimate, ax)
    (frame,) = frames_for(result, ax, coastlines=coastlines)
    data = estimate.computed(dict.fromkeys("xy", MOST_CELLS)).data
    residual, lower, upper = (data[name] for name in _RESIDUALS)
    furthest = float(abs(residual).max()) or 1.0
    artist = draw_layer(frame, residual, colours.SIGNED, Normalize(-furthest, furthest))
    add_colour_bar(artist, [frame.ax], residual.values, with_units("residual", residual.attrs.get("units")))
    beyond = xr.where(residual - upper > lower - residual, residual - upper, lower - residual)
    if beyond.min() < 0 < beyond.max():
        mesh = Mesh.of(beyond, frame.view)
        frame.ax.contour(
            *mesh.centres(), mesh.values, [0], colors=colours.INK, linewidths=0.8, transform=frame.transform
        )
    set_title(frame.ax, _RESIDUAL_TITLE)
    return frame.ax


def _draw_residual_curve(estimate: Estimate, ax: GivenAxes) -> Axes:
    if len(estimate.dims) != 1:
        raise InputError(f"Residuals on {estimate.dims} make neither a map nor a curve. Select some with isel.")
    (chart,) = axes_for(ax)
    data = estimate.computed().data
    at = data[estimate.dims[0]]
    residual, lower, upper = (data[name] for name in _RESIDUALS)
    _draw_in_envelope(chart, at, residual, lower, upper, "envelope")
    style_chart(chart, axis_label(at), with_units("residual", residual.attrs.get("units")), _RESIDUAL_TITLE)
    return chart
