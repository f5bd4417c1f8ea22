"""What every kernel must do, for each of `rows.ROWS`."""

import functools
import warnings

import numpy as np
import pytest
import shapely
import xarray as xr
from scipy import special, stats

import mpxr
from tests.model.kernels import geweke
from tests.model.kernels.rows import BOX, PERIOD, ROWS

LOCATED = [name for name, row in ROWS.items() if not row.marks]
MARKED = [name for name, row in ROWS.items() if row.marks]
NUMERIC = [name for name in MARKED if ROWS[name].marks["m"][0] != "categorical"]
ENDS = {"x": BOX[::2], "y": BOX[1::2], "time": PERIOD}
TRIANGLE = shapely.Polygon([(1.2, -1.8), (6, -1), (2, 1.5)])
TIMES = [3.1, 9.7]
FAR = 400  # past which no row's marks have mass to speak of
# Single precision limits a query to about 1e-4, and the midpoint rule across a slanting edge to a few times 1e-3.
EXACT, QUADRATURE = 2e-4, {1: 5e-4, 2: 3e-3, 3: 1e-2}


def nodes(low, high, count):
    """The midpoint rule, crowded towards the ends, where a density may be infinite."""
    steps = (np.arange(count) + 0.5) / count
    return low + (high - low) * special.betainc(3, 3, steps), (high - low) * stats.beta.pdf(steps, 3, 3) / count


class Case:
    """One draw of a short fit, beside the same mixture computed by SciPy."""

    def __init__(self, name):
        self.row = row = ROWS[name]
        self.axes = [axis for axis in ("x", "y", "time") if axis in row.events.coords]
        kernels = [self._resolvable(kernel) for kernel in row.kernels]
        with warnings.catch_warnings(action="ignore", category=mpxr.ConvergenceWarning):
            self.whole = row.events.mpp.fit(
                mpxr.Model(*kernels, alpha=1), chains=1, draws=4, warmup=100, thin=5, seed=0
            )
        # An empty component can hold its mass closer to a bound than any quadrature reaches, so those are left out.
        draw = self.whole.isel(chain=0, draw=-1)
        weight = draw.weight.where(draw.component_size > 0, 0)
        self.fit = draw.assign(weight=weight / weight.sum())
        atoms = self.fit.isel(component=self.fit.weight.values > 0)
        self.total = float(atoms.total_intensity)
        self._atom_density = row.atom_density(atoms)
        self._weight = atoms.weight.values

    @staticmethod
    def _resolvable(kernel):
        """No atom may be too small for the quadrature to see."""
        if not isinstance(kernel, mpxr.kernels.Windowed):
            return kernel
        parts = [part for part, axis in (("space", "x"), ("time", "time")) if axis in kernel.variables]
        return mpxr.kernels.Windowed(kernel.variables, smallest=dict.fromkeys(parts, 0.3))

    def density(self, **values):
        return self._atom_density(**values) @ self._weight

    def share(self, region=None, at=None, **ends):
        """The density's integral over the window and period, or a part of them, for the axes not fixed by `at`."""
        over = [axis for axis in self.axes if axis not in (at or {})]
        rules = [nodes(*(ENDS | ends)[axis], {1: 20_000, 2: 300, 3: 80}[len(over)]) for axis in over]
        place = dict(zip(over, np.ix_(*(points for points, _ in rules)), strict=True)) | (at or {})
        weights = functools.reduce(np.multiply.outer, [weights for _, weights in rules])
        for shape in (self.row.window, region):
            if isinstance(shape, shapely.Polygon):
                weights = weights * shapely.contains_xy(shape, place["x"], place["y"])
        if isinstance(self.row.period, list):
            weights = weights * sum((start < place["time"]) & (place["time"] < stop) for start, stop in self.row.period)
        return (self.density(**place) * weights).sum()

    def mark_integral(self, time, function=np.ones_like, low=-FAR, high=FAR):
        """Of the joint density at this time. Counts, categories and exact zeros are summed."""
        low, high = max(low, self.row.support[0]), min(high, self.row.support[1])
        if high < low:
            return 0.0
        if self.row.marks["m"][0] != "continuous":
            values, weights = np.arange(np.ceil(low), np.floor(high) + 1), 1
        else:
            values, weights = nodes(low, high, 4000)
            if low == 0 and isinstance(self.row.kernels[-1], mpxr.kernels.Hurdle):
                values, weights = np.append(values[values > 0], 0), np.append(weights[values > 0], 1)
        return (function(values) * self.density(time=time, m=values) * weights).sum()


case_of = functools.cache(Case)


@pytest.mark.parametrize("name", ROWS)
def test_the_sampler_keeps_the_joint_distribution(name):
    row = ROWS[name]
    score, moment, bound = geweke.worst_discrepancy(row.model, row.events, row.missing)
    assert score < bound, moment


@pytest.mark.parametrize("name", ROWS)
def test_a_fit_survives_netcdf(name, tmp_path):
    case = case_of(name)
    case.whole.to_netcdf(tmp_path / "fit.nc")
    with xr.open_dataset(tmp_path / "fit.nc") as opened:
        assert opened.mpp.model == case.whole.mpp.model
        xr.testing.assert_equal(opened.mpp.simulate(seed=1), case.whole.mpp.simulate(seed=1))
        place = {axis: case.row.events[axis].values[:1] for axis in case.axes}
        xr.testing.assert_equal(opened.mpp.intensity(**place), case.whole.mpp.intensity(**place))


