"""A result as a picture reads it: one quantity's mean and interval, at no more places than can be seen."""

import re
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.overviews import overview
from mpxr.plot.labels import capital, literal, pretty_units
from mpxr.posterior.layout import SAMPLE

_SUFFIXES = ("_sd", "_lower", "_upper", "_se")
_RATES = ("intensity", "joint_intensity")
_LISTED = ("x", "y", "geometry", "period_start")
_FEW_PERIODS = 12
INTERVAL = 0.9
"""For results that come as draws."""


@dataclass(frozen=True)
class Estimate:
    data: xr.Dataset
    name: str
    extrapolated: xr.Dataset | None = None
    """Where there was no survey effort, if the result says."""

    @classmethod
    def of(cls, result: xr.Dataset, variable: str | None = None) -> "Estimate":
        """The named variable, or else the first that is not the spread of another."""
        names = [str(name) for name, values in result.data_vars.items() if _is_drawable(values)]
        if variable is None:
            spreads = {name + suffix for name in names for suffix in _SUFFIXES}
            variable = next((name for name in names if name not in spreads), None)
        if variable not in names:
            wanted = "numeric variable" if variable is None else f"variable {variable!r}"
            raise InputError(f"This Dataset has no {wanted} to draw. It has {list(result.data_vars)}.")
        assert variable is not None
        if not result[variable].size:
            raise InputError(f"{variable!r} is empty, with sizes {dict(result[variable].sizes)}. Check the selection.")
        bounds = [f"{variable}_lower", f"{variable}_upper"]
        data = result[[variable, *(bounds if set(bounds) <= set(names) else [])]]
        if len(data.data_vars) == 1 and f"{variable}_se" in names:
            for name, side in zip(bounds, (-2, 2), strict=True):
                end = result[variable] + side * result[f"{variable}_se"]
                data[name] = end.assign_attrs(long_name="end of the approximate 95% confidence interval")
        if data.sizes.get("period", 0) > _FEW_PERIODS and "period_start" in data.coords:
            data = data.swap_dims(period="period_start").drop_vars("period", errors="ignore")
        flags = result[["extrapolated"]] if "extrapolated" in names and variable != "extrapolated" else None
        return cls(data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1]), variable, flags)

    @property
    def mean(self) -> xr.DataArray:
        return self.data[self.name]

    @property
    def bounds(self) -> tuple[xr.DataArray, xr.DataArray]:
        return self.data[f"{self.name}_lower"], self.data[f"{self.name}_upper"]

    @property
    def has_interval(self) -> bool:
        return f"{self.name}_lower" in self.data or any(dim in self.mean.dims for dim in SAMPLE)

    @property
    def dims(self) -> list[Hashable]:
        return [dim for dim in self.mean.dims if dim not in SAMPLE]

    @property
    def is_rate(self) -> bool:
        return self.name in _RATES

    @property
    def is_ratio(self) -> bool:
        return self.name == "relative_risk"

    @property
    def title(self) -> str:
        return literal(capital(self._long_name))

    @property
    def _long_name(self) -> str:
        return (
            str(self.mean.attrs.get("long_name", self.name)).split(", posterior ")[0].removesuffix(", predictive mean")
        )

    @property
    def units(self) -> str:
        """For a colour bar, whose title names the quantity."""
        units = pretty_units(self.mean.attrs.get("units"))
        if self.is_rate and "units" in self.mean.attrs:
            units = " ".join(["events", *self._unnamed_units(), units]).strip()
        return literal(units)

    def _unnamed_units(self) -> list[str]:
        """A rate is also per unit of each axis whose unit was never stated, and so is not in its `units`."""
        axes = [self.data[axis] for axis in ("x", "y", "time") if axis in self.data.coords]
        unnamed = [at.name for at in axes if at.dtype.kind in "fiu" and at.attrs.get("units") in (None, "1")]
        in_space = [[], ["per unit length"], ["per unit area"]][len({"x", "y"} & set(unnamed))]
        return in_space + ["per unit time"] * ("time" in unnamed)

    @property
    def label(self) -> str:
        return f"{self.title} ({self.units})" if self.units else self.title

    @property
    def centre_name(self) -> str:
        """Such as "posterior mean" or "posterior median"."""
        found = re.search(r", (p\w+ (\w+ )?(mean|median))$", self.mean.attrs.get("long_name", ""))
        return found[1] if found else "mean"

    @property
    def interval_name(self) -> str:
        level = re.search(r"[\d.]+%(?= \w+ interval$)", self.bounds[0].attrs.get("long_name", ""))
        return f"{level[0]} interval" if level else "interval"

    def isel(self, indexers: Mapping[Hashable, Any]) -> "Estimate":
        return replace(self, data=self.data.isel(indexers))

    def computed(self, most: Mapping[Hashable, int] | None = None) -> "Estimate":
        """In memory, in blocks along each dimension that is longer than `most` allows."""
        data = overview(self.data, most or {})
        if sample := [dim for dim in SAMPLE if dim in data.dims]:
            draws, attrs = data[self.name], {"long_name": f"{INTERVAL:.0%} credible interval"}
            ends = np.quantile(draws, [0.5 - INTERVAL / 2, 0.5 + INTERVAL / 2], draws.get_axis_num(sample))
            data = draws.mean(sample, keep_attrs=True).to_dataset()
            for suffix, end in zip(("_lower", "_upper"), ends, strict=True):
                data[self.name + suffix] = data[self.name].dims, end, attrs
        return replace(self, data=data)


def _is_drawable(values: xr.DataArray) -> bool:
    return values.dtype.kind in "fiub" and "bnds" not in values.dims and values.name not in ("spatial_ref", "domain")


def is_continuous(data: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension is an axis of numbers or dates, and not a list of places, regions or categories."""
    return dim in data.coords and data[dim].dtype.kind in "fiuM" and not _is_list(data, dim)


def _is_list(data: xr.Dataset, dim: Hashable) -> bool:
    return any(name in data.coords and name != dim and dim in data[name].dims for name in _LISTED)
