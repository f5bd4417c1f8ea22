"""What a raster's cells hold: numbers in their own units, or categories, with NaN in every kind of gap."""

import functools
import re
from collections.abc import Callable, Hashable, Iterator, Sequence

import dask.array as da
import numpy as np
import pandas as pd
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain.rasters import no_data
from mpxr.domain.rasters.attributes import numbers_in
from mpxr.domain.rasters.axis import HOLE, AxisCells
from mpxr.domain.rasters.packing import Packing
from mpxr.domain.rasters.sources import Raster

MOST_CATEGORIES = 100
_IN_MEMORY = 1 << 22  # cells; a larger raster stays on disk
_CHUNK_SIDE = 1024

Values = np.ndarray | da.Array


def held(array: xr.DataArray) -> Values:
    """The array's data, in memory if it is small or already there, and otherwise in Dask chunks of a fair size."""
    if array.size <= _IN_MEMORY or isinstance(array.variable._data, np.ndarray):
        return array.values
    if array.chunks and np.prod([max(sizes) for sizes in array.chunks]) <= 4 * _IN_MEMORY:
        return array.data
    return array.chunk({dim: _CHUNK_SIDE if dim in array.dims[-2:] else 1 for dim in array.dims}).data


def blocks_of(values: Values) -> Iterator[tuple[tuple[slice, ...], np.ndarray]]:
    """Every cell once, a block at a time, with the slices that the block fills."""
    if isinstance(values, np.ndarray):
        yield tuple(slice(0, size) for size in values.shape), values
        return
    for slices, index in zip(da.core.slices_from_chunks(values.chunks), np.ndindex(values.numblocks), strict=True):
        yield slices, values.blocks[index].compute(scheduler="synchronous")


def holds_categories(raster: Raster) -> bool:
    """Text, booleans and CF flags are categories. Flags outside the valid range only say why a number is missing."""
    if raster.is_categorical or raster.array.dtype.kind in "bOUST":
        return True
    if "flag_values" not in raster.array.attrs:
        return False
    packing = Packing.of(raster.array)
    return not packing.is_invalid(_flag_values(raster, packing)).all()


def read_numbers(raster: Raster, axes: Sequence[AxisCells]) -> Values:
    """The cells of these axes, in their order. Booleans are 0 and 1."""
    if raster.array.dtype.kind not in "biuf":
        raise InputError(f"{raster.role} holds values of type {raster.array.dtype}, where numbers are needed.")
    values = _selected(raster, axes)
    if values.dtype.kind == "b":
        return _with_holes(values.astype(np.float32), axes)
    packing = _packing_of(raster, values, are_codes=False)
    return _with_holes(_blockwise(functools.partial(_as_numbers, packing), values), axes)


def read_categories(
    raster: Raster, axes: Sequence[AxisCells], known: tuple[str, ...] = ()
) -> tuple[Values, tuple[str, ...]]:
    """The number of each cell's category, and the categories. One that is not among the `known` is numbered last."""
    if raster.array.dtype.kind not in "biufOUST":
        raise InputError(f"{raster.role} holds values of type {raster.array.dtype}, which cannot be categories.")
    values = _selected(raster, axes)
    packing = _packing_of(raster, values, are_codes=True) if values.dtype.kind in "iuf" else None
    names = _flag_names(raster, packing) if packing and "flag_values" in raster.array.attrs else {}
    names = names or _names_found(raster, values, packing)
    categories = known or tuple(sorted(set(names.values())))
    if len(categories) > MOST_CATEGORIES:
        raise InputError(f"{raster.role} has more than {MOST_CATEGORIES} categories, which is the limit. Merge some.")
    numbers = {code: categories.index(name) if name in categories else len(categories) for code, name in names.items()}
    return _with_holes(_blockwise(functools.partial(_as_categories, packing, numbers), values), axes), categories


