"""Relative risk: the ratio of two intensities, of two categories in one fit or of two fits.

A ratio's posterior mean is ruled by the draws whose denominator is nearly 0, and may not exist. So the summary is
taken on the log scale, where swapping the two sides only changes the sign.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.domain.rasters import RasterSource
from mpxr.evaluate.blocks import pooled_draws
from mpxr.evaluate.conditions import read_given
from mpxr.evaluate.fields import Field
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.mark_functionals import MarkFunctional
from mpxr.evaluate.options import Options
from mpxr.evaluate.patches import Evaluator, Patch
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.results import Query
from mpxr.evaluate.sources import intensity_of, mark_source
from mpxr.events import categories, category_code, mark_kind
from mpxr.model.effects.cropping import covariate_rasters
from mpxr.model.terms import Condition, Request
from mpxr.model.validation import positive
from mpxr.posterior.layout import Posterior

_TINY = np.finfo(np.float32).tiny
_LARGEST_LOG = 80.0  # its exponential fits single precision
_LOG_RATIO, _IS_ABOVE = range(2)  # the field's rows


def relative_risk(
    posterior: Posterior,
    other: str | xr.Dataset,
    case: Any,
    control: Any,
    normalise: bool,
    threshold: float,
    options: Options,
) -> xr.Dataset:
    query, threshold = Query(posterior, options), positive(threshold, "threshold")
    if isinstance(other, xr.Dataset):
        if case is not None or control is not None:
            raise InputError("Categories go with a mark's name. To compare one category between two fits, use given=.")
        fits = _two_fits(query, other, options, normalise, threshold)
        recipe, compared = Recipe(fits.log_ratio, other_fits=[fits.other]), "this fit to the other"
    elif isinstance(other, str):
        sides = _two_sides(query, other, case, control, normalise, threshold)
        recipe, compared = Recipe(sides.log_ratio), sides.describe(posterior.events)
    else:
        raise InputError(f"relative_risk takes a categorical mark's name or another fit, not {other!r:.80}.")

    comment = f"A ratio of {'densities' if normalise else 'intensities'}."
    rows = {"_row": xr.Variable("_row", [_LOG_RATIO, _IS_ABOVE])}
    quantity = Quantity("log", f"relative risk of {compared}", "1", rows, comment=comment, in_cells="of each intensity")
    both = query.present(recipe, quantity)
    variables = _ratios(both.isel(_row=_LOG_RATIO, drop=True))
    if not query.per_draw:
        variables |= _summaries_on_log_scale(both, f"probability that the {quantity.long_name} exceeds {threshold:g}")
    return xr.Dataset(variables, attrs={**both.attrs, "threshold": threshold})


def _ratios(logs: xr.Dataset) -> dict[str, xr.DataArray]:
    ratios = {}
    for suffix in ("", "_lower", "_upper"):
        if f"log{suffix}" in logs:
            log = logs[f"log{suffix}"]
            long_name = log.long_name.replace("posterior mean", "posterior geometric mean")
            ratios[f"relative_risk{suffix}"] = log.copy(data=np.exp(log.data)).assign_attrs(long_name=long_name)
    return ratios


def _summaries_on_log_scale(both: xr.Dataset, name_of_chance: str) -> dict[str, xr.DataArray]:
    variables = {}
    for suffix in ("", "_sd"):
        if f"log{suffix}" in both:
            log = both[f"log{suffix}"].isel(_row=_LOG_RATIO, drop=True)
            variables[f"log_relative_risk{suffix}"] = log.assign_attrs(long_name=f"log {log.long_name}")
    chance = both["log"].isel(_row=_IS_ABOVE, drop=True)
    return variables | {"exceedance_probability": chance.assign_attrs(long_name=name_of_chance)}


class _LogRatio(Field):
    """The log ratio, and 1 where it exceeds the threshold. Each side is the sum of its field's rows."""

    rows = 2

    def __init__(self, above: Field, below: Field, partners: np.ndarray, shift: np.ndarray, threshold: float) -> None:
        """For each draw above, `partners` has its pair among those below, and `shift` is added to its log."""
        self._sides = above, below
        self._partners = partners
        self._shift = (shift + np.log(above.scale / below.scale)).astype(np.float32)[:, None]
        self._log_threshold = np.log(threshold)
        self.draws = above.draws

    def evaluator(self, rows: slice) -> Evaluator:
        sides = [side.evaluator(slice(0, side.rows)) for side in self._sides]

        def evaluate(patch: Patch) -> np.ndarray:
            log_above, log_below = (np.log(np.maximum(side(patch).sum(axis=1), _TINY)) for side in sides)
            log_ratio = np.clip(log_above - log_below[:, self._partners] + self._shift, -_LARGEST_LOG, _LARGEST_LOG)
            is_above = np.heaviside(log_ratio - self._log_threshold, 0)
            return np.stack([log_ratio, is_above][rows], axis=1, dtype=np.float32)

        return evaluate


