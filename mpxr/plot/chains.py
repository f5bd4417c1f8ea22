"""Pictures of the draws themselves: traces, and the prior against the posterior."""

import numpy as np
import xarray as xr
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from mpxr.diagnostics import convergence
from mpxr.domain import Domain
from mpxr.domain.grids import default_times
from mpxr.plot import colours, curves
from mpxr.plot.estimates import Estimate
from mpxr.plot.figures import CHART, SMALL_CHART, add_legend, axes_for, style_chart
from mpxr.plot.labels import axis_label, literal, number, rhat_text
from mpxr.plot.options import GivenAxes, Names
from mpxr.plot.requests import Arguments, chosen_names
from mpxr.posterior.layout import SAMPLE, Posterior

_DRAWABLE = "quantities that can be drawn here"
_USUAL_TRACES = ("total_intensity", "n_components", "alpha")
_MOST_COMPARED = 12
_LOGARITHMIC_FROM = 30  # a histogram's upper end over its lower
_BINS = 24
_TRANSECT_POINTS = 256


def _scalars(fit: xr.Dataset) -> dict[str, np.ndarray]:
    """The variables with one value for each draw, on (chain, draw)."""
    sample = [dim for dim in SAMPLE if dim in fit.dims]
    return {
        str(name): values.transpose(*sample, ...).values.reshape(fit.sizes.get("chain", 1), -1)
        for name, values in fit.data_vars.items()
        if set(sample) <= set(values.dims) and values.size == fit["alpha"].size and "component" not in values.dims
    }


def draw_traces(fit: xr.Dataset, variables: Names, ax: GivenAxes) -> list[Axes]:
    """By default the total, the number of components, alpha, and the intensity where the chains agree least."""
    monitored = convergence.monitored(Posterior(fit))
    known = _scalars(fit) | monitored
    rhat = {name: convergence.rhat(values) for name, values in known.items()}
    probes = [name for name in monitored if name.startswith("intensity")]
    worst_probe = max(probes, key=lambda name: np.nan_to_num(rhat[name]))
    varying = [name for name in _USUAL_TRACES if np.ptp(known[name])]
    names = chosen_names(variables, known, [*varying, worst_probe], _DRAWABLE)
    axes = axes_for(ax, len(names), (4.6, 2.3), columns=2)
    for panel, name in zip(axes, names, strict=True):
        chains = known[name]
        for chain, colour in zip(chains, colours.distinct(len(chains)), strict=True):
            panel.plot(chain, color=colour, linewidth=0.7, alpha=0.85)
        panel.margins(x=0)
        style_chart(panel, "draw", "", f"{literal(name)} (R-hat {rhat_text(rhat[name])})")
    return axes


def draw_prior_posterior(fit: xr.Dataset, prior: xr.Dataset, variables: Names, ax: GivenAxes) -> list[Axes]:
    """By default the intensity, and each single number that the fit learned under a proper prior."""
    before, after = _scalars(prior), _scalars(fit)
    learned = [name for name in after if name in before and np.ptp(before[name]) and np.ptp(after[name])]
    if fit.mpp.model.total_intensity is None and "total_intensity" in learned:
        learned.remove("total_intensity")
    effects = Posterior(fit).effects
    has_transect = not (effects and (effects.background or effects.ties_space_to_time))
    known = ["intensity", *learned] if has_transect else learned
    names = chosen_names(variables, known, known[:_MOST_COMPARED], _DRAWABLE)
    axes = axes_for(ax, len(names), SMALL_CHART if len(names) > 1 else CHART)
    for panel, name in zip(axes, names, strict=True):
        if name == "intensity":
            entries = _compare_intensity(panel, prior, fit)
        else:
            entries = _compare_draws(panel, before[name].ravel(), after[name].ravel(), name)
        if panel is axes[0]:
            add_legend(panel, entries)
    return axes


def _compare_draws(ax: Axes, prior: np.ndarray, posterior: np.ndarray, name: str) -> dict[str, Artist]:
    """Histograms, over all of the posterior and all but the prior's far tails."""
    low = min(np.quantile(prior, 0.01), posterior.min())
    high = max(np.quantile(prior, 0.99), posterior.max())
    in_logs = low > 0 and high / low > _LOGARITHMIC_FROM
    entries: dict[str, Artist] = {}
    for label, draws, colour in (("prior", prior, colours.GREY), ("posterior", posterior, colours.BLUE)):
        shown = draws[(low <= draws) & (draws <= high)]
        counts, edges = np.histogram(np.log10(shown) if in_logs else shown, _BINS)
        density = counts / np.diff(edges) / draws.size
        entries[label] = ax.stairs(density, 10**edges if in_logs else edges, fill=True, color=colour, alpha=0.55)
    ax.set(xscale="log" if in_logs else "linear", yticks=[])
    style_chart(ax, literal(name), "density")
    return entries


def _transect(domain: Domain) -> tuple[str, Arguments, str]:
    """Through time, or else from west to east through the window: the axis, the query's places, and a title."""
    if domain.clock:
        return "time", {"time": default_times(domain.clock)}, ""
    west, _, east, _ = domain.user_window.bounds
    y = domain.user_window.point_on_surface().y
    return "x", {"x": np.linspace(west, east, _TRANSECT_POINTS), "y": y}, f"Along y = {number(y, 5)}"


def _compare_intensity(ax: Axes, prior: xr.Dataset, fit: xr.Dataset) -> dict[str, Artist]:
    along, where, title = _transect(Domain.from_dataset(fit))
    before = Estimate.of(prior.mpp.intensity(**where)).computed()
    after = Estimate.of(fit.mpp.intensity(**where)).computed()
    # The prior's mean is left out: with its heavy tails, an average of some hundred draws is mostly noise.
    lower, upper = before.bounds
    band = ax.fill_between(before.data[along].values, lower, upper, color=colours.GREY, alpha=0.3, linewidth=0)
    curve = curves.draw_curve(ax, after, along, color=colours.BLUE)
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    if along == "x":
        ax.locator_params(axis="x", nbins=4)  # eastings are long
    style_chart(ax, axis_label(after.data[along]), after.label, title)
    return {"prior": band, "posterior": curve}
