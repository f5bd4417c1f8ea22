"""What the parts of the accessor share."""

import os
from collections.abc import Mapping
from typing import Any

import xarray as xr

from mpxr.evaluate.point_values import split_covariates
from mpxr.posterior.layout import Posterior

Path = str | os.PathLike[str]


class Base:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _posterior(self) -> Posterior:
        """Of the events that were recorded, as checks and simulation need."""
        return Posterior(self._dataset)

    def _predicting(self, options: Mapping[str, Any]) -> Posterior:
        """As a query's options ask: at unit effort, unless they say otherwise."""
        _, rasters = split_covariates(options)
        return Posterior(self._dataset, bool(options.get("recorded", False)), rasters)
