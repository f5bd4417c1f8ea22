"""Accessor methods for pictures and summaries. Matplotlib is imported only when something is drawn."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Literal, Unpack

import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.accessor.base import Base
from mpxr.events.layout import is_events
from mpxr.plot import requests
from mpxr.plot.estimates import Estimate
from mpxr.plot.options import Coastlines, Drawn, GivenAxes, MapOptions, Names
from mpxr.posterior.layout import is_fit
from mpxr.report.summary import summarise
from mpxr.report.tables import Summary

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plot(Base):
    """Call it for the picture that suits the Dataset, or choose one by name.

    Every picture takes `ax` and returns it: one Matplotlib Axes, or an array with one for each panel. Without `ax` it
    makes a new figure. Maps of a result also take these options.

    Other Parameters
    ----------------
    events : xarray.Dataset or bool, optional
        Events to draw on top, or their fit. A picture of a fit has its own unless ``events=False``.
    coastlines : bool, optional
        By default a map with a CRS has coastlines and borders, unless it is too small for their detail. They need no
        network. True insists on them, and False leaves them out.
    cmap : str or matplotlib.colors.Colormap, optional
        The colours.
    scale : {"linear", "sqrt", "asinh", "log"}, optional
        By default it is linear, or "asinh" if the peaks tower over the rest. That is logarithmic except near 0.
    vmin, vmax : float, optional
        The ends of the colour bar. By default it reaches the highest value.
    """

    def __call__(self, *, ax: GivenAxes = None, **options: Any) -> Drawn:
        """Draw the picture that suits this Dataset.

        Events are coloured by their first mark. A fit shows its intensity. A result becomes a map beside its
        uncertainty, panels, curves or intervals, as its dimensions call for.

        Parameters
        ----------
        ax : Axes or sequence of Axes, optional
            Where to draw. Given one Axes, a map leaves out its uncertainty.
        **options
            Those of the picture that is chosen.

        Returns
        -------
        Axes or array of Axes

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> mean, uncertainty = fit.mpp.intensity(resolution=4).mpp.plot()
        >>> mean.get_title()
        'Intensity'
        """
        from mpxr.plot.choice import draw_result
        from mpxr.plot.maps import draw_nested

        data = self._dataset
        if is_fit(data):
            return self._draw(draw_result, None, ax, options)
        if is_events(data):
            return self.events(ax=ax, **{"coastlines": None} | options)
        if "qq" in data.data_vars:
            return self.qq(ax=ax, **options)
        if "L" in data.data_vars:
            return self.k_function(ax=ax, **options)
        if "residual" in data.data_vars:
            return self.residuals(ax=ax, **{"coastlines": None} | options)
        if "share" in data.data_vars and {"geometry", "level"} <= set(data.coords):
            events = requests.events_to_show(data, options.pop("events", None))
            return draw_nested(data, ax, events=events, **options)
        return self._draw(draw_result, None, ax, options)

    def events(
        self,
        mark: str | Literal[False] | None = None,
        *,
        ax: GivenAxes = None,
        coastlines: Coastlines = False,
        **style: Any,
    ) -> "Axes":
        """Draw the events, or those of a fit.

        Events in time alone show their mark against time, or else their running count.

        Parameters
        ----------
        mark : str or False, optional
            What colours them: a mark, ``"time"``, or with False nothing. By default it is the first mark.
        ax : Axes, optional
            Where to draw.
        coastlines : bool, default False
            Add coastlines and borders to a map with a CRS.
        **style
            Passed to `Axes.scatter`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> ax = mpxr.datasets.quakes().mpp.plot.events("depth", coastlines=True)
        """
        from mpxr.plot.patterns import draw_events

        events = requests.events_of_fit(self._dataset) if is_fit(self._dataset) else self._dataset
        return draw_events(events, mark, ax, coastlines=coastlines, **style)

    def map(self, variable: str | None = None, *, ax: GivenAxes = None, **options: Unpack[MapOptions]) -> Drawn:
        """Draw one map of a result, on a grid, at points or by region. A fit gives its intensity.

        Parameters
        ----------
        variable : str, optional
            By default the result's mean. Name another layer, such as ``"intensity_upper"``, to see that.
        ax : Axes, optional
            Where to draw.
        **options
            `events`, `coastlines`, `cmap`, `scale`, `vmin` and `vmax`, as for every map.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> ax = fit.mpp.mark_mean("dbh", resolution=5).mpp.plot.map(events=fit, cmap="cividis")
        """
        from mpxr.plot.maps import draw_maps

        return self._draw(draw_maps, variable, ax, options)

    def uncertainty(self, variable: str | None = None, *, ax: GivenAxes = None, **options: Unpack[MapOptions]) -> Drawn:
        """Map the width of a result's credible interval. A fit gives that of its intensity.

        For an intensity it is half the width, as a percentage of the interval's midpoint or of the map's mean,
        whichever is higher. So ground that is known to be nearly empty counts as well known.

        Parameters
        ----------
        variable : str, optional
            The quantity, if the result holds several.
        ax : Axes, optional
            Where to draw.
        **options
            `events`, `coastlines`, `cmap`, `scale`, `vmin` and `vmax`, as for every map.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> fit.mpp.intensity(resolution=4).mpp.plot.uncertainty().get_title()
        'Relative uncertainty'
        """
        from mpxr.plot.maps import draw_maps

        return self._draw(draw_maps, variable, ax, {**options, "mean": False, "uncertainty": True})

    def panels(self, variable: str | None = None, *, ax: GivenAxes = None, **options: Unpack[MapOptions]) -> Drawn:
        """Draw a map for each time, category or value of a result, on one colour scale.

        There is room for 12. Of more times or values, six are evenly spaced. A fit gives its intensity at six times.

        Parameters
        ----------
        variable : str, optional
            By default the result's mean.
        ax : sequence of Axes, optional
            One for each panel.
        **options
            `events`, `coastlines`, `cmap`, `scale`, `vmin` and `vmax`, as for every map.

        Returns
        -------
        array of Axes

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> [ax.get_title() for ax in fit.mpp.mark_cdf("dbh", [10, 40], resolution=8).mpp.plot.panels()]
        ['dbh = 10 cm', 'dbh = 40 cm']
        """
        from mpxr.plot.maps import draw_panels

        where = requests.through_time(self._dataset) if is_fit(self._dataset) else {}
        return self._draw(draw_panels, variable, ax, {"events": False, **options}, **where)

    def band(
        self,
        variable: str | None = None,
        *,
        ax: GivenAxes = None,
        events: xr.Dataset | bool | None = None,
        **style: Any,
    ) -> Drawn:
        """Draw up to 12 curves in their credible bands. A fit gives its intensity through time.

        Parameters
        ----------
        variable : str, optional
            By default the result's mean.
        ax : Axes, optional
            Where to draw.
        events : xarray.Dataset or bool, optional
            Events to show as ticks along the foot. A picture of a fit has its own unless ``events=False``.
        **style
            Passed to `Axes.plot`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> mpxr.datasets.coal().mpp.fit(seed=0).mpp.plot.band().get_ylabel()
        'Intensity (events per year)'
        """
        from mpxr.plot.curves import draw_bands

        where = requests.along_time(self._dataset) if is_fit(self._dataset) else {}
        return self._draw(draw_bands, variable, ax, {"events": events, **style}, **where)

    def intervals(self, variable: str | None = None, *, ax: GivenAxes = None) -> Drawn:
        """Draw a dot on its interval for each of up to 60 regions, periods, categories, covariates or places.

        Parameters
        ----------
        variable : str, optional
            By default the result's mean.
        ax : Axes, optional
            Where to draw.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.coal().mpp.fit(seed=0)
        >>> ax = fit.mpp.count(period=[(1860, 1880), (1920, 1940)]).mpp.plot.intervals()
        """
        from mpxr.plot.curves import draw_intervals

        return self._draw(draw_intervals, variable, ax, {"events": False})

    def mark_density(self, mark: str, values: ArrayLike | None = None, *, ax: GivenAxes = None, **where: Any) -> Drawn:
        """Draw a fit's density of a mark at each of some places, or over the whole window above the marks themselves.

        Parameters
        ----------
        mark : str
            A numeric mark.
        values : array_like, optional
            Where to evaluate the density. By default they span those observed.
        ax : Axes, optional
            Where to draw.
        **where
            Passed to the query `mark_density`, except that lists of `x`, `y` and `time` are paired into places.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> ax = fit.mpp.plot.mark_density("dbh", x=[30, 103], y=[60, 143])
        """
        where = requests.at_places(where)
        result = self._dataset.mpp.mark_density(mark, values, **where)
        is_marginal = where.get("pooled") and not where.get("given") and result.sizes.get(mark, 0) > 1
        return Plot(result)(ax=ax, events=self._dataset if is_marginal else False)

    def mark_probability(self, mark: str, *, ax: GivenAxes = None, **where: Any) -> Drawn:
        """Draw a fit's probability of each category: as maps, through time, or at some places.

        Parameters
        ----------
        mark : str
            A categorical mark.
        ax : Axes or sequence of Axes, optional
            Where to draw. Maps need one for each category.
        **where
            Passed to the query `mark_probability`, except that lists of `x`, `y` and `time` are paired into places.

        Returns
        -------
        Axes or array of Axes

        Examples
        --------
        >>> import mpxr
        >>> trees = mpxr.datasets.longleaf().to_dataframe()
        >>> trees["age"] = ["adult" if dbh > 30 else "young" for dbh in trees["dbh"]]
        >>> events = mpxr.as_events(trees, x="x", y="y", marks=["age"], window=(0, 0, 200, 200))
        >>> adult, young = events.mpp.fit(seed=0).mpp.plot.mark_probability("age", resolution=8)
        """
        if where.keys() & {"x", "y"}:
            where = requests.at_places(where)
        return Plot(self._dataset.mpp.mark_probability(mark, **where))(ax=ax)

    def effect(
        self, covariate: str, values: ArrayLike | None = None, *, ax: GivenAxes = None, interval: float | None = 0.9
    ) -> Drawn:
        """Draw a covariate's factor on a fit's intensity: a curve in its band, or an interval for each category.

        Parameters
        ----------
        covariate : str
            One of the fit's covariates.
        values : array_like, optional
            Where to evaluate the factor. By default they span the covariate.
        ax : Axes, optional
            Where to draw.
        interval : float or None, default 0.9
            The probability within the band. None leaves it out.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr, numpy as np, xarray as xr
        >>> centres = np.arange(10.0, 200, 20)
        >>> northing = xr.DataArray(np.tile(centres, (10, 1)), {"x": centres, "y": centres}, ("x", "y"))
        >>> fit = mpxr.datasets.longleaf().drop_vars("dbh").mpp.fit(covariates={"northing": northing}, seed=0)
        >>> ax = fit.mpp.plot.effect("northing")
        """
        return Plot(self._dataset.mpp.effect(covariate, values, interval=interval))(ax=ax)

    def detection(self, *, ax: GivenAxes = None, interval: float | None = 0.9) -> "Axes":
        """Draw a survey's detection function over a histogram of its distances.

        The bars are sightings per unit of area, so for lines and for points alike the curve should pass through them.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
        interval : float or None, default 0.9
            The level of the band.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> import mpxr, shapely
        >>> seen = {"x": [18, 51, 50.5, 85], "y": [10, 35, 60, 80]}
        >>> lines = [shapely.LineString([(x, 0), (x, 100)]) for x in (20, 50, 80)]
        >>> events = mpxr.as_events(seen, window=(0, 0, 100, 100))
        >>> fit = events.mpp.fit(effort=lines, detection=mpxr.detection.HalfNormal(width=8), seed=0)
        >>> ax = fit.mpp.plot.detection()
        """
        from mpxr.plot.surveys import draw_detection

        return draw_detection(self._posterior(), ax, interval)

    def qq(self, checks: Names = None, *, ax: GivenAxes = None, **options: Any) -> Drawn:
        """Draw a Q-Q curve in its band for each check, from a fit or from the result of `check`.

        Parameters
        ----------
        checks : str or sequence of str, optional
            Which to draw. By default all are.
        ax : Axes or sequence of Axes, optional
            One for each check.
        **options
            For a fit, passed to `check`.

        Returns
        -------
        Axes or array of Axes

        Examples
        --------
        >>> import mpxr
        >>> mpxr.datasets.coal().mpp.fit(seed=0).mpp.plot.qq("time").get_title()
        'gaps in time'
        """
        from mpxr.plot.checks import draw_qq
        from mpxr.plot.figures import returned

        return returned(draw_qq(self._result("qq", "check", options), checks, ax))

    def residuals(self, *, ax: GivenAxes = None, coastlines: Coastlines = False, **options: Any) -> "Axes":
        """Draw smoothed residuals, from a fit or from the result of `residuals`.

        A map is ringed where they leave their envelope. In time alone they are a curve in the envelope.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        coastlines : bool, default False
            Add coastlines and borders to a map with a CRS.
        **options
            For a fit, passed to `residuals`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> ax = mpxr.datasets.coal().mpp.fit(seed=0).mpp.plot.residuals(simulations=39)
        """
        from mpxr.plot.checks import draw_residuals

        return draw_residuals(self._result("residual", "residuals", options), ax, coastlines=coastlines)

    def k_function(self, *, ax: GivenAxes = None, **options: Any) -> "Axes":
        """Draw the L function less its expectation, in its envelope, from a fit or from the result of `k_function`.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw.
        **options
            For a fit, passed to `k_function`.

        Returns
        -------
        Axes

        Examples
        --------
        >>> import mpxr
        >>> ax = mpxr.datasets.longleaf().mpp.fit(seed=0).mpp.plot.k_function(simulations=39)
        """
        from mpxr.plot.checks import draw_k_function

        return draw_k_function(self._result("L", "k_function", options), ax)

    def trace(self, variables: Names = None, *, ax: GivenAxes = None) -> Drawn:
        """Draw each chain's draws in order, with R-hat.

        Parameters
        ----------
        variables : str or sequence of str, optional
            Any of the fit's single numbers, or of the quantities that `check` monitors. By default they are the total,
            the number of components, alpha, and the intensity where the chains agree least.
        ax : Axes or sequence of Axes, optional
            One for each variable.

        Returns
        -------
        Axes or array of Axes

        Examples
        --------
        >>> import mpxr
        >>> len(mpxr.datasets.coal().mpp.fit(seed=0).mpp.plot.trace("alpha").lines)
        4
        """
        from mpxr.plot.chains import draw_traces
        from mpxr.plot.figures import returned

        return returned(draw_traces(self._dataset, variables, ax))

    def prior_posterior(self, variables: Names = None, *, ax: GivenAxes = None, seed: int = 0) -> Drawn:
        """Draw the prior behind the posterior. Where they look alike, the data had little to say.

        Parameters
        ----------
        variables : str or sequence of str, optional
            ``"intensity"``, or any single number that the fit learned. By default all are drawn, up to 12.
        ax : Axes or sequence of Axes, optional
            One for each variable.
        seed : int, default 0
            For the draws from the prior.

        Returns
        -------
        Axes or array of Axes

        Examples
        --------
        >>> import mpxr
        >>> ax = mpxr.datasets.coal().mpp.fit(seed=0).mpp.plot.prior_posterior("alpha")
        """
        from mpxr.plot.chains import draw_prior_posterior
        from mpxr.plot.figures import returned

        fit = self._posterior().fit
        return returned(draw_prior_posterior(fit, fit.mpp.prior(seed=seed), variables, ax))

    def _draw(
        self,
        draw: "Callable[..., list[Axes]]",
        variable: str | None,
        ax: GivenAxes,
        options: Mapping[str, Any],
        **where: Any,
    ) -> Drawn:
        """A fit stands for its intensity at `where`, with its events."""
        from mpxr.plot.figures import returned

        data, options = self._dataset, dict(options)
        events = requests.events_to_show(data, options.pop("events", None))
        if events is not None:
            options["events"] = events
        if is_fit(data):
            data = data.mpp.intensity(**where)
        elif is_events(data):
            raise InputError("These are events, not a result. Draw them with .mpp.plot(), or fit them first.")
        return returned(draw(Estimate.of(data, variable), ax, **options))

    def _result(self, variable: str, query: str, options: Mapping[str, Any]) -> xr.Dataset:
        """The result of a query: this Dataset, or what this fit answers."""
        if is_fit(self._dataset) or variable not in self._dataset.data_vars:
            return getattr(self._dataset.mpp, query)(**options)
        if options:
            raise InputError(
                f"This is already the result of {query}(), so {min(options)}= has no effect. Leave it out."
            )
        return self._dataset


class Pictures(Base):
    @property
    def plot(self) -> Plot:
        """Call it for the picture that suits this Dataset, or use one of its methods."""
        return Plot(self._dataset)

    def summary(self) -> Summary:
        """Describe a fit's data, model, estimates and convergence, or the data alone for events.

        Returns
        -------
        Summary
            Print it for text. A notebook shows it as tables.

        Examples
        --------
        >>> import mpxr
        >>> "584 (Longleaf pines)" in str(mpxr.datasets.longleaf().mpp.summary())
        True
        """
        return summarise(self._dataset)
