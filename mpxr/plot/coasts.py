"""Natural Earth's coastlines. They are read before anything is drawn, so Cartopy never fetches them while drawing."""

import contextlib
import threading
import zipfile
from pathlib import Path
from typing import Any

import cartopy
import cartopy.crs as ccrs
from cartopy.io import Downloader, shapereader

from mpxr._errors import InputError, warn

_PATIENCE = 20.0  # seconds
_SCALES = ("10m", "50m", "110m")


def add_coastlines(ax: Any, coastlines: Any, degrees: float) -> None:
    """`True` uses only files that are on this machine. "download" fetches the best scale for the map, once."""
    if coastlines not in (True, "download"):
        raise InputError(f"coastlines={coastlines!r} is not a choice. Use False, True or 'download'.")
    best = _SCALES[(degrees > 15) + (degrees > 60)]
    if coastlines == "download" and _on_disk(best) is None and not _is_tried(ax):
        _download(best)
    path = next(filter(None, map(_on_disk, (best, *_SCALES))), None)
    if path is None:
        mend = "could not be downloaded" if coastlines == "download" else "are not on this machine"
        warn(
            f"Natural Earth's coastlines {mend}, so the map has none. With a network, coastlines='download' fetches "
            f"them once into {cartopy.config['data_dir']}."
        )
        return
    lines = list(shapereader.Reader(path).geometries())
    ax.add_geometries(lines, ccrs.PlateCarree(), facecolor="none", edgecolor="#6fb7c9", linewidth=0.6, zorder=2.6)


def _is_tried(ax: Any) -> bool:
    """A figure's other panels have already waited for the network."""
    return any(artist.get_gid() == "window" for other in ax.figure.axes if other is not ax for artist in other.patches)


def _on_disk(scale: str) -> Path | None:
    downloader = Downloader.from_config(("shapefiles", "natural_earth", scale, "physical", "coastline"))
    which = {"config": cartopy.config, "category": "physical", "name": "coastline", "resolution": scale}
    paths = (downloader.pre_downloaded_path(which), downloader.target_path(which))
    return next((Path(path) for path in paths if path and Path(path).is_file()), None)


def _download(scale: str) -> None:
    """On a thread that can be left behind, since Cartopy sets no time limit."""

    def fetch() -> None:
        with contextlib.suppress(OSError, zipfile.BadZipFile):  # the caller finds no file, and says so
            shapereader.natural_earth(scale, "physical", "coastline")

    thread = threading.Thread(target=fetch, daemon=True)
    thread.start()
    thread.join(_PATIENCE)
