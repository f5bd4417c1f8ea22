"""The benchmark of Elith et al. (2020): fit presence-only records, and judge by AUC on independent surveys.

The folder holds three tables for each region, exported from R's `disdat`:

    REGION_records.csv.gz      species, group, x, y and the covariates
    REGION_background.csv.gz   x, y and the covariates, at random places
    REGION_test.csv.gz         x, y, the covariates, and 0 or 1 for each species; blank where it was not sought

The target-group background is the records of all the species of one group. If elapid is installed, its MaxEnt is run
beside mpxr with its defaults.
"""

import argparse
import importlib.util
import time
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import stats

import mpxr

CRS = {"AWT": 28355, "CAN": 4008, "NSW": 4326, "NZ": 27200, "SA": 4326, "SWI": None}
CATEGORICAL = {"age", "toxicats", "ontveg", "vegsys", "calc"}


@dataclass
class Region:
    name: str
    records: pd.DataFrame
    random_places: pd.DataFrame
    test: pd.DataFrame
    covariates: list[str]

    @classmethod
    def read(cls, folder, name):
        tables = [pd.read_csv(folder / f"{name}_{part}.csv.gz") for part in ("records", "background", "test")]
        covariates = [column for column in tables[1] if column not in ("x", "y")]
        for column in CATEGORICAL.intersection(covariates):
            # A map's legend is known beforehand, even where no record falls in some of its classes.
            legend = sorted(set().union(*(table[column] for table in tables)))
            for table in tables:
                table[column] = pd.Categorical(table[column], legend)
        return cls(name, *tables, covariates)

    def background(self, records, kind):
        if kind == "random":
            return self.random_places
        return self.records[self.records["group"] == records["group"].iloc[0]]


def auc(scores, is_present):
    """The chance that a presence scores above an absence."""
    return (
        stats.mannwhitneyu(scores[is_present], scores[~is_present]).statistic / is_present.sum() / (~is_present).sum()
    )


def with_mpxr(region, records, background, sites, **arguments):
    """The predictions, the seconds that the fit took, and whether it converged."""
    # The window only bounds where the fit will predict. Nothing else about the sites is used.
    x, y = (pd.concat([records[axis], background[axis], sites[axis]]) for axis in "xy")
    window = (x.min(), y.min(), x.max(), y.max())
    crs = CRS.get(region.name)
    events = mpxr.as_events(records, x="x", y="y", covariates=region.covariates, crs=crs, window=window)
    started = time.perf_counter()
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit = events.mpp.fit(background=background, seed=0, progress=False, **arguments)
    seconds = time.perf_counter() - started
    places = {axis: xr.DataArray(sites[axis].to_numpy(), dims="site") for axis in "xy"}
    predicted = fit.mpp.intensity(**places, covariates=sites[region.covariates], interval=None)["intensity"].values
    return predicted, seconds, not any(issubclass(each.category, mpxr.ConvergenceWarning) for each in caught)


def with_elapid(region, records, background, sites):
    import elapid

    table = pd.concat([records, background])[region.covariates]
    is_record = np.arange(len(table)) < len(records)
    started = time.perf_counter()
    model = elapid.MaxentModel()
    model.fit(table, is_record.astype(int))
    seconds = time.perf_counter() - started
    return np.ravel(model.predict(sites[region.covariates])), seconds, True


def run_region(region, kind, methods, every):
    for species, records in list(region.records.groupby("species"))[::every]:
        sites = region.test[region.test[species].notna()]
        background = region.background(records, kind)
        for method, predict in methods.items():
            predicted, seconds, has_converged = predict(region, records, background, sites)
            score = auc(predicted, sites[species].to_numpy() == 1)
            names = {"region": region.name, "species": species, "records": len(records), "method": method}
            yield names | {"auc": score, "seconds": seconds, "converged": has_converged}


def summary(table):
    by_region = table.pivot_table("auc", "method", "region")
    overall = table.groupby("method").agg(
        all=("auc", "mean"), median_seconds=("seconds", "median"), converged=("converged", "mean")
    )
    text = by_region.join(overall).to_string(float_format="{:.3f}".format)
    scores = table.pivot(index="species", columns="method", values="auc")
    if {"mpxr", "elapid"} <= set(scores):
        lead = scores["mpxr"] - scores["elapid"]
        text += f"\nLead over elapid: {lead.mean():.4f}, with a standard error of {lead.sem():.4f}"
    return text


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path)
    parser.add_argument("regions", nargs="*", help="by default, all that the folder holds")
    parser.add_argument("--background", choices=["target-group", "random"], default="target-group")
    parser.add_argument("--effects", choices=["smooth", "linear"], default="smooth")
    parser.add_argument("--only", choices=["mpxr", "elapid"])
    parser.add_argument("--every", type=int, default=1, help="take only every so-manyth species")
    parser.add_argument("--keep", type=Path, help="a CSV file for each species' result")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")

    methods = {"mpxr": lambda *data: with_mpxr(*data, effects=arguments.effects)}
    if importlib.util.find_spec("elapid"):
        methods["elapid"] = with_elapid
    if arguments.only:
        methods = {arguments.only: methods.get(arguments.only, with_elapid)}
    names = arguments.regions or sorted(path.name.split("_")[0] for path in arguments.folder.glob("*_records.csv.gz"))
    if not names:
        parser.error(f"{arguments.folder} holds no REGION_records.csv.gz")
    rows = []
    for name in names:
        rows += run_region(Region.read(arguments.folder, name), arguments.background, methods, arguments.every)
        if arguments.keep:
            pd.DataFrame(rows).to_csv(arguments.keep, index=False)
    print(summary(pd.DataFrame(rows)))


if __name__ == "__main__":
    main()
