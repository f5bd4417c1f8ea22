"""The smooth field: its sampler, the queries that see it as a mixture, and when the default model has one."""

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels
from mpxr._compiled.sampler.sweep import prepare
from mpxr.inference.chain import Chain
from mpxr.inference.choosing import run_trial
from mpxr.model.bound import BoundModel
from mpxr.model.observed import Observed
from tests.model.kernels.rows import HOLED

SPACING = 0.75
NODES_X, NODES_Y = 4 + SPACING * (np.arange(12) - 5.5), SPACING * (np.arange(10) - 4.5)  # two beyond each side
NODES = np.stack(np.meshgrid(NODES_X, NODES_Y), axis=-1).reshape(-1, 2)
SHORT = {"chains": 2, "draws": 10, "warmup": 60, "thin": 3}


def events_in_the_window(count, seed=0):
    rng = np.random.default_rng(seed)
    x, y = 1 + 6 * rng.beta(2, 3, 10 * count), -2 + 4 * rng.beta(2, 2, 10 * count)
    inside = np.flatnonzero(shapely.contains_xy(HOLED, x, y))[:count]
    table = {"x": x[inside], "y": y[inside], "size": rng.normal(size=count)}
    return mpxr.as_events(table, marks=["size"], window=HOLED)


@pytest.fixture(scope="module")
def fit():
    model = mpxr.Model(kernels.Windowed(["x", "y"], field=SPACING), kernels.Normal("size"), alpha=0.1)
    return events_in_the_window(150).mpp.fit(model, seed=0, **SHORT)


def test_the_sampler_keeps_the_joint_distribution():
    """Geweke's test: sweeps alternate with new events from the state, which must leave the prior as it is."""
    count, steps, batches, rng = 48, 8000, 20, np.random.default_rng(0)
    observed = Observed(events_in_the_window(count).drop_vars("size"), 0)
    model = BoundModel.for_events(mpxr.Model(kernels.Windowed(["x", "y"], field=SPACING), alpha=0.5), observed)
    kernel, space = model.field, model.field.lattice.space
    chain = Chain(model.factors(observed), count, 0.5, rng)
    chain.start(np.zeros(count, int))
    (block,) = chain.blocks

    def summary(hyper, background_share):
        share = hyper["field_share"]
        logs = np.log([hyper["field_sd"], hyper["field_range"], share[:, 39] / share[:, 40], share[:, :60].sum(axis=1)])
        return np.vstack([logs, background_share])

    states, shares = [], []
    for _ in range(steps):
        chain.sweep(4)
        states.append(block.hyper.copy())
        labels = chain.state.labels
        shares.append(np.mean(labels == 0))
        atoms = kernel.read_atoms([block.atoms[labels]])
        nodes = rng.choice(len(NODES), np.sum(labels == 0), p=kernel.read_hyper([block.hyper[None]])["field_share"][0])
        for name, values in kernel.node_atoms(nodes).items():
            atoms[name][labels == 0] = values
        block.features[1:3] = space.to_unit(space.stacked(kernel.draw_events(atoms, rng))).T
        chain.measure_groups()
        prepare(chain.state, False, rng)

    prior = summary(kernel.draw_hyper(20_000, rng), rng.binomial(count, rng.beta(1, 0.5, 20_000)) / count)
    sampled = summary(kernel.read_hyper([np.array(states)]), shares)
    for reference, values in zip(np.sort(prior), sampled, strict=True):
        ranks, expected = (np.searchsorted(reference, each) / len(reference) - 0.5 for each in (values, reference))
        for power in (1, 2):
            means = (ranks**power).reshape(batches, -1).mean(axis=1)
            error = np.hypot(stats.sem(means), stats.sem(expected**power))
            assert abs(means.mean() - np.mean(expected**power)) < stats.t.isf(1e-5, batches - 1) * error


def scipy_components(draw, x, y):
    """Each stored component's density at the places, on (component, place), with masses by the midpoint rule."""
    grid = np.stack(np.meshgrid(1 + (np.arange(300) + 0.5) / 50, -2 + (np.arange(200) + 0.5) / 50), axis=-1)
    inside, places = grid[shapely.contains_xy(HOLED, grid[..., 0], grid[..., 1])], np.c_[x, y]
    field = np.zeros(len(places))
    for node, share in zip(NODES, draw.windowed_field_share.values, strict=True):
        if share > 0:
            normal = stats.multivariate_normal(node, (0.6 * SPACING) ** 2)
            field += share * normal.pdf(places) / (normal.pdf(inside).sum() / 50**2)
    others = draw.isel(component=np.flatnonzero(draw.weight.values > 0)[1:])
    arrays = (others[f"windowed_space_{name}"].values for name in ("mean", "covariance", "mass"))
    return [field] + [
        np.full(len(places), 1 / HOLED.area)
        if np.isinf(covariance[0, 0])
        else stats.multivariate_normal(mean, covariance).pdf(places) / mass
        for mean, covariance, mass in zip(*arrays, strict=True)
    ]


