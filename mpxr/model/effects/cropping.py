"""Make a layer of a user's raster: the part of it about the window, on axes that rise."""

from dataclasses import replace

import numpy as np

from mpxr._errors import InputError
from mpxr.domain import Domain, shapes
from mpxr.domain.rasters import AxisCells, Georeference, Raster, georeference, rasters_in, values
from mpxr.domain.rasters.axis import goes_round, twice_round
from mpxr.domain.rasters.mesh import INDEX_CRS, Mesh
from mpxr.domain.rasters.time_axis import time_cells, time_coordinate
from mpxr.domain.space import Space
from mpxr.model.effects.layers import RIM, Layer


def covariate_rasters(covariates: object) -> dict[str, Raster]:
    """Each covariate by its name, from anything that `covariates=` may be."""
    rasters = rasters_in(covariates, "covariates", unnamed="covariate")
    return {name: replace(raster, role=f"The covariate {name!r}") for name, raster in rasters.items()}


def covariate_layers(covariates: object, domain: Domain) -> tuple[Layer, ...]:
    """Maps first, then those that vary in space and time, and then time series."""
    rasters = {} if covariates is None else covariate_rasters(covariates)
    layers = [read_layer(raster, name, domain) for name, raster in rasters.items()]
    return tuple(sorted(layers, key=lambda layer: (not layer.in_space, layer.in_both)))


def read_layer(raster: Raster, name: str, domain: Domain, known_categories: tuple[str, ...] | None = None) -> Layer:
    """With `known_categories` the raster must hold those, or plain numbers if there are none."""
    raster = replace(raster, array=raster.array.squeeze())
    axes, crs, mesh = {}, None, None
    time = time_coordinate(raster.array)
    if time is not None:
        _require_axis("time", domain, raster)
        axes["time"] = time_cells(raster, time, domain.need_clock())
    if time is None or raster.array.ndim > 1:
        where = georeference(raster, domain.space.plane if domain.space else None)
        _require_axis("x", domain, raster)
        axes["y"], axes["x"], mesh = _about_window(where, domain.need_space(), raster.role)
        crs = INDEX_CRS if mesh else where.crs

    cells = list(axes.values())
    if known_categories or (known_categories is None and values.holds_categories(raster)):
        held, categories = values.read_categories(raster, cells, known_categories or ())
    else:
        held, categories = values.read_numbers(raster, cells), ()
    units = raster.array.attrs.get("units")
    edges = {axis: each.edges for axis, each in axes.items()}
    return Layer(name, held, edges, crs, categories, units if isinstance(units, str) else None, mesh)


def _require_axis(axis: str, domain: Domain, raster: Raster) -> None:
    if axis not in domain.axes:
        raise InputError(f"{raster.role} varies with {axis}, which the events lack. Select one value, or take a mean.")


def _about_window(where: Georeference, space: Space, role: str) -> tuple[AxisCells, AxisCells, Mesh | None]:
    """The rows and columns that the window touches, and a rim of others."""
    rows, columns = where.y.cells(role), where.x.cells(role)
    if where.mesh:
        return _about_window_on_mesh(where.mesh, rows, columns, space)
    space.plane.inverse(0, 0, where.crs)  # raises if the two CRSs cannot be related
    try:
        west, south, east, north = space.bounds(where.crs)
    except InputError:  # the raster's CRS cannot show all of the window, so no box holds it
        return rows, columns, None
    crop_columns = _longitudes_about if where.x.is_longitude else _cells_about
    columns = crop_columns(columns, west, east, role)
    return _cells_about(rows, south, north, role), columns, None


def _about_window_on_mesh(
    mesh: Mesh, rows: AxisCells, columns: AxisCells, space: Space
) -> tuple[AxisCells, AxisCells, Mesh]:
    """The mesh is cut too, so its rows and columns are counted anew."""
    u, v = np.vstack([shapes.outline(space.window), shapes.interior_points(space.window, 17)]).T
    kept_rows, kept_columns = mesh.about(*space.plane.inverse(u, v, mesh.crs), margin=RIM + 1)
    rows, columns = rows[kept_rows], columns[kept_columns]
    return (
        replace(rows, edges=rows.edges - kept_rows.start),
        replace(columns, edges=columns.edges - kept_columns.start),
        mesh[kept_rows, kept_columns],
    )


def _cells_about(cells: AxisCells, low: float, high: float, role: str) -> AxisCells:
    first, last = cells.edges[0], cells.edges[-1]
    if not (high > first and low < last):
        raise InputError(
            f"{role} misses the window: its {cells.dim} runs from {first:g} to {last:g}, and the window's from "
            f"{low:g} to {high:g}. Check its CRS and the unit of its coordinates."
        )
    return cells.about(low, high, RIM)


def _longitudes_about(cells: AxisCells, west: float, east: float, role: str) -> AxisCells:
    """The window may be in another convention than the raster, or lie across the raster's two ends."""
    first, last = cells.edges[0], cells.edges[-1]
    shifts = [shift for shift in range(-720, 721, 360) if east + shift > first and west + shift < last] or [0]
    if len(shifts) == 1:
        return _cells_about(cells, west + shifts[0], east + shifts[0], role)
    if goes_round(cells):
        joined = twice_round(cells).about(west + shifts[0], east + shifts[0], RIM)
        if len(joined.positions) < len(cells.positions):
            return joined
    return cells
