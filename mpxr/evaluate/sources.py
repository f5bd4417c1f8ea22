"""The two things that every query is made of: a fit's intensity, and a mark's distribution.

Each is chosen here to suit the model and the request, and is averaged over the request's cells if it has any.
"""

from dataclasses import replace

from mpxr.evaluate.cells.pieces import MarksOverPieces, MeanOverPieces
from mpxr.evaluate.fields import Field, Sum
from mpxr.evaluate.intensity_field import IntensityField
from mpxr.evaluate.mark_fields import MixtureMarks
from mpxr.evaluate.mark_functionals import MarkSource
from mpxr.evaluate.regressed import RegressedMarks, ReweightedMarks, split_given, times_regressed_chance
from mpxr.model.effects.lattice import time_slabs
from mpxr.model.terms import Request, Within
from mpxr.posterior.layout import Posterior


def intensity_of(posterior: Posterior, request: Request) -> Field:
    """The intensity of the events that meet the request's conditions."""
    return mean_over_cells(_undivided_intensity(posterior, request), request)


def mean_over_cells(field: Field, request: Request) -> Field:
    """By area. A cell that is one piece needs nothing more."""
    if request.cells is None or request.cells.is_trivial:
        return field
    return MeanOverPieces(field, request.cells)


def mark_source(posterior: Posterior, request: Request) -> MarkSource:
    """The distribution of the request's target, among the events that meet its conditions."""
    source = _undivided_marks(posterior, request)
    if request.cells is None or request.cells.is_trivial:
        return source
    intensity = _undivided_intensity(posterior, replace(request, target=None))
    return MarksOverPieces(posterior, source, request.cells, intensity)


def _undivided_intensity(posterior: Posterior, request: Request) -> Field:
    slabs = _slabs_to_sum(posterior, request)
    if len(slabs) > 1:
        in_slabs = [replace(request, given={**request.given, "time": Within((slab,))}) for slab in slabs]
        return Sum([_undivided_intensity(posterior, each) for each in in_slabs])
    of_mixture, regressed = split_given(posterior, request)
    field = IntensityField(posterior, of_mixture)
    return times_regressed_chance(field, posterior, of_mixture, regressed) if regressed else field


def _slabs_to_sum(posterior: Posterior, request: Request) -> list[tuple[float, float]]:
    """A map over time is a sum over the spans in which no raster changes, if some vary in both space and time."""
    effects, during = posterior.effects, request.given.get("time")
    if not effects or effects.background or not effects.ties_space_to_time or set(request.at) != {"x", "y"}:
        return []
    spans = during.spans if isinstance(during, Within) else posterior.domain.period
    return [(start, stop) for start, stop in time_slabs(spans, effects.layers).tolist()]


def _undivided_marks(posterior: Posterior, request: Request) -> MarkSource:
    if posterior.model.is_regressed(request.target):
        return RegressedMarks(posterior, request)
    of_mixture, regressed = split_given(posterior, request)
    axes = posterior.domain.axes
    # At a known place, a regressed mark says nothing of any other.
    if not regressed or set(request.at) == set(axes):
        return MixtureMarks(posterior, of_mixture)
    return ReweightedMarks(posterior, request, MixtureMarks(posterior, of_mixture.at_every_point(axes)))
