"""Log scores added up over events, with standard errors.

Of m independent units, each an event or a block, let unit j have n_j events whose scores add up to t_j. Then

    mean = sum t_j / sum n_j        standard error = sqrt(m / (m - 1) sum (t_j - mean n_j)^2) / sum n_j
"""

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
        count = self.counts.sum("unit")
        units = ((self.counts > 0) | (totals != 0)).sum("unit")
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
    impossible = int(np.isneginf(both.values).sum())
    if impossible:
        warn(
            f"{impossible} held-out event(s) had no chance under the fit, so the score is -inf. The event_ scores show "
            "which. For locations, floor=0.001 bounds the loss; for marks, choose a kernel that reaches those values."
        )
    variables = _variables("score", both) | _variables("location_score", location)
    if marks.values.size:
        variables |= _variables("mark_score", marks)
    return xr.Dataset(variables)


def _variables(name: str, tally: Tally) -> dict[str, xr.DataArray]:
    variables = _with_error(name, _TEXTS[name], tally, tally.totals)
    if "model" in tally.totals.dims:
        differences = tally.totals - tally.totals.rename(model="baseline")
        text = f"{name} of the model minus that of the baseline"
        variables |= _with_error(f"{name}_difference", text, tally, differences)
    return variables | {f"event_{name}": tally.values.assign_attrs(long_name=f"{_TEXTS[name]}, in nats")}


def _with_error(name: str, text: str, tally: Tally, totals: xr.DataArray) -> dict[str, xr.DataArray]:
    mean, error = (each.transpose("model", "baseline", ..., missing_dims="ignore") for each in tally.estimate(totals))
    return {
        name: mean.assign_attrs(long_name=f"{text}, in nats per event"),
        f"{name}_se": error.assign_attrs(long_name=f"standard error of {name}"),
    }
