"""Whether the default model of a pattern has a smooth field: short chains with and without one predict held-out events.

A log-Gaussian surface and a heap of normals can explain one pattern in ways so unlike that no chain passes from one to
the other. A single posterior over both would then report whichever its chains began in. So the choice is made first.
It depends on the events alone, and not on a fit's seed or length, so that fits of one pattern can be joined.
"""

from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
from scipy import special

from mpxr._compiled.families.field.family import FIELD_FAMILY
from mpxr._compiled.families.window.atoms import FAMILY
from mpxr._compiled.sampler.prediction import predict
from mpxr._compiled.sampler.state import BACKGROUND
from mpxr._compiled.sampler.sweep import prepare, run_sweeps
from mpxr.inference.chain import Chain
from mpxr.inference.drivers import compile_entries, thread_count
from mpxr.inference.run import starting_labels
from mpxr.model.bound import BoundModel
from mpxr.model.kernels.factor import Factor
from mpxr.model.model import Model
from mpxr.model.observed import Observed
from mpxr.model.resolving import resolve
from mpxr.model.window_geometry import Extent
from mpxr.posterior.origin import Fingerprints

_SEED = 0
_FEWEST_EVENTS = 100  # fewer could not tell the two apart
_MOST_EVENTS = 10_000  # a sample of the rest stands for them
_FOLDS = 5
_STAGES, _STATES = 4, 40  # of warm-up, and that predict
_THIN, _THIN_WITH_FIELD = 15, 4  # sweeps from one such state to the next
_STAGE = 5  # times as many sweeps
# The field's intervals hold better, so it need not predict better. It must only be unlikely to lose more than this.
_MOST_LOSS = 0.015  # nats an event
_LEAST_SHARE = 0.5  # of the events: a field that the other components have replaced would only cost time
_LIKELY, _CLEAR = 2.0, 3.0  # standard errors


class Trial(NamedTuple):
    log_densities: np.ndarray  # of the held-out events, in unit coordinates
    background_share: float  # of the other events, at the chain's end


_choices: dict[Fingerprints, bool] = {}  # so that fitting the same events again needs no more trials


def prefers_field(observed: Observed, model: Model, fingerprints: Fingerprints, progress: bool | None) -> bool:
    """For places without times or marks in the mixture, and a model that names no kernels."""
    if observed.count < _FEWEST_EVENTS:
        return False
    if fingerprints not in _choices:
        compile_entries([prepare, run_sweeps, predict, *FAMILY, *FIELD_FAMILY], progress)
        _choices[fingerprints] = _wins_trials(observed, Model(alpha=model.alpha))
    return _choices[fingerprints]


def _wins_trials(observed: Observed, model: Model) -> bool:
    events = observed.events.drop_vars(observed.marks)
    rng = np.random.default_rng(_SEED)
    if observed.count > _MOST_EVENTS:
        events = events.isel(event=np.sort(rng.choice(observed.count, _MOST_EVENTS, replace=False)))
    sample = Observed(events, _SEED)
    rivals = [BoundModel(resolve(model, sample, {}, with_field), sample.domain) for with_field in (False, True)]

    is_good_enough, scores = _compare(rivals, [rival.factors(sample) for rival in rivals], sample.count, rng)
    space = Extent(sample.domain, ("x", "y"))
    over_flat = scores + np.log(space.measure / space.size**2)
    return is_good_enough and bool(over_flat.mean() > _error(over_flat))  # the mixture can be exactly flat; no field is


def _error(values: np.ndarray) -> float:
    """Of their mean."""
    return float(values.std() / np.sqrt(len(values)))


def _compare(
    rivals: list[BoundModel], factors: list[list[Factor]], events: int, rng: np.random.Generator
) -> tuple[bool, np.ndarray]:
    """Whether the second model, with the field, is good enough; and its scores. It stops once the answer is clear."""
    fold_of_event = rng.permutation(events) % _FOLDS
    scores, shares = np.zeros((len(rivals), 0)), []
    with ThreadPoolExecutor(min(len(rivals), thread_count()), thread_name_prefix="mpxr-chain") as pool:
        for fold in range(_FOLDS):
            is_held = [fold_of_event == fold] * len(rivals)
            without, with_field = pool.map(run_trial, rivals, factors, is_held, rng.spawn(len(rivals)))
            scores = np.hstack([scores, [without.log_densities, with_field.log_densities]])
            shares.append(with_field.background_share)
            losses = scores[0] - scores[1]
            loss, error = losses.mean(), _error(losses)
            if abs(loss) > _CLEAR * error:
                break
    loses_little = loss < min(_LIKELY * error, _MOST_LOSS - _LIKELY * error)
    return bool(loses_little and np.mean(shares) > _LEAST_SHARE), scores[1]


def run_trial(model: BoundModel, factors: list[Factor], is_held: np.ndarray, rng: np.random.Generator) -> Trial:
    """One short chain, on the events that are not held out."""
    held = int(is_held.sum())
    kept = len(is_held) - held
    kept_first = np.argsort(is_held, kind="stable")
    chain = Chain([factor.of_events(kept_first) for factor in factors], kept, model.alpha, rng)
    chain.start(starting_labels(kept, 0, model.field is not None, rng))
    thin = _THIN_WITH_FIELD if model.field else _THIN
    for _ in range(_STAGES):
        chain.sweep(_STAGE * thin)
        chain.tune(_STAGE * thin)
    by_state = []
    for _ in range(_STATES):
        chain.sweep(thin)
        by_state.append(chain.predict(held))
    background_share = chain.state.backgrounds * chain.state.sizes[BACKGROUND] / kept
    return Trial(special.logsumexp(by_state, axis=0) - np.log(_STATES), background_share)
