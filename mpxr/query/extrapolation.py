"""Mark where an intensity is extrapolation: effort is 0, or a curve's covariate is beyond its fitted range."""

import numpy as np
import xarray as xr

from mpxr.evaluate.fields import Field, Formula
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.options import Options
from mpxr.evaluate.patches import Evaluator, Patch
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.results import Query
from mpxr.evaluate.sources import mean_over_cells
from mpxr.model.effects.bases import Curve
from mpxr.model.effects.surfaces import Effects
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior


def unsurveyed_share(posterior: Posterior) -> float:
    effects = posterior.effects
    return 0.0 if effects is None or effects.effort is None or posterior.recorded else effects.unsurveyed_share()


def with_extrapolation_flag(result: xr.Dataset, query: Query, options: Options) -> xr.Dataset:
    """The result as it is, unless the fit has curves or unsurveyed ground along these axes."""
    posterior = query.posterior
    causes = []
    if _lacks_effort(posterior, query.at):
        causes.append("effort is 0")
    if _curves_along(posterior, query.at):
        causes.append("a covariate is beyond its fitted range")
    if not causes:
        return result
    flags = Query(posterior, {**options, "interval": None, "per_draw": False})
    flag = flags.present(Recipe(_flag), Quantity("extrapolated", "", "1"))["extrapolated"].variable
    flag.attrs["long_name"] = f"1 where {' or '.join(causes)}, so that the intensity is extrapolation"
    flag.attrs.pop("cell_methods", None)
    return result.assign(extrapolated=flag)


def _lacks_effort(posterior: Posterior, at: tuple[str, ...]) -> bool:
    effort = posterior.effects.effort if posterior.effects else None
    return effort is not None and set(effort.edges) <= set(at) and unsurveyed_share(posterior) > 0


def _curves_along(posterior: Posterior, at: tuple[str, ...]) -> list[Curve]:
    effects = posterior.effects
    return [curve for curve in effects.curves if effects.axes_of(curve.covariate) <= set(at)] if effects else []


def _flag(posterior: Posterior, request: Request) -> Field:
    """A cell is flagged if none of it was surveyed, or if any of it is beyond a curve's range."""
    assert posterior.effects is not None
    surveyed = _IsSurveyed(posterior.effects, _lacks_effort(posterior, request.at))
    beyond = _IsBeyond(posterior.effects, _curves_along(posterior, request.at))
    return Formula(_is_extrapolated, mean_over_cells(surveyed, request), mean_over_cells(beyond, request))


def _is_extrapolated(surveyed: np.ndarray, beyond: np.ndarray) -> np.ndarray:
    return (surveyed == 0) | (beyond > 0)


class _IsSurveyed(Field):
    draws = 1

    def __init__(self, effects: Effects, lacks_effort: bool) -> None:
        self._effects = effects
        self._effort = effects.effort if lacks_effort else None

    def evaluator(self, rows: slice) -> Evaluator:
        if self._effort is None:
            return lambda patch: np.ones(patch.shape, np.float32)[:, None, None]
        effort_at = self._effects.lookup(self._effort)
        return lambda patch: (effort_at(patch) > 0).astype(np.float32)[:, None, None]


class _IsBeyond(Field):
    draws = 1

    def __init__(self, effects: Effects, curves: list[Curve]) -> None:
        self._effects = effects
        self._curves = curves

    def evaluator(self, rows: slice) -> Evaluator:
        lookups = [(curve, self._effects.values_at(curve)) for curve in self._curves]

        def evaluate(patch: Patch) -> np.ndarray:
            is_beyond = np.zeros(patch.shape, bool)
            for curve, look_up in lookups:
                is_beyond |= curve.is_beyond(look_up(patch))
            return is_beyond.astype(np.float32)[:, None, None]

        return evaluate
