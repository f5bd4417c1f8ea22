"""One Markov chain: the Python owner of the compiled sampler's state.

Compiled code cannot allocate. So this makes every array that it needs, and lengthens them as components multiply.
`mpxr._compiled.sampler.state` describes each field.
"""

from typing import Any

import numpy as np

from mpxr._compiled.lanes import WIDTH, aligned, padded
from mpxr._compiled.sampler.collapsed import run_collapsed_sweeps
from mpxr._compiled.sampler.prediction import predict
from mpxr._compiled.sampler.state import GROUP, SPARE_SLOTS, ChainState
from mpxr._compiled.sampler.sweep import prepare, run_sweeps
from mpxr._errors import InputError
from mpxr.inference.trace import Trace
from mpxr.model.kernels.factor import Factor
from mpxr.model.priors import Gamma, shape_and_rate, starting_value

# A chain's state as plain values: numbers, arrays, and the generator's own dictionary.
Snapshot = dict[str, Any]

_LEAST_SINGLETON_MOVES = 4  # attempts in a sweep
_SINGLETON_MOVES = 0.4  # and more for each component
_SINGLETON_MEMORY = 0.8  # the number of components wanders, so a low one at the last tuning must not set the pace
_SPLIT_MERGE_SHARE = 0.3  # events that splits and merges visit in a sweep, for each event
_LEAST_SPLIT_MERGE_COST = 16  # events visited by one
_EVENTS_A_CLUMP_MOVE, _MOST_CLUMP_MOVES = 25, 200
_CARRIED = ("alpha", "singleton_moves", "split_merge_moves", "split_merge_work", "since_kept")
_KEPT_BY_SLOT = ("sizes", "starts", "gammas")
_SCRATCH_BY_SLOT = ("log_weights", "order", "shortlist", "last_group", "contenders", "new_slots", "anchors")


