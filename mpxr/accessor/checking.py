"""Accessor methods for checking, scoring and comparing fits."""

import xarray as xr

from mpxr.accessor.base import Base
from mpxr.query.checks import report, scoring


class Checking(Base):
    def check(
        self,
        *,
        interval: float = 0.9,
        significance: float = 0.05,
        subregions: int | None = None,
        max_draws: int | None = None,
        max_events: int = 4000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Whether the model suits its events, and whether the chains agree.

        Along `check` are the rescaling of each location axis, the conditional transform of each mark, and counts in
        about `subregions` boxes. Each has a Q-Q curve `qq` with its band, a `distance` from the diagonal, a `p_value`
        and `passed`. A right model fails any of them with probability about `significance`. Along `quantity` are
        `rhat` and `effective_size`. A check uses up to `max_events` random events and `max_draws` draws: by default
        200, or fewer if they have many components. `seed` defaults to the fit's.
        """
        return report.check(
            self._posterior(),
            interval=interval,
            significance=significance,
            subregions=subregions,
            max_draws=max_draws,
            max_events=max_events,
            seed=seed,
        )

    def score(self, other_events: xr.Dataset, *, floor: float = 0.0) -> xr.Dataset:
        """The log score on held-out events, in nats per event. Higher is better.

        `location_score` is the mean of log((1 - floor) f |W| + floor), for the predictive density f over the events'
        window and period W: 0 for a uniform map. `mark_score` is each mark's mean log density given the location, and
        `score` is their sum. Each comes with its standard error `NAME_se` and its values `event_NAME`.
        """
        return scoring.score(self._posterior(), other_events, floor)
