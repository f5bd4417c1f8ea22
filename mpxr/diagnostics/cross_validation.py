"""Compare models by how well each predicts the events that it was not fitted to."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from mpxr._errors import InputError
from mpxr._version import __version__
from mpxr.diagnostics.folds import Blocks, FoldScores, RandomFolds
from mpxr.diagnostics.scoring import read_floor
from mpxr.diagnostics.tallies import summarise_scores
from mpxr.domain import Domain
from mpxr.events import mark_names, validate_events
from mpxr.events.counts import are_counts
from mpxr.inference.seeds import choose_seed
from mpxr.model.kernels.windowed import Windowed
from mpxr.model.model import Model
from mpxr.model.surveys.samples import are_samples
from mpxr.posterior.layout import Posterior, events_of, is_fit, model_of

# A model, None for the default one, or a candidate's own arguments to fit().
Candidate = Model | Mapping[str, object] | None
Candidates = Candidate | Sequence[Candidate] | Mapping[str, Candidate]


def cross_validate(
    source: xr.Dataset,
    models: Candidates,
    *,
    folds: int | ArrayLike,
    method: str,
    blocks: int | None,
    floor: float,
    seed: int | None,
    shared: Mapping[str, object],
    fit: Callable[..., xr.Dataset],
) -> xr.Dataset:
    """`source` is events, or a fit that brings its events and its smoothing. `shared` goes to every `fit`."""
    events = events_of(source) if is_fit(source) else source
    if is_fit(source):
        shared = {"smoothing": _smoothing_of(source), **shared}
    validate_events(events)
    candidates = _candidates(models, shared)
    is_survey = are_counts(events) or (is_fit(source) and Posterior(source).survey)
    if is_survey or any(are_samples(arguments.get("effort")) for arguments in candidates.values()):
        raise InputError("A survey's records cannot be scored, so it cannot be cross-validated. Use check().")
    floor = read_floor(floor)
    seed = choose_seed(seed)
    rng = np.random.default_rng([seed, *b"folds"])
    split = _split(events, method, folds, blocks, rng)
    for name, arguments in candidates.items():
        split.admit(name, arguments)

    fold_seeds = [int(rng.integers(1 << 31)) for _ in range(split.count)]
    scores: dict[str, list[FoldScores]] = {name: [] for name in candidates}
    for fold, fold_seed in enumerate(fold_seeds):
        training = split.training(fold)
        for name, arguments in candidates.items():
            posterior = Posterior(fit(training, **{"seed": fold_seed, **arguments, **split.fit_arguments}))
            scores[name].append(split.scores(name, posterior, fold, floor))

    result = summarise_scores(*split.tallies(*_gathered(scores, split.fold, mark_names(events))))
    places = {axis: events.variables[axis] for axis in Domain.from_dataset(events).axes}
    attrs = {"title": "cross-validated log score", "source": f"mpxr {__version__}", "mpxr_seed": str(seed)}
    return result.assign_coords({**places, **split.coords}).assign_attrs(attrs, method=method, floor=floor)


def _gathered(
    scores: dict[str, list[FoldScores]], fold_of_event: np.ndarray, marks: list[str]
) -> tuple[xr.DataArray, xr.DataArray, np.ndarray]:
    """Each event's scores from the fold that held it out, and each block's penalty, for every candidate."""
    location = np.empty((len(scores), len(fold_of_event)))
    by_mark = np.empty((len(scores), len(marks), len(fold_of_event)))
    for row, folds in enumerate(scores.values()):
        for fold, found in enumerate(folds):
            held = fold_of_event == fold
            location[row, held] = found.location
            for position, mark in enumerate(marks):
                by_mark[row, position, held] = found.marks[mark]
    penalties = np.array([sum(found.penalties for found in folds) for folds in scores.values()])
    labels = {"model": list(scores)}
    return (
        xr.DataArray(location, labels, ("model", "event")),
        xr.DataArray(by_mark, {**labels, "mark": np.array(marks, str)}, ("model", "mark", "event")),
        penalties,
    )


def _smoothing_of(fit: xr.Dataset) -> Mapping[str, float] | None:
    kernel = model_of(fit).kernels[0]
    return kernel.smoothing if isinstance(kernel, Windowed) else None


def _split(
    events: xr.Dataset, method: str, folds: int | ArrayLike, blocks: int | None, rng: np.random.Generator
) -> RandomFolds | Blocks:
    if method == "blocks":
        return Blocks(events, folds, blocks, rng)
    if method != "thinning":
        raise InputError(f"method={method!r} is not a way to split events. Use 'thinning' or 'blocks'.")
    if blocks is not None:
        raise InputError(f"blocks={blocks!r} has no use with method='thinning'. Give method='blocks' too.")
    return RandomFolds(events, folds, rng)


def _candidates(models: Candidates, shared: Mapping[str, object]) -> dict[str, dict[str, object]]:
    """Each candidate's arguments to fit()."""
    named: Mapping[str, object]
    if isinstance(models, Mapping):
        named = models
    elif isinstance(models, list | tuple):
        named = {f"model {position}": each for position, each in enumerate(models)}
    else:
        named = {"model 0": models}
    if not named:
        raise InputError("models is empty. Give at least one, such as {'default': None}.")
    candidates = {}
    for name, candidate in named.items():
        own = candidate if isinstance(candidate, Mapping) else {"model": candidate}
        candidates[str(name)] = {**shared, **own}
    if any(arguments.get("checkpoint") is not None for arguments in candidates.values()):
        raise InputError("One checkpoint file cannot serve the many fits of a cross-validation. Leave out checkpoint=.")
    return candidates
