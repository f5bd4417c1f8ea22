import io

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpxr


def band_ends(band, at):
    corners = band.get_paths()[0].vertices
    return np.array([[pick(corners[np.isclose(corners[:, 0], x, 0, 1e-9), 1]) for x in at] for pick in (min, max)])


def legend_of(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_a_temporal_fit_is_a_band_over_a_rug(coal):
    ax, result = coal.mpp.plot(), coal.mpp.intensity().compute()
    curve, rug = ax.lines
    np.testing.assert_array_equal(curve.get_xydata(), np.c_[result["time"], result["intensity"]])
    ends = band_ends(ax.collections[0], result["time"].values)
    np.testing.assert_array_equal(ends, [result["intensity_lower"], result["intensity_upper"]])
    np.testing.assert_array_equal(rug.get_xdata(), coal["time"])
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_ylim()[0]) == ("time (year)", "Intensity (events per year)", 0)
    assert ax.get_ylim()[1] >= ends.max() and legend_of(ax) == ["posterior mean", "90% interval"]


def test_draws_are_summarised(coal):
    times = [1860.0, 1900.0, 1940.0]
    ax, summary = coal.mpp.intensity(time=times, per_draw=True).mpp.plot(), coal.mpp.intensity(time=times)
    np.testing.assert_allclose(ax.lines[0].get_ydata(), summary["intensity"], rtol=1e-5)
    np.testing.assert_allclose(band_ends(ax.collections[0], times)[1], summary["intensity_upper"], rtol=1e-5)


def test_densities_are_at_paired_places(longleaf):
    ax = longleaf.mpp.plot.mark_density("dbh", [5, 20, 40], x=[30, 100], y=[60, 145])
    assert legend_of(ax) == ["x = 30, y = 60", "x = 100, y = 145"]
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("dbh (cm)", "Density of dbh (per cm)")
    second = longleaf.mpp.mark_density("dbh", [5, 20, 40], x=100, y=145)["density"]
    np.testing.assert_allclose(ax.lines[1].get_ydata(), second, rtol=1e-3)


def test_the_pooled_density_stands_over_the_marks(longleaf):
    np.testing.assert_array_equal(longleaf.mpp.plot.mark_density("dbh").lines[1].get_xdata(), longleaf["dbh"])


def test_two_long_axes_make_an_image(longleaf):
    result = longleaf.mpp.mark_density("dbh", np.arange(2, 60, 2), x=np.linspace(0, 200, 20)).compute()
    ax = result.mpp.plot()
    np.testing.assert_array_equal(ax.collections[0].get_array(), result["density"].transpose("dbh", "x"))
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x (m)", "dbh (cm)")


def test_periods_are_rows_with_intervals(coal):
    counts = coal.mpp.count(period=[(1860, 1880), (1900, 1950)]).compute()
    ax = counts.mpp.plot()
    assert [label.get_text() for label in ax.get_yticklabels()] == ["1860 to 1880", "1900 to 1950"]
    ends = np.array(ax.collections[0].get_segments())[:, :, 0]
    np.testing.assert_array_equal(ends.T, [counts["expected_count_lower"], counts["expected_count_upper"]])


def test_events_are_coloured_by_their_mark():
    events = mpxr.datasets.longleaf()
    events["dbh"][:3] = np.nan
    missing, dots = events.mpp.plot().collections
    np.testing.assert_array_equal(missing.get_offsets(), np.c_[events["x"], events["y"]][:3])
    np.testing.assert_array_equal(dots.get_array(), events["dbh"][3:])
    assert dots.colorbar.ax.get_ylabel() == "diameter at breast height (cm)"


def test_each_category_is_counted_in_the_legend(survey):
    ax = survey.mpp.plot.events()
    ax.figure.savefig(io.BytesIO())
    names, sizes = np.unique(survey["kind"], return_counts=True)
    assert [text.replace(r"\$", "$") for text in legend_of(ax)] == [
        f"{n} ({s})" for n, s in zip(names, sizes, strict=True)
    ]
    assert [len(dots.get_offsets()) for dots in ax.collections] == sorted(sizes, reverse=True)


def test_no_event_is_lost_among_many_categories():
    table = {"t": np.arange(200.0), "kind": [f"k{index % 20}" for index in range(200)]}
    ax = mpxr.as_events(table, time="t", marks=["kind"], period=[(0, 99.2), (99.8, 200)]).mpp.plot()
    assert sum(len(line.get_xdata()) for line in ax.lines) == 200
    assert ax.get_yticklabels()[-1].get_text() == "13 others"
    assert [(gap.get_x(), round(gap.get_width(), 9)) for gap in ax.patches] == [(99.2, 0.6)]


def test_unmarked_times_are_a_running_count():
    events = mpxr.datasets.coal()
    steps = events.mpp.plot().lines[0]
    assert steps.get_ydata()[steps.get_xdata() <= 1900].max() == (events["time"] <= 1900).sum()
    assert steps.get_ydata()[-1] == 191


def test_an_effect_is_drawn_against_no_effect(surveyed):
    ax = surveyed.mpp.plot.effect("height")
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), surveyed.mpp.effect("height")["effect"])
    assert ax.get_xlabel() == "height (m)" and list(ax.lines[1].get_ydata()) == [1, 1]
    assert [label.get_text() for label in surveyed.mpp.plot.effect("soil").get_yticklabels()] == ["sand", "clay"]
    dots = surveyed.mpp.coefficients().mpp.plot().lines[0]
    np.testing.assert_allclose(dots.get_xdata(), surveyed["coefficient"].mean(["chain", "draw"]))


