"""One Markov chain: the Python owner of the compiled sampler's state."""

from typing import Any

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.sampler import state
from mpxr._compiled.sampler.collapsed import run_collapsed_sweeps
from mpxr._compiled.sampler.sweep import prepare, run_sweeps
from mpxr._errors import InputError
from mpxr.inference.trace import Trace
from mpxr.model.kernels.base import Factor
from mpxr.model.priors import Gamma, shape_and_rate, starting_value

_SINGLETON_MOVES = 0.4  # attempts in a sweep, for each component
_SPLIT_MERGE_SHARE = 0.3  # events that splits and merges visit in a sweep, for each event
_CARRIED = ("alpha", "singleton_moves", "split_merge_moves", "split_merge_work", "since_kept")

# A chain's state as plain values: numbers, arrays, and the generator's own dictionary.
Snapshot = dict[str, Any]


class Chain:
    def __init__(
        self,
        factors: list[Factor],
        events: int,
        alpha: float | Gamma,
        rng: np.random.Generator,
        collapsed: bool = False,
    ) -> None:
        self.rng, self.factors, self._collapsed = rng, factors, collapsed
        built = [factor.block() for factor in factors]
        self.blocks, self._structs = [block for block, _ in built], [structs for _, structs in built]
        shape, rate = shape_and_rate(alpha)
        labels = aligned(padded(events), np.int32)
        self.state = state.ChainState(
            blocks=[block.address for block in self.blocks],
            events=events,
            labels=labels[:events],
            padded_labels=labels,
            sizes=np.zeros(0),
            gammas=np.zeros(0),
            starts=np.zeros(0),
            members=np.zeros(3 * events, np.int32),
            pool=np.zeros(events + 2, np.int32),
            sides=np.zeros(events + 1, np.int32),
            uniforms=aligned(state.GROUP),
            alpha=starting_value(alpha),
            alpha_shape=shape,
            alpha_rate=rate,
            singleton_moves=4,
            split_merge_moves=1,
            reach_column=factors[0].reach_column,
        )
        if collapsed:
            self.state.conjugates = np.array(
                [[entry.address for entry in factor.conjugate or ()] for factor in factors]
            )
            self.state.singleton_moves = events  # in a scan, any event may start a component
        self.measure_groups()

    def measure_groups(self) -> None:
        """Box each group of events in the first factor's first two coordinates; the second is 0 in time alone."""
        lead, firsts = self.blocks[0].features, np.arange(0, self.state.events, state.GROUP)
        coordinates = lead[1], lead[2] if len(lead) > 2 else np.zeros(lead.shape[1])
        ends = [end.reduceat(values, firsts) for values in coordinates for end in (np.minimum, np.maximum)]
        self.state.group_boxes = np.transpose(ends)

    def start(self, labels: np.ndarray) -> None:
        """From this partition, with atoms drawn to suit it."""
        self._place(labels)
        self._tune_factors()
        prepare(self.state, True, self.rng)

    def sweep(self, count: int, thin: int = 0) -> Trace:
        """Sweep, keeping every `thin`-th state unless it is 0."""
        chain, draws = self.state, (self.state.since_kept + count) // thin if thin else 0
        hyper_sizes, atom_sizes = [len(each.hyper) for each in self.factors], [each.atom_size for each in self.factors]
        chain.kept_draws = np.empty((draws, 2 + sum(hyper_sizes)))
        chain.kept_atoms, chain.draws_kept, chain.atoms_kept = np.empty((0, 1 + sum(atom_sizes))), 0, 0
        while count:
            most = self._reserve(chain.used)
            if thin and chain.atoms_kept + most > len(chain.kept_atoms):
                rows = chain.atoms_kept + most + (draws - chain.draws_kept) * (chain.used + chain.used // 4 + 1)
                chain.kept_atoms = _lengthened(chain.kept_atoms, rows)
            count -= (run_collapsed_sweeps if self._collapsed else run_sweeps)(chain, count, thin, self.rng)
        return Trace(chain.kept_draws, chain.kept_atoms[: chain.atoms_kept])

    def tune(self, sweeps: int) -> None:
        """Fit the numbers of moves to the pattern, from the sweeps since the last call. For warm-up only."""
        if self._collapsed:
            return
        chain = self.state
        self._tune_factors()
        cost = max(chain.split_merge_work / (sweeps * chain.split_merge_moves), 16)
        chain.split_merge_moves = max(1, min(round(_SPLIT_MERGE_SHARE * chain.events / cost), chain.used))
        # The number of components wanders, so a low one at the last call must not set the pace for good.
        chain.singleton_moves = max(4 + round(_SINGLETON_MOVES * chain.used), round(0.8 * chain.singleton_moves))
        chain.split_merge_work = 0

    def snapshot(self) -> dict[str, Any]:
        """All that a later `restore` needs to go on as if there had been no break."""
        snapshot = {name: getattr(self.state, name) for name in _CARRIED}
        for k, block in enumerate(self.blocks):
            snapshot |= {f"atoms_{k}": block.atoms[: self.state.used].copy(), f"hyper_{k}": block.hyper.copy()}
            if self.factors[k].imputes:
                snapshot[f"features_{k}"] = block.features.copy()
        snapshot["gammas"] = self.state.gammas[: self.state.used].copy()
        return snapshot | {"labels": self.state.labels.copy(), "rng": self.rng.bit_generator.state}

    def restore(self, snapshot: dict[str, Any]) -> None:
        labels = snapshot["labels"]
        # Compiled code checks no bounds, and these decide where it writes.
        if min(labels.min(), *(snapshot[name] for name in _CARRIED)) < 0 or labels.max() >= len(labels):
            raise InputError("The stored state of the sampler is damaged, so it cannot go on. Fit the events again.")
        for name in _CARRIED:
            setattr(self.state, name, snapshot[name])
        self._place(labels)
        for k, block in enumerate(self.blocks):
            block.atoms[: self.state.used], block.hyper[:] = snapshot[f"atoms_{k}"], snapshot[f"hyper_{k}"]
            if f"features_{k}" in snapshot:
                block.features[:] = snapshot[f"features_{k}"]
        self.state.gammas[: self.state.used] = snapshot["gammas"]
        self.rng.bit_generator.state = snapshot["rng"]
        prepare(self.state, False, self.rng)

    def _tune_factors(self) -> None:
        for factor, structs in zip(self.factors, self._structs, strict=True):
            factor.tune(structs, self.state.labels)

    def _place(self, labels: np.ndarray) -> None:
        self.state.labels[:], self.state.used = labels, labels.max() + 1
        self._reserve(self.state.used)
        self.state.sizes[: self.state.used] = np.bincount(labels)
        self.state.gammas[:] = 0

    def _reserve(self, used: int) -> int:
        """Make room for all the components that one sweep could add, and return their number."""
        chain = self.state
        most = used + chain.split_merge_moves + chain.singleton_moves + state.SPARE_SLOTS
        if most > len(chain.sizes):
            slots = padded(2 * most)
            for block, factor in zip(self.blocks, self.factors, strict=True):
                block.atoms = _lengthened(block.atoms, slots)
                block.summaries = np.zeros((slots * self._collapsed, factor.summary_size))
            chain.sizes, chain.starts = _lengthened(chain.sizes, slots), _lengthened(chain.starts, slots)
            chain.gammas = _lengthened(chain.gammas, slots)
            for name in ("log_weights", "order", "shortlist", "last_group", "contenders", "new_slots", "anchors"):
                setattr(chain, name, np.zeros(slots))
            chain.log_terms, chain.cumulative = aligned((slots, WIDTH), float), aligned((slots, WIDTH))
            chain.reach = np.repeat([[-np.inf], [np.inf]] * 2, slots, axis=1)
        return most


def _lengthened(array: np.ndarray, rows: int) -> np.ndarray:
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
