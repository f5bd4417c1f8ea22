import re
import shlex
from pathlib import Path

import geopandas
import numpy as np
import pandas as pd
import pytest
import rioxarray
import shapely
import xarray as xr
from PIL import Image

import mpxr
from mpxr.cli import main
from mpxr.domain import Domain

pytestmark = pytest.mark.filterwarnings("always::mpxr.ConvergenceWarning", "always::mpxr.InputWarning")
SHORT = {"seed": 0, "chains": 2, "draws": 10, "warmup": 30, "thin": 1}


def assert_same_values(path, expected):
    written = mpxr.open_dataset(path)
    assert {name for name in written.data_vars if not name.endswith("_bnds")} == set(expected.data_vars)
    for name, values in expected.data_vars.items():
        np.testing.assert_allclose(written[name].transpose(*values.dims), values, rtol=1e-5)


def test_map_writes_what_python_would_and_a_picture(run):
    result = run("map longleaf.csv --marks dbh --resolution 10 SHORT --save-fit fit.nc -o map.nc")
    fit = mpxr.datasets.longleaf().mpp.fit(**SHORT)
    assert_same_values("map.nc", fit.mpp.intensity(resolution=10))
    np.testing.assert_array_equal(mpxr.open_dataset("fit.nc")["alpha"], fit["alpha"])
    with Image.open("map.png") as picture:
        assert picture.width > 1500 and len(picture.getcolors(10**6)) > 200
    assert result.stdout.splitlines() == ["Wrote fit.nc", "Wrote map.nc", "Wrote map.png"]
    assert all(line.startswith("Warning: ") for line in result.stderr.splitlines())
    assert result.stderr.count("give --window if that is not so") == 1


def test_map_reaches_a_crs_and_a_geotiff(run):
    run("map quakes.csv --crs EPSG:4326 --window 165,-39,-171,-10 --map-crs 3832 --resolution 1e5 SHORT -o map.tif")
    with rioxarray.open_rasterio("map.tif") as raster:
        assert raster.rio.crs.to_epsg() == 3832 and raster.rio.resolution() == pytest.approx((1e5, -1e5))


def test_a_file_as_people_save_it(run):
    rows = [f"{day:02}/03/2021;{day},5;{day % 7};{'Öl' if day % 2 else 'Gas'};{day % 4 or -99}" for day in range(1, 13)]
    Path("a.csv").write_text("\n".join(["Tag;Ost;Nord;Art;Zahl", *rows]), encoding="cp1252")
    line = (
        "map a.csv --x Ost --y Nord --time Tag --marks Art,Zahl:continuous --missing -99 --window '(0, 0, 12, 7)' "
        "--period 2021-03-01,2021-03-06 --period 2021-03-07,2021-04-01 --outside drop --units km --time-units week "
        "--precision '100 m' --precision Zahl=0.5 SHORT --save-fit fit.nc --map-time 2021-03-02..2021-03-04..2 "
        "-o map.nc"
    )
    assert "--date-order" in run(line, status=1).stderr
    run(f"{line} --date-order dmy")
    events = mpxr.open_dataset("fit.nc").mpp.events
    assert events["x"].values.tolist() == [day + 0.5 for day in range(1, 12)] and events["Zahl"].isnull().sum() == 2
    assert mpxr.events.layout.read_precision(events) == {"x": 0.1, "y": 0.1, "Zahl": 0.5}
    assert Domain.from_dataset(events).duration == pytest.approx(30 / 7)
    surface = mpxr.open_dataset("map.nc")["intensity"]
    assert surface.dims == ("time", "y", "x") and surface.attrs["units"] == "km-2 week-1"
    assert surface["time"].dt.day.values.tolist() == [2, 4]
    run("predict fit.nc --mark-probability Art --given time=2021-03-08.. --given Zahl=1..2 --pooled -o p.nc")
    given = {"time": slice("2021-03-08", None), "Zahl": slice(1, 2)}
    assert_same_values("p.nc", mpxr.open_dataset("fit.nc").mpp.mark_probability("Art", given=given, pooled=True))


@pytest.mark.parametrize(
    ("options", "query"),
    [
        ("--shape 4,6 --interval none", lambda mpp: mpp.intensity(shape=(4, 6), interval=None)),
        ("--x 0..200..5 --y 7 --per-draw", lambda mpp: mpp.intensity(x=[0, 50, 100, 150, 200], y=7, per_draw=True)),
        ("--resolution 50 --given dbh=30..", lambda mpp: mpp.intensity(resolution=50, given={"dbh": slice(30, None)})),
        ("--mark-mean dbh --shape 3,3 --interval 0.5", lambda mpp: mpp.mark_mean("dbh", shape=(3, 3), interval=0.5)),
        ("--mark-quantile dbh --q 0.1,0.9 --pooled", lambda mpp: mpp.mark_quantile("dbh", [0.1, 0.9], pooled=True)),
        ("--mark-cdf dbh --values 5,9 --x 1 --y 2", lambda mpp: mpp.mark_cdf("dbh", [5, 9], x=1, y=2)),
        ("--exceedance 0.01 --shape 3,3", lambda mpp: mpp.exceedance(0.01, shape=(3, 3))),
        ("--mark-total dbh --region 0,0,50,50", lambda mpp: mpp.mark_total("dbh", region=(0, 0, 50, 50))),
    ],
)
def test_predict_answers_as_python_does(run, options, query):
    run(f"predict trees.nc {options} -o out.nc")
    assert_same_values("out.nc", query(mpxr.open_dataset("trees.nc").mpp))


