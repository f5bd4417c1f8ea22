"""Mark queries, against large simulated samples and against SciPy's normals."""

import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import mpxr
from mpxr import kernels
from mpxr.transforms import Logit

SIZE = "tree size"
CONDITIONS = [
    {},
    {"kind": "oak"},
    {"kind": ["ash", "elm"], "weight": slice(1006, None)},
    {SIZE: slice(4, 9)},
    {SIZE: slice(None, 6), "time": slice(1, 3)},
    {"time": slice(None, 1.5)},
]


def assert_describes(sample, chosen, mark, slack=0.0, **options):
    values, mpp = sample.table[mark][chosen], sample.mpp
    options |= {"interval": None}
    middle = values.median()
    sample.assert_mean(mpp.mark_cdf(mark, middle, **options).cdf, values <= middle, slack)
    for level, quantile in zip(
        [0.1, 0.8], mpp.mark_quantile(mark, [0.1, 0.8], **options).mark_quantile.values, strict=True
    ):
        sample.assert_mean(level, values <= quantile, slack)
    options["given"] = {mark: slice(None, values.max())} | options.get("given", {})
    sample.assert_mean(mpp.mark_mean(mark, **options).mark_mean, values, slack)
    sample.assert_mean(mpp.mark_variance(mark, **options).mark_variance, (values - values.mean()) ** 2, slack)


@pytest.mark.parametrize("given", CONDITIONS, ids=str)
def test_pooled_marks_describe_a_simulated_pattern(sample, given):
    assert_describes(sample, sample.meets(given), SIZE, given=given, pooled=True)


@pytest.mark.parametrize("given", [{}, {SIZE: slice(6, None), "kind": "oak"}, {"weight": slice(1009, 1012)}], ids=str)
def test_a_mark_far_from_zero_with_a_name_like_ours(sample, given):
    assert_describes(sample, sample.meets(given), "weight", given=given, pooled=True)


@pytest.mark.parametrize(
    "where", [{"x": 4.5}, {"y": 4.0}, {"time": 3.0}, {"x": 2.0, "time": 1.0}, {"x": 2.0, "y": 7.0}], ids=str
)
@pytest.mark.parametrize("given", [{}, {"weight": slice(1006, None)}], ids=str)
def test_axes_left_out_are_integrated_over(sample, where, given):
    half = 0.03 if len(where) == 1 else 0.15
    near = {axis: slice(value - half, value + half) for axis, value in where.items()}
    assert_describes(sample, sample.meets(given | near), SIZE, 0.02, given=given, **where)


@pytest.mark.parametrize(
    "given", [{}, {"kind": ["ash", "oak"]}, {SIZE: slice(5, None), "time": slice(0.5, 3)}], ids=str
)
@pytest.mark.parametrize("where", [{"pooled": True}, {"x": 4.5}], ids=str)
def test_category_probabilities(sample, given, where):
    near = {"x": slice(4.45, 4.55)} if "x" in where else {}
    kinds = sample.table.kind[sample.meets(given | near)]
    for probability in sample.mpp.mark_probability("kind", given=given, **where).probability.compute():
        sample.assert_mean(probability, kinds == probability.kind.item())


def test_an_exact_value_is_the_limit_of_a_narrow_range(sample):
    chosen = sample.meets({"weight": slice(1006.95, 1007.05)})
    assert_describes(sample, chosen, SIZE, 0.01, given={"weight": 1007}, pooled=True)
    chosen = sample.meets({SIZE: slice(4.95, 5.05)})
    assert_describes(sample, chosen, "weight", 0.01, given={SIZE: 5}, pooled=True)


@pytest.mark.parametrize("given", [{}, {SIZE: slice(3, 8), "kind": "elm"}], ids=str)
def test_the_density_is_the_slope_of_the_cdf(fit, given):
    values, options = np.linspace(3, 8, 201), {"x": [1, 8], "y": 2, "time": 3, "given": given, "per_draw": True}
    density, cdf = fit.mpp.mark_density(SIZE, values, **options).density, fit.mpp.mark_cdf(SIZE, values, **options).cdf
    np.testing.assert_allclose(density.compute().cumulative_integrate(SIZE), cdf - cdf.isel({SIZE: 0}), atol=1e-3)


