"""Results are lazy, chunked, labelled as asked, and the same on a cluster."""

import os
import pickle
import tracemalloc

import dask
import numpy as np
import pytest
import xarray as xr
from distributed import Client, LocalCluster, get_task_stream

import mpxr
from mpxr.evaluate.cells import means


def refuse(*_, **__):
    raise AssertionError("a query computed something")


def test_building_results_computes_nothing(default_fit, monkeypatch):
    monkeypatch.setattr(means, "evaluate_block", refuse)
    with dask.config.set(scheduler=refuse):
        mpp = default_fit.mpp
        for result in (mpp.intensity(), mpp.mark_mean("dbh"), mpp.mark_density("dbh", [3, 4]), mpp.mark_cdf("dbh", 3)):
            assert all(values.chunks for values in result.data_vars.values())


def test_a_slice_of_a_huge_result_computes_only_its_own_chunk(default_fit, monkeypatch):
    shapes, evaluate = [], means.evaluate_block
    monkeypatch.setattr(
        means, "evaluate_block", lambda *given: shapes.append(given[2].inside.shape) or evaluate(*given)
    )
    huge = default_fit.mpp.intensity(shape=(100_000, 100_000))
    part = huge.isel(x=slice(51_210, 51_220), y=slice(10, 20)).compute()
    assert max(shapes) == (512, 512) and sum(map(np.prod, shapes)) <= 512 * 512 + 1
    np.testing.assert_allclose(
        part.intensity_upper, default_fit.mpp.intensity(x=part.x.values, y=part.y.values).intensity_upper, rtol=1e-4
    )


def test_the_posterior_enters_the_graph_once(default_fit):
    one, many = (default_fit.mpp.intensity(shape=(100, 100), chunks=size) for size in (100, 10))
    sizes = [sum(len(pickle.dumps(task)) for task in dict(each.__dask_graph__()).values()) for each in (one, many)]
    assert sizes[1] < 3 * sizes[0]


def test_memory_never_holds_cells_by_draws(default_fit):
    fit = default_fit.isel(draw=np.tile(np.arange(20), 10))
    surface = fit.mpp.intensity(shape=(512, 512))
    fit.mpp.intensity(shape=(8, 8)).compute()
    tracemalloc.start()
    surface.compute(scheduler="synchronous")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 512 * 512 * 400 * 4 / 8


def test_where_arguments(default_fit):
    mpp, points = default_fit.mpp, xr.DataArray([10.0, 160.0, 250.0], dims="plot")
    grid = mpp.intensity(x=points.values, y=points.values).intensity
    scattered = mpp.intensity(x=points, y=points).intensity
    assert (grid.dims, scattered.dims, grid.attrs["units"]) == (("y", "x"), ("plot",), "m-2")
    np.testing.assert_allclose(scattered, grid.values.diagonal(), rtol=1e-4)
    assert np.isnan(scattered[2])
    np.testing.assert_allclose(mpp.intensity(x=160, y=10).intensity, grid[0, 1], rtol=1e-4)
    np.testing.assert_array_equal(mpp.intensity(resolution=50).x, [25, 75, 125, 175])
    assert list(mpp.intensity(interval=None)) == ["intensity"]
    assert mpp.intensity(shape=(30, 40), chunks={"x": 16}).chunksizes["x"] == (16, 16, 8)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"interval": 90}, "between 0 and 1"),
        ({"chunks": {"z": 4}}, "'z'"),
        ({"chunks": 0}, "chunk"),
        ({"time": [1]}, "no time"),
        ({"given": {"height": 3}}, "not a mark"),
        ({"covariates": xr.Dataset()}, "no covariates"),
    ],
)
def test_bad_arguments_are_named(default_fit, arguments, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        default_fit.mpp.intensity(**arguments)


def die_once(marker):
    """In a worker: make it exit, as if killed, when it next starts a tile or a chain's turn after its first."""
    from mpxr.inference.run import Run

    def fatal(function):
        def call(*arguments):
            calls.append(1)
            if len(calls) > 1 and not os.path.exists(marker):
                open(marker, "w").close()
                os._exit(1)
            return function(*arguments)

        return call

    calls = []
    Run.advance, means.evaluate_block = fatal(Run.advance), fatal(means.evaluate_block)


def test_a_cluster_gives_the_same_results_and_survives_losing_a_worker(tmp_path):
    events, settings = mpxr.datasets.longleaf(), {"seed": 0, "warmup": 200, "thin": 5, "draws": 20}
    local = events.mpp.fit(**settings)
    local_map = local.mpp.intensity(shape=(200, 200), chunks=50).compute()
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    )
    with cluster, Client(cluster) as client:
        client.run(die_once, str(tmp_path / "died fitting"))
        with get_task_stream() as stream:
            remote = events.mpp.fit(**settings)
        assert any("remote_turn" in str(task["key"]) for task in stream.data)
        client.wait_for_workers(2)
        client.run(die_once, str(tmp_path / "died writing"))
        remote.mpp.intensity(shape=(200, 200), chunks=50).mpp.to_zarr(tmp_path / "map.zarr")
    assert (tmp_path / "died fitting").exists() and (tmp_path / "died writing").exists()
    xr.testing.assert_identical(remote.drop_vars("sampler_state"), local.drop_vars("sampler_state"))
    with mpxr.open_dataset(tmp_path / "map.zarr") as stored:
        np.testing.assert_array_equal(stored.intensity_upper, local_map.intensity_upper)


@pytest.mark.parametrize("per_draw", [False, True])
def test_results_say_which_chain_and_draw_were_picked(default_fit, per_draw):
    one = default_fit.isel(chain=1, draw=3)
    for result in (one.mpp.intensity(shape=(2, 2), per_draw=per_draw), one.mpp.count(per_draw=per_draw)):
        assert (result["chain"].item(), result["draw"].item()) == (1, 3)
    of_chain = default_fit.isel(chain=1).mpp.count(per_draw=per_draw)
    assert of_chain["chain"].item() == 1 and ("draw" in of_chain.coords) == per_draw