def test_qq_panels_show_each_check_and_its_verdict(coal):
    check = coal.mpp.check()
    check["passed"][1] = False
    axes = check.mpp.plot()
    assert [ax.get_title() for ax in axes] == ["gaps in time", "time trend", "subregion counts"]
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), check["qq"][1])
    np.testing.assert_array_equal(band_ends(axes[1].collections[0], check["level"].values)[0], check["qq_lower"][1])
    assert axes[1].texts[0].get_text().endswith("fails")
    assert check.sel(check="time").mpp.plot().get_title() == coal.mpp.plot.qq("time").get_title() == "gaps in time"
    with pytest.raises(mpxr.InputError, match="Choose from"):
        check.mpp.plot.qq("x")


def test_the_k_function_is_centred_on_its_expectation(longleaf):
    result = longleaf.mpp.k_function(10, simulations=19)
    ax = result.mpp.plot()
    np.testing.assert_allclose(ax.lines[0].get_ydata(), result["L"] - result["L_expected"])
    upper = band_ends(ax.collections[0], result["r"].values)[1]
    np.testing.assert_allclose(upper, result["L_envelope_upper"] - result["L_expected"])
    assert ax.get_xlabel() == "distance (m)"


def test_residuals_are_ringed_beyond_their_envelope(longleaf):
    result = longleaf.mpp.residuals(shape=(20, 20), simulations=19).compute()
    result["residual"][:] = 0
    result["residual"][4, 14] = 1  # the cell from x = 140 to 150, y = 40 to 50
    mesh, ring = result.mpp.plot().collections
    assert mesh.norm(0) == 0.5
    assert ring.get_paths()[0].contains_point((145, 45)) and not ring.get_paths()[0].contains_point((45, 145))


def test_residuals_in_time_are_a_curve(coal):
    ax = coal.mpp.plot.residuals(simulations=19)
    np.testing.assert_array_equal(ax.lines[0].get_ydata(), coal.mpp.residuals(simulations=19)["residual"])


def test_a_trace_has_a_line_for_each_chain(longleaf):
    axes = longleaf.mpp.plot.trace()
    np.testing.assert_array_equal([line.get_ydata() for line in axes[2].lines], longleaf["alpha"])
    rhat = longleaf.mpp.check(max_draws=2)["rhat"]
    assert axes[3].get_title().endswith(f"(R-hat {rhat[rhat['quantity'].str.startswith('intensity')].max():.2f})")
    assert len(longleaf.isel(chain=0).mpp.plot.trace("alpha").lines) == 1


def test_the_prior_is_the_models_own():
    model = mpxr.Model(alpha=mpxr.priors.Gamma(20, 4))
    fit = mpxr.datasets.coal().mpp.fit(model, seed=0)
    prior, posterior = fit.mpp.plot.prior_posterior("alpha").patches
    heights, edges, _ = prior.get_data()
    # Kolmogorov's bound for the 400 draws, at 1 in 1,000.
    exact = stats.gamma(20, scale=1 / 4).cdf(edges)
    assert np.abs(np.cumsum(heights * np.diff(edges)) - (exact[1:] - exact[0])).max() < 2 * 1.95 / 20
    assert posterior.get_data().edges[[0, -1]] == pytest.approx(np.quantile(fit["alpha"], [0, 1]))
    assert [ax.get_xlabel() for ax in fit.mpp.plot.prior_posterior()] == ["time (year)", "alpha"]


def test_a_dataset_with_nothing_to_draw_is_refused():
    with pytest.raises(mpxr.InputError, match="no numeric variable"):
        xr.Dataset({"name": ("row", ["a"])}).mpp.plot()


@pytest.mark.parametrize(
    ("units", "where", "label"),
    [
        ({"time_units": "day"}, {"x": 5, "y": 5, "time": [2, 8]}, "per unit area per day"),
        ({"time_units": "day"}, {"time": [2, 8]}, "per day"),
        ({"units": "m"}, {"x": 5, "y": 5, "time": [2, 8]}, "per unit time per m²"),
        ({}, {"x": [2, 8]}, "per unit length"),
    ],
)
def test_a_rate_is_labelled_per_each_axis_even_if_its_unit_is_unknown(units, where, label):
    table = dict(zip(("x", "y", "time"), np.random.default_rng(0).uniform(0, 10, (3, 20)), strict=True))
    events = mpxr.as_events(table, x="x", y="y", time="time", window=(0, 0, 10, 10), period=(0, 10), **units)
    ax = events.mpp.prior(draws=5, seed=0).mpp.intensity(**where).mpp.plot.band()
    assert ax.get_ylabel() == f"Intensity (events {label})"


def test_a_curve_is_drawn_in_order_whatever_the_order_asked(coal):
    curve = coal.mpp.intensity(time=[1900.0, 1860.0, 1940.0]).mpp.plot().lines[0]
    ordered = coal.mpp.intensity(time=[1860.0, 1900.0, 1940.0])
    np.testing.assert_allclose(curve.get_xydata(), np.c_[ordered["time"], ordered["intensity"]], rtol=1e-5)