def _selected(raster: Raster, axes: Sequence[AxisCells]) -> Values:
    dims = [cells.dim for cells in axes]
    array = raster.array.squeeze([dim for dim in raster.array.dims if dim not in dims and raster.array.sizes[dim] == 1])
    for dim in array.dims:
        if dim not in dims:
            raise InputError(
                f"{raster.role} has the dimension {dim!r} besides {', '.join(map(str, dims))}. Select one layer of it."
            )
    try:
        return held(array.isel({cells.dim: cells.indexer() for cells in axes}).transpose(*dims))
    except (OSError, RuntimeError) as error:
        raise InputError(f"{raster.role} cannot be read ({error}). Its file may be damaged: copy it again.") from error
    finally:
        raster.close()


def _packing_of(raster: Raster, values: Values, are_codes: bool) -> Packing:
    blocks = (block for _, block in blocks_of(values))
    is_as_read = "dtype" in raster.array.encoding or "rasterio_dtype" in raster.array.encoding
    return no_data.checked(Packing.of(raster.array), blocks, raster.role, is_as_read=is_as_read, are_codes=are_codes)


def _blockwise(convert: Callable[[np.ndarray], np.ndarray], values: Values) -> Values:
    if isinstance(values, np.ndarray):
        return convert(values)
    return values.map_blocks(convert, meta=convert(np.empty((0,) * values.ndim, values.dtype)))


def _with_holes(values: Values, axes: Sequence[AxisCells]) -> Values:
    for number, cells in enumerate(axes):
        if HOLE in cells.positions:
            is_hole = (cells.positions == HOLE).reshape(-1, *[1] * (len(axes) - number - 1))
            values = np.where(is_hole, values.dtype.type(np.nan), values)
    return values


def _as_numbers(packing: Packing, block: np.ndarray) -> np.ndarray:
    stored, numbers = packing.stored(block), packing.unpacked(block)
    floats = numbers.astype(np.result_type(numbers.dtype, np.float32))
    return np.where(packing.is_no_data(stored) | packing.is_invalid(stored), np.nan, floats)


def _as_categories(packing: Packing | None, numbers: dict[Hashable, int], block: np.ndarray) -> np.ndarray:
    codes = packing.stored(block) if packing else block
    return pd.Series(codes.ravel()).map(numbers).to_numpy(np.float32).reshape(block.shape)


def _flag_values(raster: Raster, packing: Packing) -> np.ndarray:
    flags = numbers_in(raster.array.attrs["flag_values"])
    if flags.dtype.kind not in "iuf":
        flags = numbers_in(" ".join(map(str, flags)))
    return np.where(flags < 0, flags.astype(float) + packing.wraps_at, flags) if packing.wraps_at else flags


def _flag_names(raster: Raster, packing: Packing) -> dict[Hashable, str]:
    """The name of each stored code, from CF's flag_values and flag_meanings."""
    flags = _flag_values(raster, packing)
    meanings = raster.array.attrs.get("flag_meanings", "")
    if isinstance(meanings, str):  # CF puts spaces between them, and a GeoTIFF's tag may be any list in writing
        separator = "," if meanings.strip(", ").count(",") == len(flags) - 1 > 0 else r"\s+"
        meanings = [word.strip(" '\"") for word in re.split(separator, meanings.strip("[](){}, ")) if word]
    names = map(_label, meanings if len(meanings) == len(flags) else flags)
    return {code.item(): name for code, name in zip(flags, names, strict=True) if code not in packing.no_data}


def _names_found(raster: Raster, values: Values, packing: Packing | None) -> dict[Hashable, str]:
    """The name of each stored code that occurs, which is its value in writing."""
    missing = raster.array.attrs.get("_FillValue", raster.array.attrs.get("missing_value"))
    names: dict[Hashable, str] = {}
    for _, block in blocks_of(values):
        distinct = pd.unique(block.ravel())
        if packing:
            distinct = distinct[~np.isnan(_as_numbers(packing, distinct))][: MOST_CATEGORIES + 1]
            names.update(zip(packing.stored(distinct).tolist(), map(_label, packing.unpacked(distinct)), strict=True))
        else:
            names.update({each: _label(each) for each in distinct if not pd.isna(each) and each != missing})
    return {code: name for code, name in names.items() if name}


def _label(value: object) -> str:
    """A code with every digit, and no decimal point that it does not need."""
    if isinstance(value, float | np.floating):
        return np.format_float_positional(value, trim="-")
    return (value.decode() if isinstance(value, bytes) else str(value)).strip()
