"""Datasets shaped like mpxr's own, made without the sampler, so that every value is known."""

import dask.array as da
import numpy as np
import pyproj
import xarray as xr

SUFFIXES = ("", "_sd", "_lower", "_upper")


def formula(y, x):
    """Differs along each axis, so a flip or a shift shows."""
    return (2 + np.sin(y[:, None] * 0.013) + 0.5 * np.cos(x[None, :] * 0.007)).astype("float32")


def spatial_ref(crs):
    attrs = pyproj.CRS(crs).to_cf()
    return xr.Variable((), 0, {**attrs, "spatial_ref": attrs["crs_wkt"]})


def surface(shape=(50, 70), chunk=32, crs="EPSG:32632", descending=False, lead=None, on_tile=None):
    """A lazy result whose four variables come from one task a tile. ``lead`` maps further dimensions to labels."""
    geographic = crs is not None and pyproj.CRS(crs).is_geographic
    west, south, step = (-4, 56, 0.01) if geographic else (512_000, 5_403_000, 10)
    x = west + step * (np.arange(shape[1]) + 0.5)
    y = (south + step * (np.arange(shape[0]) + 0.5))[:: -1 if descending else 1]

    def tile(y, x):
        if on_tile:
            on_tile()
        values = formula(y, x)
        values[(y[:, None] < south + step) & (x < west + step)] = np.nan
        return [values * np.float32(factor) for factor in (1, 0.1, 0.9, 1.1)]

    axes = da.from_array(y, chunk), "y", da.from_array(x, chunk), "x"
    tiles = da.blockwise(tile, "yx", *axes, meta=np.empty((0, 0), "float32"))
    attrs = {"units": "km-2", "long_name": "intensity", **({"grid_mapping": "spatial_ref"} if crs else {})}
    ds = xr.Dataset(
        {
            f"intensity{suffix}": (("y", "x"), tiles.map_blocks(_pick, number, meta=tiles._meta), attrs)
            for number, suffix in enumerate(SUFFIXES)
        },
        attrs={"title": "Intensity", "source": "mpxr 0.1.0", "mpxr_model": "{}", "mpxr_seed": 0},
    )
    if lead:
        ds = ds.expand_dims(lead)
        for dim in lead:
            with xr.set_options(keep_attrs=True):
                ds = ds * xr.DataArray(np.arange(1, ds.sizes[dim] + 1, dtype="float32"), dims=dim)
    names = {
        "x": ("longitude", "degrees_east") if geographic else ("projection_x_coordinate", "m"),
        "y": ("latitude", "degrees_north") if geographic else ("projection_y_coordinate", "m"),
    }
    for axis, values in (("x", x), ("y", y)):
        ds.coords[axis] = axis, values, {"standard_name": names[axis][0], "units": names[axis][1], "axis": axis.upper()}
    ds.coords["domain"] = (), 0, {"window": "POLYGON ((0 0, 1 0, 1 1, 0 0))"}
    return ds.assign_coords(spatial_ref=spatial_ref(crs)) if crs else ds


def _pick(arrays, number):
    return arrays[number]


def fit(mark="dbh"):
    rng = np.random.default_rng(0)
    return xr.Dataset(
        {
            mark: ("event", [1.5, np.nan, 3.0], {"kind": "continuous", "units": "days"}),
            "species": ("event", np.array(["Lärche", np.nan, ""], object), {"levels": ["Lärche"], "ordered": False}),
            "weight": (("chain", "draw", "component"), rng.random((2, 4, 3))),
            "component_size": (("chain", "draw", "component"), rng.integers(9, size=(2, 4, 3), dtype="int32")),
            "coefficient": (("chain", "draw", "covariate"), np.empty((2, 4, 0))),
            "accepted": ("chain", [True, False]),
        },
        coords={
            "chain": [0, 1],
            "covariate": np.array([], str),
            "x": ("event", rng.random(3)),
            "time": ("event", np.array(["1556-01-23", "2021-08-26T20:43:54.106", "2021-01-01"], "datetime64[us]")),
            "mpxr_fit": ((), 0, {"version": 1, "model": '{"a": 1}', "thin": None, "seed": 2**100}),
            "spatial_ref": spatial_ref("EPSG:4326"),
        },
    )


def regions(names=("North", "South")):
    count = len(names)
    return xr.Dataset(
        {"expected_count": ("region", np.arange(count) - 0.5)},
        coords={
            "region": np.arange(count),
            "name": ("region", np.array(names, object)),
            "geometry": ("region", [f"POLYGON (({i} 0, {i + 1} 0, {i} 1, {i} 0))" for i in range(count)]),
            "spatial_ref": spatial_ref("EPSG:32632"),
        },
    )