def test_regions_and_periods_go_to_tables(run):
    halves = [shapely.box(0, 0, 100, 200), shapely.box(100, 0, 200, 200)]
    with pytest.warns(UserWarning, match="crs"):
        geopandas.GeoDataFrame({"stand": ["west", "east"]}, geometry=halves).to_file("stands.gpkg")
    run("predict trees.nc --region stands.gpkg -o counts.csv -o counts.gpkg -o counts.svg")
    table, total = pd.read_csv("counts.csv"), mpxr.open_dataset("trees.nc")["total_intensity"].mean()
    assert table["stand"].tolist() == ["west", "east"]
    assert table["expected_count"].sum() == pytest.approx(float(total), rel=1e-3)
    assert geopandas.read_file("counts.gpkg").area.tolist() == [20_000, 20_000]
    assert "<svg" in Path("counts.svg").read_text()
    run("predict coal.nc --period 1860,1880 --period 1900, -o periods.csv")
    assert pd.read_csv("periods.csv")["observed_duration"].tolist() == [20, 63]


def test_points_keep_their_names(run):
    Path("sites.csv").write_text("site,x,y\nbog,30,60\nridge,100,145\n")
    run("predict trees.nc --points sites.csv -o sites_out.csv")
    table = pd.read_csv("sites_out.csv").set_index("site")
    expected = mpxr.open_dataset("trees.nc").mpp.intensity(x=100, y=145)["intensity"]
    assert table.loc["ridge", "intensity"] == pytest.approx(float(expected), rel=1e-3)


def test_a_checkpoint_is_resumed(run):
    for name in ("first", "second"):  # with no seed, only the checkpoint can make the two alike
        run(f"fit coal.csv --time date --draws 10 --warmup 30 --thin 1 --checkpoint run.ckpt -o {name}.nc")
    xr.testing.assert_equal(mpxr.open_dataset("first.nc")["alpha"], mpxr.open_dataset("second.nc")["alpha"])


