"""From a fit's plots or transects, and its covariates, to the effects that multiply the mixture."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely
import xarray as xr

from mpxr._errors import InputError, warn
from mpxr.domain import Domain
from mpxr.domain.features import in_rows
from mpxr.events.counts import polygons_of
from mpxr.events.layout import has_inferred_window
from mpxr.model.effects.standardising import Shapes, make_effects, surveyed_on_lattice, with_collinearity_judged
from mpxr.model.effects.surfaces import Effects, recoded
from mpxr.model.observed import hilbert_order
from mpxr.model.surveys import scales
from mpxr.model.surveys.detection import Detection, Sightings
from mpxr.model.surveys.pieces import Pieces, cut_plots, cut_transects, through_time
from mpxr.model.surveys.placing import measured_distances, pieces_of_counts, pieces_of_events, recorded_distances
from mpxr.model.surveys.samples import Samples
from mpxr.model.surveys.survey import Survey, centres_of
from mpxr.model.window_geometry import Extent

_FEW_PATCHES = 5
_MUCH_OUTSIDE = 0.05  # of the strips' area


def read_survey(
    events: xr.Dataset,
    samples: Samples,
    detection: Detection | None,
    rasters: Effects,
    shapes: Shapes,
    smoothing: Mapping[str, float],
) -> tuple[xr.Dataset, Effects]:
    """The events that are to be fitted, and their effects. `rasters` has the covariates alone."""
    _require_window(events)
    sightings = _sightings_for(samples, detection, rasters.domain)
    if sightings and sightings.function.distance is not None:
        events, shares = recorded_distances(events, sightings)
        sightings = replace(sightings, shares=shares)
    survey = _lay_out(samples, sightings, rasters, smoothing)
    piece_of_event = pieces_of_events(events, samples, survey.pieces, survey.has_times, sightings)
    if sightings and sightings.function.distance is None:
        shares = measured_distances(events, samples, survey.pieces.sample[piece_of_event], sightings)
        sightings = replace(sightings, shares=shares)
    return _with_covariates(
        events, replace(survey, piece_of_event=piece_of_event, sightings=sightings), rasters, shapes
    )


def read_counts(
    events: xr.Dataset, rasters: Effects, shapes: Shapes, smoothing: Mapping[str, float]
) -> tuple[xr.Dataset, Effects]:
    """The polygons are the plots. Each event starts in the piece that holds its stand-in."""
    samples = Samples("plots", *polygons_of(events))
    survey = _lay_out(samples, None, rasters, smoothing, scales.finest_sd_of_counts(samples.shapes))
    piece_of_event = pieces_of_counts(events, survey.pieces)
    return _with_covariates(events, replace(survey, kind="counts", piece_of_event=piece_of_event), rasters, shapes)


def _require_window(events: xr.Dataset) -> None:
    if has_inferred_window(events):
        raise InputError(
            "These events have only their own bounding box for a window, so a survey has no area to estimate for. "
            "Give window= when reading them: the whole study area, and not just the ground that was searched."
        )


def _sightings_for(samples: Samples, detection: Detection | None, domain: Domain) -> Sightings | None:
    if not isinstance(detection, Detection | None):
        raise InputError(
            f"detection={detection!r:.80} is not from mpxr.detection. Give one such as HalfNormal(width=8)."
        )
    if samples.kind == "plots":
        if detection:
            raise InputError("detection= is for lines or points, but effort= has polygons. Leave it out for plots.")
        return None
    if detection is None:
        raise InputError(
            f"effort= has {samples.kind} {in_rows(np.ones(len(samples.shapes), bool))}, which have no area. Say how "
            "far from them events were seen: give detection=mpxr.detection.HalfNormal('distance', width=...), or "
            "HazardRate or Strip."
        )
    sightings = Sightings(detection, samples.kind == "points", np.zeros(0), domain.units)
    size = Extent(domain, ("x", "y")).size
    if sightings.reach > size / 2:
        raise InputError(
            f"width={detection.width!r} is over half the length of the window, {size:.6g} {domain.units or 'units'}. "
            "A plain number is in that unit: give a smaller one, or name its own, as in '50 m'."
        )
    return sightings


def _lay_out(
    samples: Samples,
    sightings: Sightings | None,
    rasters: Effects,
    smoothing: Mapping[str, float],
    least_sd: float = 0.0,
) -> Survey:
    """The survey's pieces and patches, as yet with no events and no covariates."""
    domain, slabs = rasters.domain, rasters.sampled.slabs
    has_times = samples.spans is not None or any("time" in layer.edges for layer in rasters.covariates)
    spans = samples.spans
    if spans is None:
        spans = np.tile([slabs[0, 0], slabs[-1, 1]], (len(samples.shapes), 1))
    least_sds, steps = {}, 1.0
    if has_times:
        least_sds["time"] = scales.least_sd_in_time(spans, smoothing, domain)
        longest = min(scales.longest_step(least_sds["time"]), np.ptp(slabs, axis=1).mean())
        steps = float(np.ceil(np.ptp(np.clip(spans, slabs[0, 0], slabs[-1, 1]), axis=1) / longest).clip(1).mean())

    is_searched = (samples.weights > 0) & ~shapely.is_empty(samples.shapes)
    if not is_searched.any():
        raise InputError("The column 'effort' is 0 in every row, so no event could have been recorded.")
    reach = sightings.reach if sightings else 0.0
    gaps = np.maximum(scales.unsurveyed_distances(samples.shapes[is_searched], domain) - reach, 0)
    area = float(shapely.area(samples.shapes).sum())
    # Within a strip the intensity is taken as even, so no component may be narrower than one.
    finest = max(scales.finest_sd(area, steps), reach, least_sd)
    least_sds["space"] = scales.least_sd_in_space(gaps, finest, smoothing, domain)

    pieces = _cut(samples, reach, rasters, least_sds["space"], steps)
    pieces = pieces[is_searched[pieces.sample]]
    if has_times and len(pieces):
        pieces = through_time(pieces, spans, slabs, scales.longest_step(least_sds["time"]))
    if not len(pieces):
        raise InputError(f"None of the {samples.kind} with effort is in the window and period. Check their CRS.")
    pieces = pieces[hilbert_order(pieces.x, pieces.y)]
    is_census = np.mean(gaps == 0) >= scales.NEARLY_ALL
    patch = np.zeros(len(pieces), int) if is_census else scales.patches_of(pieces, least_sds["space"])
    if not is_census and patch.max() + 1 < _FEW_PATCHES:
        warn(
            f"The survey looked in only {patch.max() + 1} separate place(s), which says little of how the events vary "
            "over the window. The abundance assumes that they are typical, and its interval may be too narrow."
        )
    effort = samples.weights[pieces.sample]
    return Survey(domain, samples.kind, samples.shapes, pieces, has_times, effort, patch, {}, np.zeros(0), least_sds)


