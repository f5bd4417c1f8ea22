"""Accessor methods for counts, totals and other functionals of a fit."""

from collections.abc import Callable
from typing import Unpack

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr.accessor.base import Base
from mpxr.evaluate.options import Options, SummaryOptions
from mpxr.evaluate.zones import Periods, Regions
from mpxr.inference.prior import sample_prior
from mpxr.inference.seeds import choose_seed
from mpxr.posterior.layout import Posterior
from mpxr.query import counts, cumulative, densities, exceedance, home_ranges, polya_urn, totals
from mpxr.query.densities import Marks
from mpxr.simulation.from_fit import simulate_fit


class Functionals(Base):
    def count(
        self,
        *,
        region: Regions = None,
        period: Periods = None,
        seed: int | None = None,
        **options: Unpack[SummaryOptions],
    ) -> xr.Dataset:
        """`expected_count`, the integral of the intensity, and `predicted_count`, the count in a new pattern. Lazy.

        `region` is anything that a window can be, and `period` is `(start, end)`. A GeoDataFrame, a vector file, a
        list or a mapping of regions gives the dimension `region`; a list, mapping or IntervalIndex of periods gives
        `period`. Only the part inside the window and period counts. The summaries of `predicted_count` are exact.
        With `per_draw=True` it is a Poisson draw for each zone on its own, from `seed` or else the fit's seed.
        """
        return counts.count(self._predicting(options), region, period, seed, options)

    def mark_total(
        self,
        mark: str,
        function: Callable[[np.ndarray], ArrayLike] | None = None,
        *,
        region: Regions = None,
        period: Periods = None,
        **options: Unpack[SummaryOptions],
    ) -> xr.Dataset:
        """`mark_total`: the expected sum over events of a mark, or of `function(mark)`, in zones as for `count`. Lazy.

        `function` maps an array of marks, or of categories, to numbers. It is integrated by quadrature, so it should
        be smooth: state a cut-off with `given`. A heavy-tailed mark has the same limit as in `mark_mean`.
        """
        return totals.mark_total(self._predicting(options), mark, function, region, period, options)

    def cumulative_intensity(
        self,
        along: str | None = None,
        values: ArrayLike | None = None,
        *,
        region: Regions = None,
        period: Periods = None,
        **options: Unpack[SummaryOptions],
    ) -> xr.Dataset:
        """`cumulative_intensity`: expected events up to each of `values` along "time" (the default), "x" or "y". Lazy.

        `values` default to an even grid from end to end, and may be a pandas frequency for dates.
        """
        return cumulative.cumulative_intensity(self._predicting(options), along, values, region, period, options)

    def joint_intensity(
        self, mark: Marks, values: ArrayLike | None = None, *, pooled: bool = False, **options: Unpack[Options]
    ) -> xr.Dataset:
        """`joint_intensity`: expected events per unit of place and of the mark, or in each category. Lazy.

        Marks and values are as for `mark_density`. `pooled=True` integrates over the whole window.
        """
        return densities.joint_intensity(self._predicting(options), mark, values, pooled, options)

    def exceedance(self, threshold: ArrayLike, *, weight: str | None = None, **options: Unpack[Options]) -> xr.Dataset:
        """Map the probability that the intensity is above a threshold.

        It finds hot spots: where the value is 0.95, the cell's mean intensity is very likely above `threshold`.

        Parameters
        ----------
        threshold : float or sequence of float
            In the units of `intensity`, such as trees per m². A sequence adds the dimension ``threshold``.
        weight : str, optional
            A numeric mark, whose sum per unit area is tested in place of the number of events.
        **options
            The places, `given` and the other arguments of `intensity`, except `interval`.

        Returns
        -------
        xarray.Dataset
            Lazy, with the variable ``exceedance``.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.longleaf().mpp.fit(seed=0)
        >>> fit.mpp.exceedance([0.02, 0.05], resolution=4).exceedance.shape
        (2, 50, 50)
        """
        return exceedance.exceedance(self._predicting(options), threshold, weight, options)

    def polya_urn_intensity(self, **options: Unpack[Options]) -> xr.Dataset:
        """The posterior mean `intensity` with the weights integrated out, and so less Monte Carlo noise. Lazy."""
        return polya_urn.polya_urn_intensity(self._predicting(options), options)

    def highest_density_region(
        self, level: ArrayLike = 0.95, *, cells: int = 256, **options: Unpack[SummaryOptions]
    ) -> xr.Dataset:
        """The smallest region that holds the share `level` of events, or each of a list: a home range. Not lazy.

        `geometry` is that region for the posterior mean intensity, as WKT in the events' CRS, and `share` is the
        share of events that it holds. `area` is the area of each draw's own region. `cells` is the number of grid
        cells along the region's longer side.
        """
        return home_ranges.highest_density_region(self._predicting(options), level, cells, options)

    def simulate(self, *, seed: int | None = None, count: int | None = None, prior: bool = False) -> xr.Dataset:
        """New events, with their marks, from one draw chosen at random. Use `isel` first to choose the draw.

        `count` fixes the number of events. `prior=True` draws from the model's prior, and also works on events.
        With survey effort, the events are those that would be recorded.
        """
        seed = choose_seed(seed)
        posterior = Posterior(sample_prior(self._dataset, None, 1, seed)) if prior else self._posterior()
        return simulate_fit(posterior, count, seed)
