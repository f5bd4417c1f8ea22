"""Held-out scores of the default fit beside its peers', on seven patterns from spatstat.data.

Needs Debian's r-cran-spatstat and r-cran-mgcv.

python -m benchmarks.accuracy [NAME ...]
"""

import argparse
import subprocess
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from scipy import stats

import mpxr
from benchmarks.common import timed
from benchmarks.cox import CoxFit
from mpxr.diagnostics import convergence
from mpxr.domain import Domain
from mpxr.posterior.layout import Posterior

MARKS = {
    "longleaf": ["dbh"],
    "gorillas": ["group", "season"],
    "bei": [],
    "lansing": ["species"],
    "urkiola": ["species"],
    "chorley": ["disease"],
    "clmfires": ["cause", "burnt_area"],
}
COVARIATES = {"bei": ["elev", "grad"], "gorillas": ["elevation", "slopeangle", "waterdist"]}
PEERS = ["default", "bw.ppl", "adaptive", "mgcv", "Cox"]
FOLDS = 5
# The default model, but a run shorter than the default one, since the scores take seventy-five fits.
RUN = {"warmup": 1000, "thin": 15}


def run_r(script, *arguments):
    command = ["Rscript", Path(__file__).with_name(script), *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def folds_of(folder, name):
    return np.random.default_rng(0).permutation(len(pd.read_csv(folder / f"{name}.csv"))) % FOLDS


def events_of(folder, name, marks, **more):
    window = shapely.Polygon(pd.read_csv(folder / f"{name}_window.csv").to_numpy())
    return mpxr.as_events(pd.read_csv(folder / f"{name}.csv"), x="x", y="y", marks=marks, window=window, **more)


def score(density, area):
    return np.log(0.999 * density * area + 0.001)


def cox_scores(events, fold):
    points, window = np.c_[events.x, events.y], Domain.from_dataset(events).window
    scores, rng = np.zeros(len(fold)), np.random.default_rng(0)
    for k in range(FOLDS):
        densities = CoxFit(points[fold != k], window).densities(points[fold == k], 400, rng)
        scores[fold == k] = score(densities.mean(axis=1), window.area)
    return scores


def held_out_scores(events, fold, **arguments):
    """Each event's location score, and the gain of a `species` mark over its overall proportions."""
    locations, species = np.zeros(len(fold)), []
    for k in range(FOLDS):
        training, held_out = events.isel(event=fold != k), events.isel(event=fold == k)
        fit = training.mpp.fit(seed=k, **RUN, **arguments)
        at = {axis: xr.DataArray(held_out[axis].values, dims="point") for axis in "xy"}
        density = (fit.mpp.intensity(per_draw=True, **at).intensity / fit.total_intensity).mean(["chain", "draw"])
        locations[fold == k] = score(density.values, Posterior(fit).domain.area)
        if "species" in events:
            truth = held_out.species.values
            chance = fit.mpp.mark_probability("species", **at).probability.sel(
                species=xr.DataArray(truth, dims="point")
            )
            species.append(
                np.log(chance.values / training.species.to_series().value_counts(normalize=True)[truth]).mean()
            )
    return locations, np.mean(species) if species else np.nan


def peer_scores(folder, name):
    scores = folder / f"{name}_peers.txt"
    if not scores.exists():
        np.savetxt(folder / f"{name}_folds.txt", folds_of(folder, name), "%d")
        scores.write_text(run_r("peers.R", folder, name))
    return {label: float(value) for label, value in map(str.split, scores.read_text().splitlines())}


def compare(folder, name, peers):
    fold, plain = folds_of(folder, name), events_of(folder, name, [])
    ours, cox = held_out_scores(plain, fold)[0], cox_scores(plain, fold)
    peers = peers | {"Cox": cox.mean()}
    row = {peer: peers[peer] for peer in PEERS} | {"mpxr": ours.mean()}
    row["over Cox"], row["its error"] = np.mean(ours - cox), stats.sem(ours - cox)
    row["lead"] = row["mpxr"] - max(peers[peer] for peer in PEERS)
    if MARKS[name]:
        with_marks, species = held_out_scores(events_of(folder, name, MARKS[name]), fold)
        row["with marks"], row["species"] = with_marks.mean(), species
        row["relrisk"] = peers.get("relrisk", np.nan)
    if name in COVARIATES:
        tables = {each: pd.read_csv(folder / f"{name}_{each}.csv") for each in COVARIATES[name]}
        rasters = {each: table.set_index(["y", "x"])["value"].to_xarray() for each, table in tables.items()}
        row["with covariates"] = held_out_scores(plain, fold, covariates=rasters)[0].mean()
        row["with curves"] = held_out_scores(plain, fold, covariates=rasters, effects="smooth")[0].mean()
        found = plain.mpp.fit(seed=0, covariates=rasters, warmup=1500, thin=60).mpp.coefficients().to_dataframe()
        for each, (mean, sd) in found[["coefficient", "coefficient_sd"]].iterrows():
            print(
                f"{name} {each}: mpxr {mean:.3g} ({sd:.2g}), mgcv {peers[each]:.3g} ({peers[f'{each}_se']:.2g})",
                flush=True,
            )
    return row


def default_fit(events):
    """Time, and convergence of the intensity at the probes."""
    seconds, fit = timed(lambda: events.mpp.fit(seed=0))
    probes = [values for name, values in convergence.monitored(Posterior(fit)).items() if name.startswith("intensity")]
    sizes = list(map(convergence.effective_size, probes))
    row = {"events": events.sizes["event"], "seconds": seconds, "components": float(fit.n_components.mean())}
    return row | {
        "worst R-hat": max(map(convergence.rhat, probes)),
        "least ESS": min(sizes),
        "median ESS": np.median(sizes),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=list(MARKS))
    parser.add_argument("--only", choices=["scores", "fits"])
    parser.add_argument("--keep", type=Path, help="a folder that keeps the peers' scores for later runs")
    arguments = parser.parse_args()
    names = arguments.names
    if arguments.keep:
        arguments.keep.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as place, ThreadPoolExecutor(2) as pool:
        run_r("export.R", folder := arguments.keep or Path(place))
        if arguments.only != "fits":
            peers = dict(zip(names, pool.map(lambda name: peer_scores(folder, name), names), strict=True))
            table = pd.DataFrame({name: compare(folder, name, peers[name]) for name in names}).T
            print(
                table.to_string(float_format="{:.3f}".format, na_rep=""),
                f"\nMean lead: {table['lead'].mean():.3f}\n",
                flush=True,
            )
        if arguments.only != "scores":
            patterns = {name: events_of(folder, name, MARKS[name]) for name in names}
            for name in {"gorillas", "clmfires"}.intersection(names):
                patterns[f"{name}, with time"] = events_of(folder, name, MARKS[name], time="date")
            patterns |= {"coal": mpxr.datasets.coal(), "quakes": mpxr.datasets.quakes()}
            print(pd.DataFrame({name: default_fit(each) for name, each in patterns.items()}).T.round(2).to_string())


if __name__ == "__main__":
    main()
