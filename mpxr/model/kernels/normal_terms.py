"""How a multivariate normal over transformed variables answers a request.

Its variables are taken one at a time, by p(z_1, z_2, ...) = p(z_1) p(z_2 | z_1) ... Each gives a factor of the term,
and the normal of those that remain is conditioned on it. They come in this order:

1. values that are given exactly, each with its density;
2. intervals, each replaced by quadrature nodes, so that one branch becomes many;
3. the axes of the place, whose densities, and all the means after them, vary with the place;
4. last, one thing that has a closed form: a polygon, the target's distribution, or one interval.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from mpxr._compiled.polygons import edge_table
from mpxr._errors import ImpossibleError
from mpxr.model.distributions.gaussian import Gaussian, rings_of
from mpxr.model.distributions.marks import NormalDistribution, PointDistribution
from mpxr.model.distributions.quadrature import normal_nodes
from mpxr.model.terms import Affine, Exactly, Request, Term, Within, constant, variable
from mpxr.model.transforms import Logit, Transform

FAR = 1e150  # stands for an infinite transformed mark
_EDGE = 25.0  # stands for the infinite logit of a place on the window's edge
_FAR_VERTEX = 1e9  # and this for that of a polygon's vertex
_LONGEST_SLANT = 1 / 256  # of the window's side


@dataclass(frozen=True)
class _Transformed:
    axis: str
    transform: Transform

    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.clip(self.transform.forward(place[self.axis]), -_EDGE, _EDGE)


@dataclass(frozen=True)
class _LogJacobian(_Transformed):
    def __call__(self, place: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.transform.log_slope(super().__call__(place))


class _Branch(NamedTuple):
    term: Term  # of the variables dealt with so far
    rest: Gaussian  # the others, given those


def normal_terms(gaussian: Gaussian, transforms: dict[str, Transform], request: Request) -> list[Term]:
    target = request.target if request.target in transforms else None
    in_region = request.region is not None and {"x", "y"} <= set(transforms)
    target_by_nodes = in_region or request.by_nodes

    intervals = _intervals(transforms, request)
    if target is not None and target_by_nodes:
        intervals.setdefault(target, np.array([[-FAR, FAR]]))
    elif target is not None:
        intervals.pop(target, None)  # the query cuts the target's distribution itself
    last_interval = intervals.popitem() if intervals and target is None and not in_region else None

    branches = [_given_exact_values(gaussian, transforms, request)]
    for name, spans in intervals.items():
        as_target = transforms[name] if name == target else None
        branches = [node for branch in branches for span in spans for node in _nodes(branch, name, span, as_target)]
    branches = [_at_the_place(branch, transforms, request) for branch in branches]

    if in_region:
        edges = _transformed_edges(request.region, transforms)
        return [term * constant(rest.polygon_mass(edges)) for term, rest in branches]
    if target is not None and not target_by_nodes:
        return [term * Term(distribution=_margin(rest, target, transforms[target])) for term, rest in branches]
    if last_interval:
        name, spans = last_interval
        return [term * rest.mass(name, low, high) for term, rest in branches for low, high in spans]
    return [term for term, _ in branches]


def _intervals(transforms: dict[str, Transform], request: Request) -> dict[str, np.ndarray]:
    """The transformed ends of each variable's spans, on (span, 2)."""
    intervals = {}
    for name, transform in transforms.items():
        condition = request.given.get(name)
        if isinstance(condition, Within):
            intervals[name] = np.clip(transform.forward(np.reshape(condition.spans, (-1, 2))), -FAR, FAR)
    return intervals


def _given_exact_values(gaussian: Gaussian, transforms: dict[str, Transform], request: Request) -> _Branch:
    term = Term()
    for name, transform in transforms.items():
        condition = request.given.get(name)
        if not isinstance(condition, Exactly):
            continue
        value = transform.forward(np.array(condition.value))
        if not np.isfinite(value):
            raise ImpossibleError(f"given {name}={condition.value:g} is on or beyond the bound of {transform!r}.")
        term *= gaussian.density(name, value) * Term(Affine(transform.log_slope(value)))
        gaussian = gaussian.given(name, value)
    return _Branch(term, gaussian)


def _nodes(branch: _Branch, name: str, span: np.ndarray, as_target: Transform | None) -> list[_Branch]:
    """Replace an interval by quadrature nodes. Those of the target carry its value, through its transform."""
    term, gaussian = branch
    scores, weights = normal_nodes(*(gaussian.score(name, end).constant for end in span))
    branches = []
    for score, weight in zip(np.moveaxis(scores, -1, 0), np.moveaxis(weights, -1, 0), strict=True):
        value = gaussian.means[name].constant + gaussian.sd(name) * score
        distribution = PointDistribution(as_target.inverse(value)) if as_target else None
        node = constant(weight) * Term(distribution=distribution)
        branches.append(_Branch(term * node, gaussian.given(name, value)))
    return branches


def _at_the_place(branch: _Branch, transforms: dict[str, Transform], request: Request) -> _Branch:
    term, gaussian = branch
    for axis in request.at:
        if axis in transforms:
            place = variable(_Transformed(axis, transforms[axis]))
            term *= gaussian.density(axis, place) * Term(shared=(_LogJacobian(axis, transforms[axis]),))
            gaussian = gaussian.given(axis, place)
    return _Branch(term, gaussian)


def _margin(gaussian: Gaussian, name: str, transform: Transform) -> NormalDistribution:
    return NormalDistribution(gaussian.means[name], gaussian.sd(name), transform)


def _transformed_edges(region: shapely.Geometry, transforms: dict[str, Transform]) -> np.ndarray:
    """The logit bends slanting edges, so they are cut short first."""
    left, right = transforms["x"]._support()
    bottom, top = transforms["y"]._support()
    in_unit_square = shapely.transform(region, lambda points: (points - [left, bottom]) / [right - left, top - bottom])
    rings = rings_of(in_unit_square)
    has_slants = any((np.abs(np.diff(ring, axis=0)).min(axis=1) > 1e-12).any() for ring in rings)
    if has_slants:
        rings = rings_of(shapely.segmentize(in_unit_square, _LONGEST_SLANT))
    return edge_table([np.clip(Logit().forward(ring), -_FAR_VERTEX, _FAR_VERTEX) for ring in rings])
