"""`smoothing=` is a floor under every component's width. The contract's smoothed rows test the sampler as a whole."""

import datetime

import numpy as np
import pytest
import xarray as xr
from pyproj import Geod
from scipy import special, stats

import mpxr
from mpxr import kernels
from mpxr.diagnostics.convergence import effective_size
from mpxr.model.smoothing import share_above_floor

SHORT = {"chains": 2, "draws": 10, "warmup": 100, "thin": 3, "seed": 0}
SQUARE = (0, 0, 1000, 1000)


def spots(**options):
    """A nest, a street, a spot on the edge and a lone event, all far finer than any smoothing here."""
    rng = np.random.default_rng(0)
    street = np.outer(rng.uniform(0, 400, 60), [1, 0.5]) + rng.normal([400, 600], 0.5, (60, 2))
    points = np.vstack([rng.normal(300, 1, (60, 2)), street, rng.normal([5, 800], 1, (20, 2)), [[900, 100]]])
    table = {"x": points[:, 0], "y": points[:, 1], "size": rng.gamma(3, size=141), "time": rng.normal(50, 0.1, 141)}
    if "time" not in options:
        del table["time"]
    return mpxr.as_events(table, **{"window": SQUARE, "units": "m", "marks": []} | options)


def least_sd(fit, part="space"):
    """Over every direction of every component, with or without events, in every draw."""
    covariance = fit[f"windowed_{part}_covariance"].values[fit.weight.values > 0]
    return np.sqrt(np.linalg.eigvalsh(covariance[np.isfinite(covariance).all(axis=(1, 2))]).min())


def assert_on_the_floor(fit, size, part="space"):
    """Sixty events at one spot press a variance to within about 2 / 60 of the floor, in every draw."""
    assert size <= least_sd(fit, part) < size * (1 + 1 / 60)


@pytest.mark.parametrize(("d", "freedom"), [(1, 4), (2, 2), (2, 4), (2, 13.5)])
def test_the_share_of_a_wishart_that_the_floor_keeps(d, freedom):
    count, limits = 40_000, freedom * np.array([1.0, 2.0, 4.0])
    drawn = stats.wishart(freedom, np.eye(d)).rvs(count, random_state=0).reshape(count, d, d)
    found = (np.linalg.eigvalsh(drawn)[:, -1:] <= limits).sum(axis=0)
    low, high = stats.binom(count, share_above_floor(freedom, d, limits)).interval(1 - 1e-4)
    assert ((low <= found) & (found <= high)).all()


def exact_posterior_means(points, floor, size):
    """Of each eigenvalue's excess over the floor and of the squared angle, for one component that nothing cuts.

    By quadrature over the eigenvalues and the angle of the precision, from the prior that docs/model.md states.
    """
    count, scatter = len(points), np.cov(points.T) * (len(points) - 1)
    excess = np.geomspace(1e-5, 40, 100)
    first, second, angle = np.meshgrid(excess, excess, np.linspace(-np.pi / 2, np.pi / 2, 80, endpoint=False))
    wide, narrow = floor**2 * (1 + first), floor**2 * (1 + second)
    direction = np.stack([np.cos(angle), np.sin(angle)], axis=-1)
    along = np.einsum("...a,ab,...b->...", direction, scatter, direction)
    squares = along / wide + (np.trace(scatter) - along) / narrow
    log_likelihood = -(count - 1) / 2 * np.log(wide * narrow) - squares / 2  # with the mean integrated out
    scales = size * 0.5 ** np.arange(1, 16)
    normals = np.random.default_rng(0).normal(size=(100_000, 4, 2))
    sharpest = np.linalg.eigvalsh(normals.mT @ normals)[:, -1]  # of a Wishart with 4 degrees of freedom
    prior = 0
    for scale in scales[scales >= floor]:
        psi = 4 * scale**2
        wishart = psi**4 / np.sqrt(wide * narrow) * np.exp(-psi * (1 / wide + 1 / narrow) / 2)
        prior += min(1, np.sqrt(16 * scale / size)) * wishart / np.mean(sharpest / psi < floor**-2)
    jacobian = np.maximum(1 / narrow - 1 / wide, 0) * first * second / (wide * narrow) ** 2
    weights = special.softmax(log_likelihood) * prior * jacobian
    return [np.average(each, weights=weights) for each in (first, second, angle**2)]


