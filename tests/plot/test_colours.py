"""Colours reach the peaks, their bars can be read, and nothing small is lost."""

import re
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from matplotlib.colors import AsinhNorm, LogNorm, Normalize, PowerNorm

import mpxr
from mpxr.plot.ticks import WholeNumbers, round_ticks
from tests.plot.conftest import short_fit
from tests.plot.looking import mesh_of, pixels_of, tagged

COLONIES = np.array([[3120.0, 6470.0], [7250.0, 2830.0]])


@pytest.fixture(scope="module")
def colonies():
    """Simulated: two colonies, each about as wide as a cell of the default grid."""
    x, y = np.random.default_rng(0).normal(COLONIES.repeat(250, axis=0), 20).T
    with warnings.catch_warnings(action="ignore", category=mpxr.InputWarning):  # that the events lie in heaps
        fit = short_fit(mpxr.as_events({"x": x, "y": y}, x="x", y="y", window=(0, 0, 10_000, 10_000)))
    return fit.mpp.intensity().compute()


def grid(values, name="intensity"):
    y, x = (np.arange(size) + 0.5 for size in values.shape)
    return xr.Dataset({name: (("y", "x"), values)}, {"y": y, "x": x})


def read(label):
    """The number that a tick's label states."""
    power = re.fullmatch(r"(?:(.+)×)?10([⁻⁰¹²³⁴⁵⁶⁷⁸⁹]+)", label)
    if power is None:
        return float(label.replace("−", "-"))
    exponent = power[2].translate(str.maketrans("⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "-0123456789"))
    return float(f"{(power[1] or '1').replace('−', '-')}e{exponent}")


def assert_labels_state_their_values(figure):
    figure.canvas.draw()
    for ax in figure.axes:
        for axis in (ax.xaxis, ax.yaxis):
            assert not axis.get_offset_text().get_text()
            stated = [read(label.get_text()) for label in axis.get_majorticklabels()]
            np.testing.assert_allclose(stated, axis.get_majorticklocs(), rtol=1e-11)


def test_colours_reach_the_peak_and_empty_ground_is_dark(colonies):
    mesh = mesh_of(colonies.mpp.plot.map())
    assert (mesh.norm.vmin, mesh.norm.vmax, mesh.colorbar.extend) == (0, colonies["intensity"].max(), "neither")
    assert mesh.norm(float(colonies["intensity"].median())) < 0.01
    assert mesh.norm(float(colonies["intensity"].max()) / 100) > 0.4  # the colonies' fringes show too


def test_spots_too_small_to_see_are_ringed(colonies, longleaf):
    (rings,) = tagged(colonies.mpp.plot.map(), "small spots")
    np.testing.assert_allclose(sorted(rings.get_offsets().tolist()), COLONIES, atol=40)
    assert not tagged(longleaf.mpp.intensity(shape=(128, 128)).mpp.plot.map(), "small spots")


def test_ground_known_to_be_empty_is_not_shown_as_unknown(colonies):
    mean, spread = colonies.mpp.plot()
    percent = mesh_of(spread).get_array().filled(np.nan)
    assert np.median(percent) < 1
    busiest = colonies.isel(colonies["intensity"].argmax(["y", "x"]))
    exact = (
        100 * (busiest.intensity_upper - busiest.intensity_lower) / (busiest.intensity_upper + busiest.intensity_lower)
    )
    assert percent.flat[colonies["intensity"].values.argmax()] == pytest.approx(float(exact), rel=1e-5)
    assert_labels_state_their_values(mean.figure)


def test_hot_cells_do_not_wash_out_the_rest():
    values = np.random.default_rng(0).uniform(1, 3, (50, 50))
    values[10, 10:13] = 3000
    norm = mesh_of(grid(values).mpp.plot()).norm
    assert norm.vmax == 3000 and norm(3) - norm(1) > 0.1


def test_a_gentle_map_is_linear_from_zero():
    norm = mesh_of(grid(np.random.default_rng(0).uniform(1, 3, (9, 9))).mpp.plot()).norm
    assert type(norm) is Normalize and norm.vmin == 0


def test_rounding_noise_is_not_stretched_into_a_pattern():
    noisy = np.float32(100) + np.random.default_rng(0).normal(0, 1e-5, (9, 9)).astype(np.float32)
    norm = mesh_of(grid(noisy, "mark_mean").mpp.plot()).norm
    assert np.ptp(norm(noisy)) < 1 / 256


@pytest.mark.parametrize(("level", "spread"), [(5e6, 3), (0, 4e-9), (0, 7e11), (1, 1e-4), (-2e-7, 5e-7)])
def test_no_bar_or_axis_has_an_offset(level, spread):
    values = level + spread * np.random.default_rng(0).random((9, 9))
    surface = grid(values, "mark_mean").assign_coords(x=5e6 + np.arange(9) / 8)
    assert_labels_state_their_values(surface.mpp.plot().figure)
    assert_labels_state_their_values(surface.isel(y=0).mpp.plot().figure)


@pytest.mark.parametrize(
    "norm",
    [
        AsinhNorm(1e-6, 0, 0.2),
        AsinhNorm(3, 0, 40),
        AsinhNorm(1, -500, 20),
        LogNorm(0.8, 1.25),
        LogNorm(0.01, 100),
        PowerNorm(0.5, 0, 7e-9),
        PowerNorm(0.5, 90, 100),
    ],
)
def test_a_curved_scale_has_enough_ticks_and_none_crowd(norm):
    heights = norm(np.array(round_ticks(norm)))
    assert 0 <= heights.min() < 0.3 and 0.7 < heights.max() <= 1
    assert len(heights) >= 3 and np.diff(heights).min() >= 0.08


def test_ticks_are_written_for_people():
    assert WholeNumbers().format_ticks([-0.1, 1e-17, 0.1 + 0.2, 1860]) == ["−0.1", "0", "0.3", "1860"]
    assert WholeNumbers().format_ticks([0, 2.5e-6, 1e-5]) == ["0", "2.5×10⁻⁶", "10⁻⁵"]


def test_streets_thinner_than_a_pixel_are_all_drawn():
    values, streets = np.zeros((50, 800)), np.arange(30, 800, 61)
    values[:, streets] = 1
    _, ax = plt.subplots(figsize=(3, 3), dpi=100)
    grid(values).assign_coords(y=np.arange(50) * 16).mpp.plot(ax=ax, cmap="gray", scale="linear")
    pixels = pixels_of(ax.figure)
    for street in streets:
        column, row = ax.transData.transform((street, 400)).astype(int)
        assert pixels[len(pixels) - row, column - 2 : column + 3].max() > 0.1
    np.testing.assert_array_equal(mesh_of(ax).get_array(), values)
