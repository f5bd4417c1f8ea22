"""Every speed and memory figure, as a ratio measured in this run. Run it alone, on Linux.

python -m benchmarks.speed [--quick] [sampler] [large] [covariates] [maps] [spatstat] [files] [start]
"""

import argparse
import shutil
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from scipy import ndimage, special

import mpxr
from benchmarks import common
from benchmarks.baselines import geyer_size, numpy_map_seconds, plain_gibbs
from benchmarks.common import cores, in_new_process, show, timed
from mpxr import kernels
from mpxr.diagnostics.convergence import monitored, worst_rhat
from mpxr.inference.chain import Chain
from mpxr.model.bound import BoundModel
from mpxr.model.observed import Observed
from mpxr.posterior.layout import Posterior


def _rates(events, model, sweeps, thin, seed=0):
    """Effective draws for each second of the whole `fit` call, on one core: of the partition's entropy, and the median
    over the intensity at twelve events. Then the mean number of components, and sweeps a second."""
    settings = {"chains": 1, "seed": seed}
    events.mpp.fit(model, warmup=1, draws=10, thin=1, **settings)
    with cores(1):
        seconds, fit = timed(
            lambda: events.mpp.fit(model, warmup=sweeps // 10, draws=sweeps // thin, thin=thin, **settings)
        )
    sizes = {name: geyer_size(trace[0]) for name, trace in monitored(Posterior(fit)).items() if np.ptp(trace)}
    intensity = np.median([size for name, size in sizes.items() if name.startswith("intensity")])
    return sizes["entropy"] / seconds, intensity / seconds, float(fit.n_components.mean()), 1.1 * sweeps / seconds


def sampler(scale):
    pines = mpxr.datasets.longleaf()
    table = {
        "x": pines.x.values.clip(0.05, 199.95),
        "y": pines.y.values.clip(0.05, 199.95),
        "dbh": pines.dbh.values.clip(2.05),
    }
    values = np.c_[special.logit(table["x"] / 200), special.logit(table["y"] / 200), np.log(table["dbh"] - 2) - 1]
    plain_gibbs(values, 1)
    sweeps = int(176_000 * scale)
    seconds, sizes = timed(lambda: plain_gibbs(values, sweeps)[sweeps // 11 :])
    plain = geyer_size(np.array([special.entr(each / 584).sum() for each in sizes])) / seconds
    show(
        "Plain Gibbs: effective draws a second",
        f"{plain:.0f}",
        f"{np.mean(list(map(len, sizes))):.1f} components, {sweeps / seconds:.0f} sweeps/s",
    )
    events = mpxr.as_events(table, marks=["dbh"], window=(0, 0, 200, 200), precision={"space": 0, "dbh": 0})
    for label, runs in (
        ("mpxr on the same problem", [(int(400_000 * scale), 10, seed) for seed in range(3)]),
        ("The same, keeping every one of 20,000 sweeps", [(int(20_000 * scale), 1, seed) for seed in range(10)]),
    ):
        rate, _, components, speed = np.mean([_rates(events, common.FIXED_PROBLEM, *run) for run in runs], axis=0)
        show(label, f"{rate / plain:.1f}x", f"{rate:.0f}/s, {components:.1f} components, {speed:.0f} sweeps/s")
    quakes = mpxr.datasets.quakes()[["stations"]]
    for label, data, parts in (
        ("Beta on coal", mpxr.datasets.coal(), [kernels.Beta("time")]),
        ("Betas on the pines", pines.drop_vars("dbh"), [kernels.Beta(["x", "y"])]),
        (
            "Default and Poisson on quakes",
            quakes,
            [kernels.Windowed(["x", "y"]), kernels.Poisson("stations", lower=10)],
        ),
        (
            "Default and negative binomial on quakes",
            quakes,
            [kernels.Windowed(["x", "y"]), kernels.NegativeBinomial("stations", lower=10)],
        ),
    ):
        rate, intensity, components, speed = _rates(data, mpxr.Model(*parts), int(50_000 * scale), 5)
        detail = f"{intensity:.0f} of the intensity, {components:.0f} components, {speed:.0f} sweeps/s"
        show(f"{label}: effective draws a second", f"{rate:.0f}", detail)


def _chain(count, model):
    observed = Observed(common.clustered_events(count), 0)
    model = BoundModel.for_events(model, observed)
    return Chain(
        model.factors(observed),
        count,
        model.alpha,
        np.random.default_rng(0),
    )


def _sweep_seconds(count, model, components=40):
    """From the same number of components, which ten sweeps change little."""
    chain, labels = _chain(count, model), np.arange(count) * components // count
    chain.state.split_merge_moves, chain.state.singleton_moves = 4, 20

    def run():
        chain.start(labels)
        return timed(lambda: chain.sweep(10))[0] / 10

    return min(run() for _ in range(3)), chain, labels


def large(scale):
    count = int(100_000 * max(scale, 0.05))
    model = mpxr.Model(kernels.Normal(["x", "y"], mean=0, kappa=0.01, nu=4, omega=np.eye(2) / 2), alpha=2)
    ours, chain, labels = _sweep_seconds(count, model)
    values = chain.blocks[0].features[1:3, :count].T.copy()
    plain_gibbs(values[:100], 1)
    plain = timed(lambda: plain_gibbs(values, 10, labels=labels))[0] / 10
    show(
        f"A sweep of {count:,} events, against plain Gibbs",
        f"{plain / ours:.1f}x",
        f"{1000 * ours:.1f} ms, 40 components",
    )
    small, big = (_sweep_seconds(size, mpxr.Model(alpha=2))[0] for size in (count, 10 * count))
    show("Ten times the events, default kernel: time for a sweep", f"{big / small:.1f}x", f"{1000 * big:.1f} ms")
    code = (
        "import time; from benchmarks.common import *; from mpxr.diagnostics.convergence import worst_rhat\n"
        f"events = clustered_events({10 * count}); cpu = time.process_time(); seconds, fit = timed(lambda: "
        "events.mpp.fit(seed=0))\nprint(seconds, (time.process_time() - cpu) / seconds, "
        "fit.n_components.values.mean(), worst_rhat(fit)[0])"
    )
    _, peak, (seconds, busy, components, rhat) = in_new_process(code)
    detail = f"{seconds:.0f} s, {busy:.1f} cores busy, {components:.0f} components, worst R-hat {rhat:.2f}"
    show(f"Default fit of {10 * count:,} events: peak memory", f"{peak:.0f} MB", detail)


def marks(scale):
    runs = []
    for count in (4, 40):
        code = (
            "import time; from benchmarks.common import *\n"
            f"events_with_traits({count}, 120).mpp.fit(warmup=1, thin=1, draws=10)\n"
            f"events = events_with_traits({count}, {max(int(500 * scale), 50)}); started = time.process_time()\n"
            "events.mpp.fit(seed=0); print(time.process_time() - started)"
        )
        runs.append(in_new_process(code))
    (_, _, (few,)), (_, peak, (many,)) = runs
    show("A default fit of 40 marks, against 4", f"{many / few:.1f}x", f"{many:.1f} s of CPU, {peak:.0f} MB")


def cost_of_means(fit, side):
    """The time for cell means over that for points. They take turns, since a shared machine's speed drifts."""

    def seconds(method):
        return timed(lambda: fit.mpp.intensity(shape=(side, side), cell_method=method).compute())[0]

    with cores(1):
        return np.median([seconds("mean") / seconds("point") for _ in range(5)])


def covariates(scale):
    """Fits of 1,000 events on ten rasters, of which three matter, beside a pattern that none explains."""
    rng, centres = np.random.default_rng(0), np.arange(128) + 0.5

    def field(cells):
        values = ndimage.gaussian_filter(rng.standard_normal((128, 128)), cells, mode="wrap")
        return xr.DataArray(values / values.std(), {"y": centres, "x": centres})

    rasters = xr.Dataset({f"z{k}": field(cells) for k, cells in enumerate(np.linspace(3, 12, 10))})
    rate = np.exp(-0.5 * (rasters.z0 - 0.5) ** 2 + 0.5 * rasters.z3 + 0.6 * np.tanh(2 * rasters.z6) + 0.5 * field(16))
    events = mpxr.simulate(1000 * rate / rate.sum(), window=(0, 0, 128, 128), seed=0)
    tiny = {"warmup": 20, "thin": 1, "draws": 8}
    fits = {"none": {}, "lines": {"covariates": rasters}, "curves": {"covariates": rasters, "effects": "smooth"}}
    usual = {"warmup": 1500, "thin": 40}  # the default, but never lengthened
    seconds = {}
    for name, arguments in fits.items():
        events.mpp.fit(seed=0, **arguments, **tiny)  # compiles
        started = time.process_time()
        fit = events.mpp.fit(seed=0, **arguments, **(usual if scale == 1 else tiny))
        seconds[name] = time.process_time() - started
        if arguments:
            detail = f"{seconds[name]:.1f} s of CPU time, worst R-hat {worst_rhat(fit)[0]:.2f}"
            show(f"A fit with ten {name}, against no covariates", f"{seconds[name] / seconds['none']:.1f}x", detail)


def maps(scale):
    side, pines = int(1024 * max(scale, 0.1)), mpxr.datasets.longleaf()
    paper, default = (pines.mpp.fit(model, seed=0) for model in (common.SECTION_5_3, None))
    polygon, quakes = (
        common.pines_in_a_polygon().mpp.fit(seed=0),
        mpxr.datasets.quakes().drop_vars(["depth", "mag", "stations"]).mpp.fit(seed=0),
    )
    if scale < 1:  # a smoke run needs few draws
        paper, default, polygon, quakes = (fit.isel(draw=slice(10)) for fit in (paper, default, polygon, quakes))
    for label, fit, query, arguments, rows in (
        ("Intensity, the paper's model", paper, "intensity", (), 0),
        ("Intensity, default model", default, "intensity", (), 0),
        ("Intensity in a polygon of 2,000 vertices", polygon, "intensity", (), 0),
        ("Intensity on a lon/lat grid", quakes, "intensity", (), 0),
        ("Mark mean", default, "mark_mean", ("dbh",), 1),
        ("Mark density at four values", default, "mark_density", ("dbh", [5, 15, 30, 50]), 4),
        ("Mark mean, the paper's model", paper, "mark_mean", ("dbh",), 1),
        ("Mark density at four values, the paper's model", paper, "mark_density", ("dbh", [5, 15, 30, 50]), 4),
    ):
        ask, atoms = getattr(fit.mpp, query), float((fit.weight > 0).sum("component").mean())
        ask(*arguments, shape=(16, 16)).compute()
        with cores(1):
            one, result = timed(lambda: ask(*arguments, shape=(side, side)).compute(), 3)  # noqa: B023
        inside = float(next(iter(result.values())).notnull().mean())
        settings = side, fit.total_intensity.size, atoms, rows, inside, fit is paper
        baseline = min(numpy_map_seconds(*settings) for _ in range(2))
        # A new process returns each temporary array to the system, and pays to get it back.
        (cold,) = in_new_process(f"from benchmarks.baselines import *; print(numpy_map_seconds{settings})")[2]
        detail = f"{cold / one:.0f}x NumPy in a new process; {one:.2f} s on one core, {atoms:.0f} atoms"
        show(f"{label}, against NumPy", f"{baseline / one:.0f}x", detail)

    for label, fit in (("the paper's model", paper), ("the default model", default), ("a polygon", polygon)):
        show(f"Cell means against points, {label}", f"{cost_of_means(fit, side):.2f}x")

    def on_cores(count, size):
        with cores(count):
            return timed(lambda: default.mpp.intensity(shape=(size, size)).compute())[0]

    for size in (side, 2 * side):  # in turns, since a shared machine's speed drifts
        one, two = np.min([[on_cores(1, size), on_cores(2, size)] for _ in range(7)], axis=0)
        show(f"Two cores against one, {size} a side", f"{one / two:.2f}x")
    built, huge = timed(lambda: default.mpp.intensity(shape=(100_000, 100_000)), 3)
    sliced = timed(lambda: huge.isel(x=slice(5000, 5100), y=slice(5000, 5100)).compute())[0]
    show("Building a 100,000 x 100,000 result", f"{built:.2f} s", f"a slice of it: {sliced:.2f} s")


def spatstat(scale):
    if not shutil.which("Rscript"):
        return show("spatstat is not installed", "skipped")
    side, pines = int(2048 * max(scale, 0.1)), mpxr.datasets.longleaf().drop_vars("dbh")
    code = f"""suppressMessages(library(spatstat)); X <- unmark(longleaf)
        cat(system.time(density(X, sigma = bw.ppl(X), se = TRUE, dimyx = {side}))[["elapsed"]])"""
    theirs = float(subprocess.run(["Rscript", "-e", code], capture_output=True, text=True, check=True).stdout)
    pines.mpp.fit(warmup=1, thin=1, draws=10).mpp.intensity(shape=(16, 16)).compute()

    def from_events(seed):
        return timed(lambda seed=seed: pines.mpp.fit(seed=seed).mpp.intensity(shape=(side, side)).compute())[0]

    times = list(map(from_events, range(3)))
    detail = f"{np.mean(times):.1f} s ({min(times):.1f} to {max(times):.1f} over three seeds) against {theirs:.1f} s"
    show(f"Pines to a {side} x {side} map, against spatstat", f"{theirs / np.mean(times):.1f}x", detail)


def files(scale):
    side = int(20_000 * scale)
    pines = mpxr.datasets.longleaf()
    timed_pines = pines.to_dataframe().assign(time=np.random.default_rng(0).uniform(0, 1, 584))  # simulated times
    with tempfile.TemporaryDirectory() as folder:
        pines.mpp.fit(common.SECTION_5_3, seed=0).to_netcdf(Path(folder, "map.nc"))
        pines.mpp.fit(seed=0).to_netcdf(Path(folder, "marks.nc"))
        mpxr.as_events(timed_pines, window=(0, 0, 200, 200), period=(0, 1)).mpp.fit(seed=0).to_netcdf(
            Path(folder, "cube.nc")
        )
        for label, stored, query, largest in (
            ("Map", "map", "intensity(", side),
            ("(time, y, x) cube of 8", "cube", "intensity(time=np.arange(0.05, 0.8, 0.1), ", round(side / 8**0.5)),
            ("(mark, y, x) cube of 8", "marks", "mark_density('dbh', np.arange(5, 45, 5), ", round(side / 8**0.5)),
        ):
            runs = []
            for size in (round(largest / 10**0.5), largest):
                code = (
                    f"from benchmarks.common import *; fit = mpxr.open_dataset({f'{folder}/{stored}.nc'!r})\n"
                    f"print(timed(lambda: fit.mpp.{query}shape=({size}, "
                    f"{size})).mpp.to_netcdf({f'{folder}/out.nc'!r}))[0])"
                )
                runs.append(in_new_process(code))
            (_, small_peak, (small,)), (_, peak, (seconds,)) = runs
            detail = (
                f"{seconds:.0f} s; {peak / small_peak:.2f}x the memory and {seconds / small:.1f}x the time of a tenth"
            )
            show(f"{label}, {largest:,} a side, to NetCDF: peak memory", f"{peak:.0f} MB", detail)


def start(scale):
    first_draw = "import mpxr; mpxr.datasets.longleaf().mpp.fit(chains=1, warmup=0, draws=1, thin=1, progress=False)"
    if scale == 1:
        with tempfile.TemporaryDirectory() as cache:
            code = "import mpxr; mpxr.datasets.longleaf().mpp.fit(seed=0, progress=False)"
            show(
                "The first ever default fit, with compiling", f"{in_new_process(code, NUMBA_CACHE_DIR=cache)[0]:.0f} s"
            )
    in_new_process(first_draw, PYTHONDONTWRITEBYTECODE="")  # an installed package has its bytecode
    imports, ours = (
        min(in_new_process(code)[0] for _ in range(3)) for code in ("import xarray, dask.array, numba", first_draw)
    )
    show("A new process to its first draw, against importing the stack", f"{ours / imports:.2f}x", f"{ours:.2f} s")


def main():
    sections = {each.__name__: each for each in (sampler, large, marks, covariates, maps, spatstat, files, start)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", default=list(sections), help=", ".join(sections))
    parser.add_argument("--quick", action="store_true", help="tiny sizes, which only show that the code runs")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", mpxr.ConvergenceWarning)
    for name in arguments.sections:
        sections[name](0.02 if arguments.quick else 1)


if __name__ == "__main__":
    main()
