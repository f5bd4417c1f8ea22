"""`mpxr map FILE` makes a map, and fits time only if something needs it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import mpxr
from mpxr.cli import commands

pytestmark = pytest.mark.filterwarnings("always::mpxr.InputWarning")
DATA = Path(__file__).parents[1] / "io" / "reading" / "data"


@pytest.fixture
def command(invoke, tmp_path, monkeypatch):
    shutil.copytree(DATA, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return invoke


@pytest.fixture
def events_of(command, monkeypatch):
    """The events that `mpxr map` would fit."""
    read, found = commands.events_to_map, []

    def read_and_stop(*arguments):
        found.append(read(*arguments))
        raise SystemExit(0)

    def events_of(line):
        monkeypatch.setattr(commands, "events_to_map", read_and_stop)
        command(f"map {line} -o map.nc")
        return found.pop()

    return events_of


@pytest.mark.parametrize(("name", "count"), [("undated", 50), ("storms", 50), ("world_quakes", 300)])
def test_a_download_is_mapped_with_no_options(command, name, count):
    command(f"map {name}.csv SHORT --shape 8,8 --save-fit fit.nc")
    events = mpxr.open_dataset("fit.nc").mpp.events
    assert events.sizes["event"] == count and "time" not in events.coords
    surface = mpxr.open_dataset(f"{name}_map.nc")
    assert surface["intensity"].dims == ("y", "x") and surface["x"].attrs["standard_name"] == "longitude"
    assert Path(f"{name}_map.png").exists()


@pytest.mark.parametrize(
    ("options", "timed"),
    [
        ("", False),
        ("--marks mag --given mag=1.. --precision '1 km' --smoothing '5 km' --covariates height.nc", False),
        ("--model space.toml", False),
        ("--time date", True),
        ("--period 2021-01-01,2022-01-01", True),
        ("--time-units week", True),
        ("--date-order ymd", True),
        ("--map-time MS", True),
        ("--x slon --y slat --map-time MS", True),
        ("--given time=2021-06-01..", True),
        ("--precision time=1", True),
        ("--smoothing '30 days'", True),
        ("--effort watch.nc", True),
        ("--covariates height.nc --covariates watch.nc", True),
        ("--model both.toml", True),
    ],
)
def test_time_is_read_only_if_needed(events_of, options, timed):
    xr.Dataset({"height": (("y", "x"), np.eye(3))}, {"y": [30, 37, 44], "x": [-103, -96, -89]}).to_netcdf("height.nc")
    months = pd.date_range("2021", periods=12, freq="MS")
    xr.Dataset({"hours": ("time", np.arange(1.0, 13))}, {"time": months}).to_netcdf("watch.nc")
    Path("space.toml").write_text('[[kernels]]\nkernel = "Windowed"\nvariables = ["x", "y"]')
    Path("both.toml").write_text('[[kernels]]\nkernel = "Windowed"\nvariables = ["x", "y", "time"]')
    events = events_of(f"storms.csv {options}")
    assert "x" in events.coords and ("time" in events.coords) == timed


def test_saved_events_follow_the_same_rule(events_of):
    with pytest.warns(mpxr.InputWarning):
        mpxr.io.write(mpxr.read_events("storms.csv", marks=["mag"]), "events.nc")
    assert set(events_of("events.nc").variables) & {"x", "time", "mag"} == {"x", "mag"}
    assert {"x", "time"} <= set(events_of("events.nc --map-time MS").coords)


def test_a_time_in_parts_comes_with_its_place(events_of):
    events = events_of("hotspots.csv --time acq_date,acq_time")
    assert events["x"][0] == 130.5315 and events["time"][0] == np.datetime64("2021-01-01T01:35")


def test_times_alone_give_a_curve_unless_a_place_is_in_doubt(command, events_of):
    storms = pd.read_csv("storms.csv")
    storms[["date", "mag"]].to_csv("times.csv", index=False)
    storms.rename(columns={"slon": "gx", "slat": "gy"}).to_csv("doubt.csv", index=False)
    message = command("map doubt.csv -o map.nc", status=1).stderr
    assert "['gy', 'gx']" in message and "--x and --y" in message and not Path("map.nc").exists()
    for line in ("times.csv", "doubt.csv --time date"):
        assert set(events_of(line).coords) & {"x", "time"} == {"time"}


def test_repeats_are_named_in_the_terms_of_the_command_line(command, events_of):
    message = command("map repeated_rows.csv --resolution -1 -o map.nc", status=1).stderr
    assert "26 of 246" in message and "--repeats 'merge'" in message
    assert events_of("repeated_rows.csv --repeats merge").sizes["event"] == 220


def test_degrees_under_a_projected_crs_are_refused(command):
    assert "are degrees" in command("map world_quakes.csv --crs EPSG:6933 -o map.nc", status=1).stderr


def test_a_weight_brings_in_its_mark_and_maps_its_sum(command):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 600, (2, 300))
    cases = rng.poisson(np.where(x > 400, 4, 0.05))
    pd.DataFrame({"x": x, "y": y, "Count": cases}).to_csv("cases.csv", index=False)
    command("map cases.csv --window 0,0,600,600 --weight Count --seed 0 --shape 6,6 --save-fit fit.nc -o map.nc")
    surface = mpxr.open_dataset("map.nc")
    in_cells = surface["intensity"] * surface["cell_area"]
    total = mpxr.open_dataset("fit.nc").mpp.mark_total("Count").compute()
    assert in_cells.sum() == pytest.approx(total["mark_total"].item(), rel=0.01)
    assert total["mark_total_lower"] < cases.sum() < total["mark_total_upper"]
    assert in_cells.sel(x=slice(400, None)).sum() > 2 * in_cells.sel(x=slice(400)).sum()  # addresses are the reverse


def test_advice_can_be_pasted_into_the_command(command, events_of):
    message = command("map storms.csv --marks mag --resolution -1", status=1).stderr
    advice = "--time 'date,time'", "--missing -9"
    assert all(each in message for each in advice)
    events = events_of(f"storms.csv --marks mag {' '.join(advice)}")
    assert events["time"][0] == np.datetime64("2021-01-04T18:58") and events["mag"].isnull().sum() == 4
