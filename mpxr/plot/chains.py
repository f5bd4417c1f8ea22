"""Pictures of the draws themselves: traces, and the prior against the posterior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from mpxr._errors import InputError
from mpxr.diagnostics import convergence
from mpxr.domain import Domain
from mpxr.domain.grids import default_times
from mpxr.plot import colours, curves
from mpxr.plot.estimates import Estimate
from mpxr.plot.figures import SMALL_CHART, add_legend, axes_for, style_chart
from mpxr.plot.labels import axis_label, literal, number
from mpxr.posterior.layout import SAMPLE, Posterior

_WIDE_RANGE = 30


def _scalars(fit: xr.Dataset) -> dict[str, np.ndarray]:
    """The variables with one value for each draw, on (chain, draw)."""
    sample = [dim for dim in SAMPLE if dim in fit.dims]
    return {
        str(name): values.transpose(*sample, ...).values.reshape(fit.sizes.get("chain", 1), -1)
        for name, values in fit.data_vars.items()
        if set(sample) <= set(values.dims) and values.size == fit["alpha"].size and "component" not in values.dims
    }


def _choose(variables: Any, known: Mapping[str, Any], default: list[str]) -> list[str]:
    wanted = default if variables is None else [variables] if isinstance(variables, str) else list(variables)
    if not wanted or not set(wanted) <= set(known):
        raise InputError(f"{variables!r} does not name quantities that can be drawn here. Choose from {list(known)}.")
    return wanted


def draw_traces(fit: xr.Dataset, variables: Any, ax: Any) -> list[Axes]:
    """By default the total, the number of components, alpha, and the intensity where the chains agree least."""
    monitored = convergence.monitored(Posterior(fit))
    known = _scalars(fit) | monitored
    rhat = {name: convergence.rhat(values) for name, values in known.items()}
    probes = [name for name in monitored if name.startswith("intensity")]
    worst = max(probes, key=lambda name: np.nan_to_num(rhat[name]))
    default = [name for name in ("total_intensity", "n_components", "alpha") if np.ptp(known[name])]
    names = _choose(variables, known, [*default, worst])
    axes = axes_for(ax, len(names), (4.6, 2.3), columns=2)
    for each, name in zip(axes, names, strict=True):
        for values, colour in zip(known[name], colours.distinct(len(known[name])), strict=True):
            each.plot(values, color=colour, linewidth=0.7, alpha=0.85)
        each.margins(x=0)
        style_chart(each, "draw", "", f"{literal(name)} (R-hat {rhat[name]:.2f})".replace("nan", "n/a"))
    return axes


def draw_prior_posterior(fit: xr.Dataset, prior: xr.Dataset, variables: Any, ax: Any) -> list[Axes]:
    """By default the intensity, and each single number that the fit learned under a proper prior."""
    before, after = _scalars(prior), _scalars(fit)
    learned = [name for name in after if name in before and np.ptp(before[name]) and np.ptp(after[name])]
    if fit.mpp.model.total_intensity is None and "total_intensity" in learned:
        learned.remove("total_intensity")
    names = _choose(variables, dict.fromkeys(["intensity", *learned]), ["intensity", *learned[:11]])
    axes = axes_for(ax, len(names), SMALL_CHART if len(names) > 1 else (6.4, 3.8))
    for each, name in zip(axes, names, strict=True):
        if name == "intensity":
            entries = _compare_intensity(each, prior, fit)
        else:
            entries = _compare_draws(each, before[name].ravel(), after[name].ravel(), name)
        if each is axes[0]:
            add_legend(each, entries)
    return axes


def _compare_draws(ax: Axes, prior: np.ndarray, posterior: np.ndarray, name: str) -> dict[str, Any]:
    low, high = np.quantile(prior, [0.01, 0.99])
    low, high = min(low, posterior.min()), max(high, posterior.max())
    in_logs = low > 0 and high / low > _WIDE_RANGE
    forward, back = (np.log10, lambda values: 10**values) if in_logs else (np.asarray, np.asarray)
    entries = {}
    for label, draws, colour in (("prior", prior, colours.GREY), ("posterior", posterior, colours.BLUE)):
        shown = forward(draws[(low <= draws) & (draws <= high)])
        counts, edges = np.histogram(shown, 24)
        entries[label] = ax.stairs(
            counts / np.diff(edges) / draws.size, back(edges), fill=True, color=colour, alpha=0.55
        )
    ax.set(xscale="log" if in_logs else "linear", yticks=[])
    style_chart(ax, literal(name), "density")
    return entries


def _compare_intensity(ax: Any, prior: xr.Dataset, fit: xr.Dataset) -> dict[str, Any]:
    """Through time, or else along a line from west to east through the window."""
    domain, title = Domain.from_dataset(fit), ""
    where: dict[str, Any]
    if domain.clock:
        along, where = "time", {"time": default_times(domain.clock)}
    else:
        west, _, east, _ = domain.user_window.bounds
        along, where = "x", {"x": np.linspace(west, east, 256), "y": domain.user_window.point_on_surface().y}
        title = f"Along y = {number(where['y'], 5)}"
    before, estimate = (Estimate.of(draws.mpp.intensity(**where)).computed() for draws in (prior, fit))
    # The prior's mean is left out: with its heavy tails, an average of some hundred draws is mostly noise.
    ends = (end.values for end in before.bounds)
    entries = {
        "prior": ax.fill_between(before.data[along].values, *ends, color=colours.GREY, alpha=0.3, linewidth=0),
        "posterior": curves.draw_curve(ax, estimate, along, color=colours.BLUE),
    }
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    if along == "x":
        ax.locator_params(axis="x", nbins=4)  # eastings are long
    style_chart(ax, axis_label(estimate.data[along]), estimate.label, title)
    return entries