def _cut(samples: Samples, reach: float, rasters: Effects, least_sd: float, steps_in_time: float) -> Pieces:
    lattice = rasters.sampled.lattice
    if samples.kind == "plots":
        area = shapely.area(samples.shapes).sum()
        return cut_plots(samples.shapes, scales.grid_of_pieces(area, steps_in_time, least_sd, lattice))
    longest = scales.longest_stretch(shapely.length(samples.shapes).sum(), steps_in_time, least_sd, lattice)
    pieces, areas = cut_transects(samples, reach, longest, rasters.domain)
    outside = areas - np.bincount(pieces.sample, shapely.area(pieces.ground), len(areas))
    if len(pieces) and outside.sum() > _MUCH_OUTSIDE * areas.sum():
        warn(
            f"{outside.sum() / areas.sum():.0%} of the ground within the width of the {samples.kind} is outside the "
            f"window, mostly {in_rows(outside > outside.max() / 2)}. It counts as not searched. If events there were "
            "recorded too, widen the window and ask count() for the region."
        )
    return pieces


def _with_covariates(
    events: xr.Dataset, survey: Survey, rasters: Effects, shapes: Shapes
) -> tuple[xr.Dataset, Effects]:
    """Each piece has the covariates of its centre, and each event those of its piece."""
    centres = centres_of(survey.pieces, survey.has_times)
    values = {layer.name: rasters.lookup(layer)(centres) for layer in rasters.covariates}
    is_known = ~np.isnan(sum(values.values(), np.zeros(len(survey.pieces))))
    if not is_known.all():
        events, survey = _without_gaps(events, survey, is_known, rasters)
        values = {name: each[is_known] for name, each in values.items()}
    surveyed = [
        surveyed_on_lattice(rasters, layer, values[layer.name][survey.piece_of_event])._replace(
            values=values[layer.name], weights=survey.points.weights
        )
        for layer in rasters.covariates
    ]
    terms = make_effects(surveyed, shapes)
    pairs = zip(terms, rasters.covariates, strict=True)
    taken = {layer.name: recoded(effect, layer.categories, values[layer.name]) for effect, layer in pairs}
    return events, with_collinearity_judged(rasters.having(terms=terms, survey=replace(survey, values=taken)))


def _without_gaps(
    events: xr.Dataset, survey: Survey, is_known: np.ndarray, rasters: Effects
) -> tuple[xr.Dataset, Survey]:
    if rasters.gaps != "exclude" or not is_known.any() or survey.kind == "counts":
        is_hit = np.isin(np.arange(len(survey.outlines)), survey.pieces.sample[~is_known])
        raise InputError(
            f"A covariate has no value in part of the shapes {in_rows(is_hit)}. Pass gaps='nearest' to take the "
            "nearest value."
        )
    is_kept = is_known[survey.piece_of_event]
    if not is_kept.all():
        warn(f"{(~is_kept).sum()} events lie in gaps of the rasters, and are left out of the fit.")
    sightings = survey.sightings
    if sightings and sightings.shares.size:
        sightings = replace(sightings, shares=sightings.shares[is_kept])
    return events.isel(event=is_kept), replace(
        survey,
        pieces=survey.pieces[is_known],
        effort=survey.effort[is_known],
        patch=np.unique(survey.patch[is_known], return_inverse=True)[1],
        piece_of_event=(np.cumsum(is_known) - 1)[survey.piece_of_event[is_kept]],
        sightings=sightings,
    )
