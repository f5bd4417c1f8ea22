"""Writes stream, and are atomic."""

import contextlib
import itertools
import signal
import subprocess
import sys
import threading
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr

import mpxr
from mpxr import io
from mpxr.io import stream
from tests.io.samples import regions, surface

FORMATS = [".nc", ".zarr", ".tif"]


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(stream, "BATCH_BYTES", 1)
    with dask.config.set(num_workers=2):
        yield


def contents(folder):
    return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}


@pytest.mark.parametrize("suffix", FORMATS)
def test_each_tile_is_computed_once(suffix, tmp_path):
    calls = itertools.count()
    io.write(surface((64, 96), on_tile=lambda: next(calls)), tmp_path / f"map{suffix}")
    assert next(calls) == 6


def test_a_shared_reduction_is_not_repeated_for_each_batch(tmp_path):
    calls = itertools.count()
    values = surface((128, 128), on_tile=lambda: next(calls)).intensity
    io.write(values / values.sum(), tmp_path / "share.nc")
    assert next(calls) <= 2 * 16
    assert float(xr.load_dataset(tmp_path / "share.nc").intensity.sum()) == pytest.approx(1)


def test_computing_stays_within_two_batches_of_one_writer():
    computed, ahead, threads = [], [], set()

    def store(name, region, values):
        threads.add(threading.current_thread())
        ahead.append(len(computed) - len(ahead))

    tiles = surface((256, 256), on_tile=lambda: computed.append(1)).intensity.data
    stream.stream({"a": tiles}, store, progress=False, label="")
    assert len(ahead) == 64 and max(ahead) <= 4 and threads == {threading.current_thread()}


def test_a_lazily_opened_file_can_be_rewritten_in_place(tmp_path):
    io.write(surface(), tmp_path / "map.nc")
    with mpxr.open_dataset(tmp_path / "map.nc", chunks={}) as ds:
        io.write(ds.isel(x=slice(7, None)), tmp_path / "map.nc")
    with mpxr.open_dataset(tmp_path / "map.nc") as back:
        xr.testing.assert_equal(back, surface().isel(x=slice(7, None)))


@pytest.mark.parametrize(("progress", "shown"), [(None, False), (True, True)])
def test_progress_goes_to_standard_error(progress, shown, tmp_path, capsys):
    io.write(surface(), tmp_path / "map.nc", progress=progress)
    out, err = capsys.readouterr()
    assert not out and ("100%" in err) == shown


@pytest.mark.parametrize("suffix", FORMATS)
def test_an_interruption_leaves_the_earlier_file(suffix, tmp_path):
    calls = itertools.count()

    def interrupt():
        if next(calls) == 20:
            raise KeyboardInterrupt

    io.write(surface(), tmp_path / f"map{suffix}")
    before = contents(tmp_path)
    with pytest.raises(KeyboardInterrupt):
        io.write(surface((64, 64), 12, on_tile=interrupt), tmp_path / f"map{suffix}")
    assert contents(tmp_path) == before


FULL_DISK = """
import resource, sys
from mpxr import io
from tests.io.samples import regions, surface

resource.setrlimit(resource.RLIMIT_FSIZE, (30_000, 30_000))
for path in sys.argv[1:]:
    try:
        io.write(regions(["a"] * 2000) if path.endswith(("csv", "gpkg")) else surface((512, 512), 512), path)
    except OSError:
        print("refused")
"""


@pytest.mark.skipif(not hasattr(signal, "SIGXFSZ"), reason="needs a limit on the size of files")
def test_a_full_disk_leaves_the_earlier_file(tmp_path):
    paths = [tmp_path / f"out{suffix}" for suffix in [*FORMATS, ".csv", ".gpkg"]]
    for path in paths:
        io.write(surface() if path.suffix in FORMATS else regions(), path)
    before = contents(tmp_path)
    command = [sys.executable, "-B", "-c", FULL_DISK, *paths]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2])
    assert done.stdout.split() == ["refused"] * len(paths), done.stderr
    assert contents(tmp_path) == before


