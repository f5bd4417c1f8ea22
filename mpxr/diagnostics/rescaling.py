"""Rescaling one location axis by its cumulative intensity (the paper's 4.3).

Within a draw, the rescaled events are a Poisson process of unit rate. So the gaps between them are exponential, which
tests the Poisson assumption, and their positions are uniform, which tests the shape of the intensity. With Lambda(t)
the expected number of events up to t, and the events t_i in order, both of these are uniform:

    gap   = 1 - exp(-(Lambda(t_i) - Lambda(t_(i-1))))
    trend = Lambda(t_i) / Lambda(the end of the axis)
"""

import itertools

import numpy as np

from mpxr.diagnostics.sampling import Points, at_most, count_of, replicate, spaced, take, values_at
from mpxr.diagnostics.subregions import box_part
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.model.observed import extent
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(2)
_LEAST_PANELS = 256  # across the whole axis
_GROWTH = 2.0 ** np.arange(16)  # of the panels beside a cluster, over its own spacing
_KNOTS = 24  # events at which the trend is exact
_DENSER = 20  # times as many events in a simulated pattern
_SIMULATED = 1_000_000  # events, over all the draws
_LEAST_DRAWS = 20


def gap_uniforms(posterior: Posterior, points: Points, most: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """For each axis, 1 - exp(-expected events since the previous one), on (draw, gap), for up to `most` gaps."""
    hard = _hard_margins(posterior)
    expected = _simulated_gaps(posterior, {axis: points[axis] for axis in hard}, most, rng) if hard else {}
    for axis, values in points.items():
        if axis not in expected:
            ends = np.append(extent(posterior.domain, axis)[0], np.sort(values))
            expected[axis] = expected_in_gaps(posterior, axis, ends, at_most(len(values), most, rng))
    return {axis: -np.expm1(-values) for axis, values in expected.items()}


def _hard_margins(posterior: Posterior) -> list[str]:
    """A polygon's margin has a term for every stretch of window that a line can cross. A map's has no closed form."""
    domain = posterior.domain
    layers = posterior.effects.layers if posterior.effects else []
    hard = {axis for layer in layers if layer.in_space for axis in layer.edges}
    return sorted(hard | ({"x", "y"} if domain.space and not domain.is_rectangle else set()))


def _simulated_gaps(posterior: Posterior, points: Points, most: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
    """Gaps measured by the k events that fall in each from a process c times as intense.

    If a gap is Exp(1), then given k it is Gamma(k + 1, c + 1). So a draw from that is exactly Exp(1) too.
    """
    kept = take(points, at_most(count_of(points), most, rng))
    count = count_of(kept)
    ends = {axis: np.sort(values) for axis, values in kept.items()}
    gaps: dict[str, list[np.ndarray]] = {axis: [] for axis in ends}
    for draw in spaced(posterior.count, max(_SIMULATED // (_DENSER * count), _LEAST_DRAWS)):
        size = rng.poisson(_DENSER * posterior.total[draw] * count / count_of(points))
        reference = replicate(posterior, draw, size, rng)
        for axis, values in ends.items():
            between = np.diff(np.searchsorted(np.sort(reference[axis]), values), prepend=0)
            gaps[axis].append(rng.gamma(between + 1, 1 / (_DENSER + 1)))
    return {axis: np.array(rows) for axis, rows in gaps.items()}


def expected_in_gaps(posterior: Posterior, axis: str, ends: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The marginal intensity integrated from ends[gap] to ends[gap + 1], by Gauss's rule on short panels."""
    domain = posterior.domain
    fixed = [np.linspace(*extent(domain, axis), _LEAST_PANELS + 1)]
    if axis == "time":  # where the intensity jumps
        fixed.append(np.ravel(posterior.effects.sampled.slabs if posterior.effects else domain.spans(None)))
    cuts = np.unique(np.concatenate([ends[gaps], ends[gaps + 1], *fixed, _graded_cuts(ends, gaps)]))
    middle = (cuts[1:] + cuts[:-1]) / 2
    half = np.diff(cuts) / 2
    gap_of_panel = np.searchsorted(ends, cuts[:-1], side="right") - 1
    wanted = np.isin(gap_of_panel, gaps) & (domain.during(middle) if axis == "time" else True)
    expected = np.zeros((len(gaps), posterior.count))
    if wanted.any():
        nodes = middle[wanted, None] + half[wanted, None] * _NODES
        margin = values_at(IntensityField(posterior, Request((axis,))), {axis: nodes.ravel()})
        panels = margin.reshape(-1, *nodes.shape) @ _WEIGHTS * half[wanted]
        np.add.at(expected, np.searchsorted(gaps, gap_of_panel[wanted]), panels.T)
    return expected.T


def _graded_cuts(ends: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """Beside a tight cluster, a long gap has all its mass at one end. Panels grow from the cluster's own spacing."""
    start, stop = ends[gaps], ends[gaps + 1]
    before = start - ends[np.maximum(gaps - 2, 0)]  # the width of the two gaps on that side
    after = ends[np.minimum(gaps + 3, len(ends) - 1)] - stop
    cuts = []
    for end, spacing, inward in ((start, before, 1), (stop, after, -1)):
        steps = spacing[:, None] * _GROWTH
        cuts.append((end[:, None] + inward * steps)[steps < (stop - start)[:, None] / 2])
    return np.concatenate(cuts)


def trend_uniforms(posterior: Posterior, axis: str, values: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The share of the total intensity that lies before each event, on (draw, event).

    It is exact at evenly spaced order statistics. Between two of those the others are uniform, and are drawn so.
    """
    values = np.sort(values)
    low, _ = extent(posterior.domain, axis)
    knots = spaced(len(values), _KNOTS)
    strips = itertools.pairwise([low, *values[knots].tolist()])
    shares = [box_part(posterior.domain, {axis: ends}).share(posterior) for ends in strips]
    in_strips = np.column_stack([np.zeros(posterior.count), *shares, np.ones(posterior.count)])
    levels = np.minimum(in_strips.cumsum(axis=1), 1)  # at the start of the axis, at each knot, and at the end
    strip = np.searchsorted(knots, np.arange(len(values)))
    along = rng.random((posterior.count, len(values)))
    along[:, knots] = 1
    return levels[:, strip] + along * (levels[:, strip + 1] - levels[:, strip])