@pytest.mark.parametrize("name", LOCATED)
def test_intensity(name):
    case = case_of(name)
    place = {axis: case.row.events[axis].values for axis in case.axes}
    found = case.fit.mpp.intensity(**{axis: xr.DataArray(values, dims="point") for axis, values in place.items()})
    np.testing.assert_allclose(found.intensity, case.total * case.density(**place), EXACT)
    for axis in case.axes if len(case.axes) > 1 else []:
        margin = case.fit.mpp.intensity(**{axis: place[axis][:1]}).intensity.values.item() / case.total
        assert margin == pytest.approx(case.share(at={axis: place[axis][0]}), rel=QUADRATURE[len(case.axes)])


@pytest.mark.parametrize("name", LOCATED)
def test_integrals_over_places(name):
    case = case_of(name)
    tolerance, mpp = QUADRATURE[len(case.axes)], case.fit.mpp
    assert case.share() == pytest.approx(1, abs=tolerance)
    assert float(mpp.count().expected_count) == pytest.approx(case.total, EXACT)
    zone = {"region": TRIANGLE if "x" in case.axes else None, "period": (3, 9.5) if "time" in case.axes else None}
    expected = case.share(zone["region"], time=zone["period"])
    assert float(mpp.count(**zone).expected_count) / case.total == pytest.approx(expected, abs=tolerance)
    for axis in case.axes:
        start, stop = ENDS[axis][0], np.quantile(case.row.events[axis], 0.4)
        found = mpp.cumulative_intensity(axis, [stop]).cumulative_intensity.values.item() / case.total
        assert found == pytest.approx(case.share(**{axis: (start, stop)}), abs=tolerance)


@pytest.mark.parametrize("name", MARKED)
def test_mark_density(name):
    case = case_of(name)
    # The intensity integrates the mark out by assuming that its kernel is normalised.
    margins = np.array([case.mark_integral(time) for time in TIMES])
    np.testing.assert_allclose(case.fit.mpp.intensity(time=TIMES).intensity / case.total, margins, EXACT)
    if name in NUMERIC:
        values = np.unique(case.row.events.m.dropna("event"))[::3]
        found = case.fit.mpp.mark_density("m", values, time=TIMES).density
    else:
        values, found = np.arange(3), case.fit.mpp.mark_probability("m", time=TIMES).probability
    expected = [case.density(time=time, m=values) / margin for time, margin in zip(TIMES, margins, strict=True)]
    np.testing.assert_allclose(found.transpose("time", "m"), expected, EXACT, 1e-9)


@pytest.mark.parametrize("name", NUMERIC)
def test_mark_cdf_and_quantiles(name):
    case, time, levels = case_of(name), TIMES[0], [0.05, 0.5, 0.9]
    margin, mpp = case.mark_integral(time), case.fit.mpp

    def cdf(values):
        return np.array([case.mark_integral(time, high=value) for value in values]) / margin

    values = np.nanquantile(case.row.events.m, [0, 0.3, 0.6, 1]) + 0.25
    np.testing.assert_allclose(mpp.mark_cdf("m", values, time=time).cdf, cdf(values), atol=EXACT)
    quantiles = mpp.mark_quantile("m", levels, time=time).mark_quantile.values
    # A level may fall within a jump. Tabled quantiles are linear between a few hundred nodes.
    assert (cdf(quantiles) > np.subtract(levels, 2e-3)).all()
    assert (cdf(quantiles - 1e-6) < np.add(levels, 2e-3)).all()
    assert (case.row.support[0] <= quantiles).all() and (quantiles <= case.row.support[1]).all()


@pytest.mark.parametrize("name", NUMERIC)
@pytest.mark.parametrize("cut", [False, True])
def test_mark_moments(name, cut):
    case, time = case_of(name), TIMES[1]
    low, high = np.nanquantile(case.row.events.m, [0.4, 0.9]) if cut else (-FAR, FAR)
    mpp, options = case.fit.mpp, {"time": time, "given": {"m": slice(low, high)}}
    mass, first, second = (case.mark_integral(time, lambda m, k=k: m**k, low, high) for k in range(3))
    assert float(mpp.intensity(**options).intensity) == pytest.approx(case.total * mass, EXACT)
    assert float(mpp.mark_mean("m", **options).mark_mean) == pytest.approx(first / mass, EXACT)
    variance = pytest.approx(second / mass - (first / mass) ** 2, abs=EXACT * second / mass)
    assert float(mpp.mark_variance("m", **options).mark_variance) == variance


@pytest.mark.parametrize("name", NUMERIC)
def test_the_total_of_a_function_of_the_mark(name):
    """Against simulated events, which checks the kernel's random marks as well."""
    case, count = case_of(name), 50_000
    values = np.tanh(case.fit.mpp.simulate(count=count, seed=0).m.values / 12)
    found = float(case.fit.mpp.mark_total("m", lambda m: np.tanh(m / 12)).mark_total) / case.total
    assert found == pytest.approx(values.mean(), abs=4.5 * values.std() / np.sqrt(count))


@pytest.mark.parametrize("name", ["sarmanov", "negative-binomial"])
def test_the_sampler_on_components_that_fill_several_vectors(name, monkeypatch):
    monkeypatch.setattr(geweke, "EVENTS", 50)
    test_the_sampler_keeps_the_joint_distribution(name)


def test_a_chain_resumes_where_it_stopped():
    row, run = ROWS["negative-binomial-cut"], {"chains": 1, "warmup": 50, "thin": 2, "seed": 0}
    with warnings.catch_warnings(action="ignore", category=mpxr.ConvergenceWarning):
        whole, resumed = (
            row.events.mpp.fit(row.model, draws=10, **run),
            row.events.mpp.fit(row.model, draws=4, **run).mpp.extend(6),
        )
    xr.testing.assert_equal(resumed.negative_binomial_mean_average, whole.negative_binomial_mean_average)
