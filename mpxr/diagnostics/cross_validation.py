"""Compare models by how well each predicts the events that it was not fitted to."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from mpxr._errors import InputError
from mpxr._version import __version__
from mpxr.diagnostics.folds import Blocks, RandomFolds
from mpxr.diagnostics.scoring import read_floor
from mpxr.diagnostics.tallies import summarise_scores
from mpxr.domain import Domain
from mpxr.events import mark_names, validate_events
from mpxr.inference.seeds import choose_seed
from mpxr.model.kernels.windowed import Windowed
from mpxr.posterior.layout import Posterior, events_of, is_fit, model_of


def cross_validate(
    events: xr.Dataset,
    models: Any,
    *,
    folds: Any,
    method: str,
    blocks: int | None,
    floor: float,
    seed: int | None,
    shared: Mapping[str, Any],
    fit: Callable[..., xr.Dataset],
) -> xr.Dataset:
    if is_fit(events):
        shared = {"smoothing": _smoothing_of(events), **shared}
        events = events_of(events)
    validate_events(events)
    candidates, floor, seed = _candidates(models, shared), read_floor(floor), choose_seed(seed)
    rng = np.random.default_rng([seed, *b"folds"])
    split = _split(events, method, folds, blocks, rng)
    for name, arguments in candidates.items():
        split.admit(name, arguments)
    marks, count = mark_names(events), events.sizes["event"]
    location, by_mark = np.empty((len(candidates), count)), np.empty((len(candidates), len(marks), count))
    penalties: list[Any] = [0.0] * len(candidates)
    for fold in range(split.count):
        training, held, fold_seed = split.training(fold), split.fold == fold, int(rng.integers(1 << 31))
        for k, (name, arguments) in enumerate(candidates.items()):
            posterior = Posterior(fit(training, **{"seed": fold_seed, **arguments}))
            location[k, held], found, penalty = split.scores(name, posterior, fold, floor)
            penalties[k] = penalties[k] + penalty
            for position, mark in enumerate(marks):
                by_mark[k, position, held] = found[mark]
    names = {"model": list(candidates)}
    tallies = split.tallies(
        xr.DataArray(location, names, ("model", "event")),
        xr.DataArray(by_mark, {**names, "mark": np.array(marks, str)}, ("model", "mark", "event")),
        np.array(penalties),
    )
    places = {axis: events.variables[axis] for axis in Domain.from_dataset(events).axes}
    attrs = {"title": "cross-validated log score", "source": f"mpxr {__version__}", "mpxr_seed": str(seed)}
    result = summarise_scores(*tallies).assign_coords({**places, **split.coords})
    return result.assign_attrs(attrs, method=method, floor=floor)


def _smoothing_of(fit: xr.Dataset) -> Mapping[str, float] | None:
    kernel = model_of(fit).kernels[0]
    return kernel.smoothing if isinstance(kernel, Windowed) else None


def _split(
    events: xr.Dataset, method: str, folds: Any, blocks: int | None, rng: np.random.Generator
) -> RandomFolds | Blocks:
    if method == "blocks":
        return Blocks(events, folds, blocks, rng)
    if method != "thinning":
        raise InputError(f"method={method!r} is not a way to split events. Use 'thinning' or 'blocks'.")
    if blocks is not None:
        raise InputError(f"blocks={blocks!r} has no use with method='thinning'. Give method='blocks' too.")
    return RandomFolds(events, folds, rng)


def _candidates(models: Any, shared: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Each candidate's arguments to fit()."""
    if isinstance(models, list | tuple):
        models = {f"model {position}": each for position, each in enumerate(models)}
    elif not isinstance(models, Mapping):
        models = {"model 0": models}
    if not models:
        raise InputError("models is empty. Give at least one, such as {'default': None}.")
    candidates = {
        str(name): {**shared, **(each if isinstance(each, Mapping) else {"model": each})}
        for name, each in models.items()
    }
    if any(arguments.get("checkpoint") is not None for arguments in candidates.values()):
        raise InputError("One checkpoint file cannot serve the many fits of a cross-validation. Leave out checkpoint=.")
    return candidates
