"""What `fit` promises: its layout, reproducibility, warnings, and sound results for awkward events."""

import _thread
import signal
import threading
import warnings

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import mpxr
from mpxr import kernels, priors
from mpxr.diagnostics.convergence import effective_size
from mpxr.inference import fitting, run
from mpxr.transforms import Log, Logit

SHORT = {"chains": 2, "draws": 10, "warmup": 50, "thin": 3, "seed": 4}
SQUARE = (0, 0, 10, 10)


@pytest.fixture(scope="module")
def pines():
    return mpxr.datasets.longleaf()


@pytest.fixture(scope="module")
def fit(pines):
    return pines.mpp.fit(**SHORT)


def same_draws(one, other):
    xr.testing.assert_identical(one.drop_vars("sampler_state"), other.drop_vars("sampler_state"))


def test_layout(fit, pines):
    assert fit.total_intensity.dims == fit.alpha.dims == fit.n_components.dims == ("chain", "draw")
    assert fit.weight.dims == fit.component_size.dims == ("chain", "draw", "component")
    np.testing.assert_allclose(fit.weight.sum("component"), 1)
    assert (fit.component_size.sum("component") == 584).all()
    assert ((fit.component_size > 0).sum("component") == fit.n_components).all()
    xr.testing.assert_identical(fit.mpp.events, pines)
    assert "Windowed" in repr(fit.mpp.model)


@pytest.mark.parametrize(("prior", "shape", "rate"), [(None, 191, 1), (priors.Gamma(50, 2), 241, 3)])
def test_total_intensity_has_its_gamma_posterior(prior, shape, rate):
    fit = mpxr.datasets.coal().mpp.fit(mpxr.Model(total_intensity=prior), draws=300, thin=1, warmup=10, seed=0)
    assert stats.kstest(fit.total_intensity.values.ravel(), stats.gamma(shape, scale=1 / rate).cdf).pvalue > 1e-3


def test_the_last_atom_takes_less_than_the_tolerance(pines):
    for tolerance in (1e-3, 1e-6):
        fit = pines.mpp.fit(mpxr.Model(tolerance=tolerance), **SHORT | {"draws": 200})
        weights = fit.weight.values.reshape(400, -1)
        last = weights[np.arange(400), (weights > 0).sum(axis=1) - 1]
        assert tolerance / 2 < last.mean() + 4 * last.std() / 20
        assert last.mean() - 4 * last.std() / 20 < tolerance


def test_one_seed_gives_one_result_on_any_number_of_threads(pines, fit):
    for threads in (1, 3):
        with dask.config.set(num_workers=threads):
            same_draws(pines.mpp.fit(**SHORT), fit)
    assert not pines.mpp.fit(**SHORT | {"seed": 5}).alpha.equals(fit.alpha)


def test_collapsed_and_blocked_samplers_reach_one_posterior(pines):
    """The fixed problem of the speed benchmark."""
    variables = {"x": Logit(), "y": Logit(), "dbh": Log(shift=2)}
    model = mpxr.Model(kernels.Normal(variables, mean=[0, 0, 1], kappa=0.01, nu=4, omega=np.eye(3) / 2), alpha=2)
    counts = [
        pines.mpp.fit(model, sampler=sampler, seed=0, warmup=500, draws=150, thin=thin).n_components.values
        for sampler, thin in (("collapsed", 20), ("blocked", 100))
    ]
    error = np.sqrt(sum(each.var() / effective_size(each) for each in counts))
    assert abs(counts[0].mean() - counts[1].mean()) < 4 * error


@pytest.mark.filterwarnings("ignore:.*heaps")
def test_components_have_no_cap():
    rng = np.random.default_rng(0)
    points = rng.uniform(1, 39, (2, 1500)).repeat(6, axis=1) + rng.normal(0, 0.01, (2, 9000))
    model = mpxr.Model(kernels.Windowed(["x", "y"], smallest={"space": 0.005}))
    events = mpxr.as_events(dict(zip("xy", points, strict=True)), window=(0, 0, 40, 40))
    fit = events.mpp.fit(model, chains=1, draws=2, warmup=600, thin=1, seed=0)
    assert fit.n_components.min() > 1100


def test_a_large_pattern_warms_up_on_subsamples_and_fits_them_all():
    rng = np.random.default_rng(0)
    time = np.r_[rng.uniform(0, 10, 20_001), rng.normal(5, 0.5, 30_000)]
    fit = mpxr.as_events({"time": time}, period=(0, 10)).mpp.fit(**SHORT | {"warmup": 400})
    assert (fit.component_size.sum("component") == 50_001).all()
    seen = ((time > 4.5) & (time < 5.5)).sum()
    assert fit.mpp.count(period=(4.5, 5.5)).expected_count.values == pytest.approx(seen, abs=4 * np.sqrt(seen))


