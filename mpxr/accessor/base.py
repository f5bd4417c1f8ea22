"""What the parts of the accessor share."""

import os

import xarray as xr

from mpxr.inference.layout import Posterior

Path = str | os.PathLike[str]


class Base:
    def __init__(self, dataset: xr.Dataset) -> None:
        self._dataset = dataset

    def _posterior(self) -> Posterior:
        return Posterior(self._dataset)
