"""The expected total of a mark, or of a function of it, over regions and periods: the paper's timber volume.

By Campbell's theorem, for a function f of the mark and a zone B, in each draw:

    total = Λ * sum over atoms of w * (the mass of k in B) * E[f(mark) under k]

Λ is the expected number of events, and w and k are an atom's weight and kernel. It is on (draw, zone).
"""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.evaluate.blocks import pooled_draws
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.mark_functionals import EVERY_VALUE, MarkFunctional, observed_values
from mpxr.evaluate.mixture import total_share
from mpxr.evaluate.options import SummaryOptions
from mpxr.evaluate.regressed import share_of
from mpxr.evaluate.sources import mark_source
from mpxr.evaluate.zonal import present_zones, refuse_exact_values, zonal_draws, zonal_query
from mpxr.evaluate.zones import Periods, Regions, Zones
from mpxr.events import categories, mark_kind
from mpxr.model.distributions.marks import MarkDistribution
from mpxr.model.terms import Request, Within
from mpxr.posterior.layout import Posterior
from mpxr.query.mark_ranges import below_ceiling, own_range

Function = Callable[[np.ndarray], ArrayLike]
_Checked = Callable[[np.ndarray], np.ndarray]  # gives one finite number for each mark


def mark_total(
    posterior: Posterior,
    mark: str,
    function: Function | None,
    region: Regions,
    period: Periods,
    options: SummaryOptions,
) -> xr.Dataset:
    query = zonal_query(posterior, options)
    weigh = _read_function(posterior, mark, function)
    given_spans = own_range(query, mark) or EVERY_VALUE
    refuse_exact_values(query)
    spans, note = below_ceiling(query, mark, given_spans)
    base = Request(given={**query.given, mark: Within(spans)}, target=mark)
    zones = Zones(posterior.domain, region, period, base, ("mark_total",))

    if weigh is None:
        functionals = [MarkFunctional("moment", 1, *span) for span in spans]
    else:
        functionals = [MarkFunctional("expect", 0, *span, weigh) for span in spans]
    totals = zonal_draws(posterior, zones.requests, functools.partial(_per_event, functionals))

    title = f"expected total of {'a function of ' if function else ''}{mark}"
    units = None if function else posterior.events[mark].attrs.get("units")
    return present_zones(query, zones, totals, Quantity("mark_total", title, units, comment=note))


def _read_function(posterior: Posterior, mark: str, function: Function | None) -> _Checked | None:
    """As a function of the model's own values, tried at once so that a mistake does not wait for compute()."""
    is_categorical = mark_kind(posterior.events, mark) == "categorical"
    if function is None and not is_categorical:
        return None
    if function is None:
        raise InputError(
            f"{mark!r} is categorical, so it has no total. Give a function from its categories to numbers, or use "
            f"count(given={{{mark!r}: ...}})."
        )
    if not callable(function):
        raise InputError(f"function must be callable on an array of marks, such as lambda d: d**2, not {function!r}.")
    if is_categorical:
        return functools.partial(_looked_up, _checked(function, mark, np.array(categories(posterior.events, mark))))
    checked = functools.partial(_checked, function, mark)
    checked(observed_values(posterior, mark)[:100])
    return checked


def _looked_up(table: np.ndarray, codes: np.ndarray) -> np.ndarray:
    return table.take(codes.astype(int), mode="clip")


def _checked(function: Function, mark: str, values: np.ndarray) -> np.ndarray:
    flat = values.ravel()
    with np.errstate(all="ignore"):
        answers = np.asarray(function(flat if flat.dtype.kind == "U" else flat.astype(float)), float)
    if answers.shape != flat.shape:
        raise InputError(f"function gave shape {answers.shape} for {flat.size} marks. Return one number for each.")
    bad = np.flatnonzero(~np.isfinite(answers))
    if bad.size:
        raise InputError(
            f"function gives {answers[bad[0]]} at {mark}={flat[bad[0]]}, a value that the model allows. Define it "
            f"there, or keep to a range with given={{{mark!r}: slice(low, high)}}."
        )
    return answers.reshape(values.shape)


def _per_event(functionals: list[MarkFunctional], posterior: Posterior, request: Request) -> np.ndarray:
    """Each draw's total over the zone, for each event expected in the whole window."""
    if not any(posterior.model.is_regressed(name) for name in request.given):
        return total_share(posterior, request, functools.partial(_in_atoms, functionals))
    others = replace(request, given={name: each for name, each in request.given.items() if name != request.target})
    source = mark_source(posterior, others)
    share = share_of(posterior, replace(others, target=None))

    def average(asked: list[MarkFunctional]) -> np.ndarray:
        return pooled_draws(source.field(asked)).sum(axis=1)

    mean = average(functionals)
    if functionals[0].what == "moment":
        mean = source.standard.scale * mean
        if source.standard.centre:
            mean += source.standard.centre * average([replace(each, what="mass") for each in functionals])
    return np.where(share > 0, share * mean, 0.0)


def _in_atoms(functionals: list[MarkFunctional], distribution: MarkDistribution) -> np.ndarray:
    if functionals[0].what == "moment":
        return np.sum([distribution.moment(1, 0.0, each.low, each.high) for each in functionals], axis=0)
    return np.sum([distribution.expect(each.function, each.low, each.high) for each in functionals], axis=0)
