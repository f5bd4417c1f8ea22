import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr
from scipy import special, stats

import mpxr
from mpxr.posterior.layout import Posterior
from tests.model.surveys.designs import FLAT, SHORT, WINDOW, abundance, assert_mean, frame, scattered_in, squares

PLOTS = squares(4, 8)
COUNTS = np.array([3, 9, 0, 14, 5, 7, 2, 11, 6, 1, 18, 4, 8, 5, 3, 10])
BRIEF = {"chains": 1, "warmup": 20, "thin": 1, "draws": 10, "seed": 0}


@pytest.fixture(scope="module")
def events():
    return mpxr.as_events(scattered_in(PLOTS, COUNTS, np.random.default_rng(0)), window=WINDOW)


@pytest.fixture(scope="module")
def fit(events):
    return events.mpp.fit(effort=frame(PLOTS), **SHORT)


def test_an_even_intensity_has_the_negative_binomial_posterior(events):
    fit = events.mpp.fit(FLAT, effort=list(PLOTS), **SHORT | {"draws": 1000})
    patchiness = np.linspace(0.01, np.sqrt(16 / 3), 2000)
    shape = patchiness**-2
    log_density = stats.dirichlet_multinomial.logpmf(COUNTS, shape[:, None] * np.ones(16), COUNTS.sum()) - patchiness
    posterior = special.softmax(log_density)
    assert_mean(fit.windowed_patchiness, posterior @ patchiness)
    # The abundance is the scaled-up count over the mean of 16 gamma variates.
    scaled_up = COUNTS.sum() * 100**2 / shapely.area(PLOTS).sum()
    assert_mean(abundance(fit), scaled_up * (posterior @ (16 * shape / (16 * shape - 1))))


def test_a_coefficient_rests_on_the_plots_counts_and_not_on_places_within_them():
    rng = np.random.default_rng(6)
    cells = np.arange(0.5, 100)
    wet = xr.DataArray(np.kron(rng.normal(0, 1, (25, 25)), np.ones((4, 4))), {"x": cells, "y": cells})
    plots = shapely.transform(PLOTS, lambda at: at - 0.5)
    in_plots = np.array([wet.sel(x=slice(a, c), y=slice(b, d)).values.ravel() for a, b, c, d in shapely.bounds(plots)])
    counts = rng.poisson(8 * np.exp(0.7 * in_plots).mean(axis=1))
    # Evenly within each plot, which alone would say that the coefficient is 0.
    events = mpxr.as_events(scattered_in(plots, counts, rng), window=WINDOW)
    fit = events.mpp.fit(FLAT, effort=list(plots), covariates={"wet": wet}, **SHORT | {"thin": 10, "draws": 400})

    slopes, patchiness = np.linspace(-1, 2, 300), np.linspace(0.01, np.sqrt(16 / 3), 200)
    level, shape = np.linspace(0, 4, 160)[:, None, None], patchiness[:, None] ** -2
    evidence = []
    for slope in slopes:
        means = np.exp(level) * np.exp(slope * in_plots).mean(axis=1)
        terms = counts * np.log(means / (shape + means)) - shape * np.log1p(means / shape)
        terms += special.gammaln(shape + counts) - special.gammaln(shape)
        evidence.append(special.logsumexp(terms.sum(axis=-1) - patchiness))
    scales = fit.mpp.prior(draws=4000, seed=0).windowed_effect_scale.values.ravel()
    sds = scales[:, None] * FLAT.coefficient_sd / in_plots.std()
    prior = np.diff(stats.norm.cdf(np.append(slopes, 2.01) - 0.005, 0, sds).mean(axis=0))
    assert_mean(fit.coefficient.values[..., 0], special.softmax(evidence + np.log(prior)) @ slopes)


def test_tiny_plots_count_their_exact_areas_and_weights_and_overlaps_add():
    corners = np.array([[500_100.0, 4_000_100], [580_000, 4_020_000], [520_000, 4_090_000], [520_000, 4_090_000]])
    triangles = [shapely.Polygon([(x, y), (x + 4, y), (x, y + 3)]) for x, y in corners]
    plots = frame(triangles, 32632, effort=[1, 2.5, 1, 1]).to_crs(4326)
    window = (500_000, 4_000_000, 600_000, 4_100_000)
    events = mpxr.as_events({"x": corners[:3, 0] + 1, "y": corners[:3, 1] + 1}, window=window, crs=32632)
    with pytest.warns(mpxr.InputWarning, match="only 3 separate"):
        survey = Posterior(events.mpp.fit(effort=plots, **BRIEF)).survey
    assert survey.mean_effort == pytest.approx(6 * 5.5 / 1e10, rel=1e-3)