@pytest.mark.parametrize("spread", [(1, 1), (20, 14), (45, 1)], ids=["nest", "about the floor", "street"])
def test_a_component_on_the_floor_has_its_exact_posterior(spread):
    points = np.random.default_rng(0).normal(500, spread, (30, 2))
    events = mpxr.as_events({"x": points[:, 0], "y": points[:, 1]}, window=SQUARE)
    fit = events.mpp.fit(mpxr.Model(alpha=1e-9), smoothing=20, chains=2, draws=1500, warmup=100, thin=2, seed=0)
    assert (fit.n_components == 1).all()
    variances, directions = np.linalg.eigh(fit.windowed_space_covariance.values[:, :, 0])
    angle = np.arctan(directions[..., 1, 1] / directions[..., 0, 1])
    sampled = variances[..., 1] / 20**2 - 1, variances[..., 0] / 20**2 - 1, angle**2
    for draws, exact in zip(sampled, exact_posterior_means(points, 20, 1000), strict=True):
        assert draws.mean() == pytest.approx(exact, abs=4 * draws.std() / np.sqrt(effective_size(draws)))


@pytest.mark.parametrize("smoothing", [40, "40", "40 m", "0.04km", "4000 centimetres", {"space": 40}, ["40 m"]])
def test_no_component_is_finer_than_the_smoothing(smoothing):
    fit = spots().mpp.fit(smoothing=smoothing, **SHORT)
    assert_on_the_floor(fit, 40)
    assert fit.mpp.model.kernels[0].smoothing == {"space": pytest.approx(40)}


def test_a_nest_becomes_a_normal_of_that_width():
    fit = spots().mpp.fit(smoothing=40, **SHORT | {"draws": 100, "thin": 10})
    counted = fit.mpp.count(region=(260, 260, 340, 340), per_draw=True).expected_count.values
    # The nest's 60 events, and the share of a normal within one sd on both axes. Its width is above the floor by about
    # 3 / 60 and its centre wanders by 1 / sqrt(60), which together cost it under a tenth.
    ceiling = 60 * special.erf(1 / np.sqrt(2)) ** 2
    error = 4 * counted.std() / np.sqrt(effective_size(counted))
    assert 0.9 * ceiling - error < counted.mean() < ceiling + error


def test_the_prior_keeps_the_floor_and_a_flat_mean():
    prior = spots().mpp.fit(smoothing=100, **SHORT).mpp.prior(draws=2000, seed=0)
    assert least_sd(prior) >= 100
    density = prior.mpp.intensity(x=[0, 500], y=[0, 500], per_draw=True).intensity / prior.total_intensity * 1000**2
    assert (abs(density.mean(["chain", "draw"]) - 1) < 4 * density.std(["chain", "draw"]) / np.sqrt(2000)).all()


@pytest.mark.parametrize("smoothing", ["2 km", "2000 m", 2])
def test_in_longitude_and_latitude_it_is_a_length_on_the_ground(smoothing):
    lon, lat = np.random.default_rng(0).normal([[20], [70]], 1e-4, (2, 400))
    events = mpxr.as_events({"x": lon, "y": lat}, crs="EPSG:4326", window=(19, 69.7, 21, 70.3))
    fit = events.mpp.fit(smoothing=smoothing, **SHORT | {"draws": 50})
    east, north, _ = Geod(ellps="WGS84").fwd(*np.full((2, 4), [[20], [70]]), [0, 90, 180, 270], np.full(4, 2000))
    places = {"x": xr.DataArray([20, *east], dims="place"), "y": xr.DataArray([70, *north], dims="place")}
    logs = np.log(fit.mpp.intensity(**places, per_draw=True).intensity.values)
    # A second difference of a normal's log density is (step / sd)^2. 400 events hold that within 10 / 400 of the floor.
    curvature = (2 * logs[..., :1] - logs[..., 1:3] - logs[..., 3:]).mean(axis=(0, 1))
    assert ((curvature > 1 - 10 / 400) & (curvature < 1)).all()


