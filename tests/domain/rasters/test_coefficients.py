"""One survey's rasters as people bring them: each must give the coefficient that the plain one does."""

import numpy as np
import pandas as pd
import pytest
import rioxarray
import xarray as xr
from click.testing import CliRunner

import mpxr
from mpxr.cli import main
from mpxr.domain import Domain
from tests.domain.rasters.samples import DATA, UTM, WINDOW, YEAR

SHORT = {"chains": 2, "draws": 20, "warmup": 150, "thin": 4, "seed": 0}
OPENERS = {
    "path": str,
    "xarray": xr.load_dataset,
    "xarray, with coordinates decoded": lambda path: xr.load_dataset(path, decode_coords="all"),
    "xarray, with nothing decoded": lambda path: xr.load_dataset(path, decode_cf=False),
}


@pytest.fixture(scope="module")
def table():
    return pd.read_csv(DATA / "events.csv", parse_dates=["time"])


@pytest.fixture(scope="module")
def places(table):
    return mpxr.as_events(table, x="x", y="y", crs=UTM, window=WINDOW)


@pytest.fixture(scope="module")
def times(table):
    return mpxr.as_events(table, time="time", period=YEAR)


def coefficient(events, covariates, **options):
    draws = events.mpp.fit(covariates=covariates, **SHORT, **options).coefficient
    return float(draws.mean()), float(draws.std())


@pytest.fixture(scope="module")
def reference(places):
    return coefficient(places, DATA / "plain.nc")


def test_the_plain_raster(reference):
    mean, sd = reference
    assert sd < 0.05 and mean == pytest.approx(0.3, abs=3 * sd)


@pytest.mark.parametrize("name", ["scaled.tif", "km_axes.nc", "curvilinear.nc", "own_crs.nc"])
def test_other_encodings_of_it(places, reference, name):
    assert coefficient(places, DATA / name)[0] == pytest.approx(reference[0], abs=reference[1])


def test_a_scale_that_rioxarray_left_unapplied(places, reference):
    with rioxarray.open_rasterio(DATA / "scaled.tif") as raster:
        assert coefficient(places, raster)[0] == pytest.approx(reference[0], abs=reference[1])


def test_undeclared_no_data_are_gaps(places, reference):
    path = DATA / "undeclared_nodata.tif"
    with pytest.warns(mpxr.InputWarning, match=r"9 cells of -3\.4"), pytest.raises(mpxr.InputError, match="no value"):
        coefficient(places, path)
    with pytest.warns(mpxr.InputWarning):
        assert coefficient(places, path, gaps="nearest")[0] == pytest.approx(reference[0], abs=reference[1])


def test_a_lost_crs_is_named(places):
    with pytest.raises(mpxr.InputError, match="variable 'crs', which is missing"):
        coefficient(places, xr.load_dataset(DATA / "own_crs.nc")[["warmth"]])


@pytest.mark.parametrize("name", ["monthly.nc", "monthly_bounds.nc", "monthly_noleap.nc", "monthly_valid_time.nc"])
@pytest.mark.parametrize("opener", OPENERS.values(), ids=OPENERS)
@pytest.mark.filterwarnings("error::mpxr.InputWarning")
def test_monthly_series(times, name, opener):
    mean, sd = coefficient(times, opener(DATA / name))
    assert sd < 0.15 and mean == pytest.approx(0.9, abs=3 * sd)


def test_a_mask_cut_across_greenwich():
    domain = Domain.create(window=DATA / "greenwich_mask.nc", crs=4326)
    assert domain.area == pytest.approx(955_700, abs=50) and domain.user_window.bounds == (-6, 45, 6, 55)


def test_the_command_line_reads_the_same(tmp_path, reference):
    def fitted(*options):
        where = ["--x", "x", "--y", "y", "--crs", UTM, "--window", ",".join(map(str, WINDOW))]
        short = [word for name, value in SHORT.items() for word in (f"--{name}", str(value))]
        line = ["fit", str(DATA / "events.csv"), *where, *short, *options, "-o", str(tmp_path / "fit.nc")]
        result = CliRunner().invoke(main, line)
        assert result.exit_code == 0, result.output
        return mpxr.open_dataset(tmp_path / "fit.nc")

    scaled = fitted("--covariates", str(DATA / "scaled.tif"))
    assert float(scaled.coefficient.mean()) == pytest.approx(reference[0], abs=reference[1])
    coded = fitted("--covariates", str(DATA / "long_codes.tif"), "--categorical", "long_codes")
    categories = np.sort(coded.mpp.effect("long_codes")["long_codes"].values)
    assert categories.tolist() == ["1000001", "1000002", "1000003"]