def test_nearly_a_census_weighs_each_component_by_its_exact_mass_in_the_plots():
    rng = np.random.default_rng(1)
    plot = shapely.box(*WINDOW) - shapely.Point(40, 45).buffer(12)
    x, y = rng.normal(50, 12, (2, 200)).clip(1, 99)
    kept = shapely.contains_xy(plot, x, y)
    fit = mpxr.as_events({"x": x[kept], "y": y[kept]}, window=WINDOW).mpp.fit(effort=plot, **BRIEF)
    np.testing.assert_allclose(abundance(fit, region=plot), fit.total_intensity, rtol=0.01)


def test_the_map_follows_a_hot_spot_between_the_plots_and_adds_up():
    rng = np.random.default_rng(2)
    plots = squares(7, 5)
    x, y = np.hstack([rng.normal([[30], [65]], 13, (2, 2500)), rng.uniform(0, 100, (2, 500))])
    census = shapely.contains_xy(shapely.box(*WINDOW), x, y).sum()
    seen = shapely.contains_xy(shapely.union_all(plots), x, y)
    fit = mpxr.as_events({"x": x[seen], "y": y[seen]}, window=WINDOW).mpp.fit(effort=list(plots), **SHORT)
    draws = abundance(fit)
    assert abs(draws.mean() - census) < 3 * draws.std() < 0.5 * census
    assert draws.max() < 2 * census
    surface = fit.mpp.intensity(resolution=5).compute()
    assert (surface.intensity * surface.cell_area).sum() == pytest.approx(draws.mean(), rel=0.01)
    truth = 2500 * stats.norm.pdf(surface.y, 65, 13)[:, None] * stats.norm.pdf(surface.x, 30, 13) + 0.05
    assert np.corrcoef(truth.ravel(), surface.intensity.values.ravel())[0, 1] > 0.95


def test_a_covariate_carries_the_estimate_to_ground_unlike_the_plots():
    rng = np.random.default_rng(3)
    cells = np.arange(1, 100, 2.0)
    wet = xr.DataArray(rng.standard_normal((50, 50)), {"y": cells, "x": cells})
    y, x = (each.ravel() for each in np.meshgrid(cells, cells, indexing="ij"))
    chosen = rng.choice(np.flatnonzero(wet.values.ravel() < 0.8), 200, replace=False)
    plots = shapely.box(x - 1, y - 1, x + 1, y + 1)[chosen]
    expected = 3 * np.exp(0.8 * wet.values.ravel())
    events = mpxr.as_events(scattered_in(plots, rng.poisson(expected[chosen]), rng), window=WINDOW)
    fit = events.mpp.fit(effort=list(plots), covariates={"wet": wet}, **SHORT)
    draws = abundance(fit)
    assert abs(fit.coefficient.mean() - 0.8) < 3 * fit.coefficient.std()
    assert abs(draws.mean() - expected.sum()) < 3 * draws.std() < expected.sum() - events.sizes["event"] * 2500 / 200


def test_repeated_visits_give_the_abundance_at_each_time():
    rng = np.random.default_rng(4)
    dates = pd.to_datetime(["2024-01-05", "2024-01-15", "2024-01-25"]).repeat(16)
    plots, counts = np.tile(PLOTS, 3), rng.poisson(np.repeat([4, 8, 16], 16))
    table = scattered_in(plots, counts, rng) | {"time": dates.repeat(counts)}
    events = mpxr.as_events(table, x="x", y="y", time="time", window=WINDOW, period=("2024-01-01", "2024-01-31"))
    fit = events.mpp.fit(effort=frame(plots, date=dates), **SHORT)
    for day, in_a_plot in (("05", 4), ("25", 16)):
        draws = abundance(fit, period=(f"2024-01-{day}", f"2024-01-{int(day) + 1:02}"))
        assert abs(draws.mean() - in_a_plot * 100**2 / 64) < 3 * draws.std() < 0.7 * draws.mean()
    assert abundance(fit, recorded=True, period=("2024-01-07", "2024-01-14")).max() == 0
    with pytest.raises(mpxr.InputError, match=r"events in rows 0, 1, .* outside every plot with effort at their own"):
        events.mpp.fit(effort=frame(plots, date=dates + pd.Timedelta("2D")))


