"""Abundance from surveys: censuses seen through random plots, simulated transects, and two real surveys.

    python -m benchmarks.surveys transects
    python -m benchmarks.surveys censuses --data FOLDER
    python -m benchmarks.surveys real --data FOLDER

The folder holds NAME.csv (x, y) and NAME.wkt (the window) for each census of R's `spatstat.data`, and
NAME_covariates.nc for bei and gorillas. Its `surveys/` holds gorilla_plots.gpkg and dolphins.gpkg, from R's `inlabru`.
"""

import argparse
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import ndimage
from scipy.spatial import KDTree

import mpxr
from mpxr.detection import HalfNormal, HazardRate, Strip

SHORT = {"chains": 1, "warmup": 300, "thin": 5, "draws": 200}
TERRAIN = {"gorillas": (["elevation"], 32632), "bei": (["elev", "grad"], None)}
CASES = {
    "none": ("longleaf", "gorillas", "bei", "lansing", "urkiola", "chorley"),
    "earlier": ("longleaf", "gorillas", "bei", "chorley"),  # those that are far from even
    "terrain": tuple(TERRAIN),
}
PLOTS = 30

WIDTH = 1.5
CURVES = {
    HalfNormal: lambda r: np.exp(-0.5 * (r / (0.45 * WIDTH)) ** 2),
    HazardRate: lambda r: -np.expm1(-((r / (0.4 * WIDTH)) ** -2.5)),
    Strip: lambda r: np.ones(len(r)),
}
SIGHTINGS = 150  # expected in each simulated survey


def abundance(fit):
    """The mean, and the ends of its 90% interval."""
    count = fit.mpp.count().compute()
    return [count[f"expected_count{end}"].item() for end in ("", "_lower", "_upper")]


def random_plots(window, share, rng):
    """A simple random sample of the squares of a grid, which is itself placed at random."""
    side = np.sqrt(window.area * share / PLOTS)
    left, bottom, right, top = window.bounds - side * np.append(rng.random(2), [0, 0])
    x, y = np.meshgrid(np.arange(left, right, side), np.arange(bottom, top, side))
    squares = shapely.intersection(shapely.box(x, y, x + side, y + side).ravel(), window)
    squares = squares[shapely.area(squares) > 0]
    return list(rng.choice(squares, round(share * len(squares)), replace=False))


def with_earlier_survey(points, window):
    """Half of a census, and as its covariate the log of the other half, smoothed over a fortieth of the window."""
    is_earlier = np.random.default_rng(0).random(len(points)) < 0.5
    left, bottom, right, top = window.bounds
    cell = max(right - left, top - bottom) / 80
    edges = {"x": np.arange(left, right + cell, cell), "y": np.arange(bottom, top + cell, cell)}
    counts, *_ = np.histogram2d(points.x[is_earlier], points.y[is_earlier], list(edges.values()))
    index = np.log(ndimage.gaussian_filter(counts, 2) + counts.mean() / 10)
    return points[~is_earlier], {
        "earlier": xr.DataArray(index, {axis: at[1:] - cell / 2 for axis, at in edges.items()})
    }


def one_census(folder, covariate, share, name, repeat):
    """The squared relative errors of scaling up and of mpxr, the latter's error, and whether its interval held."""
    points, window = pd.read_csv(folder / f"{name}.csv"), shapely.from_wkt((folder / f"{name}.wkt").read_text())
    plots = random_plots(window, share, np.random.default_rng([repeat, len(points), round(100 * share)]))
    covariates = crs = None
    if covariate == "terrain":
        names, crs = TERRAIN[name]
        covariates = xr.open_dataset(folder / f"{name}_covariates.nc", decode_coords="all")[names]
    elif covariate == "earlier":
        points, covariates = with_earlier_survey(points, window)
    searched = shapely.union_all(plots)
    seen = points[shapely.intersects_xy(searched, points.x, points.y)]
    if seen.empty:  # there is nothing to fit, and both estimates count as 0
        return 1, 1, -1, False
    events = mpxr.as_events(seen, x="x", y="y", window=window, crs=crs)
    fit = events.mpp.fit(effort=plots, covariates=covariates, gaps="nearest", seed=repeat, **SHORT)
    mean, lower, upper = np.divide(abundance(fit), len(points))
    scaled_up = len(seen) * window.area / searched.area / len(points)
    return (scaled_up - 1) ** 2, (mean - 1) ** 2, mean - 1, lower <= 1 <= upper