def test_zarr_replaces_a_store_but_no_other_folder(tmp_path):
    io.write(surface(), tmp_path / "map.zarr")
    io.write(surface()[["intensity"]], tmp_path / "map.zarr")
    assert list(mpxr.open_dataset(tmp_path / "map.zarr")) == ["intensity"]
    with pytest.raises(mpxr.InputError, match="not a Zarr store"):
        io.to_zarr(surface(), tmp_path)


@pytest.mark.parametrize(("name", "cause"), [("no/map.nc", "does not exist"), ("map.png", "suffix")])
def test_a_bad_path_is_refused_before_computing(name, cause, tmp_path):
    with pytest.raises(mpxr.InputError, match=cause):
        io.write(surface(on_tile=pytest.fail), tmp_path / name)


def test_a_cluster_writes_the_same(tmp_path):
    from distributed import Client, LocalCluster, get_task_stream

    ds = surface((96, 96))
    expected = ds.compute()
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster):
        io.write(ds, tmp_path / "map.nc")
        io.write(ds.persist(), tmp_path / "persisted.nc")
        with get_task_stream() as tasks:
            io.write(ds, tmp_path / "map.zarr")
    assert len({task["worker"] for task in tasks.data if "store-" in str(task["key"])}) == 2
    for name in ("map.nc", "persisted.nc", "map.zarr"):
        with mpxr.open_dataset(tmp_path / name) as back:
            xr.testing.assert_equal(back, expected)


def test_ctrl_c_neither_waits_for_a_tile_that_would_write_itself_nor_lets_it(monkeypatch):
    started, release, finished, written = threading.Event(), threading.Event(), [], []

    def slow_after_the_first(block):
        if block[0]:
            started.set()
            finished.append(release.wait(60))
        return block

    class Interrupting(contextlib.nullcontext):
        def __enter__(self):
            return self

        def update(self, _):
            started.wait(60)
            raise KeyboardInterrupt

    monkeypatch.setattr(stream, "BATCH_BYTES", 1)
    monkeypatch.setattr(stream, "_bar", lambda *_: Interrupting())
    tiles = da.arange(2, chunks=1).map_blocks(slow_after_the_first, meta=da.arange(1)._meta)
    with ThreadPoolExecutor(1) as pool, dask.config.set(num_workers=1, pool=pool):
        with pytest.raises(KeyboardInterrupt):
            stream.stream({"a": tiles}, lambda *tile: written.append(tile[1]), progress=False, label="", in_tasks=True)
        assert not finished
        release.set()
        time.sleep(0.2)  # for the task that stores the tile to be handed to the pool
    assert finished and written == [(slice(0, 1),)]


@pytest.mark.filterwarnings("error:Sending large graph")
def test_a_cluster_is_sent_the_draws_once_and_can_lose_them(small_batches, tmp_path, monkeypatch):
    from distributed import Client, LocalCluster

    fit = mpxr.datasets.longleaf().mpp.fit(
        mpxr.Model(mpxr.kernels.Windowed(["x", "y"]), mpxr.kernels.Normal("dbh")), seed=0, warmup=20, thin=1, draws=10
    )
    surface = fit.mpp.intensity(shape=(48, 48), chunks=16, cell_method="point")[["intensity"]].reset_coords(drop=True)
    expected, sent = surface.compute(), []
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        scatter = client.scatter
        monkeypatch.setattr(
            client, "scatter", lambda *given, **options: sent.extend(scatter(*given, **options)) or sent[-1:]
        )
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "100 kB"}):
            surface.mpp.to_netcdf(tmp_path / "once.nc")
        assert len(sent) == 1

        tiles = []

        def store_and_cancel(name, region, values):
            tiles.append(np.array_equal(values, expected.intensity.values[region]))
            client.cancel(sent)

        with warnings.catch_warnings(action="ignore"):
            stream.stream({"intensity": surface.intensity.data}, store_and_cancel, progress=False, label="")
        assert tiles == [True] * 9
    np.testing.assert_array_equal(mpxr.open_dataset(tmp_path / "once.nc").intensity, expected.intensity)