def test_the_intensity_and_the_marks_are_those_of_the_stored_draw(fit):
    draw, x, y = fit.isel(chain=0, draw=-1), fit.x.values[:20], fit.y.values[:20]
    is_real = draw.weight.values > 0
    parts = draw.weight.values[is_real, None] * scipy_components(draw, x, y)
    at = {"x": xr.DataArray(x, dims="point"), "y": xr.DataArray(y, dims="point")}
    assert parts[0].sum() > 0.2 * parts.sum()
    np.testing.assert_allclose(draw.mpp.intensity(**at).intensity, draw.total_intensity.item() * parts.sum(0), 5e-3)
    below = stats.norm.cdf(
        0.3, draw.normal_mean.values[is_real, 0], draw.normal_covariance.values[is_real, 0, 0] ** 0.5
    )
    np.testing.assert_allclose(draw.mpp.mark_cdf("size", 0.3, **at).cdf, below @ parts / parts.sum(0), atol=1e-3)


def test_maps_counts_and_simulations_agree(fit):
    surface = fit.mpp.intensity(resolution=0.25).compute()
    left = (surface.intensity * surface.cell_area).sel(x=slice(None, 3)).sum()
    expected = float(fit.mpp.count(region=shapely.box(0, -3, 3, 3)).expected_count)
    assert float((surface.intensity * surface.cell_area).sum()) == pytest.approx(
        fit.total_intensity.values.mean(), 1e-3
    )
    assert float(left) == pytest.approx(expected, 0.02)  # a map's unoccupied components are flattened

    draw, count = fit.isel(chain=1, draw=0), 20_000
    share = float(draw.mpp.count(region=shapely.box(0, -3, 3, 3)).expected_count / draw.total_intensity)
    simulated = draw.mpp.simulate(count=count, seed=0)
    assert float((simulated.x < 3).mean()) == pytest.approx(share, abs=4.5 * np.sqrt(share * (1 - share) / count))


