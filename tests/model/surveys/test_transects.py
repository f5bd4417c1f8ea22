import numpy as np
import pytest
import shapely
from click.testing import CliRunner
from scipy import integrate, special, stats

import mpxr
from mpxr.cli import main
from mpxr.detection import HalfNormal, HazardRate, Strip
from mpxr.model.surveys.detection import Sightings
from mpxr.posterior.layout import Posterior
from tests.model.surveys.designs import SHORT, WINDOW, abundance, assert_mean, frame

LINES = [shapely.LineString([(x, 0), (x, 40), (x, 100)]) for x in range(10, 100, 20)]
POINTS = list(shapely.points((np.indices((7, 7)).reshape(2, -1).T + 0.5) * 100 / 7))
TOTAL = 3000
CURVES = {
    HalfNormal: lambda r: np.exp(-(r**2) / (2 * 1.8**2)),
    HazardRate: lambda r: 1 - np.exp(-((r / 2) ** -3)),
    Strip: lambda r: np.ones(len(r)),
}


def sightings(samples, function, seed=0):
    """Of groups that are spread evenly, out to a width of 4."""
    rng = np.random.default_rng(seed)
    x, y = rng.uniform(0, 100, (2, TOTAL))
    distance = shapely.distance(shapely.union_all(samples), shapely.points(x, y))
    seen = (distance < 4) & (rng.random(TOTAL) < CURVES[function](distance))
    return {"x": x[seen], "y": y[seen], "distance": distance[seen], "size": 1 + rng.poisson(4, seen.sum())}


@pytest.fixture(scope="module")
def events():
    return mpxr.as_events(sightings(LINES, HalfNormal), window=WINDOW, marks=["distance", "size"], units="m")


@pytest.fixture(scope="module")
def fit(events):
    return events.mpp.fit(effort=LINES, detection=HalfNormal("distance", width=4), **SHORT)


@pytest.mark.parametrize("from_points", [False, True])
def test_the_half_normal_posterior_matches_its_closed_form(from_points):
    shares = np.abs(np.random.default_rng(0).normal(0, 0.3, 25)).clip(0, 1)
    own = Sightings(HalfNormal(width=1), from_points, shares, None)
    log_scale = np.linspace(-4, 4, 4001)
    scale = np.exp(log_scale)
    seen = scale * np.sqrt(np.pi / 2) * special.erf(1 / scale / np.sqrt(2))
    if from_points:
        seen = 2 * scale**2 * -np.expm1(-0.5 / scale**2)
    log_likelihood = -0.5 * (shares**2).sum() / scale**2 - 25 * np.log(seen)
    posterior = special.softmax(log_likelihood + stats.norm.logpdf(log_scale, np.log(0.5), 1))
    draws = own.draw_posterior(4000, np.random.default_rng(1))
    assert_mean(1 / own.probability(draws)[None], posterior @ (1 / seen))


def test_the_hazard_rate_integrates_as_scipy_does():
    own = Sightings(HazardRate(width=1), True, np.zeros(0), None)
    expected, _ = integrate.quad(lambda r: 2 * r * (1 - np.exp(-((r / 0.2) ** -2.5))), 0, 1)
    assert own.probability({"scale": np.array([0.2]), "shape": np.array([2.5])}) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("samples", "function"), [(LINES, HazardRate), (LINES, Strip), (POINTS, HalfNormal)])
def test_measured_distances_recover_the_abundance(samples, function):
    events = mpxr.as_events(sightings(samples, function), window=WINDOW)
    draws = abundance(events.mpp.fit(effort=samples, detection=function(width=4), **SHORT))
    assert abs(draws.mean() - TOTAL) < 3 * draws.std() < 0.3 * TOTAL


def test_groups_on_the_line_give_the_same_abundance_and_their_animals(fit, events):
    on_line = sightings(LINES, HalfNormal)
    on_line["x"] = 10 + 20 * np.round((on_line["x"] - 10) / 20)
    on_line["distance"] *= 100
    moved = mpxr.as_events(on_line, window=WINDOW, marks=["distance", "size"], units="m", repeats="keep")
    draws = abundance(moved.mpp.fit(effort=LINES, detection=HalfNormal("distance", width="400 cm"), **SHORT))
    assert draws.mean() == pytest.approx(abundance(fit).mean(), abs=0.5 * draws.std())
    animals = fit.mpp.mark_total("size").compute()
    assert abs(animals.mark_total - 5 * TOTAL) < 3 * animals.mark_total_sd
    surface = fit.mpp.intensity(weight="size", resolution=10)
    assert float((surface.intensity * surface.cell_area).sum()) == pytest.approx(animals.mark_total.item(), rel=0.01)
    with pytest.raises(mpxr.InputError, match="lie on the lines themselves"):
        moved.mpp.fit(effort=LINES, detection=HalfNormal(width=4))


