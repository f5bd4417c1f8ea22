"""One chain's progress through warm-up and sampling. A run can pause at any sweep without changing its draws."""

import io
import json
import time
from dataclasses import dataclass, field

import numpy as np

from mpxr.inference.chain import Chain, Snapshot
from mpxr.inference.seeds import Stream, seed_sequence
from mpxr.inference.trace import Trace
from mpxr.model.kernels.factor import Factor
from mpxr.model.priors import Gamma

# Of the compiled sampler's raw state. Raise it whenever a family's atom or hyper layout changes.
STATE_VERSION = 2
_TRACE_DRAWS, _TRACE_ATOMS = "tape_draws", "tape_atoms"  # their names in stored checkpoints

_STAGES = 10  # of warm-up, after each of which the moves are tuned
# Warm-up finds the shape of a large pattern in a subsample, where overlapping components settle far sooner.
_SUBSAMPLED_FROM = 20_000  # events
_LEAST_SUBSAMPLE = 1_000
_HALVINGS = (10, 8, 6, 4, 3, 2, 1)  # of the events, in the first stages
_MOST_REPEATS = 16  # sweeps of a subsample that count as one

_BATCH_SECONDS = 0.05  # keeps Ctrl-C prompt and Python's share small
_MOST_BATCH_GROWTH = 4
# Chains start with about events ** power components, so that R-hat compares very different starts.
_STARTING_POWERS = (0.45, 0.2, 0.6, 0.33)
_STARTING_BACKGROUNDS = (0.95, 0.8, 1.0, 0.9)  # their shares of the events
_MOST_STARTING_EVENTS = 20_000


@dataclass(frozen=True)
class Problem:
    """What every chain of a fit samples."""

    factors: list[Factor]
    events: int
    alpha: float | Gamma
    seed: int
    collapsed: bool = False


@dataclass(frozen=True)
class Schedule:
    """A chain warms up until sweep `warmup`, and from sweep `first` on keeps every `thin`-th."""

    warmup: int
    first: int
    thin: int
    draws: int

    @property
    def end(self) -> int:
        return self.first + self.thin * self.draws