class Chain:
    def __init__(
        self,
        factors: list[Factor],
        events: int,
        alpha: float | Gamma,
        rng: np.random.Generator,
        collapsed: bool = False,
    ) -> None:
        self.rng = rng
        self.factors = factors
        self._collapsed = collapsed
        built = [factor.block() for factor in factors]
        self.blocks = [block for block, _ in built]
        self._structs = [structs for _, structs in built]
        alpha_shape, alpha_rate = shape_and_rate(alpha)
        labels = aligned(padded(events), np.int32)
        self.state = ChainState(
            blocks=[block.address for block in self.blocks],
            events=events,
            backgrounds=factors[0].has_background,
            labels=labels[:events],
            padded_labels=labels,
            sizes=np.zeros(0),
            gammas=np.zeros(0),
            starts=np.zeros(0),
            members=np.zeros(3 * events, np.int32),
            pool=np.zeros(events + 2, np.int32),
            sides=np.zeros(events + 1, np.int32),
            uniforms=aligned(GROUP),
            alpha=starting_value(alpha),
            alpha_shape=alpha_shape,
            alpha_rate=alpha_rate,
            singleton_moves=_LEAST_SINGLETON_MOVES,
            split_merge_moves=1,
            clump_moves=factors[0].has_background * min(1 + events // _EVENTS_A_CLUMP_MOVE, _MOST_CLUMP_MOVES),
            reach_column=factors[0].reach_column,
        )
        if collapsed:
            self.state.conjugates = np.array([[entry.address for entry in each.conjugate or ()] for each in factors])
            self.state.singleton_moves = events  # in a scan, any event may start a component
        self.measure_groups()

    def measure_groups(self) -> None:
        """Box each group of events in the first factor's first two coordinates; the second is 0 in time alone."""
        _, first, *others = self.blocks[0].features
        second = others[0] if others else np.zeros(len(first))
        starts = np.arange(0, self.state.events, GROUP)
        sides = [end.reduceat(values, starts) for values in (first, second) for end in (np.minimum, np.maximum)]
        self.state.group_boxes = np.transpose(sides)

    def start(self, labels: np.ndarray) -> None:
        """From this partition, with atoms drawn to suit it."""
        self._place(labels)
        self._tune_factors()
        prepare(self.state, True, self.rng)

    def sweep(self, count: int, thin: int = 0) -> Trace:
        """Sweep, keeping every `thin`-th state unless it is 0."""
        state = self.state
        draws = (state.since_kept + count) // thin if thin else 0
        trace = Trace.empty(draws, self.factors)
        state.kept_draws = trace.draws
        state.kept_atoms = trace.atoms
        state.draws_kept = state.atoms_kept = 0
        run = run_collapsed_sweeps if self._collapsed else run_sweeps
        while count:  # the compiled sweeps stop early when they run out of room
            self._make_room_for_components()
            if thin:
                self._make_room_in_trace()
            count -= run(state, count, thin, self.rng)
        return Trace(state.kept_draws, state.kept_atoms[: state.atoms_kept])

    def predict(self, count: int) -> np.ndarray:
        """The state's log density for the events that follow the chain's own in the factors' features."""
        self._make_room_for_components()
        log_densities = np.zeros(padded(count))
        predict(self.state, count, log_densities, self.rng)
        return log_densities[:count]

    def tune(self, sweeps: int) -> None:
        """Fit the numbers of moves to the pattern, from the sweeps since the last call. For warm-up only."""
        if self._collapsed:
            return
        state = self.state
        self._tune_factors()
        cost = max(state.split_merge_work / (sweeps * state.split_merge_moves), _LEAST_SPLIT_MERGE_COST)
        affordable = round(_SPLIT_MERGE_SHARE * state.events / cost)
        state.split_merge_moves = max(1, min(affordable, state.used))
        state.split_merge_work = 0
        wanted = _LEAST_SINGLETON_MOVES + round(_SINGLETON_MOVES * state.used)
        state.singleton_moves = max(wanted, round(_SINGLETON_MEMORY * state.singleton_moves))

    def snapshot(self) -> Snapshot:
        """All that a later `restore` needs to go on as if there had been no break."""
        used = self.state.used
        snapshot = {name: getattr(self.state, name) for name in _CARRIED}
        for k, block in enumerate(self.blocks):
            snapshot[f"atoms_{k}"] = block.atoms[:used].copy()
            snapshot[f"hyper_{k}"] = block.hyper.copy()
            if self.factors[k].imputes:
                snapshot[f"features_{k}"] = block.features.copy()
            tuning = self.factors[k].tuning(self._structs[k])
            if tuning is not None:
                snapshot[f"tuning_{k}"] = tuning.copy()
        snapshot["gammas"] = self.state.gammas[:used].copy()
        snapshot["labels"] = self.state.labels.copy()
        snapshot["rng"] = self.rng.bit_generator.state
        return snapshot

    def restore(self, snapshot: Snapshot) -> None:
        labels = snapshot["labels"]
        # Compiled code checks no bounds, and these decide where it writes.
        if min(labels.min(), *(snapshot[name] for name in _CARRIED)) < 0 or labels.max() >= len(labels):
            raise InputError("The stored state of the sampler is damaged, so it cannot go on. Fit the events again.")
        for name in _CARRIED:
            setattr(self.state, name, snapshot[name])
        self._place(labels)
        used = self.state.used
        for k, block in enumerate(self.blocks):
            block.atoms[:used] = snapshot[f"atoms_{k}"]
            block.hyper[:] = snapshot[f"hyper_{k}"]
            if f"features_{k}" in snapshot:
                block.features[:] = snapshot[f"features_{k}"]
            if f"tuning_{k}" in snapshot:
                self.factors[k].set_tuning(self._structs[k], snapshot[f"tuning_{k}"])
        self.state.gammas[:used] = snapshot["gammas"]
        self.rng.bit_generator.state = snapshot["rng"]
        prepare(self.state, False, self.rng)

    def _tune_factors(self) -> None:
        for factor, structs in zip(self.factors, self._structs, strict=True):
            factor.tune(structs, self.state.labels)

    def _place(self, labels: np.ndarray) -> None:
        self.state.labels[:] = labels
        self.state.used = labels.max() + 1
        self._make_room_for_components()
        self.state.sizes[: self.state.used] = np.bincount(labels)
        self.state.gammas[:] = 0

    def _most_components(self) -> int:
        """That there could be during the next sweep."""
        state = self.state
        return state.used + state.split_merge_moves + state.singleton_moves + state.clump_moves + SPARE_SLOTS

    def _make_room_for_components(self) -> None:
        state = self.state
        if self._most_components() <= len(state.sizes):
            return
        slots = padded(2 * self._most_components())
        for block, factor in zip(self.blocks, self.factors, strict=True):
            block.atoms = _lengthened(block.atoms, slots)
            block.summaries = np.zeros((slots if self._collapsed else 0, factor.summary_size))
        for name in _KEPT_BY_SLOT:
            setattr(state, name, _lengthened(getattr(state, name), slots))
        for name in _SCRATCH_BY_SLOT:
            setattr(state, name, np.zeros(slots))
        state.log_terms = aligned((slots, WIDTH), float)
        state.cumulative = aligned((slots, WIDTH))
        everywhere = [[-np.inf], [np.inf], [-np.inf], [np.inf]]
        state.reach = np.repeat(everywhere, slots, axis=1)

    def _make_room_in_trace(self) -> None:
        state = self.state
        needed_now = state.atoms_kept + self._most_components()
        if needed_now > len(state.kept_atoms):
            draws_left = len(state.kept_draws) - state.draws_kept
            likely_later = draws_left * (state.used + state.used // 4 + 1)
            state.kept_atoms = _lengthened(state.kept_atoms, needed_now + likely_later)


def _lengthened(array: np.ndarray, rows: int) -> np.ndarray:
    longer = np.zeros((rows, *array.shape[1:]), array.dtype)
    longer[: len(array)] = array
    return longer
