"""Accessor methods for counts, totals and other functionals of a fit."""

from typing import Any, Unpack

import xarray as xr

from mpxr.accessor.base import Base
from mpxr.inference.fitting import choose_seed, sample_prior
from mpxr.inference.layout import Posterior
from mpxr.query import counts, simulation
from mpxr.query.results import SummaryOptions


class Functionals(Base):
    def count(
        self, *, region: Any = None, period: Any = None, seed: int | None = None, **options: Unpack[SummaryOptions]
    ) -> xr.Dataset:
        """`expected_count`, the integral of the intensity, and `predicted_count`, the count in a new pattern. Lazy.

        `region` is anything that a window can be, and `period` is `(start, end)`. A GeoDataFrame, a vector file, a
        list or a mapping of regions gives the dimension `region`; a list, mapping or IntervalIndex of periods gives
        `period`. Only the part inside the window and period counts. The summaries of `predicted_count` are exact.
        With `per_draw=True` it is a Poisson draw for each zone on its own, from `seed` or else the fit's seed.
        """
        return counts.count(self._posterior(), region, period, seed, options)

    def simulate(self, *, seed: int | None = None, count: int | None = None, prior: bool = False) -> xr.Dataset:
        """New events, with their marks, from one draw chosen at random. Use `isel` first to choose the draw.

        `count` fixes the number of events. `prior=True` draws from the model's prior, and also works on events.
        """
        seed = choose_seed(seed)
        posterior = Posterior(sample_prior(self._dataset, None, 1, seed)) if prior else self._posterior()
        return simulation.simulate_fit(posterior, count, seed)
