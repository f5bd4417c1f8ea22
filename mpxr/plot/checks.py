"""Pictures of a fit's checks: Q-Q bands, residuals and the K function's envelope."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colors
from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.plot import colours, maps
from mpxr.plot.estimates import Estimate
from mpxr.plot.figures import add_legend, axes_for, set_title, style_chart
from mpxr.plot.frames import frames_for
from mpxr.plot.labels import axis_label, literal, p_text, with_units


def check_name(check: xr.Dataset) -> str:
    name = str(check["check"].item())
    return {"gaps": f"gaps in {name}", "mark": f"{name} given the location"}.get(check["kind"].item(), name)


def draw_qq(result: xr.Dataset, checks: Any, ax: Any) -> list[Axes]:
    result = (
        result
        if "check" in result.dims
        else result.expand_dims("check").assign_coords(kind=("check", [result["kind"].item()]))
    )
    known = result["check"].values.tolist()
    wanted = known if checks is None else [checks] if isinstance(checks, str) else list(checks)
    if not wanted or not set(wanted) <= set(known):
        raise InputError(f"{checks!r} does not name checks of this fit. Choose from {known}.")
    chosen = [
        result.isel(check=index) for name in dict.fromkeys(wanted) for index in np.flatnonzero(np.array(known) == name)
    ]
    axes = axes_for(ax, len(chosen), (2.9, 3.0), columns=4 if len(chosen) > 6 else 3)
    for each, check in zip(axes, chosen, strict=True):
        colour, level = colours.BLUE if check["passed"] else colours.ORANGE, check["level"].values
        each.fill_between(level, check["qq_lower"], check["qq_upper"], color=colour, alpha=0.25, linewidth=0)
        each.plot(level, check["qq"].values, color=colour, linewidth=1.4)
        each.plot([0, 1], [0, 1], color=colours.INK, linewidth=0.6, linestyle="--")
        verdict = f"{p_text(float(check['p_value']))}, {'passes' if check['passed'] else 'fails'}"
        each.text(0.04, 0.96, verdict, va="top", size="small", color=colour, transform=each.transAxes)
        each.set(xlim=(0, 1), ylim=(0, 1), aspect=1, xticks=[0, 0.5, 1], yticks=[0, 0.5, 1])
        style_chart(each, "uniform quantile", "quantile under the fit", literal(check_name(check)))
        if ax is None and not each.get_subplotspec().is_first_col():  # type: ignore[union-attr]
            each.set_ylabel("")
    return axes


def draw_k_function(result: xr.Dataset, ax: Any) -> list[Axes]:
    """L minus what the fit expects of it, on which the envelope is about as wide at every distance."""
    (ax,) = axes_for(ax)
    r, expected = result["r"].values, result["L_expected"].values
    ends = (result[f"L_envelope_{end}"].values - expected for end in ("lower", "upper"))
    band = ax.fill_between(r, *ends, color=colours.GREY, alpha=0.3, linewidth=0)
    (curve,) = ax.plot(r, result["L"].values - expected, color=colours.BLUE, linewidth=1.6)
    ax.axhline(0, color=colours.INK, linewidth=0.6, linestyle="--")
    ax.margins(x=0)
    label = with_units("L − expected L", result["L"].attrs.get("units"))
    style_chart(ax, axis_label(result["r"]), label, f"Clustering left over ({p_text(float(result['p_value']))})")
    add_legend(ax, {"observed": curve, "envelope of simulations": band})
    return [ax]


def draw_residuals(result: xr.Dataset, ax: Any, *, coastlines: Any = False) -> list[Axes]:
    """Red where there are more events than the fit expects. A line rings the places beyond the envelope."""
    names = ["residual", "residual_envelope_lower", "residual_envelope_upper"]
    estimate = Estimate(result[names].squeeze(), "residual")
    if set(estimate.dims) != {"x", "y"}:
        return _residuals_along(estimate, ax)
    (frame,) = frames_for(result, ax, coastlines=coastlines)
    data = estimate.computed(dict.fromkeys("xy", maps.MOST_CELLS)).data.transpose("y", "x")
    residual, lower, upper = (data[name].values for name in names)
    reach = float(np.nanquantile(np.abs(residual), 0.995)) or 1.0
    mesh = maps.draw_layer(frame, data["residual"], cmap=colours.SIGNED, norm=colors.Normalize(-reach, reach))
    colours.add_colourbar(mesh, [frame.ax], residual, with_units("residual", data["residual"].attrs.get("units")))
    beyond = np.maximum(residual - upper, lower - residual)
    if np.nanmin(beyond) < 0 < np.nanmax(beyond):
        centres = frame.project(*np.meshgrid(data["x"].values, data["y"].values))
        frame.ax.contour(*centres, beyond, [0], colors=colours.INK, linewidths=0.8, transform=frame.placed)
    set_title(frame.ax, "Observed minus expected")
    return [frame.ax]


def _residuals_along(estimate: Estimate, ax: Any) -> list[Axes]:
    if len(estimate.dims) != 1:
        raise InputError(f"Residuals on {estimate.dims} make neither a map nor a curve. Select some with isel.")
    (ax,), data = axes_for(ax), estimate.computed().data
    at, (residual, lower, upper) = data[estimate.dims[0]], data.data_vars.values()
    band = ax.fill_between(at.values, lower.values, upper.values, color=colours.GREY, alpha=0.3, linewidth=0)
    (curve,) = ax.plot(at.values, residual.values, color=colours.BLUE, linewidth=1.6)
    ax.axhline(0, color=colours.INK, linewidth=0.6, linestyle="--")
    ax.margins(x=0)
    style_chart(ax, axis_label(at), with_units("residual", residual.attrs.get("units")), "Observed minus expected")
    add_legend(ax, {"observed": curve, "envelope": band})
    return [ax]
