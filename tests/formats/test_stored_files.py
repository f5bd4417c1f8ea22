"""Files that earlier versions wrote must open whole, and give the answers that they gave then."""

import json

import numpy as np
import pytest
import xarray as xr

import mpxr
from mpxr.inference import run
from tests.formats.record import record
from tests.formats.replay import STORED, answer, contents

FILES = sorted(STORED.glob("*/*.nc"))
FITS = [path for path in FILES if path.stem != "events"]


def label(path):
    return f"{path.parent.name}/{path.stem}"


def recorded(path):
    return [json.loads(line) for line in path.with_suffix(".jsonl").read_text().splitlines()]


def latest(name):
    return mpxr.open_dataset([path for path in FILES if path.stem == name][-1])


@pytest.mark.parametrize("path", FILES, ids=label)
def test_opens_whole_and_gives_the_recorded_answers(path):
    dataset, (variables, *queries) = mpxr.open_dataset(path), recorded(path)
    assert contents(dataset) == variables
    for query in queries:
        found = answer(dataset, query)
        for name, values in query["answer"].items():
            # Maps are summed in float32, in an order that depends on the processor.
            scale = np.abs(next(iter(query["answer"].values()))).max()
            np.testing.assert_allclose(found[name], values, rtol=1e-4, atol=1e-4 * scale, err_msg=f"{query} {name}")


def test_every_kernel_prior_transform_and_regression_is_stored():
    models = " ".join(mpxr.open_dataset(path)["mpxr_fit"].attrs["model"] for path in FITS)
    modules = mpxr.kernels, mpxr.priors, mpxr.transforms, mpxr.regressions
    names = {name for module in modules for name in module.__all__} - {"Regression", "register"}
    classes = [getattr(module, name) for module in modules for name in names & set(module.__all__)]
    assert not [each for each in classes if f'"{each._tag()}"' not in models], "Add a case to record.py: make formats"


@pytest.mark.parametrize("path", [path for path in FILES if path not in FITS], ids=label)
def test_stored_events_are_those_of_the_stored_fit(path):
    events = mpxr.read_events(path)
    xr.testing.assert_identical(events, mpxr.open_dataset(path.with_stem("windowed")).mpp.events)
    assert events.mpp.prior(draws=1, seed=0).sizes["event"] == events.sizes["event"]


def test_a_fit_from_another_sampler_can_still_be_extended(monkeypatch):
    monkeypatch.setattr(run, "STATE_VERSION", run.STATE_VERSION + 1)
    fit = latest("categorical")
    longer = fit.mpp.extend(1, progress=False)
    assert longer.sizes["draw"] == fit.sizes["draw"] + 1
    xr.testing.assert_equal(longer.total_intensity.isel(draw=slice(-1)), fit.total_intensity)


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
@pytest.mark.parametrize(
    ("name", "coordinate"),
    [("uniform", "mpxr_fit"), ("uniform", "marks_info"), ("events", "marks_info"), ("events", "domain")],
)
def test_a_newer_file_is_refused(name, coordinate, suffix, tmp_path):
    dataset, path = latest(name), tmp_path / f"newer{suffix}"
    dataset.variables[coordinate].attrs["format_version"] = 99
    mpxr.io.write(dataset, path)
    for opening in (mpxr.open_dataset, mpxr.read_events, lambda path: mpxr.open_dataset(path, chunks={})):
        with pytest.raises(mpxr.InputError, match=r"newer\..*format 99.*Upgrade mpxr"):
            opening(path)


def test_recording_refuses_a_version_that_is_already_stored(tmp_path):
    stored = tmp_path / "fit.nc"
    stored.write_bytes(b"released")
    with pytest.raises(SystemExit, match="already recorded"):
        record(tmp_path)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"released"]
