"""Whether long, thin components predict better than round ones: held-out scores for several `nu` of `Windowed`.

Needs Debian's r-cran-spatstat.

python -m benchmarks.shapes [NAME ...]
"""

import argparse
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import mpxr
from benchmarks.accuracy import FOLDS, RUN, events_of, folds_of, run_r

DEFAULT_NU = 2
ROUNDER_NU = (4, 16)


def event_scores(events, fold, nu):
    """Each event's log density over a flat map's, from the fit that did not see it."""
    model = mpxr.Model(mpxr.kernels.Windowed(["x", "y"], nu=nu))
    scores = np.empty(len(fold))
    for k in range(FOLDS):
        fit = events.isel(event=fold != k).mpp.fit(model, seed=k, **RUN)
        scores[fold == k] = fit.mpp.score(events.isel(event=fold == k), floor=0.001)["event_location_score"]
    return scores


def changes_from_default(events, fold):
    by_default = event_scores(events, fold, DEFAULT_NU)
    changes = {f"nu={nu}": pd.Series(event_scores(events, fold, nu) - by_default) for nu in ROUNDER_NU}
    return ", ".join(f"{label}: {change.mean():+.3f} ({change.sem():.3f})" for label, change in changes.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=["longleaf", "gorillas", "bei", "chorley", "clmfires"])
    names = parser.parse_args().names
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as place:
        folder = Path(place)
        run_r("export.R", folder)
        for name in names:
            print(name, changes_from_default(events_of(folder, name, []), folds_of(folder, name)), flush=True)


if __name__ == "__main__":
    main()
