"""Rings round spots that hold most of the events but are too small to see, as colonies in a wide window are."""

import numpy as np
import xarray as xr
from scipy import ndimage

from mpxr.plot.figures import add_to_title
from mpxr.plot.frames import Frame
from mpxr.plot.layers import ABOVE_OUTLINE

_WIDEST = 0.02  # of the grid's longer side
_LEAST_SHARE = 0.01  # of the sum of all cells, for one spot
_LEAST_SHARE_TOGETHER = 0.5  # with less, the rest of the map is the picture
_RING_COLOUR = "#2fb3a6"  # shows on black and on white


def ring_small_spots(frames: list[Frame], rate: xr.DataArray) -> None:
    """A spot is a patch of touching cells that are all above the map's mean."""
    values = np.nan_to_num(rate.transpose("y", "x").values.astype(float))
    peaks = _peaks_of_small_spots(values)
    if not peaks:
        return
    rows, columns = np.transpose(peaks)
    for frame in frames:
        x, y = frame.view.project(rate["x"].values[columns], rate["y"].values[rows])
        rings = frame.ax.scatter(x, y, s=170, facecolors="none", edgecolors=_RING_COLOUR, transform=frame.transform)
        rings.set(linewidth=0.9, zorder=ABOVE_OUTLINE, gid="small spots")
    add_to_title(frames[0].ax, "small peaks are ringed")


def _peaks_of_small_spots(values: np.ndarray) -> list[tuple[int, int]]:
    if not values.sum() > 0:
        return []
    spots, count = ndimage.label(values > values.mean(), structure=np.ones((3, 3)))
    numbers = np.arange(1, count + 1)
    shares = ndimage.sum_labels(values, spots, numbers) / values.sum()
    widths = np.array([max(spots[box].shape) for box in ndimage.find_objects(spots)])
    is_small = (shares >= _LEAST_SHARE) & (widths <= _WIDEST * max(values.shape))
    if shares[is_small].sum() < _LEAST_SHARE_TOGETHER:
        return []
    return ndimage.maximum_position(values, spots, numbers[is_small])
