"""Accessor methods for pictures and summaries. Matplotlib is imported only when something is drawn."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict, Unpack

import xarray as xr

from mpxr._errors import InputError
from mpxr.accessor.base import Base
from mpxr.events.layout import is_events
from mpxr.plot import requests
from mpxr.plot.estimates import Estimate
from mpxr.posterior.layout import events_of, is_fit
from mpxr.report.summary import summarise
from mpxr.report.tables import Summary

Coastlines = bool | Literal["download"]
Names = str | Sequence[str] | None


class MapOptions(TypedDict, total=False):
    events: xr.Dataset | bool | None
    coastlines: Coastlines
    cmap: Any
    scale: Literal["linear", "sqrt", "log"] | None
    vmin: float | None
    vmax: float | None


class Plot(Base):
    """Call it for the picture that suits the Dataset, or choose one by name.

    Every picture takes and returns `ax`: one Matplotlib Axes, or one for each panel. Maps also take:

    events
        Events to draw on top, or their fit. A picture of a fit has its own unless `events=False`.
    coastlines
        True for Natural Earth's, if they are on this machine; "download" to fetch them once.
    cmap, scale, vmin, vmax
        The colours; "linear", "sqrt" or "log"; and their limits, which by default leave out the most extreme cells.
    """

    def __call__(self, *, ax: Any = None, **options: Any) -> Any:
        """Events with their first mark; a fit's intensity; or, for a result, whatever its dimensions call for."""
        data = self._dataset
        if is_events(data) and not is_fit(data):
            return self.events(ax=ax, **options)
        checks: dict[str, Any] = {"qq": self.qq, "L": self.k_function, "residual": self.residuals}
        if not is_fit(data) and (found := [name for name in checks if name in data.data_vars]):
            return checks[found[0]](ax=ax, **options)
        from mpxr.plot.choice import draw_result
        from mpxr.plot.maps import draw_nested

        if {"geometry", "level"} <= set(data.coords) and "share" in data.data_vars:
            return draw_nested(data, ax, **options | {"events": requests.events_to_show(data, options.get("events"))})[
                0
            ]
        return self._draw(draw_result, None, ax, options)

    def _draw(self, draw: Any, variable: str | None, ax: Any, options: Any, **query: Any) -> Any:
        """A fit stands for its intensity, with its events."""
        from mpxr.plot.figures import returned

        data, options = self._dataset, dict(options)
        events = requests.events_to_show(data, options.pop("events", None))
        if is_fit(data):
            data = data.mpp.intensity(**query)
        elif is_events(data):
            raise InputError("These are events, not a result. Draw them with .mpp.plot(), or fit them first.")
        if events is not None:
            options["events"] = events
        return returned(draw(Estimate.of(data, variable), ax, **options))

    def _result(self, variable: str, query: str, options: dict[str, Any]) -> xr.Dataset:
        """The result of a query: this Dataset, or what this fit answers."""
        if is_fit(self._dataset) or variable not in self._dataset.data_vars:
            return getattr(self._dataset.mpp, query)(**options)
        if options:
            raise InputError(
                f"This is already the result of {query}(), so {min(options)}= has no effect. Leave it out."
            )
        return self._dataset

    def events(
        self, mark: str | Literal[False] | None = None, *, ax: Any = None, coastlines: Coastlines = False, **style: Any
    ) -> Any:
        """The events, coloured by `mark` or "time": by default the first mark, and with False by none.

        `style` goes to `Axes.scatter`. Events in time alone show their mark against time, or their running count.
        """
        from mpxr.plot.patterns import draw_events

        events = events_of(self._dataset) if is_fit(self._dataset) else self._dataset
        return draw_events(events, mark, ax, coastlines=coastlines, **style)[0]

    def map(self, variable: str | None = None, *, ax: Any = None, **options: Unpack[MapOptions]) -> Any:
        """One map of a result's mean, or of another of its variables: on a grid, at points or by region."""
        from mpxr.plot.maps import draw_maps

        return self._draw(draw_maps, variable, ax, options)

    def uncertainty(self, variable: str | None = None, *, ax: Any = None, **options: Unpack[MapOptions]) -> Any:
        """A map of the interval's width. For an intensity it is relative: (upper - lower) / (upper + lower), in %."""
        from mpxr.plot.maps import draw_maps

        return self._draw(draw_maps, variable, ax, {**options, "mean": False, "uncertainty": True})

    def panels(self, variable: str | None = None, *, ax: Any = None, **options: Unpack[MapOptions]) -> Any:
        """A map for each time, category or value of a result, on one colour scale. A fit gives six times."""
        from mpxr.plot.maps import draw_panels

        query = requests.through_time(self._dataset) if is_fit(self._dataset) else {}
        return self._draw(draw_panels, variable, ax, {"events": False, **options}, **query)

    def band(
        self, variable: str | None = None, *, ax: Any = None, events: xr.Dataset | bool | None = None, **style: Any
    ) -> Any:
        """Curves in their credible bands, over a rug of `events`. A fit gives its intensity through time.

        `style` goes to `Axes.plot`.
        """
        from mpxr.plot.curves import draw_bands

        query = requests.along_time(self._dataset) if is_fit(self._dataset) else {}
        return self._draw(draw_bands, variable, ax, {"events": events, **style}, **query)

    def intervals(self, variable: str | None = None, *, ax: Any = None) -> Any:
        """A dot on its interval for each region, category, covariate or place of a result."""
        from mpxr.plot.curves import draw_intervals

        return self._draw(draw_intervals, variable, ax, {"events": False})

    def mark_density(self, mark: str, values: Any = None, *, ax: Any = None, **where: Any) -> Any:
        """A fit's density of a mark at each of some places, whose `x`, `y` and `time` are paired, not crossed.

        With no place it is the density over the whole window, above a rug. `where` goes to the query of this name.
        """
        where = requests.at_places(where)
        result = self._dataset.mpp.mark_density(mark, values, **where)
        is_marginal = where.get("pooled") and not where.get("given") and result.sizes.get(mark, 0) > 1
        return Plot(result)(ax=ax, events=self._dataset if is_marginal else False)

    def mark_probability(self, mark: str, *, ax: Any = None, **where: Any) -> Any:
        """A fit's probability of each category: as maps, through time, or at places paired as for `mark_density`."""
        placed = where.keys() & {"x", "y"}
        result = self._dataset.mpp.mark_probability(mark, **(requests.at_places(where) if placed else where))
        return Plot(result)(ax=ax)

    def effect(self, covariate: str, values: Any = None, *, ax: Any = None, interval: float | None = 0.9) -> Any:
        """A covariate's factor on a fit's intensity: a curve in its band, or an interval for each category."""
        return Plot(self._dataset.mpp.effect(covariate, values, interval=interval))(ax=ax)

    def qq(self, checks: Names = None, *, ax: Any = None, **options: Any) -> Any:
        """A Q-Q curve in its band for each check, from `check()` or from a fit, to which `options` then go."""
        from mpxr.plot.checks import draw_qq
        from mpxr.plot.figures import returned

        return returned(draw_qq(self._result("qq", "check", options), checks, ax))

    def residuals(self, *, ax: Any = None, coastlines: Coastlines = False, **options: Any) -> Any:
        """Smoothed residuals, ringed where they leave their envelope. From `residuals()` or from a fit."""
        from mpxr.plot.checks import draw_residuals

        return draw_residuals(self._result("residual", "residuals", options), ax, coastlines=coastlines)[0]

    def k_function(self, *, ax: Any = None, **options: Any) -> Any:
        """The L function, less its expectation, in its envelope. From `k_function()` or from a fit."""
        from mpxr.plot.checks import draw_k_function

        return draw_k_function(self._result("L", "k_function", options), ax)[0]

    def trace(self, variables: Names = None, *, ax: Any = None) -> Any:
        """Each chain's draws in order: of a fit's single numbers, or of quantities that `check()` monitors."""
        from mpxr.plot.chains import draw_traces
        from mpxr.plot.figures import returned

        return returned(draw_traces(self._dataset, variables, ax))

    def prior_posterior(self, variables: Names = None, *, ax: Any = None, seed: int = 0) -> Any:
        """The prior behind the posterior, for "intensity" and for each single number that the fit learned."""
        from mpxr.plot.chains import draw_prior_posterior
        from mpxr.plot.figures import returned

        fit = self._posterior().fit
        return returned(draw_prior_posterior(fit, fit.mpp.prior(seed=seed), variables, ax))


class Pictures(Base):
    @property
    def plot(self) -> Plot:
        """Call it for the picture that suits this Dataset, or use one of its methods."""
        return Plot(self._dataset)

    def summary(self) -> Summary:
        """A fit's data, model, estimates and convergence, or the data alone for events. Print it, or display it."""
        return summarise(self._dataset)
