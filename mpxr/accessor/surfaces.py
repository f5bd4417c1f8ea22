"""Accessor methods for the intensity and for marks, at places."""

from collections.abc import Mapping
from typing import Any, Unpack

import xarray as xr

from mpxr.accessor.base import Base
from mpxr.evaluate.options import Options
from mpxr.query import densities, effects, intensity, marks


class Surfaces(Base):
    def intensity(self, *, weight: str | None = None, **options: Unpack[Options]) -> xr.Dataset:
        """`intensity`: expected events per unit of area and/or time. Lazy."""
        return intensity.intensity(self._predicting(options), weight, options)

    def mark_density(
        self, mark: str | Mapping[str, Any], values: Any = None, *, pooled: bool = False, **options: Unpack[Options]
    ) -> xr.Dataset:
        """`density` of a numeric mark (probability, for counts) at `values`, by default across those observed.

        A mapping from several marks to their values, categorical ones included, gives their joint density.
        As for every mark query, `pooled=True` gives the marginal distribution, over the whole window.
        """
        return densities.mark_density(self._predicting(options), mark, values, pooled, options)

    def mark_cdf(
        self, mark: str, values: Any = None, *, pooled: bool = False, **options: Unpack[Options]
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

    def mark_quantile(self, mark: str, q: Any, *, pooled: bool = False, **options: Unpack[Options]) -> xr.Dataset:
        """`mark_quantile` at the level `q`, or along a dimension `quantile` for a list of levels."""
        return marks.mark_quantile(self._predicting(options), mark, q, pooled, options)

    def coefficients(self, *, interval: float | None = 0.9) -> xr.Dataset:
        """`coefficient` along `covariate`, in the covariates' own units. The draws are the fit's `coefficient`."""
        return effects.coefficients(self._posterior(), interval)

    def effect(
        self, covariate: str, values: Any = None, *, interval: float | None = 0.9, per_draw: bool = False
    ) -> xr.Dataset:
        """`effect`: a covariate's factor on the intensity, against its mean or its commonest category."""
        return effects.effect(self._posterior(), covariate, values, interval, per_draw)