def test_short_chains_warn_and_say_what_to_do(pines):
    with pytest.warns(mpxr.ConvergenceWarning, match=r"R-hat .* warmup=\d+ and thin=\d+"):
        pines.mpp.fit(warmup=0, thin=1, draws=20, seed=0)


def test_the_default_fit_converges_without_a_warning(pines):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert pines.mpp.fit(seed=0).sizes["draw"] == 100


def test_progress_bar_goes_to_standard_error(pines, capsys):
    pines.mpp.fit(progress=True, **SHORT)
    assert "Sampling" in capsys.readouterr().err
    pines.mpp.fit(**SHORT)
    assert capsys.readouterr() == ("", "")


@pytest.fixture(autouse=True, scope="module")
def heed_ctrl_c():
    """A shell's background jobs ignore it, and an endless fit would then never stop."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def interrupt_after(monkeypatch, sweeps):
    """Press Ctrl-C once a chain has done this many sweeps."""
    advance, once = run.Run.advance, threading.Lock()

    def watched(self, problem, schedule, seconds):
        advance(self, problem, schedule, 0.002)
        if self.done >= sweeps and once.acquire(blocking=False):
            _thread.interrupt_main()
        return self

    monkeypatch.setattr(run.Run, "advance", watched)


def test_ctrl_c_stops_an_endless_fit_and_its_threads(pines, monkeypatch):
    interrupt_after(monkeypatch, 10)
    with pytest.raises(KeyboardInterrupt):
        pines.mpp.fit(warmup=10**12, seed=0)
    assert not [thread for thread in threading.enumerate() if thread.name.startswith("mpxr-chain")]


@pytest.mark.parametrize("sweeps", [100, 3200])
def test_a_resumed_fit_has_the_draws_of_an_unbroken_one(pines, tmp_path, monkeypatch, sweeps):
    pines = pines.assign(dbh=pines.dbh.where(pines.x > 20))
    model = mpxr.Model(kernels.Normal({"x": None, "y": None, "dbh": Log()}))  # imputes the missing diameters
    settings, path = {"chains": 2, "draws": 100, "warmup": 3000, "thin": 70}, tmp_path / "fit.checkpoint"
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        interrupt_after(patch, sweeps)
        pines.mpp.fit(model, checkpoint=path, seed=7, **settings)
    assert sweeps <= max(each.done for each in fitting.checkpoints._read(path)[1]) < 10_000
    same_draws(pines.mpp.fit(model, checkpoint=path, **settings), pines.mpp.fit(model, seed=7, **settings))
    with pytest.raises(mpxr.InputError, match="another fit"):
        pines.isel(event=slice(1, None)).mpp.fit(model, checkpoint=path, **settings)


def test_a_checkpoint_never_overwrites_another_file(pines, tmp_path):
    (path := tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(mpxr.InputError, match="not an mpxr checkpoint"):
        pines.mpp.fit(checkpoint=path, **SHORT)
    assert path.read_text() == "mine"


def test_an_extended_fit_goes_on_as_the_chains_would_have(pines, fit, tmp_path):
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as stored:
        longer = stored.mpp.extend(15)
    np.testing.assert_array_equal(longer.alpha, pines.mpp.fit(**SHORT | {"draws": 25}).alpha)
    first = longer.isel(draw=slice(10)).mpp.intensity(shape=(9, 9))
    xr.testing.assert_allclose(first, fit.mpp.intensity(shape=(9, 9)))


def test_a_fit_can_be_extended_again(pines, fit):
    once, unbroken = fit.mpp.extend(2), pines.mpp.fit(**SHORT | {"draws": 17})
    np.testing.assert_array_equal(once.mpp.extend(5).alpha, unbroken.alpha)
    as_in_the_first_release = once.drop_vars("mpxr_origin").assign_coords(mpxr_fit=fit.mpxr_fit.variable)
    np.testing.assert_array_equal(as_in_the_first_release.mpp.extend(5).alpha, unbroken.alpha)


def test_a_fit_answers_after_selection_and_plain_netcdf(fit, tmp_path):
    where = {"x": [50, 150], "y": [100], "per_draw": True}
    whole = fit.mpp.intensity(**where).intensity.compute()
    fit.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as stored:
        for chosen in ({}, {"chain": 1}, {"draw": [2, 5]}, {"chain": 0, "draw": 3}):
            np.testing.assert_allclose(
                stored.isel(chosen).mpp.intensity(**where).intensity, whole.isel(chosen), rtol=1e-5
            )


@pytest.mark.parametrize("name", ["weight", "alpha", "chain", "normal_mean", "a/b c", "Höhe", "exposure"])
def test_a_mark_may_have_any_name(name, tmp_path):
    table = dict(zip(["x", "y", name], np.random.default_rng(0).uniform(1, 9, (3, 30)), strict=True))
    events = mpxr.as_events(table, marks=[name], window=SQUARE)
    events.mpp.fit(**SHORT).to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as fit:
        np.testing.assert_array_equal(fit.mpp.events[name], table[name])
        assert 1 < fit.mpp.mark_mean(name, pooled=True).mark_mean < 9


@pytest.mark.parametrize("model", [None, mpxr.Model(kernels.Normal(["x", "y", "size"]))], ids=["default", "logit"])
@pytest.mark.parametrize(("count", "spot"), [(1, 3.0), (1, 0.0), (2, 3.0), (60, 3.0), (60, 10.0)])
@pytest.mark.filterwarnings("ignore:.*heaps")
def test_events_at_one_spot_give_a_sound_fit(model, count, spot):
    table = {"x": [spot] * count, "y": [spot] * count, "size": [2.0] * count}
    fit = mpxr.as_events(table, marks=["size"], window=SQUARE).mpp.fit(model, seed=0, warmup=300, thin=5)
    some_draws = fit.isel(draw=slice(None, None, 20))  # such narrow components make cell means dear
    assert np.isfinite(some_draws.mpp.intensity(shape=(32, 32)).to_array()).all()
    assert np.isfinite(some_draws.mpp.mark_mean("size", shape=(8, 8)).to_array()).all()
    assert fit.mpp.count().expected_count.values == pytest.approx(count, abs=4 * np.sqrt(count / 400))
    if count > 2:
        assert fit.mpp.count(region=(spot - 1, spot - 1, spot + 1, spot + 1)).expected_count > 0.9 * count


def assert_flat(fit):
    """At every scale down to a fifth of the rounding, the map errs by less than the counts in 3 x 3 boxes would."""
    count = fit.sizes["event"]
    errors = fit.mpp.intensity(shape=(50, 50)).intensity.values / (count / 100) - 1
    assert np.sqrt(np.mean(errors**2)) < 1 / np.sqrt(count / 9)


def test_rounded_and_duplicated_events_do_not_collapse_the_fit():
    x, y, size = np.round(np.random.default_rng(0).uniform(0, 10, (3, 3000)))
    fit = mpxr.as_events({"x": x, "y": y, "size": size + 1}, marks={"size": "continuous"}, window=SQUARE).mpp.fit(
        **SHORT | {"warmup": 500, "draws": 100, "thin": 40}  # the mean of a few close draws is one draw's noise
    )
    assert_flat(fit)


def test_heaps_are_named_and_a_stated_precision_smooths_them_away():
    rng = np.random.default_rng(0)
    x, y = np.floor(rng.uniform(0, 10, (2, 1500))) + 0.5 + rng.normal(0, 0.002, (2, 1500))
    with pytest.warns(mpxr.InputWarning, match=r"precision=.*about (0\.99|1) apart"):
        mpxr.as_events({"x": x, "y": y}, window=SQUARE).mpp.fit(**SHORT | {"warmup": 500})
    fit = mpxr.as_events({"x": x, "y": y}, window=SQUARE, precision=1).mpp.fit(**SHORT | {"warmup": 500})
    assert_flat(fit)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"chains": 0}, "chains"),
        ({"draws": 2.5}, "draws"),
        ({"thin": 0}, "thin"),
        ({"warmup": -1}, "warmup"),
        ({"seed": "a"}, "seed"),
        ({"model": "normal"}, "mpxr.Model"),
        ({"sampler": "nuts"}, "sampler"),
        ({"sampler": "collapsed"}, "Windowed is not conjugate"),
    ],
)
def test_bad_settings_are_named(pines, arguments, cause):
    with pytest.raises(mpxr.InputError, match=cause):
        pines.mpp.fit(**arguments)


def test_no_events_and_no_fit_are_named(pines):
    with pytest.raises(mpxr.InputError, match="no events"):
        pines.isel(event=[]).mpp.fit()
    for dataset in (pines, xr.Dataset()):
        with pytest.raises(mpxr.InputError, match=r"not a fit.*mpp\.fit"):
            dataset.mpp.intensity()