def censuses(folder, repeats):
    for covariate, names in CASES.items():
        cases = [(covariate, share, name) for share in (0.1, 0.3) for name in names]
        rows = [(*case, *one_census(folder, *case, repeat)) for case in cases for repeat in range(repeats)]
        table = pd.DataFrame(rows, columns=["covariate", "share", "census", "scaling up", "mpxr", "bias", "held"])
        for groups in (["covariate", "share", "census"], ["covariate", "share"]):
            means = table.groupby(groups).mean(numeric_only=True)
            means[["scaling up", "mpxr"]] **= 0.5  # root mean square errors
            print(means.assign(ratio=means["mpxr"] / means["scaling up"]).round(3).to_string(), flush=True)


def _distances(samples, places, from_points):
    axes = [0, 1] if from_points else [0]  # the lines run north
    return KDTree(shapely.get_coordinates(samples)[:, axes]).query(places[:, axes])[0]


def one_survey(function, from_points, repeat):
    """Of a 100 x 100 square with a broad hot spot at a random place. Returns the estimates over the truth."""
    rng = np.random.default_rng([repeat, from_points, *function.__name__.encode()])
    if from_points:
        samples = shapely.points(np.indices((10, 10)).reshape(2, -1).T * 10 + rng.uniform(WIDTH, 10 - WIDTH, 2))
    else:
        samples = [
            shapely.LineString([(x, 0), (x, 100)]) for x in np.arange(0, 100, 10) + rng.uniform(WIDTH, 10 - WIDTH)
        ]
    places = rng.uniform(0, 100, (60_000, 2))
    distances = _distances(samples, places, from_points)
    chances = np.where(distances < WIDTH, CURVES[function](distances), 0)
    rate = 1 + 4 * np.exp(-0.5 * ((places - rng.uniform(20, 80, 2)) ** 2).sum(axis=1) / 18**2)
    exists = rng.random(len(places)) < rate * SIGHTINGS / (rate @ chances)
    x, y = places[exists & (rng.random(len(places)) < chances)].T
    events = mpxr.as_events({"x": x, "y": y}, window=(0, 0, 100, 100))
    fit = events.mpp.fit(effort=list(samples), detection=function(width=WIDTH), seed=repeat, **SHORT)
    return np.divide(abundance(fit), exists.sum())


def transects(repeats):
    for from_points in (False, True):
        for function in CURVES:
            mean, lower, upper = np.transpose([one_survey(function, from_points, each) for each in range(repeats)])
            bias = f"{mean.mean() - 1:+.1%} ({mean.std() / np.sqrt(repeats):.1%})"
            held = np.mean((lower <= 1) & (upper >= 1))
            print(
                f"{'points' if from_points else 'lines':<8}{function.__name__:<12}bias {bias}, held {held:.0%}",
                flush=True,
            )


def real(folder):
    import geopandas

    def fitted(file, layer, samples, marks, **options):
        path, started = folder / "surveys" / file, time.process_time()
        table = geopandas.read_file(path, layer=layer)[[*marks, "geometry"]]
        events = mpxr.as_events(table, marks=marks, window=geopandas.read_file(path, layer="window"))
        fit = events.mpp.fit(effort=f"{path}:{samples}", seed=0, **options)
        print(file, options.get("detection", ""), np.round(abundance(fit)), f"{time.process_time() - started:.0f} s")
        return fit

    fitted("gorilla_plots.gpkg", "nests", "plots", [])
    for function in (HalfNormal, HazardRate):
        fit = fitted(
            "dolphins.gpkg", "groups", "transects", ["size", "distance"], detection=function("distance", width=8)
        )
        print("  animals: mean, sd and interval", fit.mpp.mark_total("size").to_array().values.round())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=["censuses", "transects", "real"])
    parser.add_argument("--data", type=Path, help="the folder of real data")
    parser.add_argument("--repeats", type=int, help="of each case: by default 20 for censuses and 60 for transects")
    arguments = parser.parse_args()
    if arguments.part != "transects" and arguments.data is None:
        parser.error(f"{arguments.part} needs --data")
    warnings.simplefilter("ignore")
    if arguments.part == "censuses":
        censuses(arguments.data, arguments.repeats or 20)
    elif arguments.part == "transects":
        transects(arguments.repeats or 60)
    else:
        real(arguments.data)


if __name__ == "__main__":
    main()
