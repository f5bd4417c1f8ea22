"""Accessor methods for the intensity and for marks, at places."""

from typing import Unpack

import xarray as xr
from numpy.typing import ArrayLike

from mpxr.accessor.base import Base
from mpxr.evaluate.options import Options
from mpxr.query import densities, detection, effects, intensity, marks
from mpxr.query.densities import Marks


class Surfaces(Base):
    def intensity(self, *, weight: str | None = None, **options: Unpack[Options]) -> xr.Dataset:
        """Map the expected number of events per unit of area, of time, or of both.

        With no arguments it is a map of 256 cells on the window's longer side, over the whole period. Each cell holds
        its mean, so ``intensity * cell_area`` adds up to the expected number of events.

        Parameters
        ----------
        weight : str, optional
            A numeric mark, such as the birds in each nest. Its sum is then mapped in place of the number of events.
        resolution : float or pair of float, optional
            The side of a cell, in the units of x and y.
        shape : tuple of int, optional
            The number of rows and of columns, in place of `resolution`.
        like : xarray.DataArray, xarray.Dataset or path, optional
            A raster whose grid and CRS to use.
        crs : optional
            The CRS of the grid or of `x` and `y`, if it is not the events' own.
        x, y, time : float, array or xarray.DataArray, optional
            Points at which to give the value. Plain arrays are crossed; DataArrays on one dimension are paired.
        cell_method : {"mean", "point"}, optional
            Whether a cell of a grid holds its mean, which is the default, or the value at its centre.
        given : mapping, optional
            Count only some events, as in ``{"species": "oak", "dbh": slice(30, None)}``.
        interval : float or None, default 0.9
            The level of the credible interval. None gives the mean alone, which is faster.
        per_draw : bool, default False
            Give every posterior draw, on ``chain`` and ``draw``, and no summary.
        recorded : bool, default False
            For a fit with effort, map the events that are recorded, and not those at unit effort.
        covariates : mapping, xarray.Dataset or pandas.DataFrame, optional
            Rasters to use in place of the fitted ones, for a scenario; or values at the points `x` and `y`, on their
            dimension. A fit whose covariates were columns needs one or the other.
        chunks : optional
            The size of the Dask chunks, as in xarray.

        Returns
        -------
        xarray.Dataset
            Lazy. ``intensity`` is the posterior mean, beside ``intensity_sd``, ``intensity_lower`` and
            ``intensity_upper``. It is NaN outside the window. On a grid, the coordinate ``cell_area`` is the area of
            each cell's part in the window. With curves or unsurveyed ground, ``extrapolated`` is 1 where the fit
            reaches beyond its data. With a background the intensity is relative: its mean over those points is 1.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> surface = fit.mpp.intensity(resolution=4)
        >>> trees = float((surface.intensity * surface.cell_area).sum())  # 584 were seen
        >>> round(trees, -2)
        600.0
        """
        return intensity.intensity(self._predicting(options), weight, options)

    def mark_density(
        self, mark: Marks, values: ArrayLike | None = None, *, pooled: bool = False, **options: Unpack[Options]
    ) -> xr.Dataset:
        """`density` of a numeric mark (probability, for counts) at `values`, by default across those observed.

        A mapping from several marks to their values, categorical ones included, gives their joint density.
        As for every mark query, `pooled=True` gives the marginal distribution, over the whole window.
        """
        return densities.mark_density(self._predicting(options), mark, values, pooled, options)

    def mark_cdf(
        self, mark: str, values: ArrayLike | None = None, *, pooled: bool = False, **options: Unpack[Options]
    ) -> xr.Dataset:
        """`cdf`: the probability that a numeric mark is at most each of `values`."""
        return marks.mark_cdf(self._predicting(options), mark, values, pooled, options)

    def mark_probability(self, mark: str, *, pooled: bool = False, **options: Unpack[Options]) -> xr.Dataset:
        """`probability` of each category of a mark."""
        return marks.mark_probability(self._predicting(options), mark, pooled, options)

    def mark_mean(self, mark: str, *, pooled: bool = False, **options: Unpack[Options]) -> xr.Dataset:
        """`mark_mean`. For a heavy-tailed kernel it is among marks up to a far limit, which its `comment` states."""
        return marks.mark_mean(self._predicting(options), mark, pooled, options)

    def mark_variance(self, mark: str, *, pooled: bool = False, **options: Unpack[Options]) -> xr.Dataset:
        """`mark_variance`, under the same limit as `mark_mean`."""
        return marks.mark_variance(self._predicting(options), mark, pooled, options)

    def mark_quantile(self, mark: str, q: ArrayLike, *, pooled: bool = False, **options: Unpack[Options]) -> xr.Dataset:
        """`mark_quantile` at the level `q`, or along a dimension `quantile` for a list of levels."""
        return marks.mark_quantile(self._predicting(options), mark, q, pooled, options)

    def coefficients(self, *, interval: float | None = 0.9) -> xr.Dataset:
        """`coefficient` along `covariate`, in the covariates' own units. The draws are the fit's `coefficient`."""
        return effects.coefficients(self._posterior(), interval)

    def effect(
        self, covariate: str, values: ArrayLike | None = None, *, interval: float | None = 0.9, per_draw: bool = False
    ) -> xr.Dataset:
        """Give a covariate's factor on the intensity, all else being equal: its response curve.

        Parameters
        ----------
        covariate : str
            One of the fit's covariates.
        values : array_like, optional
            Where to evaluate the factor. By default, 100 values across the fitted range.
        interval : float or None, default 0.9
            The probability within the band. None gives the mean alone.
        per_draw : bool, default False
            Whether to give every draw instead of a summary.

        Returns
        -------
        xarray.Dataset
            ``effect``, which is 1 at the covariate's mean or commonest category, with ``effect_sd``,
            ``effect_lower`` and ``effect_upper``. If few events lie near that mean, a curve is 1 at the nearest value
            within their middle 90%, which its ``comment`` states. A curve is held level beyond the fitted range, where
            the coordinate ``extrapolated`` is true.

        Examples
        --------
        >>> import mpxr, numpy as np, xarray as xr
        >>> centres = np.arange(10.0, 200, 20)
        >>> northing = xr.DataArray(np.tile(centres, (10, 1)), {"x": centres, "y": centres}, ("x", "y"))
        >>> fit = mpxr.datasets.longleaf().drop_vars("dbh").mpp.fit(covariates={"northing": northing}, seed=0)
        >>> fit.mpp.effect("northing", [50, 150]).effect.shape
        (2,)
        """
        return effects.effect(self._posterior(), covariate, values, interval, per_draw)

    def importance(self, *, interval: float | None = 0.9, per_draw: bool = False) -> xr.Dataset:
        """Rank the covariates by how much each moves the intensity.

        A covariate's importance is the standard deviation of its effect on the log intensity, over the ground that
        was surveyed or over the background. At 0.7, it typically doubles or halves the intensity. It is near 0 for a
        curve that has shrunk to flat. Collinear covariates share theirs, and have wide intervals.

        Parameters
        ----------
        interval : float or None, default 0.9
            The probability within the credible interval. None gives the mean alone.
        per_draw : bool, default False
            Whether to give every draw instead of a summary.

        Returns
        -------
        xarray.Dataset
            ``importance`` along ``covariate``, the greatest first, with ``importance_sd``, ``importance_lower`` and
            ``importance_upper``.

        Examples
        --------
        >>> import mpxr, numpy as np, xarray as xr
        >>> centres = np.arange(10.0, 200, 20)
        >>> northing = xr.DataArray(np.tile(centres, (10, 1)), {"x": centres, "y": centres}, ("x", "y"))
        >>> fit = mpxr.datasets.longleaf().drop_vars("dbh").mpp.fit(covariates={"northing": northing}, seed=0)
        >>> fit.mpp.importance().covariate.values.tolist()
        ['northing']
        """
        return effects.importance(self._posterior(), interval, per_draw)

    def detection(
        self, distances: ArrayLike | None = None, *, interval: float | None = 0.9, per_draw: bool = False
    ) -> xr.Dataset:
        """Give the chance of detecting an event at each distance from a survey's line or point.

        Parameters
        ----------
        distances : array_like, optional
            In the unit of the detection function's width. By default, from 0 to that width.
        interval : float or None, default 0.9
            The level of the credible interval.
        per_draw : bool, default False
            Whether to give every draw instead of a summary.

        Returns
        -------
        xarray.Dataset
            The variable ``detection`` along ``distance``.

        Examples
        --------
        >>> import mpxr, shapely
        >>> seen = {"x": [18, 51, 50.5, 85], "y": [10, 35, 60, 80]}
        >>> lines = [shapely.LineString([(x, 0), (x, 100)]) for x in (20, 50, 80)]
        >>> events = mpxr.as_events(seen, window=(0, 0, 100, 100))
        >>> fit = events.mpp.fit(effort=lines, detection=mpxr.detection.HalfNormal(width=8), seed=0)
        >>> fit.mpp.detection([0]).detection.item()
        1.0
        """
        return detection.detection(self._posterior(), distances, interval, per_draw)
