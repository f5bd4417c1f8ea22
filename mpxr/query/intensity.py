"""The intensity: expected events per unit of area, time or both."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpxr.evaluate.fields import Field
from mpxr.evaluate.mixture import Evaluator
from mpxr.evaluate.regressed import intensity_of
from mpxr.evaluate.results import Quantity, Query
from mpxr.model.terms import Exactly
from mpxr.posterior.layout import Posterior


def intensity_field(query: Query) -> Field:
    return intensity_of(query.posterior, query.request)


def intensity(posterior: Posterior, options: Mapping[str, Any]) -> xr.Dataset:
    query = Query(posterior, options)
    per = [
        name
        for name, each in query.given.items()
        if isinstance(each, Exactly) and not posterior.model.is_discrete(name)
    ]
    notes = [f"A joint intensity: also per unit of {' and '.join(per)}."] if per else []
    effort = posterior.effects.effort if posterior.effects else None
    name = (
        "intensity" if effort is None else "intensity of records" if posterior.recorded else "intensity at unit effort"
    )
    unsurveyed = 0.0 if effort is None or posterior.recorded else posterior.effects.unsurveyed_share()  # type: ignore[union-attr]
    if unsurveyed:
        notes.append(f"Effort is 0 over {min(100 * unsurveyed, 99):.2g}% of the window, where this is extrapolation.")
    result = query.present(
        intensity_field(query),
        Quantity("intensity", name, posterior.domain.rate_units(query.at), comment=" ".join(notes)),
    )
    if effort and unsurveyed and set(effort.edges) <= set(query.at):
        flags = Query(posterior, {**options, "interval": None, "per_draw": False})
        flag = flags.present(_NoEffort(posterior), Quantity("extrapolated", "", "1"))["extrapolated"]
        result["extrapolated"] = flag.variable.copy()
        result["extrapolated"].attrs["long_name"] = "1 where effort is 0, so that the intensity is extrapolation"
    return result


class _NoEffort(Field):
    draws = 1

    def __init__(self, posterior: Posterior) -> None:
        self._effects: Any = posterior.effects

    def evaluator(self, rows: slice) -> Evaluator:
        look_up = self._effects.lookup(self._effects.effort)
        return lambda patch: (~(look_up(patch) > 0)).astype(np.float32)[:, None, None]
