"""Write the stored files, each with its answers to a few queries: `make formats`.

They go in stored/VERSION. A released version's folder is never changed again, so raise the version first.
All the events are simulated, and the chains are far too short to mean anything.
"""

import json
import warnings

import numpy as np
import pandas as pd
import shapely
import xarray as xr

import mpxr
from mpxr import kernels
from mpxr.priors import Gamma, Normal, Pooled, Wishart
from mpxr.regressions import GLM, GaussianProcess
from mpxr.transforms import Identity, Log, Logit, NormalScores
from tests.formats.replay import STORED, answer, contents

COUNT = 30
SHORT = {"chains": 2, "draws": 2, "warmup": 50, "thin": 1, "seed": 0, "progress": False}
PLACES = {"x": [2.0, 6.5], "y": [3.0, 7.0]}
TIMES = {"time": [1.5, 7.0]}

rng = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "x": 10 * rng.beta(2, 3, COUNT),
        "y": 10 * rng.beta(3, 2, COUNT),
        "time": 10 * rng.beta(1, 2, COUNT),
        "size": 1 + rng.gamma(3, 1, COUNT),
        "height": rng.normal(3, 1, COUNT),
        "share": rng.beta(2, 2, COUNT),
        "angle": rng.uniform(0, 360, COUNT),
        "count": 1 + rng.poisson(3, COUNT),
        "catch": rng.gamma(3, 1, COUNT) * (rng.random(COUNT) < 0.6),
        "species": rng.choice(["ash", "Lärche", "oak"], COUNT),
        "alive": rng.random(COUNT) < 0.5,
    }
)


def in_time(*marks):
    return mpxr.as_events(TABLE, time="time", marks=marks, period=(0, 10))


def in_space(*marks):
    return mpxr.as_events(TABLE, x="x", y="y", marks=marks, window=(0, 0, 10, 10), units="m")


def on_the_globe():
    """Most of what events can hold: a hole, the 180th meridian, a gap in time, precisions, odd and missing marks."""
    table = {
        "lon": 175 + TABLE.x,
        "lat": TABLE.y - 20,
        "date": pd.Timestamp("2020-01-01") + pd.to_timedelta(np.round(240 * TABLE.time), "h"),
        "mass (g/m²)": TABLE["size"].where(TABLE.index != 3),
        "weight": TABLE.species.where(TABLE.index != 4),
        "error": 0.1 * TABLE["count"],
    }
    return mpxr.as_events(
        table,
        x="lon",
        y="lat",
        time="date",
        marks=["mass (g/m²)", "weight"],
        crs="EPSG:4326",
        window=shapely.box(174, -22, 186, -9) - shapely.box(176, -21.5, 178, -20.5),
        period=[("2020-01-01", "2020-04-15"), ("2020-05-01", "2020-06-01")],
        precision={"space": "error", "time": pd.Timedelta("1h")},
    )


def ask(method, *arguments, **options):
    return {"method": method, "arguments": arguments, "options": options}


def fitted(events, parts, where, *queries, **arguments):
    """A fit, with the queries that every fit answers and then its own."""
    fit = events.mpp.fit(mpxr.Model(*parts, alpha=Gamma(2, 2), tolerance=0.05), **SHORT, **arguments)
    return fit, [ask("intensity", **where), ask("count"), *queries]


def one_mark(kernel, mark, values):
    query = ask("mark_cdf", mark, values, **TIMES) if values else ask("mark_probability", mark, **TIMES)
    return fitted(in_time(mark), [kernels.Windowed("time"), kernel], TIMES, query)


def land():
    centres = {"y": np.arange(1.0, 10, 2), "x": np.arange(1.0, 10, 2)}
    x, y = np.meshgrid(centres["x"], centres["y"])
    layers = {"effort": 1 + x, "wetness": np.sin(x) + y / 3, "soil": np.where((x + y) % 4, "clay", "peat")}
    return xr.Dataset({name: (("y", "x"), values) for name, values in layers.items()}, centres)


def surveyed():
    queries = ask("intensity", recorded=True, **PLACES), ask("coefficients"), ask("effect", "wetness", [1, 2])
    return fitted(in_space(), [], PLACES, *queries, effort=land().effort, covariates=land()[["wetness", "soil"]])


