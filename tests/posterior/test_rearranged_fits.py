"""A fit is an ordinary Dataset. Whatever xarray does to it, a query gives the right answer or a clear error."""

import warnings

import numpy as np
import pytest
import xarray as xr

import mpxr
from mpxr import kernels
from mpxr.regressions import GLM

SHORT = {"chains": 2, "draws": 9, "warmup": 50, "thin": 3}
PLACES = {"x": [50, 150], "y": [60, 100, 130], "per_draw": True}
SINGLE_PRECISION = 1e-4


@pytest.fixture(scope="module")
def pines():
    pines = mpxr.datasets.longleaf().isel(event=slice(None, None, 3))
    kind = np.where(pines.x > pines.y, "burnt", "unburnt")
    return mpxr.as_events(pines.assign(kind=("event", kind)), marks=["dbh", "kind"])


@pytest.fixture(scope="module")
def fit(pines):
    return pines.mpp.fit(seed=0, **SHORT)


def raster(seed):
    centres = {"y": np.arange(20.0, 200, 40), "x": np.arange(10.0, 200, 20)}
    return xr.DataArray(np.random.default_rng(seed).uniform(1, 2, (5, 10)), centres)


@pytest.fixture(scope="module")
def elaborate(pines):
    """A way to fit with every kind of variable that a fit can hold."""
    model = mpxr.Model(GLM("dbh", degree=2))
    return lambda seed: pines.mpp.fit(model, effort=raster(0), covariates={"wet": raster(1)}, seed=seed, **SHORT)


def answers(fit):
    queries = (
        fit.mpp.intensity(**PLACES),
        fit.mpp.mark_cdf("dbh", 20, **PLACES),
        fit.mpp.mark_probability("kind", **PLACES),
    )
    return np.concatenate([np.reshape(each.to_array()[0].values, (*fit.alpha.shape, -1)) for each in queries], axis=-1)


def join(*fits, dim="chain", **options):
    return xr.concat(
        fits, dim, **{"join": "outer", "data_vars": "all", "coords": "different", "compat": "equals"} | options
    )


SPOILERS = {
    "mean": lambda fit: fit.mean("draw"),
    "mean of chains": lambda fit: fit.mean("chain"),
    "mean of all": lambda fit: fit.mean(),
    "mean of components": lambda fit: fit.mean("component"),
    "mean of axes": lambda fit: fit.mean("windowed_space_axis"),
    "median": lambda fit: fit.median("draw"),
    "sum": lambda fit: fit.sum("draw"),
    "max": lambda fit: fit.max("draw"),
    "std": lambda fit: fit.std("draw"),
    "cumsum": lambda fit: fit.cumsum("draw"),
    "coarsen": lambda fit: fit.coarsen(draw=3).mean(),
    "interp": lambda fit: fit.interp(draw=[0.5]),
    "shift": lambda fit: fit.shift(draw=1),
    "where": lambda fit: fit.where(fit.alpha > fit.alpha.min()),
    "times": lambda fit: fit * 2,
    "abs": abs,
    "clip": lambda fit: fit.clip(min=0),
    "round": lambda fit: fit.round(3),
    "average of two": lambda fit: (fit.isel(chain=0) + fit.isel(chain=1)) / 2,
    "some components": lambda fit: fit.isel(component=slice(1, None)),
    "one component": lambda fit: fit.isel(component=0),
    "swapped axes": lambda fit: fit.isel(windowed_space_axis=[1, 0]),
    "stack": lambda fit: fit.stack(sample=["chain", "draw"]),
    "new dimension": lambda fit: join(fit, fit, dim="run"),
}


@pytest.mark.parametrize("alpha", [None, 1e-9], ids=["many components", "one component"])
@pytest.mark.parametrize("spoil", SPOILERS.values(), ids=SPOILERS)
def test_a_spoiled_fit_gives_an_error_and_not_a_map(pines, alpha, spoil):
    fit = pines.drop_vars("kind").mpp.fit(mpxr.Model(alpha=alpha), seed=0, **SHORT)
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):  # NumPy's, of the padding
        spoiled = spoil(fit)
    with pytest.raises(mpxr.InputError):
        spoiled.mpp.intensity(**PLACES)


def test_the_error_says_what_to_do_instead(fit):
    for call in ("intensity", "count", "check", "simulate", "summary"):
        with pytest.raises(mpxr.InputError, match=r"averaged.*per_draw=True.*isel"):
            getattr(fit.mean("draw").mpp, call)()


def test_selections_and_single_precision_are_no_harm(fit):
    whole = fit.mpp.intensity(**PLACES).intensity
    for kept, expected in [
        (fit.isel(chain=1, draw=2, drop=True), whole[1, 2]),
        (fit.isel(component=slice(None, None, -1)), whole),
        (fit.drop_vars("kind").astype(np.float32), whole),
        (fit.drop_vars(["sampler_state", "mpxr_origin", "mpxr_seal"]), whole),
    ]:
        np.testing.assert_allclose(kept.mpp.intensity(**PLACES).intensity, expected, rtol=SINGLE_PRECISION)


