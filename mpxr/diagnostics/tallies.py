"""Log scores added up over events, with standard errors."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from mpxr._errors import warn

_TEXTS = {
    "score": "log score of the location and marks",
    "location_score": "log score of the location, over a uniform map",
    "mark_score": "log density or probability of the mark, given the location",
}


@dataclass(frozen=True)
class Tally:
    """Scores on `event`, and their totals and counts on `unit`: the events or blocks taken as independent."""

    values: xr.DataArray
    totals: xr.DataArray
    counts: xr.DataArray

    @classmethod
    def of(cls, values: xr.DataArray) -> "Tally":
        return cls(values, values.fillna(0).rename(event="unit"), values.notnull().rename(event="unit"))

    def in_blocks(self, block: np.ndarray, blocks: int) -> "Tally":
        def gathered(values: np.ndarray) -> np.ndarray:
            sums = [np.bincount(block, row, blocks) for row in values.reshape(-1, len(block))]
            return np.reshape(sums, (*values.shape[:-1], blocks))

        totals, counts = (
            xr.apply_ufunc(
                gathered, each, input_core_dims=[["unit"]], output_core_dims=[["unit"]], exclude_dims={"unit"}
            )
            for each in (self.totals, self.counts)
        )
        return Tally(self.values, totals, counts)

    def less(self, penalties: xr.DataArray) -> "Tally":
        """With a penalty for each unit. The events share them evenly, since a block may have none of its own."""
        return Tally(
            self.values - penalties.sum("unit") / self.values.sizes["event"], self.totals - penalties, self.counts
        )

    def estimate(self, totals: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray]:
        """The mean per event, and its standard error as a ratio of sums over units: NaN with only one unit."""
        count, units = self.counts.sum("unit"), ((self.counts > 0) | (totals != 0)).sum("unit")
        mean = totals.sum("unit", skipna=False) / count
        squares = ((totals - mean * self.counts) ** 2).sum("unit", skipna=False)
        return mean, (squares * units / (units - 1).where(units > 1)) ** 0.5 / count


def stack_marks(marks: dict[str, np.ndarray], count: int) -> xr.DataArray:
    values = np.reshape(list(marks.values()), (len(marks), count))
    return xr.DataArray(values, {"mark": np.array(list(marks), str)}, ("mark", "event"))


def summarise_scores(location: Tally, marks: Tally) -> xr.Dataset:
    """Scores along a dimension `model` also get their paired differences."""
    both = Tally(
        location.values + marks.values.sum("mark"), location.totals + marks.totals.sum("mark"), location.counts
    )
    if impossible := int(np.isneginf(both.values).sum()):
        warn(
            f"{impossible} held-out event(s) had no chance under the fit, so the score is -inf. The event_ scores show "
            "which. For locations, floor=0.001 bounds the loss; for marks, choose a kernel that reaches those values."
        )
    tallies = {"score": both, "location_score": location} | ({"mark_score": marks} if marks.values.size else {})
    variables = {}
    for name, tally in tallies.items():
        totals = {name: (tally.totals, _TEXTS[name])}
        if "model" in tally.totals.dims:
            differences = tally.totals - tally.totals.rename(model="baseline")
            totals[f"{name}_difference"] = differences, f"{name} of the model minus that of the baseline"
        for key, (values, text) in totals.items():
            mean, error = (
                each.transpose("model", "baseline", ..., missing_dims="ignore") for each in tally.estimate(values)
            )
            variables[key] = mean.assign_attrs(long_name=f"{text}, in nats per event")
            variables[f"{key}_se"] = error.assign_attrs(long_name=f"standard error of {key}")
        variables[f"event_{name}"] = tally.values.assign_attrs(long_name=f"{_TEXTS[name]}, in nats")
    return xr.Dataset(variables)