def curves_on_a_background():
    points = dict(zip("xy", np.random.default_rng(0).uniform(0, 10, (2, 200)), strict=True))
    arguments = {"background": points, "covariates": land()[["wetness", "soil"]], "effects": "smooth"}
    fit, _ = fitted(in_space(), [], PLACES, **arguments)
    queries = ask("intensity", **PLACES), ask("count", region=[0, 0, 5, 5], recorded=True), ask("importance")
    return fit, [*queries, ask("effect", "wetness", [1, 2, 9])]


def cases():
    globe, there = on_the_globe(), {"x": [178.0, 181.0], "y": -14.0, "time": "2020-02-01"}
    joint = kernels.Normal(
        {"x": Logit(), "y": Logit(), "size": Log(shift=1), "height": Identity()},
        mean=Normal([0, 0, 1, 3], np.eye(4)),
        omega=Wishart(4, np.eye(4)),
    )
    scores = NormalScores(Log(), weights=[0.4, 0.6], means=[0, 1.2], sds=[0.5, 0.3])
    regressions = (
        GLM("size", transform=Log(), degree=2),
        GLM("count"),
        GLM("alive"),
        GaussianProcess("height", length_scale={"time": 3}, signal_to_noise=1),
    )
    return {
        "events": (globe, []),
        "windowed": fitted(globe, [], there, ask("mark_probability", "weight", **there)),
        "normal": fitted(in_space("size", "height"), [joint], PLACES, ask("mark_cdf", "size", [2, 4], **PLACES)),
        "beta": fitted(
            in_time("share"),
            [kernels.Beta("time"), kernels.Beta("share")],
            TIMES,
            ask("mark_cdf", "share", [0.3, 0.6], **TIMES),
        ),
        "field": fitted(in_space("species"), [], PLACES, ask("mark_probability", "species", **PLACES), field=True),
        "tied_normal": fitted(
            in_time("size", "height"),
            [kernels.Windowed("time"), kernels.TiedNormal({"size": Log(), "height": Identity()})],
            TIMES,
            ask("mark_cdf", "size", [2, 4], **TIMES),
        ),
        "sarmanov": fitted(in_space(), [kernels.Sarmanov(["x", "y"])], PLACES),
        "uniform": fitted(in_time(), [kernels.Uniform("time", direction="decreasing")], TIMES),
        "log_normal": one_mark(kernels.LogNormal("size", shift=1), "size", [2, 4]),
        "weibull": one_mark(kernels.Weibull("size"), "size", [2, 4]),
        "von_mises": one_mark(kernels.VonMises("angle", period=360), "angle", [90, 200]),
        "poisson": one_mark(kernels.Poisson("count", lower=1, mean=Gamma(1, 0.25)), "count", [2, 4]),
        "negative_binomial": one_mark(kernels.NegativeBinomial("count", mean=Pooled(4, Gamma(1, 1))), "count", [2, 4]),
        "hurdle": one_mark(kernels.Hurdle(kernels.LogNormal("catch")), "catch", [0, 3]),
        "normal_scores": one_mark(kernels.Hurdle(kernels.Normal({"catch": scores})), "catch", [0, 1, 3]),
        "categorical": one_mark(kernels.Categorical("species"), "species", None),
        "bernoulli": one_mark(kernels.Bernoulli("alive"), "alive", None),
        "effort_and_covariates": surveyed(),
        "curves_on_a_background": curves_on_a_background(),
        "regressions": fitted(
            in_time("size", "count", "alive", "height"),
            regressions,
            TIMES,
            ask("mark_probability", "alive", **TIMES),
            *(ask("mark_cdf", mark, [2, 4], **TIMES) for mark in ("size", "count", "height")),
        ),
    }


def record(folder):
    if folder.exists():
        raise SystemExit(
            f"{folder} is already recorded, and a release's files never change. Raise the version in mpxr/_version.py. "
            "If this version has not been released, delete that folder yourself."
        )
    warnings.simplefilter("ignore", mpxr.ConvergenceWarning)
    made = cases()
    folder.mkdir(parents=True)
    for name, (dataset, queries) in made.items():
        dataset.mpp.to_netcdf(folder / f"{name}.nc")
        # From the Dataset in memory, so that the test also covers the writing.
        lines = [contents(dataset), *(query | {"answer": answer(dataset, query)} for query in queries)]
        (folder / f"{name}.jsonl").write_text("".join(json.dumps(line, allow_nan=False) + "\n" for line in lines))
    print(f"Wrote {len(made)} files to {folder}.")


if __name__ == "__main__":
    record(STORED / mpxr.__version__)
