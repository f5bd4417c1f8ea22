"""Recognise NetCDF files and Zarr stores, and refuse a store that could run code."""

import json
from pathlib import Path

from mpxr._errors import InputError, import_extra

NETCDF_SIGNATURES = (b"\x89HDF", b"CDF\x01", b"CDF\x02", b"CDF\x05")


def is_netcdf(file: Path) -> bool:
    """By its first bytes, whatever it is called."""
    with file.open("rb") as start:
        return start.read(4).startswith(NETCDF_SIGNATURES)


def is_store(folder: Path) -> bool:
    """Whether a folder is a Zarr store, of either format."""
    return (folder / ".zgroup").is_file() or (folder / "zarr.json").is_file()


def check_store(folder: Path) -> None:
    """Raise unless the folder is a Zarr store that is safe to open."""
    if not is_store(folder):
        raise InputError(f"{str(folder)!r} is a folder, and not a Zarr store. Give the path of a file.")
    import_extra("zarr", "zarr", "Reading Zarr")
    # Zarr lets a store name its own codecs, and one of them unpickles.
    for metadata in [*folder.glob("*/.zarray"), *folder.glob("*/zarr.json")]:
        if _names_pickle(json.loads(metadata.read_bytes())):
            raise InputError(
                f"{str(folder)!r} holds pickled objects in {metadata.parent.name!r}, and opening them could run "
                "code. mpxr never writes those: ask for the data as NetCDF."
            )


def _names_pickle(node: object) -> bool:
    if isinstance(node, list):
        return any(map(_names_pickle, node))
    if not isinstance(node, dict):
        return False
    inner = [value for key, value in node.items() if key != "attributes"]
    return "pickle" in f"{node.get('id')} {node.get('name')}".lower() or _names_pickle(inner)