def test_with_marks_time_effort_and_covariates():
    centres = {"y": np.arange(50.0, 1000, 100), "x": np.arange(50.0, 1000, 100)}
    slope = xr.DataArray(np.add.outer(centres["y"], centres["x"]), centres)
    events = spots(marks=["size"], time="time", period=(0, 100), time_units="day")
    fit = events.mpp.fit(smoothing=["40 m", "1 week"], effort=slope, covariates={"wave": np.sin(slope)}, **SHORT)
    assert_on_the_floor(fit, 40)
    assert_on_the_floor(fit, 7, "time")


@pytest.mark.parametrize("smoothing", [3, "72 hours", datetime.timedelta(days=3), np.timedelta64(3, "D")])
def test_in_time_alone(smoothing):
    events = mpxr.as_events({"time": np.random.default_rng(0).normal(50, 0.1, 60)}, period=(0, 100), time_units="day")
    assert_on_the_floor(events.mpp.fit(smoothing=smoothing, **SHORT), 3, "time")


def test_files_extensions_refits_and_checkpoints_keep_it(tmp_path):
    checkpoint = tmp_path / "fit.checkpoint"
    spots().mpp.fit(smoothing="40 m", checkpoint=checkpoint, **SHORT).mpp.to_netcdf(tmp_path / "fit.nc")
    with mpxr.open_dataset(tmp_path / "fit.nc") as fit:
        assert_on_the_floor(fit.mpp.extend(10).isel(draw=slice(10, None)), 40)
        assert_on_the_floor(spots().mpp.fit(fit.mpp.model, **SHORT), 40)
        assert_on_the_floor(spots().mpp.fit(fit.mpp.model, smoothing=60, **SHORT), 60)
    assert_on_the_floor(spots().mpp.fit(smoothing="40 m", checkpoint=checkpoint, **SHORT), 40)
    for other in (None, "20 m"):
        with pytest.raises(mpxr.InputError, match="another fit"):
            spots().mpp.fit(smoothing=other, checkpoint=checkpoint, **SHORT)


@pytest.mark.filterwarnings("ignore:.*heaps")
def test_cross_validation_of_a_fit_keeps_it():
    candidates = {"kept": None, "stated": {"smoothing": 40}, "none": {"smoothing": None}}
    scores = spots().mpp.fit(smoothing=40, **SHORT).mpp.cross_validate(candidates, folds=2, floor=0.001, **SHORT).score
    assert scores.sel(model="kept") == scores.sel(model="stated") < scores.sel(model="none")


@pytest.mark.parametrize(
    ("smoothing", "cause"),
    [
        (0, "above 0"),
        ("-5 m", "above 0"),
        (np.nan, "finite"),
        (True, "not a size"),
        ("wide", "not a size"),
        ("3 cubits", "no unit of space"),
        ("3 days", "only 'space'"),
        ({"x": 3}, "only 'space'"),
        ([3, 4], "two sizes"),
        ("1 km", "over half the length of the window"),
    ],
)
def test_a_bad_size_is_named(smoothing, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        spots().mpp.fit(smoothing=smoothing)


def test_a_unit_needs_events_with_one():
    with pytest.raises(mpxr.InputError, match=r"not stated.*units="):
        spots(units=None).mpp.fit(smoothing="40 m")


@pytest.mark.parametrize(
    "parts",
    [
        [kernels.Beta(["x", "y"]), kernels.Normal("size")],
        [kernels.Normal(["x", "y", "size"])],
        [mpxr.regressions.GLM("size")],
    ],
    ids=["Beta", "Normal", "GLM"],
)
def test_a_model_that_cannot_honour_it_is_refused(parts):
    with pytest.raises(mpxr.InputError, match=f"(?=.*{type(parts[0]).__name__}).*smoothing"):
        spots(marks=["size"]).mpp.fit(mpxr.Model(*parts), smoothing=40)