@pytest.mark.parametrize("resolution", [0.12, 0.5, 3])
def test_cell_means_are_the_counts_in_the_cells(fit, resolution):
    """Counts come from each component's mass in a polygon. These cells are small, large and cut beside the nodes."""
    draws = fit.isel(chain=[0], draw=[2, 5, 8])
    surface = draws.mpp.intensity(resolution=resolution, per_draw=True).compute()
    expected = (surface.intensity * surface.cell_area).stack(cell=["y", "x"]).dropna("cell")
    expected = expected.isel(cell=slice(None, None, 1 + expected.sizes["cell"] // 150))
    x, y, half = expected.x.values, expected.y.values, resolution / 2
    cells = list(shapely.box(x - half, y - half, x + half, y + half))
    counts = draws.mpp.count(region=cells, per_draw=True).expected_count
    np.testing.assert_allclose(expected.values, counts.values, rtol=1e-3, atol=1e-6)


def test_a_stored_fit_goes_on_where_it_stopped(fit, tmp_path):
    events = events_in_the_window(150)
    events.mpp.fit(fit.mpp.model, seed=0, **(SHORT | {"draws": 5})).mpp.to_netcdf(tmp_path / "fit.nc")
    longer = mpxr.open_dataset(tmp_path / "fit.nc").mpp.extend(5)
    xr.testing.assert_equal(longer.windowed_field_share, fit.windowed_field_share)
    assert longer.mpp.check().sizes


def test_the_prior_gives_the_field_the_first_piece_of_the_stick(fit):
    model = mpxr.Model(*fit.mpp.model.kernels, alpha=3)
    prior = fit.mpp.prior(model, draws=1000, seed=0)
    assert stats.kstest(prior.weight.values[0, :, 0], stats.beta(1, 3).cdf).pvalue > 1e-4
    assert not prior.n_components.any()


def test_a_trial_predicts_as_a_fit_does():
    events = events_in_the_window(400).drop_vars("size")
    model, observed = mpxr.Model(kernels.Windowed(["x", "y"], field=SPACING), alpha=5), Observed(events, 0)
    bound, is_held = BoundModel.for_events(model, observed), np.arange(400) % 2 == 0
    trial = run_trial(bound, bound.factors(observed), is_held, np.random.default_rng(0))
    fitted = events.isel(event=observed.order[~is_held]).mpp.fit(model, seed=0, warmup=200, thin=5)
    at = {axis: xr.DataArray(observed.locations[axis][is_held], dims="point") for axis in "xy"}
    differences = trial.log_densities - np.log(fitted.mpp.intensity(**at).intensity.values / 200 * 6**2)
    # A posterior sd of about 0.3 in the log, over the trial's 40 states, leaves about 0.05 at each place.
    assert abs(differences.mean()) < 0.03
    assert differences.std() < 0.12


def log_gaussian_pattern(rng, count=3000):
    frequencies = 2 * np.pi * np.fft.fftfreq(256, 1 / 128)
    spectrum = (128 + np.add.outer(frequencies**2, frequencies**2)) ** -2
    field = np.fft.ifft2(np.fft.fft2(rng.normal(size=(256, 256))) * np.sqrt(spectrum / spectrum.mean())).real
    rate = np.exp(field[:128, :128]).ravel()
    return (np.divmod(rng.choice(rate.size, count, p=rate / rate.sum()), 128) + rng.random((2, count))) / 128


def tight_clusters(rng, count=600):
    return rng.uniform(0.1, 0.9, (2, 30))[:, rng.integers(30, size=count)] + rng.normal(0, 0.005, (2, count))


@pytest.mark.parametrize(("make", "has_field"), [(log_gaussian_pattern, True), (tight_clusters, False)])
def test_the_default_has_a_field_where_it_suits(make, has_field):
    x, y = make(np.random.default_rng(0))
    prior = mpxr.as_events({"x": x, "y": y}, window=(0, 0, 1, 1)).mpp.prior(draws=1)
    assert bool(prior.mpp.model.kernels[0].field) == has_field


def test_a_tight_colony_is_lifted_out_of_the_field():
    rng = np.random.default_rng(0)
    x, y = np.hstack([log_gaussian_pattern(rng, 1000), rng.normal(0.3, 0.002, (2, 15))])
    fit = mpxr.as_events({"x": x, "y": y}, window=(0, 0, 1, 1)).mpp.fit(field=True, seed=0, chains=2, draws=20, thin=5)
    peak = 15 / (2 * np.pi * 0.002**2)  # no node of the field is a twentieth as sharp
    assert (fit.mpp.intensity(x=0.3, y=0.3, per_draw=True).intensity.mean("draw") > peak / 5).all()


def test_a_model_with_a_field_serves_for_covariates_and_for_smoothing(fit):
    events, model = events_in_the_window(150), fit.mpp.model
    raster = xr.DataArray(np.arange(24.0).reshape(4, 6), {"y": np.arange(4) - 1.5, "x": np.arange(6) + 1.5})
    with pytest.warns(UserWarning, match="leaves it out"):
        assert not events.mpp.fit(model, covariates={"z": raster}, **SHORT).mpp.model.kernels[0].field
    assert events.mpp.fit(model, smoothing=0.9, **SHORT).mpp.model.kernels[0].field == pytest.approx(0.9 / 0.6)


def test_a_field_can_be_asked_for_or_declined(fit):
    events = events_in_the_window(150)
    assert "smooth field" in str(events.mpp.fit(field=True, **SHORT).mpp.summary())
    assert not events.mpp.fit(fit.mpp.model, field=False, **SHORT).mpp.model.kernels[0].field


def test_blocks_are_scored_without_the_field(fit):
    """With it, a hole would have no intensity at all."""
    with pytest.warns(UserWarning, match="without its field"):
        scores = fit.mpp.cross_validate(fit.mpp.model, method="blocks", folds=2, seed=0, **SHORT)
    plain = fit.mpp.cross_validate(fit.mpp.model, method="blocks", folds=2, seed=0, field=False, **SHORT)
    xr.testing.assert_equal(scores, plain)


def test_bad_fields_are_refused():
    with pytest.raises(mpxr.InputError, match="without times"):
        kernels.Windowed(["x", "y", "time"], field=True)
    with pytest.raises(mpxr.InputError, match="field"):
        kernels.Windowed(["x", "y"], field=-1)
    with pytest.raises(mpxr.InputError, match="nodes along the window"):
        events_in_the_window(20).drop_vars("size").mpp.fit(mpxr.Model(kernels.Windowed(["x", "y"], field=1e-4)))
