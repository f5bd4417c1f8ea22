"""Accessor methods for checking, scoring and comparing fits."""

from typing import Any, Literal, Unpack

import xarray as xr
from numpy.typing import ArrayLike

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
        """Check whether the model suits its events, and whether the chains agree.

        The checks are the rescaling of each location axis, the conditional transform of each mark, and the counts in
        subregions. Each turns the events into values that are uniform if the model is right.

        Parameters
        ----------
        interval : float
            The level of the Q-Q curves' bands, and of the counts' intervals.
        significance : float
            A right model fails any of the checks with about this probability.
        subregions : int, optional
            About how many boxes to count events in; by default up to 25.
        max_draws : int, optional
            By default 200, or fewer if they have many components.
        max_events : int
            A check uses a random subsample of any more.
        seed : int, optional
            By default the fit's, so that one fit has one verdict.

        Returns
        -------
        xarray.Dataset
            Along ``check``: a Q-Q curve ``qq`` with its band, its ``distance`` from the diagonal, a ``p_value`` and
            ``passed``. Along ``subregion``: the counts. Along ``quantity``: ``rhat`` and ``effective_size``, which
            decide ``converged``.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.coal().mpp.fit(seed=0)
        >>> fit.mpp.check().check.values.tolist()
        ['time', 'time trend', 'subregion counts']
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
        """Map where the fit is wrong: the smoothed events less the smoothed fit, over space or over time.

        Parameters
        ----------
        bandwidth : float, optional
            The Gaussian's standard deviation, in the fit's units. By default it is a sixteenth of the root of the
            window's area, or a fortieth of the period.
        interval : float
            The share of the simulated patterns' residuals that the envelope holds, at each place.
        simulations : int
            How many patterns to simulate from the fit.
        max_events : int
            A larger pattern is subsampled to this many.
        seed : int, optional
            By default the fit's, so that one fit has one verdict.
        **where
            The places, as for `intensity`.

        Returns
        -------
        xarray.Dataset
            ``residual``, ``residual_envelope_lower`` and ``residual_envelope_upper``, in the intensity's units.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.coal().mpp.fit(seed=0)
        >>> fit.mpp.residuals(time=[1870, 1900, 1930]).residual.shape
        (3,)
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
        r: ArrayLike | None = None,
        *,
        correction: Literal["translation", "border"] = "translation",
        interval: float = 0.9,
        simulations: int = 199,
        max_events: int = 4000,
        seed: int | None = None,
    ) -> xr.Dataset:
        """Tell whether events interact, by the inhomogeneous K function against patterns simulated from the fit.

        Below the envelope events repel each other, and above it they cluster.

        Parameters
        ----------
        r : float or array_like, optional
            The largest distance, or all of them, in the fit's units.
        correction : {"translation", "border"}
            For the pairs that the window's edge hides.
        interval : float
            The share of the simulated curves that the envelope holds, at each distance.
        simulations : int
        max_events : int
            A larger pattern is subsampled to this many.
        seed : int, optional
            By default the fit's, so that one fit has one verdict.

        Returns
        -------
        xarray.Dataset
            Along ``r``: ``K``, ``K_expected``, ``K_envelope_lower`` and ``K_envelope_upper``, and the same for
            L = sqrt(K / pi). ``p_value`` is over all the distances.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.simulate(1, window=(0, 0, 10, 10), seed=0).mpp.fit(seed=0)
        >>> fit.mpp.k_function([0.5, 1], simulations=19).K.shape
        (2,)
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
        """Give the fit in the groups that ArviZ reads.

        Returns
        -------
        xarray.DataTree
            ``posterior`` (or ``prior``) has the draws that do not depend on the components' labels, and
            ``observed_data`` has the events.

        Examples
        --------
        >>> import mpxr
        >>> fit = mpxr.datasets.coal().mpp.fit(seed=0)
        >>> list(fit.mpp.to_datatree())
        ['posterior', 'observed_data']
        """
        return datatree.to_datatree(self._posterior())

    def score(self, other_events: xr.Dataset, *, floor: float = 0.0) -> xr.Dataset:
        """Score the fit on events that it has not seen, in nats per event. Higher is better.

        The location's score is the mean of log((1 - floor) f |W| + floor), for the predictive density f over the
        events' window and period W. So a uniform map scores 0.

        Parameters
        ----------
        other_events : xarray.Dataset
            Within the fit's window and period.
        floor : float
            The share of a uniform map that is mixed in, which bounds the loss from one stray event.

        Returns
        -------
        xarray.Dataset
            ``location_score``; ``mark_score``, each mark's mean log density given the location; and ``score``, their
            sum. Each comes with its standard error ``NAME_se`` and its values ``event_NAME``.

        Examples
        --------
        >>> import mpxr
        >>> events = mpxr.datasets.coal()
        >>> fit = events.isel(event=slice(0, None, 2)).mpp.fit(seed=0)
        >>> bool(fit.mpp.score(events.isel(event=slice(1, None, 2))).score > 0)
        True
        """
        return scoring.score(self._posterior(), other_events, floor)

    def cross_validate(
        self,
        models: cross_validation.Candidates = None,
        *,
        folds: int | ArrayLike = 5,
        method: Literal["thinning", "blocks"] = "thinning",
        blocks: int | None = None,
        floor: float = 0.0,
        seed: int | None = None,
        **fit_arguments: object,
    ) -> xr.Dataset:
        """Compare models by scoring each event with a fit that did not see it.

        On a fit, it uses that fit's events and its `smoothing`.

        Parameters
        ----------
        models : mapping from names to candidates, list of them, or one, optional
            A candidate is a `Model`, None for the default, or a dictionary of its own arguments to `fit`.
        folds : int or array_like
            Their number; or, with ``method="thinning"``, a label for each event.
        method : {"thinning", "blocks"}
            Hold out random events; or hold out boxes of the window, and refit without that ground.
        blocks : int, optional
            About how many boxes; by default five to a fold.
        floor : float
            As for `score`.
        seed : int, optional
        **fit_arguments
            For every candidate's `fit`.

        Returns
        -------
        xarray.Dataset
            The variables of `score`, along ``model``. ``NAME_difference`` and ``NAME_difference_se`` compare each
            ``model`` with each ``baseline``.

        Examples
        --------
        >>> import mpxr
        >>> candidates = {"default": None, "broad": {"smoothing": "30 years"}}
        >>> mpxr.datasets.coal().mpp.cross_validate(candidates, folds=2, seed=0).score_difference.dims
        ('model', 'baseline')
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
