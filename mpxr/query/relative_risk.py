"""Relative risk: the ratio of two intensities, of two categories in one fit or of two fits.

A ratio's posterior mean is ruled by the draws whose denominator is nearly 0, and may not exist. So the summary is
taken on the log scale, where swapping the two sides only changes the sign.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr.domain import Domain
from mpxr.evaluate.conditions import read_given
from mpxr.evaluate.fields import Field
from mpxr.evaluate.mark_fields import MarkFunctional, mark_source
from mpxr.evaluate.mixture import Evaluator, Patch
from mpxr.evaluate.regressed import intensity_of, share_of
from mpxr.evaluate.results import Quantity, Query
from mpxr.evaluate.tiling import evaluate_block
from mpxr.events import categories, category_code, mark_kind
from mpxr.model.terms import Request
from mpxr.model.validation import positive
from mpxr.posterior.layout import Posterior

_TINY = np.finfo(np.float32).tiny
_LARGEST_LOG = 80.0  # its exponential fits single precision


class _LogRatio(Field):
    """Row 0 is the log ratio, and row 1 is 1 where that exceeds the threshold. Each side sums its field's rows."""

    rows = 2

    def __init__(self, above: Field, below: Field, partners: np.ndarray, shift: np.ndarray, threshold: float) -> None:
        self._sides, self._partners, self.draws = (above, below), partners, above.draws
        self._shift = (shift + np.log(above.scale / below.scale)).astype(np.float32)[:, None]
        self._log_threshold = np.log(threshold)

    def evaluator(self, rows: slice) -> Evaluator:
        parts = [side.evaluator(slice(0, side.rows)) for side in self._sides]

        def evaluate(patch: Patch) -> np.ndarray:
            above, below = (np.log(np.maximum(part(patch).sum(axis=1), _TINY)) for part in parts)
            ratio = np.clip(above - below[:, self._partners] + self._shift, -_LARGEST_LOG, _LARGEST_LOG)
            return np.stack([ratio, np.heaviside(ratio - self._log_threshold, 0)][rows], axis=1, dtype=np.float32)

        return evaluate


def relative_risk(
    posterior: Posterior,
    other: Any,
    case: Any,
    control: Any,
    normalise: bool,
    threshold: float,
    options: Mapping[str, Any],
) -> xr.Dataset:
    query, threshold = Query(posterior, options), positive(threshold, "threshold")
    if isinstance(other, xr.Dataset):
        if case is not None or control is not None:
            raise InputError("Categories go with a mark's name. To compare one category between two fits, use given=.")
        field, text = (
            _between_fits(query, Posterior(other, posterior.recorded), options, normalise, threshold),
            "this fit to the other",
        )
    elif isinstance(other, str):
        field, text = _between_categories(query, other, case, control, normalise, threshold)
    else:
        raise InputError(f"relative_risk takes a categorical mark's name or another fit, not {other!r:.80}.")
    kind = "densities" if normalise else "intensities"
    rows = {"_row": xr.Variable("_row", [0, 1])}
    both = query.present(field, Quantity("log", f"relative risk of {text}", "1", rows, comment=f"A ratio of {kind}."))
    logs, risk = both.isel(_row=0, drop=True), f"relative risk of {text}"

    def labelled(like: xr.DataArray, values: Any, long_name: str) -> xr.DataArray:
        return like.copy(data=values).assign_attrs(long_name=long_name)

    variables = {
        f"relative_risk{suffix}": labelled(each, np.exp(each.data), each.long_name.replace("mean", "geometric mean"))
        for suffix in ("", "_lower", "_upper")
        if (each := logs.get(f"log{suffix}")) is not None
    }
    if not query.per_draw:
        for suffix in ("", "_sd"):
            if (each := logs.get(f"log{suffix}")) is not None:
                variables[f"log_relative_risk{suffix}"] = labelled(each, each.data, f"log {each.long_name}")
        chance = both["log"].isel(_row=1, drop=True)
        variables["exceedance_probability"] = labelled(
            chance, chance.data, f"probability that the {risk} exceeds {threshold:g}"
        )
    return xr.Dataset(variables, attrs={**both.attrs, "threshold": threshold})


def _between_categories(
    query: Query, mark: str, case: Any, control: Any, normalise: bool, threshold: float
) -> tuple[Field, str]:
    posterior, events = query.posterior, query.posterior.events
    if mark_kind(events, mark) != "categorical":
        raise InputError(f"{mark!r} is numeric, and relative risk compares categories. Choose a categorical mark.")
    names = categories(events, mark)
    if case is None or mark in query.given:
        raise InputError(
            f"Name the categories to compare after the mark, not in given: relative_risk({mark!r}, {names[0]!r})."
        )
    above = _codes(events, mark, case)
    below = sorted(set(range(len(names))) - set(above)) if control is None else _codes(events, mark, control)
    if not above or not below or set(above) & set(below):
        raise InputError(
            f"Each side needs categories of its own, from {names!r:.200}; not {case!r} against {control!r}."
        )
    shift, sides = np.zeros(posterior.count), []
    source = mark_source(posterior, replace(query.request, target=mark))
    for sign, codes in ((-1, above), (1, below)):
        asks = [MarkFunctional("density", code) for code in codes]
        sides.append(source.field(asks))
        if normalise:
            pooled = mark_source(posterior, Request((), query.given, target=mark)).field(asks)
            shares = evaluate_block(pooled, slice(0, len(asks)), {}, np.ones((), bool), None, True, np.float64)
            shift += sign * np.log(np.maximum(shares.sum(axis=1), _TINY))
    text = " to ".join(" or ".join(names[code] for code in codes) for codes in (above, below))
    return _LogRatio(sides[0], sides[1], np.arange(posterior.count), shift, threshold), text


def _codes(events: xr.Dataset, mark: str, wanted: Any) -> list[int]:
    listed = wanted if isinstance(wanted, list | tuple | set | np.ndarray) else [wanted]
    return sorted({category_code(events, mark, each) for each in listed})


def _between_fits(
    query: Query, other: Posterior, options: Mapping[str, Any], normalise: bool, threshold: float
) -> Field:
    own = query.posterior
    _require_same_ground(own.domain, other.domain, query)
    givens = query.given, read_given(other, options.get("given"), query.at)
    # The fits are independent, so any pairing of draws will do. Shuffling undoes what a shared seed puts in common.
    partners = np.random.default_rng(0).permutation(np.arange(own.count) * other.count // own.count)
    shift = np.zeros(own.count)
    if normalise:
        first, second = (
            np.log(np.maximum(fit.total * share_of(fit, Request(given=given)), 1e-300))
            for fit, given in zip((own, other), givens, strict=True)
        )
        shift = second[partners] - first
    above, below = (
        intensity_of(fit, replace(query.request, given=given)) for fit, given in zip((own, other), givens, strict=True)
    )
    return _LogRatio(above, below, partners, shift, threshold)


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