def joint_density(draw, point):
    """Of the variables in `point`, straight from one draw's atoms."""
    names, transformed, slope = list(point), [], 1.0
    for name, value in point.items():
        end = 4 if name == "time" else 10
        transformed.append(value if name == "weight" else np.log(value) if name == SIZE else special.logit(value / end))
        slope *= 1 if name == "weight" else 1 / value if name == SIZE else end / (value * (end - value))
    atoms = draw.sel(normal_variable=names, normal_variable_2=names).isel(component=draw.weight.values > 0)
    parts = zip(atoms.normal_mean.values, atoms.normal_covariance.values, strict=True)
    logs = np.array([stats.multivariate_normal(mean, covariance).logpdf(transformed) for mean, covariance in parts])
    return logs + np.log(atoms.weight.values * slope), atoms.categorical_probability.values


@pytest.mark.parametrize("name", ["joint"])
@pytest.mark.parametrize(
    "place", [{"x": 2, "y": 7, "time": 1}, {"x": 9.9999, "y": 1e-4, "time": 3.9999}, {"y": 5}], ids=str
)
def test_densities_match_scipy_even_far_from_all_events(sample, place):
    sizes, weights = [3.0, 5.0, 9.0], [1004.0, 1009.0]
    result = sample.mpp.mark_density({SIZE: sizes, "kind": None, "weight": weights}, **place).density.compute()
    assert result.dims == (SIZE, "kind", "weight")
    below = special.logsumexp(joint_density(sample.draw, place)[0])
    for size in sizes:
        for weight in weights:
            logs, shares = joint_density(sample.draw, place | {SIZE: size, "weight": weight})
            expected = np.exp(logs - below) @ shares
            np.testing.assert_allclose(result.sel({SIZE: size, "weight": weight}), expected, rtol=1e-3, atol=1e-12)


def test_a_joint_density_sums_to_its_margins_in_any_order(fit):
    options, sizes = {"x": [1, 8], "y": 2, "per_draw": True, "given": {"weight": slice(1002, None)}}, [-1, 3, 6]
    one = fit.mpp.mark_density({SIZE: sizes, "kind": None}, **options).density.compute()
    other = fit.mpp.mark_density({"kind": None, SIZE: sizes}, **options).density.compute()
    np.testing.assert_allclose(one, other.transpose(*one.dims), rtol=5e-3, atol=1e-7)
    np.testing.assert_allclose(one.sum("kind"), fit.mpp.mark_density(SIZE, sizes, **options).density, rtol=1e-3)
    assert (one.sel({SIZE: -1}) == 0).all()


@pytest.mark.parametrize("given", [{}, {SIZE: slice(5, None)}, {SIZE: slice(2, 3)}], ids=str)
def test_quantiles_invert_the_cdf_all_over_a_map(sample, given):
    options, levels = {"time": 1.0, "given": given, "interval": None}, [1e-4, 0.3, 0.5, 0.99]
    quantiles = sample.mpp.mark_quantile(
        SIZE, levels, shape=(40, 40), cell_method="point", **options
    ).mark_quantile.compute()
    cells = quantiles.stack(cell=["y", "x"]).dropna("cell").isel(cell=slice(None, None, 11))
    where = {axis: xr.DataArray(cells[axis].values, dims="cell") for axis in "xy"}
    for level, values in zip(levels, cells.values, strict=True):
        # Single precision places a quantile within 1e-5 of itself, which beside a cut can be much of a small level.
        below, above = (
            sample.mpp.mark_cdf(SIZE, values * side, **where, **options).cdf.values.diagonal()
            for side in (1 - 1e-5, 1 + 1e-5)
        )
        slack = 2e-3 * min(level, 1 - level)
        assert (below <= level + slack).all() and (above >= level - slack).all()


def test_chunks_and_selected_draws_change_nothing(fit, name):
    # Other kernels' cells are divided to suit the draws at hand, and so agree only to the accuracy of a cell's mean.
    cell_method = "mean" if name == "windowed" else "point"
    options = {"shape": (20, 23), "time": [1, 2.2, 3], "per_draw": True, "cell_method": cell_method}
    for query in (
        lambda fit, **more: fit.mpp.mark_quantile(SIZE, [0.2, 0.7], **options, **more).mark_quantile,
        lambda fit, **more: fit.mpp.mark_density({"kind": None, SIZE: [3, 5]}, **options, **more).density,
    ):
        whole = query(fit).compute()
        xr.testing.assert_allclose(query(fit, chunks={"x": 9, "y": 17}).compute(), whole, rtol=1e-3, atol=1e-7)
        for selection in ({"chain": 1, "draw": 3}, {"draw": [2]}):
            xr.testing.assert_allclose(
                query(fit.isel(selection)).compute(), whole.isel(selection), rtol=1e-3, atol=1e-7
            )