def test_checks_and_extensions_need_all_the_events(fit):
    for call in (lambda mpp: mpp.check(), lambda mpp: mpp.k_function(), lambda mpp: mpp.extend(1)):
        with pytest.raises(mpxr.InputError, match="holds 50 of the 195 events"):
            call(fit.isel(event=slice(50)).mpp)


def test_a_transposed_fit_is_the_same_fit(fit, elaborate):
    for whole in (fit, elaborate(0)):
        for turned in (whole.transpose(), whole.transpose("component", ..., "chain")):
            xr.testing.assert_identical(turned.mpp.intensity(**PLACES), whole.mpp.intensity(**PLACES))
            xr.testing.assert_identical(turned.mpp.mark_mean("dbh", **PLACES), whole.mpp.mark_mean("dbh", **PLACES))
        xr.testing.assert_identical(turned.mpp.extend(2), whole.mpp.extend(2))
        assert str(turned.mpp.summary()) == str(whole.mpp.summary())


@pytest.mark.parametrize("options", [{}, {"data_vars": "minimal", "coords": "minimal", "compat": "override"}])
def test_joined_fits_have_the_draws_of_both(pines, fit, elaborate, options, tmp_path):
    for first, second in [(fit, pines.mpp.fit(fit.mpp.model, seed=1, **SHORT)), (elaborate(0), elaborate(1))]:
        assert first.sizes["component"] != second.sizes["component"]
        joined = join(first, second, **options)
        joined.mpp.to_netcdf(tmp_path / "joined.nc")
        for each in (joined, xr.load_dataset(tmp_path / "joined.nc")):
            expected = np.concatenate([answers(first), answers(second)])
            np.testing.assert_allclose(answers(each), expected, rtol=SINGLE_PRECISION, atol=1e-6)
            xr.testing.assert_identical(each.mpp.events, pines)
        assert joined.mpp.check(max_draws=1).rhat.notnull().all()
        assert joined.mpp.to_datatree()["posterior"].sizes["chain"] == 4
        with pytest.raises(mpxr.InputError, match="Extend each"):
            joined.mpp.extend(1)


def test_default_fits_of_two_seeds_join_even_from_a_file_or_an_extension(pines, fit, tmp_path):
    pines.mpp.fit(seed=1, **SHORT | {"draws": 5}).mpp.to_netcdf(tmp_path / "fit.nc")
    second = xr.load_dataset(tmp_path / "fit.nc").mpp.extend(4)
    assert second.mpp.model != fit.mpp.model  # the seed has moved the defaults a little
    with warnings.catch_warnings(action="error"):
        found = join(fit, second).mpp.intensity(**PLACES).intensity
    np.testing.assert_allclose(found[2:], second.mpp.intensity(**PLACES).intensity, rtol=SINGLE_PRECISION)


def test_a_warning_says_if_two_seeds_gave_a_mark_different_scales():
    quakes = mpxr.datasets.quakes().drop_vars(["depth", "stations"])
    fits = [quakes.mpp.fit(seed=seed, **SHORT) for seed in range(4)]
    humps = [len(each.mpp.model.kernels[1].variables["mag"].weights) for each in fits]
    first, second = fits[np.argmin(humps)], fits[np.argmax(humps)]
    assert min(humps) < max(humps)
    with pytest.warns(mpxr.InputWarning, match="rounding of 'mag'.*first.mpp.model"):
        join(first, second).mpp.count()


def test_the_chains_of_one_fit_can_be_parted_joined_and_extended(fit):
    joined = join(fit.isel(chain=[0]), fit.isel(chain=[1]))
    np.testing.assert_array_equal(joined.mpp.extend(2).alpha, fit.mpp.extend(2).alpha)


@pytest.mark.parametrize("options", [{}, {"data_vars": "minimal", "coords": "minimal", "compat": "override"}])
def test_fits_of_different_data_or_models_are_refused(pines, fit, options):
    wider = mpxr.as_events(pines, window=(0, 0, 300, 200))
    log_normal = mpxr.Model(kernels.Windowed(["x", "y"]), kernels.LogNormal("dbh"), kernels.Categorical("kind"))
    others = [
        ("different data", pines.assign_coords(x=pines.x.copy(data=200 - pines.x.values)).mpp.fit(seed=1, **SHORT)),
        ("different data", pines.assign(dbh=pines.dbh + 1).mpp.fit(seed=1, **SHORT)),
        ("different data", wider.mpp.fit(seed=1, **SHORT)),
        ("different models", pines.mpp.fit(mpxr.Model(alpha=3), seed=1, **SHORT)),
        ("different models", pines.mpp.fit(smoothing=10, seed=1, **SHORT)),
        ("draws from the prior", fit.mpp.prior(draws=9, seed=0).assign(sampler_state=fit.sampler_state[:1])),
        ("different lengths", fit.isel(draw=slice(5))),
    ]
    if not options:  # xarray itself refuses these under its other options
        others.append(("different models", pines.mpp.fit(log_normal, seed=1, **SHORT)))
        others.append(("different data", pines.mpp.fit(effort=raster(0), seed=1, **SHORT)))
    for cause, other in others:
        with pytest.raises(mpxr.InputError, match=cause):
            join(fit, other, **options).mpp.intensity(**PLACES)
