"""Give a query's numbers their names, units and CF attributes."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import dask.array as da
import numpy as np
import xarray as xr

from mpxr._version import __version__
from mpxr.domain import Domain, Places
from mpxr.evaluate.graph import take_from_chunk
from mpxr.posterior.layout import SAMPLE, Posterior, settings_of

SUFFIXES = ("", "_sd", "_lower", "_upper")  # of the variables that hold a summary's layers
OVER_EVENTS = "over the events in the cell"


@dataclass(frozen=True)
class Quantity:
    """How a result is labelled. `rows` names the dimensions that the field's rows unfold into, with their labels."""

    name: str
    long_name: str
    units: str | None = None
    rows: Mapping[str, xr.Variable] = field(default_factory=dict)
    dtype: type = np.float32
    comment: str | None = None
    in_cells: str | None = None  # what a cell's value is of, if it is not a plain mean over the cell


def label_result(
    posterior: Posterior,
    stack: np.ndarray | da.Array,
    dims: tuple[str, ...],
    coords: Mapping[str, xr.Variable | tuple | np.ndarray | list],
    quantity: Quantity,
    interval: float | None,
    per_draw: bool,
) -> xr.Dataset:
    """Name an array whose first axis is the draws, or else the layers of their summary."""
    is_map = "spatial_ref" in coords and {"x", "y"} <= set(coords)
    attrs = {"units": quantity.units, "comment": quantity.comment}
    attrs = {key: value for key, value in attrs.items() if value}
    if per_draw:
        sample = posterior.sample_sizes
        values = stack.reshape(*sample.values(), *stack.shape[1:])
        variables = {quantity.name: ((*sample, *dims), values, {"long_name": quantity.long_name, **attrs})}
    else:
        variables = {}
        for layer, statistic in enumerate(_statistics(interval)):
            own_attrs = {"long_name": f"{quantity.long_name}, {statistic}", **attrs}
            variables[quantity.name + SUFFIXES[layer]] = dims, take_from_chunk(stack, layer, axis=0), own_attrs

    # A summary loses the chains and draws that it is over, but not one that was picked out with isel.
    sample_labels = {dim: posterior.fit.variables[dim] for dim in SAMPLE if dim in posterior.fit.variables}
    sample_labels = {dim: labels for dim, labels in sample_labels.items() if per_draw or not labels.ndim}
    result = xr.Dataset(variables, {**coords, **sample_labels}, provenance(posterior, quantity.long_name))
    if is_map:
        _link_to_crs(result)
    for dim in dims:
        if dim in result.coords and result[dim].dtype.kind == "U":
            result[dim].encoding["dtype"] = "S1"  # CDO cannot open a file whose coordinate holds strings
    return result


def _link_to_crs(result: xr.Dataset) -> None:
    """In the encoding, since rioxarray's methods drop the attribute. xarray then lists the CRS only if told to."""
    listed = " ".join(str(name) for name in result.coords if name not in result.dims and len(str(name).split()) == 1)
    for variable in result.data_vars.variables.values():
        variable.encoding.update(grid_mapping="spatial_ref", coordinates=listed)


def _statistics(interval: float | None) -> list[str]:
    if interval is None:
        return ["posterior mean"]
    level = f"{100 * interval:g}% credible interval"
    return ["posterior mean", "posterior standard deviation", f"lower end of the {level}", f"upper end of the {level}"]


def row_labels(quantity: Quantity, places: Places) -> dict[str, xr.Variable]:
    """A mark whose name the result already uses for something else is prefixed with "mark_"."""
    results = [quantity.name + suffix for suffix in SUFFIXES]
    taken = {*places.dims, *places.coords, *SAMPLE, *results, *(["cell_area"] if places.grid else [])}
    labels = {}
    for name, values in quantity.rows.items():
        dim = f"mark_{name}" if name in taken else name
        labels[dim] = xr.Variable((dim,) * values.ndim, values.values, values.attrs)
    return labels


def cell_attrs(quantity: Quantity, places: Places) -> dict[str, str]:
    """CF's account of what a grid's values stand for."""
    if places.grid is None:
        return {}
    over = "time" if "time" in places.grid.axes else "area"
    method = "point" if places.cells is None else "mean"
    remark = f" ({quantity.in_cells})" if quantity.in_cells and places.cells is not None else ""
    measures = {"cell_measures": "area: cell_area"} if over == "area" else {}
    return {"cell_methods": f"{over}: {method}{remark}", **measures}


def cell_area_attrs(domain: Domain) -> dict[str, str]:
    attrs = {"standard_name": "cell_area", "long_name": "area of the cell's part in the window"}
    return attrs | (area_units(domain) or {"units": "1"})


def area_units(domain: Domain) -> dict[str, str]:
    return {"units": f"{domain.units}2"} if domain.units not in (None, "1") else {}


def provenance(posterior: Posterior, title: str) -> dict[str, str]:
    """The attributes by which a result says where it came from."""
    return {
        "title": title,
        "source": f"mpxr {__version__}",
        "mpxr_model": repr(posterior.model),
        "mpxr_seed": str(settings_of(posterior.fit)["seed"]),
    }