@dataclass(frozen=True)
class _TwoSides:
    """Two sets of a mark's categories, as their codes."""

    mark: str
    cases: list[int]
    controls: list[int]
    normalise: bool
    threshold: float

    def describe(self, events: xr.Dataset) -> str:
        names = categories(events, self.mark)
        return " to ".join(" or ".join(names[code] for code in codes) for codes in (self.cases, self.controls))

    def log_ratio(self, posterior: Posterior, request: Request) -> Field:
        """Two categories' intensities are in the ratio of their probabilities."""
        sides = [[MarkFunctional("density", code) for code in codes] for codes in (self.cases, self.controls)]
        source = mark_source(posterior, replace(request, target=self.mark))
        shift = np.zeros(posterior.count)
        if self.normalise:
            pooled = mark_source(posterior, Request(given=request.given, target=self.mark))
            of_cases, of_controls = (pooled_draws(pooled.field(side)).sum(axis=1) for side in sides)
            shift = np.log(np.maximum(of_controls, _TINY)) - np.log(np.maximum(of_cases, _TINY))
        above, below = (source.field(side) for side in sides)
        return _LogRatio(above, below, np.arange(posterior.count), shift, self.threshold)


def _two_sides(query: Query, mark: str, case: Any, control: Any, normalise: bool, threshold: float) -> _TwoSides:
    events = query.posterior.events
    if mark_kind(events, mark) != "categorical":
        raise InputError(f"{mark!r} is numeric, and relative risk compares categories. Choose a categorical mark.")
    names = categories(events, mark)
    if case is None or mark in query.given:
        raise InputError(
            f"Name the categories to compare after the mark, not in given: relative_risk({mark!r}, {names[0]!r})."
        )
    cases = _codes(events, mark, case)
    controls = sorted(set(range(len(names))) - set(cases)) if control is None else _codes(events, mark, control)
    if not cases or not controls or set(cases) & set(controls):
        raise InputError(
            f"Each side needs categories of its own, from {names!r:.200}; not {case!r} against {control!r}."
        )
    return _TwoSides(mark, cases, controls, normalise, threshold)


def _codes(events: xr.Dataset, mark: str, wanted: ArrayLike | None) -> list[int]:
    listed = wanted if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
    return sorted({category_code(events, mark, each) for each in listed})


@dataclass(frozen=True)
class _TwoFits:
    other: Posterior
    given_for_other: Mapping[str, Condition]  # its categories may have other codes
    normalise: bool
    threshold: float

    def log_ratio(self, posterior: Posterior, request: Request) -> Field:
        other, other_request = self.other, replace(request, given=self.given_for_other)
        # The fits are independent, so any pairing of draws will do. Shuffling undoes what a shared seed puts in common.
        partners = np.random.default_rng(0).permutation(np.arange(posterior.count) * other.count // posterior.count)
        shift = np.zeros(posterior.count)
        if self.normalise:
            shift = _log_total(other, other_request)[partners] - _log_total(posterior, request)
        above, below = intensity_of(posterior, request), intensity_of(other, other_request)
        return _LogRatio(above, below, partners, shift, self.threshold)


def _log_total(posterior: Posterior, request: Request) -> np.ndarray:
    return np.log(np.maximum(posterior.total * share_of(posterior, Request(given=request.given)), 1e-300))


def _two_fits(query: Query, fit: xr.Dataset, options: Options, normalise: bool, threshold: float) -> _TwoFits:
    other = Posterior(fit, query.posterior.recorded)
    if other.survey and other.recorded:
        raise InputError("A survey's records lie only on its plots or strips. Leave out recorded=True.")
    if any(each.effects and each.effects.background for each in (query.posterior, other)):
        raise InputError("A fit with a background is already relative to it. Divide the two fits' maps instead.")
    _require_same_ground(query.posterior.domain, other.domain, query)
    other = _under_scenario(other, options.get("covariates"))
    return _TwoFits(other, read_given(other, options.get("given"), query.at), normalise, threshold)


def _under_scenario(other: Posterior, covariates: RasterSource | None) -> Posterior:
    """A scenario holds for both fits. The other takes those of its covariates that it was fitted with."""
    if covariates is None or other.effects is None:
        return other
    fitted = {layer.name for layer in other.effects.covariates}
    shared = {name: raster for name, raster in covariate_rasters(covariates).items() if name in fitted}
    return Posterior(other.fit, other.recorded, shared) if shared else other


def _require_same_ground(own: Domain, other: Domain, query: Query) -> None:
    """Periods may differ, as between two years, if time is integrated out. Windows never may."""
    if own.space or other.space:
        if not (own.space and other.space):
            raise InputError("Only one of the fits has x and y. Fit both in space, or both in time alone.")
        if own.space.plane != other.space.plane and (own.crs != other.crs or own.units != other.units):
            raise InputError(
                f"The fits differ in CRS or units: {own!r} and {other!r}. Read both sets of events with the same crs= "
                "and units=, and fit again."
            )
        if own.space.plane.seam != other.space.plane.seam and own.user_window.equals(other.user_window):
            raise InputError(
                "The fits cut the globe at different meridians, each where its own events are fewest. Give the second "
                "set of events the first's window and seam, with mpxr.as_events(events, window=fit), and fit again."
            )
        if own.space.plane != other.space.plane or (own.window ^ other.window).area > 1e-9 * own.area:
            raise InputError(
                f"The fits have different windows, with bounds {own.user_window.bounds} and "
                f"{other.user_window.bounds}. Cut both to the ground they share, with "
                "mpxr.as_events(events, window=..., outside='drop'), and fit again."
            )
    if ("time" in query.at or "time" in query.given) and own.clock != other.clock:
        raise InputError(
            "The fits have different periods, so they cannot be compared time by time. Give both the same period=, "
            "or compare them in space alone."
        )
