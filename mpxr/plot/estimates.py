"""A result as a picture reads it: one quantity's mean and interval, at no more places than can be seen."""

import math
import re
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.evaluate.overviews import overview
from mpxr.plot.labels import capital, literal, pretty_units
from mpxr.posterior.layout import SAMPLE

INTERVAL = 0.9
"""For results that come as draws."""
TAILS = (0.5 - INTERVAL / 2, 0.5 + INTERVAL / 2)

_SPREADS = ("_sd", "_lower", "_upper", "_se")
_RATES = ("intensity", "joint_intensity")
_PROBABILITIES = ("probability", "cdf", "exceedance", "exceedance_probability")
_WEIGHTED = re.compile(r"intensity of (?!records\b)(?P<mark>.+?)( of records| at unit effort)?(, |$)")
_LISTED = ("x", "y", "geometry", "period_start")
_FEW_PERIODS = 12  # more make a curve, and not a row each


@dataclass(frozen=True)
class Estimate:
    """The variable `name` of `data`, which also holds the ends of its interval if it has one."""

    data: xr.Dataset
    name: str
    extrapolated: xr.Dataset | None = None
    """Where it is extrapolation, if the result says."""

    @classmethod
    def of(cls, result: xr.Dataset, variable: str | None = None) -> "Estimate":
        """The named variable, or else the first that is not the spread of another."""
        drawable = [str(name) for name, values in result.data_vars.items() if _is_drawable(values)]
        name = _choose_variable(result, drawable, variable)
        data = _with_interval(result[drawable], name)
        if data.sizes.get("period", 0) > _FEW_PERIODS and "period_start" in data.coords:
            data = data.swap_dims(period="period_start").drop_vars("period", errors="ignore")
        data = data.squeeze([dim for dim in data.dims if data.sizes[dim] == 1])
        is_flagged = "extrapolated" in drawable and name != "extrapolated"
        return cls(data, name, result[["extrapolated"]] if is_flagged else None)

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
    def _quantity(self) -> str:
        """The name, or that of the quantity whose spread this is."""
        return re.sub(f"({'|'.join(_SPREADS)})$", "", self.name)

    @property
    def is_rate(self) -> bool:
        return self._quantity in _RATES

    @property
    def is_ratio(self) -> bool:
        return self._quantity == "relative_risk"

    @property
    def is_probability(self) -> bool:
        return self._quantity in _PROBABILITIES

    @property
    def title(self) -> str:
        long_name = str(self.mean.attrs.get("long_name", self.name))
        if self.name == self._quantity:  # that it is a mean goes without saying
            long_name = long_name.split(", posterior ")[0].removesuffix(", predictive mean")
        return literal(capital(long_name))

    @property
    def units(self) -> str:
        """For a colour bar, whose title names the quantity."""
        units = pretty_units(self.mean.attrs.get("units"))
        if self.is_rate and "units" in self.mean.attrs:
            of_weight, per, denominators = units.partition("per ")
            counted = of_weight.strip() or self._weight or "events"
            units = " ".join([counted, *self._unnamed_units(), per + denominators]).strip()
        return literal(units)

    @property
    def _weight(self) -> str | None:
        """The mark that a rate adds up, if it does not count events."""
        found = _WEIGHTED.match(self.mean.attrs.get("long_name", ""))
        return found["mark"] if found else None

    def _unnamed_units(self) -> list[str]:
        """A rate is also per unit of each axis whose unit was never stated, and so is not in its `units`."""
        axes = [self.data[axis] for axis in ("x", "y", "time") if axis in self.data.coords]
        unnamed = {at.name for at in axes if at.dtype.kind in "fiu" and at.attrs.get("units") in (None, "1")}
        words = []
        if unnamed & {"x", "y"}:
            words.append("per unit area" if unnamed >= {"x", "y"} else "per unit length")
        if "time" in unnamed:
            words.append("per unit time")
        return words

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
        """Such as "90% interval"."""
        level = re.search(r"[\d.]+%(?= \w+ interval$)", self.bounds[0].attrs.get("long_name", ""))
        return f"{level[0]} interval" if level else "interval"

    def isel(self, indexers: Mapping[Hashable, int | np.ndarray]) -> "Estimate":
        return replace(self, data=self.data.isel(indexers))

    def count_along(self, dims: Sequence[Hashable]) -> int:
        return math.prod(self.data.sizes[dim] for dim in dims)

    def split(self, dims: Sequence[Hashable]) -> list["Estimate"]:
        """A part for each combination of labels along `dims`."""
        indices = np.ndindex(*(self.data.sizes[dim] for dim in dims))
        return [self.isel(dict(zip(dims, index, strict=True))) for index in indices]

    def computed(self, longest: Mapping[Hashable, int] | None = None) -> "Estimate":
        """In memory and summarised, in blocks along each dimension that is longer than `longest` allows."""
        longest = longest or {}
        unsorted = [dim for dim in longest if dim in self.data.coords and not _is_in_order(self.data[dim])]
        data = overview(self.data.sortby(unsorted) if unsorted else self.data, longest)
        sample = [dim for dim in SAMPLE if dim in data.dims]
        return replace(self, data=_summarised(data[self.name], sample) if sample else data)


