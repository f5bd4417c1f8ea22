"""Where a command's results go. Names are checked before the work, so that a slip does not waste a fit."""

from collections.abc import Iterable, Sequence
from pathlib import Path

import click
import xarray as xr

from mpxr import io
from mpxr._atomic import check_target, replacing
from mpxr._errors import InputError, import_extra
from mpxr.plot.options import Drawn
from mpxr.posterior.layout import Posterior

STORES = (".nc", ".nc4", ".zarr")
PICTURES = (".png", ".pdf", ".svg")
RESULTS = (*STORES, ".tif", ".tiff", ".csv", ".gpkg", *PICTURES)
_RASTER = ("rasterio", "raster")
_EXTRAS = {".zarr": ("zarr", "zarr"), ".tif": _RASTER, ".tiff": _RASTER, ".gpkg": ("pyogrio", "vector")}
_DOTS_PER_INCH = 200


def suffix_of(path: str) -> str:
    return Path(path).suffix.lower()


def check_output(path: str, suffixes: Sequence[str], others: Iterable[str]) -> None:
    """`others` are the command's other files, none of which may be written over."""
    suffix = suffix_of(path)
    if suffix not in suffixes:
        raise InputError(f"Cannot tell what to write to {path!r}. End its name in {', '.join(suffixes)}.")
    target = check_target(path, folder=suffix == ".zarr")
    if target in [Path(other).expanduser().resolve() for other in others]:
        raise InputError(f"This command also uses {path!r}, and writing would replace it. Choose another name.")
    if suffix in _EXTRAS:
        import_extra(*_EXTRAS[suffix], f"Writing {suffix}")


def check_suits(result: xr.Dataset, path: str, coastlines: bool = False) -> None:
    """Raise InputError if a result cannot be written to this file, or drawn in this way."""
    if suffix_of(path) in (".tif", ".tiff") and not {"x", "y"} <= set(result.dims):
        raise InputError(f"GeoTIFF holds only maps, but this result is along {list(result.dims)}. Write .nc or .csv.")
    if coastlines and "spatial_ref" not in result.coords:
        raise InputError("Coastlines need a map on the globe. Give the events' --crs, or leave out --coastlines.")


def save(result: xr.Dataset, path: str, progress: bool | None, fit: xr.Dataset | None = None, **picture: bool) -> None:
    """A picture or data, by the suffix. `fit` is what a result came from."""
    if suffix_of(path) in PICTURES:
        from mpxr.plot.figures import drawn_off_screen

        with drawn_off_screen(lambda: _draw(result, fit, picture)) as figure, replacing(path) as draft:
            figure.savefig(draft, format=suffix_of(path)[1:], dpi=_DOTS_PER_INCH, bbox_inches="tight")
    else:
        io.write(result, path, progress)
    click.echo(f"Wrote {path}")


def _draw(result: xr.Dataset, fit: xr.Dataset | None, picture: dict[str, bool]) -> Drawn:
    """A survey's picture also shows what it rests on."""
    if fit is None or not Posterior(fit).survey:
        return result.mpp.plot(**picture)
    if "detection" in result.data_vars:
        return fit.mpp.plot.detection()
    return result.mpp.plot(events=fit if {"x", "y"} <= set(result.dims) else None, **picture)
