"""A fit's mixture under one request, as terms (see `mpxr.model.terms`), and their sum where there are no places."""

import itertools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import shapely

from mpxr.model.distributions.marks import MarkDistribution
from mpxr.model.terms import Request, Term, Within, constant, product
from mpxr.posterior.layout import Posterior

_MOST_STRIPS = 128


def mixture_terms(posterior: Posterior, request: Request) -> list[Term]:
    """Terms that sum to the density of the request, given that there is an event."""
    kernels = posterior.model.kernels
    takes_regions = any(kernel.takes_regions and {"x", "y"} <= set(kernel.names) for kernel in kernels)
    if request.region is not None and not takes_regions:
        strips = [replace(request, region=None, given={**request.given, **box}) for box in _strips(request.region)]
        return [term for strip in strips for term in mixture_terms(posterior, strip)]
    factors = [kernel.terms(atoms, request) for kernel, atoms in zip(kernels, posterior.atoms, strict=True)]
    return product([constant(posterior.weight)], *factors)


def total_share(
    posterior: Posterior, request: Request, answer: Callable[[MarkDistribution], np.ndarray] | None = None
) -> np.ndarray:
    """Each draw's share of the events that meet a request with no places.

    With `answer`, each atom's share is multiplied by the answer for its distribution of the request's target.
    """
    share = np.zeros(posterior.count)
    for term in mixture_terms(posterior, request):
        shares = np.exp(term.log_scale.constant)
        if answer is not None:
            shares = shares * np.where(shares > 0, answer(term.distribution), 0)
        share += shares.sum(axis=1)
    return share


def _strips(region: shapely.Geometry) -> list[dict[str, Within]]:
    """A region as level strips, for kernels that integrate over boxes only. Exact if its edges follow the axes."""
    if region.is_empty:
        return []
    left, bottom, right, top = region.bounds
    levels = np.unique(shapely.get_coordinates(region)[:, 1])
    if len(levels) > _MOST_STRIPS:
        levels = np.linspace(bottom, top, _MOST_STRIPS + 1)
    thinnest = 1.01 * (top - bottom) / _MOST_STRIPS

    strips = []
    waiting = list(itertools.pairwise(levels))
    while waiting:
        low, high = waiting.pop()
        parts = [part for part in shapely.get_parts(region & shapely.box(left, low, right, high)) if part.area > 0]
        are_boxes = all(part.area >= 0.999999 * part.envelope.area for part in parts)
        if not are_boxes and high - low > thinnest:
            middle = (low + high) / 2
            waiting += [(low, middle), (middle, high)]
        elif parts:
            spans = tuple(_span_of_equal_area(part, high - low) for part in parts)
            strips.append({"x": Within(spans), "y": Within(((low, high),))})
    return strips


def _span_of_equal_area(part: shapely.Geometry, height: float) -> tuple[float, float]:
    half_width = part.area / height / 2
    return part.centroid.x - half_width, part.centroid.x + half_width