def test_summaries_are_those_of_the_draws(fit):
    options = {"x": [1, 8], "y": [1, 2], "time": 3}
    draws = fit.mpp.mark_mean("weight", per_draw=True, **options).mark_mean.stack(s=["chain", "draw"]).compute()
    summary = fit.mpp.mark_mean("weight", interval=0.5, **options).compute()
    expected = [draws.mean("s"), draws.std("s"), draws.quantile(0.25, "s"), draws.quantile(0.75, "s")]
    np.testing.assert_allclose(summary.to_dataarray(), expected, atol=1e-4)


@pytest.mark.parametrize("interval", [0.9, 0.99, None])
def test_wild_draws_of_a_quantile_are_fenced_in_its_mean_and_sd_only(longleaf, interval):
    draws = longleaf.mpp.mark_quantile("dbh", 0.99, shape=(16, 16), per_draw=True).mark_quantile.values.reshape(
        -1, 16, 16
    )
    summary = longleaf.mpp.mark_quantile("dbh", 0.99, shape=(16, 16), interval=interval).compute()
    low, high = np.quantile(draws, [0.05, 0.95], axis=0)
    fenced = np.minimum(draws, 2 * high - low)
    assert (fenced < draws / 2).any()
    assert "enormous" in summary.mark_quantile.comment
    np.testing.assert_allclose(summary.mark_quantile, fenced.mean(axis=0), rtol=1e-4)
    if interval:
        np.testing.assert_allclose(summary.mark_quantile_sd, fenced.std(axis=0), rtol=1e-4)
        np.testing.assert_allclose(
            summary.mark_quantile_upper, np.quantile(draws, 0.5 + interval / 2, axis=0), rtol=1e-4
        )


@pytest.mark.parametrize("mark", ["density", "quantile", "chain", "cdf_sd", "mark_mean", "level", "a/b"])
def test_marks_may_be_named_like_results(fit_briefly, mark, tmp_path):
    events = mpxr.simulate(60, period=(0, 1), marks=lambda rng, time: {mark: rng.normal(time)}, seed=0)
    mpp = fit_briefly(events, warmup=20).mpp
    for per_draw in (False, True):
        options = {"time": [0.5], "per_draw": per_draw}
        for result in (
            mpp.mark_density(mark, [0, 1], **options),
            mpp.mark_cdf(mark, [0, 1], **options),
            mpp.mark_quantile(mark, [0.5], **options),
            mpp.mark_mean(mark, **options),
        ):
            assert all(np.isfinite(each).all() for each in result.compute().data_vars.values())
            result.mpp.to_netcdf(tmp_path / "result.nc")


def test_a_bounded_mark_in_a_joint_normal(fit_briefly):
    marks = lambda rng, time: {"cover": special.expit(rng.normal(3 * time - 1))}  # noqa: E731
    events = mpxr.simulate(300, period=(0, 1), marks=marks, seed=0)
    draw = fit_briefly(events, mpxr.Model(kernels.Normal({"time": Logit(), "cover": Logit()}))).isel(chain=0, draw=0)
    values = special.expit(np.linspace(-14, 14, 3000))
    cdf = draw.mpp.mark_cdf("cover", values, time=[0.2, 0.9]).cdf
    np.testing.assert_allclose(
        draw.mpp.mark_mean("cover", time=[0.2, 0.9]).mark_mean, (1 - cdf).integrate("cover"), atol=1e-3
    )


@pytest.fixture(scope="module")
def other_kernels(fit_briefly, sample_of):
    def marks(rng, time):
        burnt = rng.lognormal(time) * (rng.random(len(time)) < 0.7)
        return {"burnt": burnt, "calls": rng.poisson(3 + 20 * time), "life": rng.weibull(2, len(time)) * (1 + time)}

    parts = kernels.Hurdle(kernels.LogNormal("burnt")), kernels.NegativeBinomial("calls"), kernels.Weibull("life")
    events = mpxr.simulate(300, period=(0, 1), marks=marks, seed=0)
    return sample_of(fit_briefly(events, mpxr.Model(kernels.Beta("time"), *parts)))


