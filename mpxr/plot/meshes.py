"""A grid's cells as quadrilaterals on a map."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
import xarray as xr
from matplotlib.artist import allow_rasterization
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import QuadMesh
from matplotlib.colors import Colormap, Normalize
from scipy import ndimage

from mpxr.domain.crs import Floats, is_lonlat, same, wrap
from mpxr.domain.rasters import cell_edges
from mpxr.plot.frames import Frame
from mpxr.plot.views import View

_LONGEST_STRAIGHT = 5.0  # degrees along a meridian or a parallel
_NEIGHBOURS = 1.5  # in cells: those beside a cell, or at its corners


@dataclass(frozen=True)
class Mesh:
    """`values` is on (row, column). The edges ascend, and are in the view's source CRS."""

    view: View
    x_edges: Floats
    y_edges: Floats
    values: np.ndarray

    @classmethod
    def of(cls, layer: xr.DataArray, view: View) -> "Mesh":
        layer = layer.sortby(["y", "x"]).transpose("y", "x")
        mesh = cls(view, cell_edges(layer["x"].values), cell_edges(layer["y"].values), layer.values.astype(float))
        is_reprojected = is_lonlat(view.source) and not same(view.source, view.crs)
        return mesh._divided() if is_reprojected else mesh

    def corners(self) -> tuple[Floats, Floats]:
        x, y = np.meshgrid(self.x_edges, self.y_edges)
        return self.view.project(x, y)

    def centres(self) -> tuple[Floats, Floats]:
        x, y = np.meshgrid(_middles(self.x_edges), _middles(self.y_edges))
        return self.view.project(x, y)

    def _divided(self) -> "Mesh":
        """With cells split where their sides must bend, or where a world map is cut."""
        x_edges, y_edges = _subdivided(self.x_edges), _subdivided(self.y_edges)
        if self.view.world_centre is not None:
            x_edges = _from_cut_to_cut(x_edges, self.view.world_centre)
        west = self.x_edges[0]
        longitudes = _middles(x_edges)
        if self.view.world_centre is not None:
            longitudes = (longitudes - west) % 360 + west
        columns = np.searchsorted(self.x_edges, longitudes) - 1
        rows = np.searchsorted(self.y_edges, _middles(y_edges)) - 1
        with_gap = np.pad(self.values, [(0, 0), (0, 1)], constant_values=np.nan)  # for longitudes beyond the grid
        return Mesh(self.view, x_edges, y_edges, with_gap[np.ix_(rows, columns)])


def _middles(edges: Floats) -> Floats:
    return (edges[1:] + edges[:-1]) / 2


def _subdivided(edges: Floats) -> Floats:
    parts = math.ceil(np.diff(edges).max() / _LONGEST_STRAIGHT)
    return np.interp(np.arange((len(edges) - 1) * parts + 1) / parts, np.arange(len(edges)), edges)


def _from_cut_to_cut(edges: Floats, centre: float) -> Floats:
    """The same meridians, within 180 degrees of `centre`. A cell across the cut becomes one at each end."""
    wrapped = wrap(edges, centre)
    crosses_cut = (np.diff(wrapped) < 0).any()
    ends = [centre - 180, centre + 180] if crosses_cut else []
    return np.unique(np.concatenate([wrapped, ends]).round(9))


def draw_mesh(frame: Frame, layer: xr.DataArray, cmap: str | Colormap, norm: Normalize) -> QuadMesh:
    mesh = Mesh.of(layer, frame.view)
    x, y = mesh.corners()
    seen = np.isfinite(x) & np.isfinite(y)  # a corner may be beyond the projection's horizon
    is_whole = seen[1:, 1:] & seen[:-1, 1:] & seen[1:, :-1] & seen[:-1, :-1]
    values = np.ma.masked_invalid(np.where(is_whole, _reaching_the_outline(mesh), np.nan))
    x, y = np.where(seen, x, 0), np.where(seen, y, 0)
    if frame.transform is not frame.ax.transData:
        # The user's own projection, in which Cartopy must look for cells that cross the cut.
        return frame.ax.pcolormesh(x, y, values, cmap=cmap, norm=norm, transform=frame.transform, rasterized=True)
    artist = _AveragingMesh(np.dstack([x, y]), antialiased=False, array=values, cmap=cmap, norm=norm)
    artist.set(edgecolor="none", rasterized=True, snap=True, transform=frame.transform)
    frame.ax.add_collection(artist, autolim=False)
    return artist


def _reaching_the_outline(mesh: Mesh) -> np.ndarray:
    """A value at a centre outside the window is missing. The part of its cell inside takes a neighbour's colour."""
    missing = np.isnan(mesh.values)
    if mesh.view.window is None or missing.all() or not missing.any():
        return mesh.values
    distance, (nearest_row, nearest_column) = ndimage.distance_transform_edt(missing, return_indices=True)
    to_fill = missing & (distance < _NEIGHBOURS)
    x, y = mesh.centres()
    to_fill[to_fill] = ~shapely.intersects_xy(mesh.view.window, x[to_fill], y[to_fill])
    return np.where(to_fill, mesh.values[nearest_row, nearest_column], mesh.values)


class _AveragingMesh(QuadMesh):
    """Shows the mean of the cells in each pixel. Matplotlib shows one of them, which can lose a thin street."""

    @allow_rasterization
    def draw(self, renderer: RendererBase) -> None:
        values: np.ma.MaskedArray = np.ma.asarray(self.get_array())
        size = self._cells_in_a_pixel()
        if max(size) == 1:
            return super().draw(renderer)
        self.set_array(_moving_mean(values, size))
        try:
            super().draw(renderer)
        finally:
            self.set_array(values)

    def _cells_in_a_pixel(self) -> tuple[int, int]:
        """Down and across, going by the middle column and row."""
        corners = np.asarray(self.get_coordinates())
        rows, columns, _ = corners.shape
        counts = []
        for line in (corners[:, columns // 2], corners[rows // 2]):
            pixels = np.linalg.norm(np.diff(self.get_transform().transform(line), axis=0), axis=1)
            counts.append(math.ceil(1 / np.median(pixels)) if np.median(pixels) > 0 else 1)
        return counts[0], counts[1]


def _moving_mean(values: np.ma.MaskedArray, size: tuple[int, int]) -> np.ma.MaskedArray:
    is_known = ~np.ma.getmaskarray(values)
    sums, counts = values.filled(0), is_known.astype(float)
    for axis, length in enumerate(size):
        # Not a running sum, whose rounding after a high peak would swamp the low values.
        sums, counts = (ndimage.convolve1d(each, np.ones(length), axis, mode="constant") for each in (sums, counts))
    return np.ma.masked_array(sums / np.maximum(counts, 1), mask=~is_known)