def test_effort_and_covariates_come_from_files(run):
    """The rasters are made up."""
    centres = np.arange(5.0, 200, 10)
    east = xr.DataArray(np.tile(centres, (20, 1)), {"y": centres, "x": centres}, ("y", "x"))
    rasters = xr.Dataset({"hours": 1 + east / 200, "slope": np.sin(east / 30)})
    rasters["slope"][8:12, 8:12] = np.nan
    rasters.to_netcdf("survey.nc")
    soil = (east.T.rename(x="y", y="x") // 100).astype("int16")
    soil.rio.to_raster("soil.tif")
    line = "fit longleaf.csv --window 0,0,200,200 SHORT --covariates survey.nc:slope --covariates soil.tif -o fit.nc"
    assert "FILE:VARIABLE" in run(f"{line} --effort survey.nc", status=1).stderr
    assert "Choose from hours, slope" in run(f"{line} --effort survey.nc:days", status=1).stderr
    assert '--gaps "nearest"' in run(line, status=1).stderr
    assert "would replace it" in run(f"{line} -o survey.nc", status=1).stderr
    assert "soil=1" in run(f"{line} --effort survey.nc:hours --categorical soil --gaps nearest").stdout
    covariates = {"slope": rasters["slope"], "soil": soil.astype(str)}
    events = mpxr.datasets.longleaf().drop_vars("dbh")
    fit = events.mpp.fit(effort=rasters["hours"], covariates=covariates, gaps="nearest", **SHORT)
    np.testing.assert_allclose(mpxr.open_dataset("fit.nc")["coefficient"], fit["coefficient"])
    run("predict fit.nc --count --recorded -o recorded.nc")
    assert_same_values("recorded.nc", fit.mpp.count(recorded=True))
    (level := 0 * rasters[["slope"]].fillna(0)).to_netcdf("level.nc")
    run("predict fit.nc --covariates level.nc --shape 4,4 -o scenario.nc")
    assert_same_values("scenario.nc", fit.mpp.intensity(covariates=level, shape=(4, 4)))


def test_a_fit_is_extended(run):
    assert "2 of 15 draws" in run("fit trees.nc --extend 5 -o longer.nc").stdout
    xr.testing.assert_equal(mpxr.open_dataset("longer.nc")["alpha"][:, :10], mpxr.open_dataset("trees.nc")["alpha"])


def test_check_writes_a_report_and_can_be_strict(run):
    assert "passes all 3 checks" in run("check coal.nc --simulations 19").stdout
    assert "passes all 3 checks" in Path("coal.html").read_text()
    fit = mpxr.open_dataset("coal.nc")
    fit.assign(total_intensity=3 * fit["total_intensity"]).mpp.to_netcdf("wrong.nc")
    assert re.search(r"subregion counts.*FAILS", run("check wrong.nc --simulations 19 --strict", status=3).stdout)


def test_a_cluster_gives_the_same_fit(run):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_port": 0}
    with distributed.LocalCluster(n_workers=1, processes=False, **local) as cluster:
        run(f"fit coal.csv --time date SHORT --scheduler {cluster.scheduler_address} -o there.nc")
        assert cluster.scheduler.n_tasks > 0
    run("fit coal.csv --time date SHORT --scheduler synchronous -o here.nc")
    xr.testing.assert_equal(mpxr.open_dataset("here.nc")["alpha"], mpxr.open_dataset("there.nc")["alpha"])


def test_progress_goes_to_standard_error_only_when_asked(run):
    assert "Sampling" not in run("fit coal.csv --time date SHORT -o a.nc").output
    asked = run("fit coal.csv --time date SHORT --progress -o a.nc")
    assert "Sampling" in asked.stderr and "Sampling" not in asked.stdout


def test_every_example_uses_options_that_exist(run):
    pages = [run(f"{name} --help").stdout for name in ["", *main.commands]]
    assert all("Examples:" in page for page in pages)
    manual = (Path(__file__).parents[2] / "docs/command-line.md").read_text().replace("\\\n", " ")
    for line in re.findall(r"^ *mpxr (\w+ .*)$", "\n".join([*pages, manual]), re.MULTILINE):
        name, *arguments = shlex.split(line, comments=True)
        main.commands[name].make_context(name, arguments)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("map nothing.csv -o m.nc", "no file 'nothing.csv'"),
        ("map longleaf.csv -o m.xyz", "End its name in .nc"),
        ("map longleaf.csv -o nowhere/m.nc", "does not exist"),
        ("map longleaf.csv -o longleaf.csv", "would replace it"),
        ("map longleaf.csv -o m.nc --save-fit m.nc", "would replace it"),
        ("map longleaf.csv -o m.nc --marks height", "'height'"),
        ("map longleaf.csv -o m.nc --window 0,0,100", "--window"),
        ("map longleaf.csv -o m.nc --window 0,0,100,100", "--outside 'drop'"),
        ("map longleaf.csv -o m.nc --resolution -1", "--resolution -1"),
        ("map longleaf.csv -o m.nc --mark-mean dbh", "not a mark"),
        ("map longleaf.csv -o m.nc --scheduler fast", "threads, processes"),
        ("map longleaf.csv -o m.nc --coastlines local", "--crs"),
        ("map coal.csv --time date -o m.tif", "GeoTIFF"),
        ("fit coal.csv --time date --period 1850 -o f.nc", "START,END"),
        ("fit trees.nc --extend 5 --seed 1 -o f.nc", "cannot take --seed"),
        ("predict longleaf.csv -o m.nc", "not a fit"),
        ("predict trees.nc -o trees.nc", "would replace it"),
        ("predict trees.nc -o m.nc --given dbh", "NAME=VALUE"),
        ("predict trees.nc -o m.nc --given dbh=big", "needs a number"),
        ("predict trees.nc -o m.nc --interval 90", "between 0 and 1"),
        ("predict trees.nc -o m.nc --x 1..2", "FIRST..LAST..COUNT"),
        ("predict trees.nc -o m.nc --mark-quantile dbh", "--q"),
        ("predict trees.nc -o m.nc --values 3", "goes with"),
        ("predict trees.nc -o m.nc --mark-mean dbh --count", "different results"),
        ("predict trees.nc -o m.nc --count --resolution 2", "cannot take --resolution"),
        ("predict trees.nc -o m.nc --points coal.csv", "Name the places' columns"),
        ("predict coal.nc -o m.nc --resolution 2", "no x and y"),
        ("check trees.nc -o r.pdf", ".html"),
    ],
)
def test_bad_input_is_one_message_before_any_work(run, monkeypatch, line, message):
    monkeypatch.setattr("mpxr.inference.fitting.fit_events", lambda *_, **__: pytest.fail("It began to fit."))
    before = set(Path().iterdir())
    result = run(line, status=1)
    *warnings, error = result.stderr.splitlines()
    assert error.startswith("Error: ") and message in error
    assert all(each.startswith("Warning: ") for each in warnings)
    assert not result.stdout and set(Path().iterdir()) == before