@pytest.mark.parametrize("mark", ["burnt", "calls", "life"])
@pytest.mark.parametrize(
    "given", [{}, {"burnt": slice(0, 2), "calls": slice(7.5, 15), "time": slice(0.2, 0.7)}], ids=str
)
def test_counts_zeros_and_other_kernels(other_kernels, mark, given):
    sample, chosen, options = other_kernels, other_kernels.meets(given), {"given": given, "pooled": True}
    values, levels = sample.table[mark][chosen], [0.1, 0.5, 0.9]
    quantiles = sample.mpp.mark_quantile(mark, levels, **options).mark_quantile.values
    for level, quantile in zip(levels, quantiles, strict=True):
        error = 4.5 * np.sqrt(level * (1 - level) / len(values))
        assert (values < quantile).mean() - error < level < (values <= quantile).mean() + error
        sample.assert_mean(sample.mpp.mark_cdf(mark, quantile, **options).cdf, values <= quantile)
    sample.assert_mean(
        sample.mpp.mark_total(mark, np.sqrt, given=given).mark_total / sample.total,
        chosen * np.sqrt(sample.table[mark]),
    )


def test_lists_of_counts_and_exact_zeros_can_be_given(other_kernels):
    sample, given = other_kernels, {"calls": [12, 3, 5], "burnt": xr.DataArray(0.0)}
    chosen = sample.meets({"calls": [3, 5, 12], "burnt": 0})
    sample.assert_mean(sample.mpp.count(given=given).expected_count / sample.total, chosen)
    sample.assert_mean(
        sample.mpp.mark_total("calls", given=given).mark_total / sample.total, chosen * sample.table.calls
    )
    sample.assert_mean(
        sample.mpp.mark_density("calls", 5, given=given, pooled=True).density, sample.table.calls[chosen] == 5
    )
    sample.assert_mean(sample.mpp.mark_cdf("life", 1, given=given, pooled=True).cdf, sample.table.life[chosen] <= 1)
    for mark, given, message in (("calls", [3, 5], "as a slice"), ("life", [2.5], "whole"), ("life", [], "no value")):
        with pytest.raises(mpxr.InputError, match=message):
            sample.mpp.mark_mean(mark, given={"calls": given})


@pytest.mark.parametrize(
    ("query", "message"),
    [
        (lambda mpp: mpp.mark_mean("kind"), "categorical"),
        (lambda mpp: mpp.mark_density("kind"), "mark_probability"),
        (lambda mpp: mpp.mark_probability(SIZE), "numeric"),
        (lambda mpp: mpp.mark_mean("girth"), "not a mark"),
        (lambda mpp: mpp.mark_mean(SIZE, given={SIZE: 3}), "both asked about and given"),
        (lambda mpp: mpp.mark_mean(SIZE, given={"kind": "fir"}), "not a category"),
        (lambda mpp: mpp.mark_mean(SIZE, given={"weight": slice(3, 1)}), "lower value"),
        (lambda mpp: mpp.mark_mean(SIZE, given={"weight": [1, 2]}), "slice"),
        (lambda mpp: mpp.mark_mean(SIZE, given={"time": slice(8, 9)}), "no chance|outside the period"),
        (lambda mpp: mpp.mark_mean(SIZE, given={"time": slice(0, 1)}, time=1), "without time="),
        (lambda mpp: mpp.mark_mean(SIZE, pooled=True, x=1), "whole window"),
        (lambda mpp: mpp.mark_quantile(SIZE, 1), "strictly between"),
        (lambda mpp: mpp.mark_cdf(SIZE, [np.nan]), "finite"),
        (lambda mpp: mpp.mark_density({SIZE: [1]}, [2]), "leave out"),
        (lambda mpp: mpp.mark_density([SIZE, "kind"]), "map several"),
    ],
)
def test_bad_requests_are_refused(fit, query, message):
    with pytest.raises(mpxr.InputError, match=message):
        query(fit.mpp)