def test_doubt_about_detection_reaches_the_abundance(fit):
    detected = fit.windowed_detection_probability.values.ravel()
    slope = stats.linregress(np.log(detected), np.log(abundance(fit).ravel()))
    assert abs(slope.slope + 1) < 4 * slope.stderr < 0.5


def test_the_curve_its_picture_and_its_check(fit, events):
    curve = fit.mpp.detection([0, 1, 3]).compute()
    assert (abs(curve.detection - CURVES[HalfNormal](curve.distance)) <= 3 * curve.detection_sd).all()
    chart = fit.mpp.plot.detection()
    assert chart.patches[0].get_data().values.mean() == pytest.approx(fit.windowed_detection_probability.mean())
    assert fit.mpp.check().passed.sel(check="detection")
    as_strip = events.mpp.fit(effort=LINES, detection=Strip("distance", width=4), **SHORT | {"draws": 20})
    assert not as_strip.mpp.check().passed.sel(check="detection")


def test_a_column_of_lengths_is_not_a_weight(events):
    lines = [
        shapely.LineString([(x, low), (x, high)]) for x in range(10, 100, 20) for low, high in [(0, 30), (30, 100)]
    ]
    with pytest.warns(mpxr.InputWarning, match="each shape's length"):
        fit = events.mpp.fit(
            effort=frame(lines, Effort=[30, 70] * 5), detection=Strip(width=4), draws=1, warmup=1, thin=1
        )
    assert Posterior(fit).survey.mean_effort == pytest.approx(5 * 100 * 8 / 100**2)


@pytest.mark.parametrize(
    ("effort", "detection", "message"),
    [
        (LINES, HalfNormal("distance", width=3.5), r"'distance' is beyond the width, 3.5 m, in rows \d+, \d+"),
        (LINES, HalfNormal(width=3.5), r"events in rows \d+, .* beyond the width, 3.5 m, of all the lines"),
        (LINES, HalfNormal("range", width=4), r"marks=\['range'\]"),
        (LINES, HalfNormal(width="4 km"), "over half the length of the window"),
        (LINES, "half-normal", "not from mpxr.detection"),
        (None, HalfNormal(width=4), "needs the lines or points"),
        ([shapely.box(*WINDOW)], HalfNormal(width=4), "has polygons"),
    ],
)
def test_bad_transects_are_named(events, effort, detection, message):
    with pytest.raises(mpxr.InputError, match=message):
        events.mpp.fit(effort=effort, detection=detection)


@pytest.mark.parametrize("width", [0, -1, np.nan, "wide", "4 days"])
def test_a_width_is_a_length(width):
    with pytest.raises(mpxr.InputError, match="width"):
        HalfNormal(width=width)


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_the_command_line_fits_as_python_does(fit, events, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    events[["distance", "size"]].to_dataframe()[["x", "y", "distance", "size"]].to_csv("groups.csv", index=False)
    frame(LINES).to_file("survey.gpkg", layer="lines")
    frame([shapely.box(*WINDOW)]).to_file("survey.gpkg", layer="area")
    commands = [
        "fit groups.csv --window survey.gpkg:area --units m --marks size --effort survey.gpkg:lines "
        "--detection half-normal "
        "--distance distance --width 4 --chains 2 --warmup 200 --thin 4 --draws 200 --seed 0 -o fit.nc",
        "predict fit.nc --detection -o curve.csv -o curve.png",
        "predict fit.nc --resolution 10 -o map.png",
    ]
    results = [CliRunner().invoke(main, command.split()) for command in commands]
    assert [result.exit_code for result in results] == [0, 0, 0], results[0].output
    assert "abundance" in results[0].output
    draws = abundance(mpxr.open_dataset("fit.nc"))
    assert draws.mean() == pytest.approx(abundance(fit).mean(), abs=0.5 * draws.std())