def test_records_fall_only_in_the_plots(fit):
    np.testing.assert_allclose(abundance(fit, recorded=True), fit.total_intensity, rtol=1e-6)
    assert abundance(fit, recorded=True, region=(0, 0, 100, 8)).max() == 0
    left, right = (abundance(fit, recorded=True, region=box) for box in [(0, 0, 40, 100), (40, 0, 100, 100)])
    np.testing.assert_allclose(left + right, fit.total_intensity, rtol=1e-4)
    again = fit.mpp.simulate(seed=0)
    assert shapely.intersects_xy(shapely.union_all(PLOTS), again.x.values, again.y.values).all()


def test_a_fit_is_stored_whole_and_goes_on_as_if_unbroken(events, tmp_path):
    events.mpp.fit(effort=list(PLOTS), **BRIEF).mpp.to_netcdf(tmp_path / "fit.nc")
    extended = mpxr.open_dataset(tmp_path / "fit.nc").mpp.extend(10)
    unbroken = events.mpp.fit(effort=list(PLOTS), **BRIEF | {"draws": 20})
    np.testing.assert_array_equal(extended.windowed_patch_factor, unbroken.windowed_patch_factor)


def test_the_map_shows_the_plots(fit):
    (outlines,) = [each for each in fit.mpp.plot.map().collections if each.get_gid() == "survey"]
    assert sum(shapely.Polygon(ring).area for ring in outlines.get_segments()) == pytest.approx(16 * 64)


@pytest.mark.parametrize(
    ("effort", "message"),
    [
        (frame(PLOTS[1:]), "events in rows 0, 1 and 2 are outside every plot"),
        (frame(PLOTS, effort=[0] + [1] * 15), "events in rows 0, 1 and 2 are outside every plot"),
        (frame(PLOTS, effort=[1, 1, -1, np.nan] + [1] * 12), "negative or not a number in rows 2 and 3"),
        (frame([*PLOTS, None]), "no geometry in row 16"),
        (frame([*PLOTS, shapely.Point(1, 1)]), "another kind of shape in row 16"),
        (frame([shapely.box(200, 200, 210, 210)]), "None of the plots"),
        (frame(shapely.boundary(PLOTS[:2])), "lines in rows 0 and 1, which have no area"),
        ("nowhere.gpkg", "does not exist"),
    ],
)
def test_bad_plots_are_named(events, effort, message):
    with pytest.raises(mpxr.InputError, match=message):
        events.mpp.fit(effort=effort)


def test_a_survey_needs_a_stated_window(events):
    with pytest.warns(mpxr.InputWarning, match="window"):
        boxed = mpxr.as_events({"x": events.x.values, "y": events.y.values})
    with pytest.raises(mpxr.InputError, match="Give window="):
        boxed.mpp.fit(effort=list(PLOTS))


def test_what_needs_a_map_of_the_records_is_refused(fit, events):
    calls = [
        lambda: fit.mpp.intensity(recorded=True),
        lambda: fit.mpp.highest_density_region(0.5, recorded=True),
        lambda: fit.mpp.score(events),
        lambda: events.mpp.cross_validate(None, effort=list(PLOTS)),
        fit.mpp.k_function,
    ]
    for call in calls:
        with pytest.raises(mpxr.InputError, match="survey"):
            call()


def test_the_check_of_patches_notices_too_many_empty_plots(fit):
    assert fit.mpp.check().passed.sel(check="patches")
    rng = np.random.default_rng(5)
    plots = squares(20, 1)
    counts = rng.poisson(10, 400) * (rng.random(400) < 0.7)
    half_empty = mpxr.as_events(scattered_in(plots, counts, rng), window=WINDOW)
    checked = half_empty.mpp.fit(FLAT, effort=list(plots), **BRIEF).mpp.check()
    assert not checked.passed.sel(check="patches")
