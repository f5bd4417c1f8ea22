"""The posterior probability that the intensity is above a threshold."""

import functools

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr.evaluate.fields import Field
from mpxr.evaluate.labels import Quantity
from mpxr.evaluate.options import Options
from mpxr.evaluate.patches import Evaluator
from mpxr.evaluate.recipes import Recipe
from mpxr.evaluate.results import Query
from mpxr.model.terms import Request
from mpxr.posterior.layout import Posterior
from mpxr.query.arguments import labels_along, read_values
from mpxr.query.intensity import rate_of


def exceedance(posterior: Posterior, threshold: ArrayLike, weight: str | None, options: Options) -> xr.Dataset:
    if options.get("interval") is not None:
        raise InputError("An exceedance probability already sums up the posterior, so it takes no interval.")
    query = Query(posterior, {**options, "interval": None})
    thresholds = read_values(threshold, "threshold")
    rate = rate_of(query, weight)
    if thresholds.min() <= 0:
        raise InputError(f"threshold={threshold!r} is an intensity, in {rate.units}, so it must be above 0.")

    recipe = Recipe(functools.partial(_IsAbove, rate.recipe, thresholds.ravel()), needs_marks=weight is not None)
    title = f"probability that the {rate.name} exceeds the threshold"
    rows = labels_along("threshold", thresholds, rate.name, rate.units)
    quantity = Quantity("exceedance", title, "1", rows, comment=rate.note, in_cells="of the intensity that is tested")
    result = query.present(recipe, quantity)
    result["exceedance"].attrs["long_name"] = (
        f"whether the {rate.name} exceeds the threshold" if query.per_draw else title
    )
    return result


class _IsAbove(Field):
    """1 in the draws that exceed each row's threshold, so that its mean is the probability."""

    def __init__(self, rate: Recipe, thresholds: np.ndarray, posterior: Posterior, request: Request) -> None:
        self._rate = rate.build(posterior, request)
        self._thresholds = thresholds / self._rate.scale
        self.draws, self.rows = self._rate.draws, len(thresholds)

    def evaluator(self, rows: slice) -> Evaluator:
        evaluate = self._rate.evaluator(slice(0, 1))
        thresholds = self._thresholds[rows, None, None]
        return lambda patch: (evaluate(patch) > thresholds).astype(np.float32)
