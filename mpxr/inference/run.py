"""One chain's progress through warm-up and sampling. A run can pause at any sweep without changing its draws."""

import io
import json
import time
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from mpxr.inference.chain import Chain, Trace
from mpxr.model.kernels.base import Factor
from mpxr.model.priors import Gamma

# Of the compiled sampler's raw state. Raise it whenever a family's atom or hyper layout changes.
STATE_VERSION = 2
_STAGES = 10  # times that warm-up retunes the moves
# Warm-up finds the shape of a large pattern in a subsample, where overlapping components settle far sooner.
_SUBSAMPLED_FROM, _LEAST_SUBSAMPLE = 20_000, 1_000  # events
_HALVINGS = (10, 8, 6, 4, 3, 2, 1)  # of the events, in the first stages
_MOST_REPEATS = 16  # sweeps of a subsample that count as one


@dataclass(frozen=True)
class Problem:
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
    index: int
    done: int = 0
    traces: list[Trace] = field(default_factory=list)
    snapshot: dict[str, Any] | None = None
    _chain: Chain | None = None
    _batch: int = 1

    def advance(self, problem: Problem, schedule: Schedule, seconds: float) -> "Run":
        """Sweep for about this long, or to the end of the schedule."""
        deadline, stage = time.monotonic() + seconds, max(schedule.warmup // _STAGES, 1)
        while self.done < schedule.end and (started := time.monotonic()) < deadline:
            warming, keeping = self.done < schedule.warmup, self.done >= schedule.first
            step = _subsample_step(problem.events, self.done // stage) if warming else 1
            chain, repeats = self._chain_for(problem, step), min(max(step // 2, 1), _MOST_REPEATS)
            stop = min((self.done // stage + 1) * stage, schedule.warmup) if warming else schedule.end
            count = min(self._batch, (stop if warming or keeping else schedule.first) - self.done)
            trace = chain.sweep(count * repeats, schedule.thin if keeping else 0)
            self.done += count
            if len(trace.draws):
                self.traces.append(Trace(trace.draws, trace.atoms.copy()))
            if warming and self.done % stage == 0:
                chain.tune(stage * repeats)
            # Batches of a twentieth of a second keep Ctrl-C prompt and Python's share small.
            self._batch = max(1, min(4 * self._batch, int(0.05 * count / (time.monotonic() - started + 1e-6))))
        return self

    def paused(self) -> "Run":
        """A copy with no compiled state, fit to store or to send to another process."""
        return Run(self.index, self.done, list(self.traces), self._chain.snapshot() if self._chain else self.snapshot)

    def _chain_for(self, problem: Problem, step: int) -> Chain:
        """On every `step`-th event."""
        events = len(range(0, problem.events, step))
        if self._chain and self._chain.state.events == events:
            return self._chain
        snapshot = self.paused().snapshot
        if snapshot and len(snapshot["labels"]) > events:  # a checkpoint whose warm-up had more events
            return self._chain_for(problem, step // 2)
        rng = np.random.Generator(np.random.SFC64(np.random.SeedSequence(problem.seed, spawn_key=(0, self.index))))
        factors = [factor.subsampled(problem.events, step) if step > 1 else factor for factor in problem.factors]
        chain = self._chain = Chain(factors, events, problem.alpha, rng, problem.collapsed)
        if snapshot is None:
            chain.start(_dispersed_labels(events, self.index, rng))
            return chain
        if (growth := 1 << round(np.log2(events / len(snapshot["labels"])))) > 1:
            # Each new event joins its neighbour's component, and missing marks are imputed afresh.
            snapshot = {name: value for name, value in snapshot.items() if not name.startswith("features")}
            snapshot["gammas"] = np.zeros(len(snapshot["gammas"]))
            snapshot["labels"] = np.repeat(snapshot["labels"], growth)[:events]
        chain.restore(snapshot)
        return chain

    def to_bytes(self) -> bytes:
        """A NumPy archive of plain arrays, which holds no code."""
        snapshot = dict(self.paused().snapshot or {})
        arrays = {name: snapshot.pop(name) for name, value in list(snapshot.items()) if isinstance(value, np.ndarray)}
        if self.traces:
            arrays |= {f"tape_{name}": values for name, values in asdict(Trace.join(self.traces)).items()}
        header = {"version": STATE_VERSION, "index": self.index, "done": self.done, "snapshot": snapshot}
        stream = io.BytesIO()
        np.savez(
            stream, header=np.frombuffer(json.dumps(header, default=np.ndarray.tolist).encode(), np.uint8), **arrays
        )
        return stream.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Run | None":
        """None if another version of the sampler wrote it."""
        arrays = dict(np.load(io.BytesIO(data), allow_pickle=False))
        header = json.loads(arrays.pop("header").tobytes())
        if header["version"] != STATE_VERSION:
            return None
        traces = [Trace(arrays.pop("tape_draws"), arrays.pop("tape_atoms"))] if "tape_draws" in arrays else []
        return cls(header["index"], header["done"], traces, (header["snapshot"] | arrays) or None)


def _subsample_step(events: int, stage: int) -> int:
    if events < _SUBSAMPLED_FROM or stage >= len(_HALVINGS):
        return 1
    return 1 << min(_HALVINGS[stage], int(np.log2(events / _LEAST_SUBSAMPLE)))


def _dispersed_labels(events: int, index: int, rng: np.random.Generator) -> np.ndarray:
    """Runs of neighbouring events: few runs for some chains, and many for others."""
    pieces = min(events, round(min(events, 20_000) ** (0.45, 0.2, 0.6, 0.33)[index % 4]))
    cuts = rng.choice(np.arange(1, events), pieces - 1, replace=False)
    return np.searchsorted(np.sort(cuts), np.arange(events), side="right")