@dataclass
class Run:
    """Its state is in a live `_chain` while it sweeps, and in `snapshot` while it is paused."""

    index: int
    done: int = 0  # sweeps
    traces: list[Trace] = field(default_factory=list)
    snapshot: Snapshot | None = None
    _chain: Chain | None = None
    _batch: int = 1  # sweeps in one call of the compiled sampler

    def advance(self, problem: Problem, schedule: Schedule, seconds: float) -> "Run":
        """Sweep for about this long, or to the end of the schedule."""
        deadline = time.monotonic() + seconds
        while self.done < schedule.end:
            started = time.monotonic()
            if started >= deadline:
                break
            if self.done < schedule.warmup:
                sweeps = self._warm_up(problem, schedule)
            else:
                sweeps = self._sample(problem, schedule)
            self._resize_batch(sweeps, time.monotonic() - started)
        return self

    def _warm_up(self, problem: Problem, schedule: Schedule) -> int:
        """One batch, which stops at the end of its stage. Returns the sweeps done."""
        stage_length = max(schedule.warmup // _STAGES, 1)
        stage = self.done // stage_length
        stage_end = min((stage + 1) * stage_length, schedule.warmup)
        step = _subsample_step(problem.events, stage)
        repeats = min(max(step // 2, 1), _MOST_REPEATS)
        sweeps = min(self._batch, stage_end - self.done)
        chain = self._chain_for(problem, step)
        chain.sweep(sweeps * repeats)
        self.done += sweeps
        if self.done % stage_length == 0:
            chain.tune(stage_length * repeats)
        return sweeps

    def _sample(self, problem: Problem, schedule: Schedule) -> int:
        """One batch, which stops where the chain starts to keep states. Returns the sweeps done."""
        is_keeping = self.done >= schedule.first
        stop = schedule.end if is_keeping else schedule.first
        sweeps = min(self._batch, stop - self.done)
        trace = self._chain_for(problem, 1).sweep(sweeps, schedule.thin if is_keeping else 0)
        self.done += sweeps
        if len(trace.draws):
            self.traces.append(Trace(trace.draws, trace.atoms.copy()))
        return sweeps

    def _resize_batch(self, sweeps: int, seconds: float) -> None:
        affordable = int(_BATCH_SECONDS * sweeps / (seconds + 1e-6))
        self._batch = max(1, min(_MOST_BATCH_GROWTH * self._batch, affordable))

    def paused(self) -> "Run":
        """A copy with no compiled state, fit to store or to send to another process."""
        snapshot = self._chain.snapshot() if self._chain else self.snapshot
        return Run(self.index, self.done, list(self.traces), snapshot)

    def _chain_for(self, problem: Problem, step: int) -> Chain:
        """The live chain, on every `step`-th event."""
        events = len(range(0, problem.events, step))
        if self._chain and self._chain.state.events == events:
            return self._chain
        snapshot = self.paused().snapshot
        if snapshot and len(snapshot["labels"]) > events:  # a checkpoint whose warm-up had more events
            return self._chain_for(problem, step // 2)
        seeds = seed_sequence(problem.seed, Stream.CHAINS, self.index)
        rng = np.random.Generator(np.random.SFC64(seeds))
        factors = [factor.subsampled(problem.events, step) if step > 1 else factor for factor in problem.factors]
        self._chain = Chain(factors, events, problem.alpha, rng, problem.collapsed)
        if snapshot is None:
            self._chain.start(starting_labels(events, self.index, factors[0].has_background, rng))
        else:
            self._chain.restore(_grown(snapshot, events))
        return self._chain

    def to_bytes(self, compressed: bool = False) -> bytes:
        """A NumPy archive of plain arrays, which holds no code."""
        snapshot = self.paused().snapshot or {}
        arrays = {name: value for name, value in snapshot.items() if isinstance(value, np.ndarray)}
        others = {name: value for name, value in snapshot.items() if name not in arrays}
        if self.traces:
            trace = Trace.join(self.traces)
            arrays |= {_TRACE_DRAWS: trace.draws, _TRACE_ATOMS: trace.atoms}
        header = {"version": STATE_VERSION, "index": self.index, "done": self.done, "snapshot": others}
        header_bytes = json.dumps(header, default=np.ndarray.tolist).encode()
        stream = io.BytesIO()
        save = np.savez_compressed if compressed else np.savez
        save(stream, header=np.frombuffer(header_bytes, np.uint8), **arrays)  # type: ignore[arg-type]
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Run | None":
        """None if another version of the sampler wrote it."""
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        header = json.loads(arrays.pop("header").tobytes())
        if header["version"] != STATE_VERSION:
            return None
        traces = [Trace(arrays.pop(_TRACE_DRAWS), arrays.pop(_TRACE_ATOMS))] if _TRACE_DRAWS in arrays else []
        snapshot = header["snapshot"] | arrays
        return cls(header["index"], header["done"], traces, snapshot or None)


def _subsample_step(events: int, stage: int) -> int:
    """A stage of warm-up uses every so-manyth event: a power of 2."""
    if events < _SUBSAMPLED_FROM or stage >= len(_HALVINGS):
        return 1
    most_halvings = int(np.log2(events / _LEAST_SUBSAMPLE))
    return 2 ** min(_HALVINGS[stage], most_halvings)


def _grown(snapshot: Snapshot, events: int) -> Snapshot:
    """For a larger subsample: each new event joins its neighbour's component, and missing marks are imputed afresh."""
    growth = 2 ** round(np.log2(events / len(snapshot["labels"])))
    if growth == 1:
        return snapshot
    grown = {name: value for name, value in snapshot.items() if not name.startswith("features")}
    grown["gammas"] = np.zeros(len(snapshot["gammas"]))
    grown["labels"] = np.repeat(snapshot["labels"], growth)[:events]
    return grown


def starting_labels(events: int, index: int, has_background: bool, rng: np.random.Generator) -> np.ndarray:
    """For the chain with this index."""
    labels = _dispersed_labels(events, index, rng)
    return _with_background(labels, index, rng) if has_background else labels


def _dispersed_labels(events: int, index: int, rng: np.random.Generator) -> np.ndarray:
    """Runs of neighbouring events: few runs for some chains, and many for others."""
    power = _STARTING_POWERS[index % len(_STARTING_POWERS)]
    pieces = min(events, round(min(events, _MOST_STARTING_EVENTS) ** power))
    cuts = rng.choice(np.arange(1, events), pieces - 1, replace=False)
    return np.searchsorted(np.sort(cuts), np.arange(events), side="right")


def _with_background(labels: np.ndarray, index: int, rng: np.random.Generator) -> np.ndarray:
    """With a random share of the events moved to the background, which is component 0."""
    is_kept = rng.random(len(labels)) > _STARTING_BACKGROUNDS[index % len(_STARTING_BACKGROUNDS)]
    moved = np.zeros_like(labels)
    moved[is_kept] = 1 + np.unique(labels[is_kept], return_inverse=True)[1]
    return moved
