"""Accessor methods for checking, scoring and comparing fits."""

from typing import Any, Literal, Unpack

import xarray as xr

from mpxr.accessor.base import Base
from mpxr.diagnostics import cross_validation, datatree, k_function, report, residuals, scoring
from mpxr.evaluate.options import Options, Where
from mpxr.query import relative_risk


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

    def residuals(
        self,
        *,
        bandwidth: float | None = None,
        interval: float = 0.9,
        simulations: int = 199,
        max_events: int = 20_000,
        seed: int | None = None,
        **where: Unpack[Where],
    ) -> xr.Dataset:
        """`residual`: the smoothed events less the smoothed fit, in the intensity's units, over space or over time.

        `residual_envelope_lower` and `_upper` hold `interval` of the residuals of patterns simulated from the fit, at
        each place. `bandwidth` is the Gaussian's standard deviation in the fit's units: by default a sixteenth of the
        root of the window's area, or a fortieth of the period. Larger patterns are thinned to `max_events`.
        """
        return residuals.residuals(
            self._posterior(),
            where,
            bandwidth=bandwidth,
            interval=interval,
            simulations=simulations,
            max_events=max_events,
            seed=seed,
        )

    def k_function(
        self,
        r: Any = None,
        *,
        correction: Literal["translation", "border"] = "translation",
        interval: float = 0.9,
        simulations: int = 199,
        max_events: int = 4000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """The inhomogeneous `K` and `L` = sqrt(K / pi), to tell whether events interact.

        `r` is the largest distance, or all of them, in the fit's units. Patterns simulated from the fit give
        `K_expected`, the pointwise `K_envelope_lower` and `K_envelope_upper`, the same for L, and a `p_value` over all
        distances. Below the envelope events repel; above it they cluster. Larger patterns are thinned to `max_events`.
        """
        return k_function.k_function(
            self._posterior(),
            r,
            correction=correction,
            interval=interval,
            simulations=simulations,
            max_events=max_events,
            seed=seed,
        )

    def to_datatree(self) -> xr.DataTree:
        """The draws that do not depend on the components' labels, and the events, in the groups that ArviZ reads."""
        return datatree.to_datatree(self._posterior())

    def score(self, other_events: xr.Dataset, *, floor: float = 0.0) -> xr.Dataset:
        """The log score on held-out events, in nats per event. Higher is better.

        `location_score` is the mean of log((1 - floor) f |W| + floor), for the predictive density f over the events'
        window and period W: 0 for a uniform map. `mark_score` is each mark's mean log density given the location, and
        `score` is their sum. Each comes with its standard error `NAME_se` and its values `event_NAME`.
        """
        return scoring.score(self._posterior(), other_events, floor)

    def cross_validate(
        self,
        models: Any = None,
        *,
        folds: Any = 5,
        method: Literal["thinning", "blocks"] = "thinning",
        blocks: int | None = None,
        floor: float = 0.0,
        seed: int | None = None,
        **fit_arguments: Any,
    ) -> xr.Dataset:
        """The variables of `score` along `model`, each event being scored by a fit that did not see it.

        `models` maps names to candidates, or lists them. A candidate is a Model, None for the default, or a dictionary
        of its own arguments to `fit`; `fit_arguments` go to all. `NAME_difference` and `NAME_difference_se` compare
        each `model` with each `baseline`. "thinning" holds out random events, and `folds` may be a label for each.
        "blocks" cuts the window into about `blocks` boxes, five to a fold by default, and refits without them.
        """
        return cross_validation.cross_validate(
            self._dataset,
            models,
            folds=folds,
            method=method,
            blocks=blocks,
            floor=floor,
            seed=seed,
            shared=fit_arguments,
            fit=lambda events, **arguments: events.mpp.fit(**arguments),
        )

    def relative_risk(
        self,
        other: str | xr.Dataset,
        /,
        case: Any = None,
        control: Any = None,
        *,
        normalise: bool = True,
        threshold: float = 1.0,
        **options: Unpack[Options],
    ) -> xr.Dataset:
        """The ratio of two intensities: `relative_risk(mark, case, control)`, or `relative_risk(other_fit)`. Lazy.

        `case` and `control` are categories or lists of them; `control` defaults to all the others. Each intensity is
        divided by its total, so that 1 is the average risk, unless `normalise=False`. `relative_risk` is the posterior
        geometric mean, and `exceedance_probability` is the probability that the ratio is above `threshold`.
        """
        return relative_risk.relative_risk(
            self._predicting(options), other, case, control, normalise, threshold, options
        )
