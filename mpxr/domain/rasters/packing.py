"""How a raster stores its numbers, by the NetCDF and GDAL conventions: value = stored × scale + offset.

xarray and rioxarray undo some of this or none of it, by how a file was opened. What they have undone is in the
array's encoding, and what they have not is still in its attributes. Codes for no data are always in stored units.
"""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mpxr.domain.rasters.attributes import numbers_in

_NO_DATA_ATTRS = ("_FillValue", "missing_value", "nodata", "nodatavals")


@dataclass(frozen=True)
class Packing:
    stored_type: np.dtype
    scale: float = 1.0
    offset: float = 0.0
    is_unpacked: bool = False
    """Whether the array's numbers have had the scale and offset applied."""
    no_data: tuple[float, ...] = ()
    valid: tuple[float, float] = (-np.inf, np.inf)
    wraps_at: int = 0
    """What is added to a negative number that stands for an unsigned one; 0 if there are none."""

    @classmethod
    def of(cls, array: xr.DataArray) -> "Packing":
        attrs, encoding = array.attrs, array.encoding
        stored_type = np.dtype(encoding.get("rasterio_dtype") or encoding.get("dtype") or array.dtype)
        wraps_at = 0
        if stored_type.kind == "i" and str(attrs.get("_Unsigned", encoding.get("_Unsigned"))).lower() == "true":
            wraps_at, stored_type = 2 ** (8 * stored_type.itemsize), np.dtype(f"u{stored_type.itemsize}")
        scale, offset = _scale_and_offset(array, attrs)
        is_unpacked = (scale, offset) == (1, 0)
        if is_unpacked:
            scale, offset = _scale_and_offset(array, encoding)
        codes = [_unsigned(code, wraps_at) for key in _NO_DATA_ATTRS for code in numbers_in(attrs.get(key)).tolist()]
        valid = _valid_range(array, stored_type, scale, offset, wraps_at)
        return cls(stored_type, scale, offset, is_unpacked, tuple(codes), valid, wraps_at)

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    def stored(self, numbers: np.ndarray) -> np.ndarray:
        """The array's numbers as they were stored."""
        if self.is_unpacked and self.is_scaled:
            stored = (numbers.astype(float) - self.offset) / self.scale
            return stored if self.stored_type.kind == "f" else np.round(stored)
        if not self.wraps_at:
            return numbers
        if numbers.dtype.kind == "i":
            return numbers.astype(self.stored_type)
        return np.where(numbers < 0, numbers.astype(float) + self.wraps_at, numbers)

    def unpacked(self, numbers: np.ndarray) -> np.ndarray:
        """The array's numbers as what they stand for."""
        if not self.is_scaled:
            return self.stored(numbers)
        return numbers if self.is_unpacked else self.stored(numbers).astype(float) * self.scale + self.offset

    def is_no_data(self, stored: np.ndarray) -> np.ndarray:
        found = ~np.isfinite(stored)
        with np.errstate(over="ignore"):
            for code in self.no_data:
                found |= stored == code  # a Python number is compared in the array's own precision
        return found

    def is_invalid(self, stored: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            return (stored < self.valid[0]) | (stored > self.valid[1])


def _unsigned(code: float, wraps_at: int) -> float:
    return code + wraps_at if code < 0 else code


def _scale_and_offset(array: xr.DataArray, held: dict) -> tuple[float, float]:
    """rioxarray lists them for each band if the bands differ."""
    band = int(array["band"]) - 1 if "band" in array.coords and array["band"].size == 1 else 0
    scales = numbers_in(held.get("scale_factor", held.get("scales", 1)))
    offsets = numbers_in(held.get("add_offset", held.get("offsets", 0)))
    return float(scales[band if len(scales) > 1 else 0]), float(offsets[band if len(offsets) > 1 else 0])


def _valid_range(
    array: xr.DataArray, stored_type: np.dtype, scale: float, offset: float, wraps_at: int
) -> tuple[float, float]:
    """In stored units. CF gives it in those, but floats beside packed integers are in the values' own."""
    ends = list(numbers_in(array.attrs.get("valid_range")))
    if len(ends) != 2:
        ends = [next(iter(numbers_in(array.attrs.get(key))), None) for key in ("valid_min", "valid_max")]
    from_geotiff = "rasterio_dtype" in array.encoding  # whose tags have no types

    def in_stored_units(end: np.number | None, unbounded: float) -> float:
        if end is None:
            return unbounded
        is_float = isinstance(end, np.floating) and not (from_geotiff and end % 1 == 0)
        if is_float and stored_type.kind != "f" and (scale, offset) != (1, 0):
            return float(np.round((float(end) - offset) / scale))
        return _unsigned(float(end), wraps_at)

    low, high = sorted([in_stored_units(ends[0], -np.inf), in_stored_units(ends[1], np.inf)])
    return low, high
