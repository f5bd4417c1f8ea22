"""Shapes that stay apart, one to a row, as a survey's plots do."""

from typing import Any

import numpy as np
import pandas as pd
import shapely

from mpxr._errors import InputError, warn
from mpxr.domain.crs import as_wkt
from mpxr.domain.space import Space
from mpxr.domain.windows import Outline

_MOST_NAMED = 5
_NEARLY, _MOST_ROWS = 0.1, 0.8  # weights within this share of a multiple of the sizes, in this share of the rows


def in_rows(is_faulty: np.ndarray) -> str:
    """Such as "in rows 3, 8 and 9", counting from 0."""
    *others, last = [str(row) for row in np.flatnonzero(is_faulty)]
    if len(others) >= _MOST_NAMED:
        return f"in rows {', '.join(others[:_MOST_NAMED])} and {len(others) + 1 - _MOST_NAMED:,} more"
    return f"in rows {', '.join(others)} and {last}" if others else f"in row {last}"


def shapes_and_columns(table: Any) -> tuple[np.ndarray, str | None, pd.DataFrame]:
    """The shapes, their CRS if they state one, and the other columns, by their names in lower case."""
    if not hasattr(table, "crs"):
        return np.atleast_1d(np.array(table, object)), None, pd.DataFrame()
    columns = pd.DataFrame(table) if isinstance(table, pd.DataFrame) else pd.DataFrame()
    crs = None if table.crs is None else as_wkt(table.crs)
    # Of two names that differ only in case, the one that is already in lower case wins.
    lowered = {str(name).lower(): columns[name] for name in sorted(columns, key=str)}
    return np.array(table.geometry.values, object), crs, pd.DataFrame(lowered)


def read_weights(columns: pd.DataFrame, sizes: np.ndarray, size: str) -> np.ndarray:
    """The column `effort`, for shapes with these sizes, which are their "area" or "length"."""
    if "effort" not in columns:
        return np.ones(len(sizes))
    weights = pd.to_numeric(columns["effort"], errors="coerce").to_numpy(float, na_value=np.nan)
    is_bad = ~(np.isfinite(weights) & (weights >= 0))
    if is_bad.any():
        raise InputError(
            f"The column 'effort' is missing, negative or not a number {in_rows(is_bad)}. Give each a weight of 0 or "
            "more, such as its number of visits."
        )
    return _unless_sizes(weights, sizes, size)


def _unless_sizes(weights: np.ndarray, sizes: np.ndarray, size: str) -> np.ndarray:
    """Survey tables often give each line's length as its effort. As a weight, that would count it twice."""
    if not ((weights > 0).all() and (sizes > 0).all()) or (weights == 1).all():
        return weights
    ratios = weights / sizes
    are_in_proportion = np.mean(np.abs(ratios / np.median(ratios) - 1) < _NEARLY) > _MOST_ROWS
    if are_in_proportion and np.ptp(np.log(sizes)) > 3 * _NEARLY:
        warn(f"The column 'effort' is each shape's {size}, which its geometry already gives, so it is not used.")
        return np.ones(len(weights))
    powers_of_ten = np.log10(np.median(ratios))
    if are_in_proportion and abs(powers_of_ten - round(powers_of_ten)) < 0.005:
        warn(f"The column 'effort' is used as a weight. If it is each shape's {size}, drop it, or that counts twice.")
    return weights


def polygons_in_plane(polygons: np.ndarray, crs: str | None, space: Space) -> np.ndarray:
    """Each one's part within the window, in the working plane. It may be empty."""
    is_flat = shapely.area(shapely.make_valid(polygons)) == 0
    if is_flat.any():
        raise InputError(f"The polygons {in_rows(is_flat)} have no area. Mend them, or leave them out.")
    return np.array([space.region(Outline(polygon, crs)) for polygon in polygons], object)


def _triangles_of(polygons: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Their corners on (triangle, corner, axis), the polygon that each is from, and its share of that polygon."""
    triangles, owner = shapely.get_parts(shapely.constrained_delaunay_triangles(polygons), return_index=True)
    areas = shapely.area(triangles)
    corners = shapely.get_coordinates(triangles).reshape(-1, 4, 2)[:, :3]
    return corners, owner, areas / np.bincount(owner, areas)[owner]


def draw_within(polygons: np.ndarray, chosen: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A uniform point in each chosen polygon, on (point, axis)."""
    distinct, position = np.unique(chosen, return_inverse=True)
    corners, owner, shares = _triangles_of(polygons[distinct])
    # Each polygon's shares sum to 1, so its triangles fill one unit of the running sum.
    found = np.searchsorted(np.cumsum(shares), position + rng.random(len(chosen)))
    found = np.clip(found, np.searchsorted(owner, position), np.searchsorted(owner, position, "right") - 1)
    return np.einsum("pc,pca->pa", rng.dirichlet(np.ones(3), len(chosen)), corners[found])