def _is_drawable(values: xr.DataArray) -> bool:
    is_helper = "bnds" in values.dims or values.name in ("spatial_ref", "domain", "cell_area")
    return values.dtype.kind in "fiub" and not is_helper


def _choose_variable(result: xr.Dataset, drawable: list[str], variable: str | None) -> str:
    if variable is None:
        spreads = {name + suffix for name in drawable for suffix in _SPREADS}
        variable = next((name for name in drawable if name not in spreads), None)
    if variable is None or variable not in drawable:
        wanted = "numeric variable" if variable is None else f"variable {variable!r}"
        raise InputError(f"This Dataset has no {wanted} to draw. It has {list(result.data_vars)}.")
    if not result[variable].size:
        raise InputError(f"{variable!r} is empty, with sizes {dict(result[variable].sizes)}. Check the selection.")
    return variable


def _with_interval(result: xr.Dataset, name: str) -> xr.Dataset:
    """One variable and the ends of its interval. Failing those, two standard errors either side."""
    lower, upper = f"{name}_lower", f"{name}_upper"
    if lower in result and upper in result:
        return result[[name, lower, upper]]
    data = result[[name]]
    if f"{name}_se" in result:
        margin, long_name = 2 * result[f"{name}_se"], "end of the approximate 95% confidence interval"
        data[lower] = (result[name] - margin).assign_attrs(long_name=long_name)
        data[upper] = (result[name] + margin).assign_attrs(long_name=long_name)
    return data


def _is_in_order(labels: xr.DataArray) -> bool:
    """Only then are neighbours in an array also neighbours in a picture."""
    index = labels.to_index()
    return index.is_monotonic_increasing or index.is_monotonic_decreasing


def _summarised(draws: xr.DataArray, sample: list[str]) -> xr.Dataset:
    mean = draws.mean(sample, keep_attrs=True)
    lower, upper = np.quantile(draws, TAILS, draws.get_axis_num(sample))
    attrs = {"long_name": f"{INTERVAL:.0%} credible interval"}
    ends = {f"{draws.name}_lower": (mean.dims, lower, attrs), f"{draws.name}_upper": (mean.dims, upper, attrs)}
    return mean.to_dataset().assign(ends)


def is_continuous(data: xr.Dataset, dim: Hashable) -> bool:
    """Whether a dimension is an axis of numbers or dates, and not a list of places, regions or categories."""
    return dim in data.coords and data[dim].dtype.kind in "fiuM" and not _is_list(data, dim)


def _is_list(data: xr.Dataset, dim: Hashable) -> bool:
    return any(name in data.coords and name != dim and dim in data[name].dims for name in _LISTED)
