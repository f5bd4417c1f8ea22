"""Compute Dask arrays a few tiles at a time, so that memory does not grow with the grid."""

import itertools
import math
import sys
import threading
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar, cast

import dask
import dask.array as da
import dask.threaded
import numpy as np
import xarray as xr
from dask.base import get_scheduler
from dask.core import flatten, get_dependencies, literal
from dask.highlevelgraph import HighLevelGraph
from dask.system import CPU_COUNT
from dask.utils import ensure_dict

from mpxr._terminal import is_watched
from mpxr.evaluate.graph import HANDED_ON
from mpxr.io.sending import sending_once

if TYPE_CHECKING:
    from tqdm import tqdm

TILE = 512
BATCH_BYTES = 48 * 2**20
_MOST_TILES_A_THREAD = 64  # in a batch
_SMALL_MAP = 64**2  # cells; smaller maps of a cube share a chunk

Region = tuple[slice, ...]
Store = Callable[[Hashable, Region, np.ndarray], None]
Encode = Callable[[Hashable, np.ndarray], Any]
_Name = TypeVar("_Name")
_Scheduler = Callable[..., Any]  # Dask's get(graph, keys)


class _Piece(NamedTuple):
    """One chunk of one array: where it goes, and the key of the task that computes it."""

    name: Hashable
    region: Region
    key: tuple


class _Gate:
    """A store for tasks on this process's threads. Once closed, it drops the tiles that were still being computed."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._open = True
        self._writers = 0
        self._changed = threading.Condition()

    def __call__(self, name: Hashable, region: Region, values: np.ndarray) -> None:
        with self._changed:
            if not self._open:
                return
            self._writers += 1
        try:
            self._store(name, region, values)
        finally:
            with self._changed:
                self._writers -= 1
                self._changed.notify()

    def close(self) -> None:
        with self._changed:
            self._open = False
            self._changed.wait_for(lambda: not self._writers)


def tiled(variable: xr.Variable) -> xr.Variable:
    """The variable in equal Dask chunks (but for the last), which file formats need."""
    if variable.chunks is None:
        return variable.chunk({dim: TILE if dim in variable.dims[-2:] else 1 for dim in variable.dims})
    return variable.chunk({dim: max(sizes) for dim, sizes in variable.chunksizes.items()})


def storage_chunks(variable: xr.Variable) -> tuple[int, ...]:
    """Chunks for the file. Each lies within one Dask chunk, so it is compressed once, by one writer."""
    blocks = [sizes[0] for sizes in variable.chunks] if variable.chunks else list(variable.shape)
    if variable.ndim == 1:
        return (blocks[0] if variable.chunks else min(blocks[0], TILE**2),)
    for axis in (-2, -1):
        if blocks[axis] > 2 * TILE:
            divisors = (size for size in range(2 * TILE, TILE // 8, -1) if blocks[axis] % size == 0)
            blocks[axis] = TILE if blocks[axis] == variable.shape[axis] else next(divisors, blocks[axis])
    if blocks[-2] * blocks[-1] >= _SMALL_MAP:  # GIS tools read one map of a cube at a time
        blocks[:-2] = [1] * (variable.ndim - 2)
    return tuple(blocks)


def stream(
    arrays: Mapping[_Name, da.Array],
    store: Callable[[_Name, Region, Any], None],
    *,
    progress: bool | None,
    label: str,
    in_tasks: bool = False,
    encode: Encode | None = None,
) -> None:
    """Call ``store(name, region, values)`` for each chunk of each array, using the current Dask scheduler.

    The calls come from this thread while the next batch is being computed, or, with ``in_tasks``, from the workers.
    Calls from this thread are given ``encode(name, values)``, if there is one, which the workers compute.
    """
    if arrays:
        with _bar(sum(array.size for array in arrays.values()), progress, label) as bar:
            _stream(cast(Mapping[Hashable, da.Array], arrays), cast(Store, store), bar, in_tasks, encode)


def _stream(
    arrays: Mapping[Hashable, da.Array], store: Store, bar: "tqdm", in_tasks: bool, encode: Encode | None
) -> None:
    get = get_scheduler(collections=list(arrays.values()))
    threads = _threads(get)
    # Tiles that the workers store never gather here, so a larger cluster can take larger batches.
    batches = _batches(arrays, threads, BATCH_BYTES * (max(1, threads // 2) if in_tasks else 1))
    gate = _Gate(store) if in_tasks and get in (dask.threaded.get, dask.get) else None
    others_write = in_tasks and gate is None
    finish = partial(_attempt, gate or store) if in_tasks else encode and partial(_encoded, encode)
    results = _compute(_graph_of(arrays), batches, sending_once(get), finish)
    with ExitStack() as stack:
        ahead = ThreadPoolExecutor(1)
        # A batch can take minutes, so Ctrl-C waits for it only if other processes are writing to the file.
        stack.push(lambda kind, *_: ahead.shutdown(wait=others_write or kind is not KeyboardInterrupt))
        if gate:
            stack.callback(gate.close)
        batch = ahead.submit(next, results, None).result()
        while batch is not None:
            coming = ahead.submit(next, results, None)
            _take(batch, None if in_tasks else store, bar)
            batch = coming.result()


def _graph_of(arrays: Mapping[Hashable, da.Array]) -> dict:
    """Culled once, and not optimised: fusing each variable apart could compute the task they share several times."""
    keys = set(flatten([array.__dask_keys__() for array in arrays.values()]))
    return ensure_dict(HighLevelGraph.merge(*(array.dask for array in arrays.values())).cull(keys))


def _take(batch: list[tuple[_Piece, Any]], store: Store | None, bar: "tqdm") -> None:
    """Store each tile and free it. If the workers stored them, what came back is any error that they met."""
    while batch:
        piece, outcome = batch.pop()
        if store is not None:
            store(piece.name, piece.region, outcome)
        elif isinstance(outcome, OSError):
            raise outcome
        bar.update(math.prod(side.stop - side.start for side in piece.region))


def _threads(get: _Scheduler) -> int:
    client = getattr(get, "__self__", None)
    if hasattr(client, "nthreads"):
        return max(1, sum(client.nthreads().values()))  # type: ignore[union-attr]
    return dask.config.get("num_workers", None) or CPU_COUNT


def _batches(arrays: Mapping[Hashable, da.Array], threads: int, budget: int) -> Iterator[list[_Piece]]:
    """Group chunks so that a tile's variables, which come from one task, are in one batch."""
    groups: dict[tuple, dict[Hashable, da.Array]] = {}
    for name, array in arrays.items():
        groups.setdefault(array.chunks, {})[name] = array
    for chunks, group in groups.items():
        tile_bytes = sum(math.prod(array.chunksize) * array.itemsize for array in group.values())
        tiles_a_thread = budget // max(1, int(tile_bytes) * threads)
        size = threads * min(max(tiles_a_thread, 1), _MOST_TILES_A_THREAD)
        edges = [[0, *itertools.accumulate(sizes)] for sizes in chunks]
        indices = itertools.product(*(range(len(sizes)) for sizes in chunks))
        while tiles := list(itertools.islice(indices, size)):
            yield [
                _Piece(name, _region_of(index, edges), (array.name, *index))
                for index in tiles
                for name, array in group.items()
            ]


def _region_of(index: tuple[int, ...], edges: list[list[int]]) -> Region:
    return tuple(slice(along[chunk], along[chunk + 1]) for along, chunk in zip(edges, index, strict=True))


def _compute(
    graph: dict, batches: Iterator[list[_Piece]], get: _Scheduler, finish: Callable[..., Any] | None
) -> Iterator[list[tuple[_Piece, Any]]]:
    """Compute batch after batch, handing on what the next one also needs, such as the sum in ``a / a.sum()``.

    If there is a `finish`, what comes back for each piece is ``finish(name, region, values)``.
    """
    carried: dict = {}
    for batch, following in itertools.pairwise(itertools.chain(batches, [[]])):
        tasks = _needed(graph, batch, carried)
        shared = [key for key in _needed(graph, following, tasks) if key in tasks]
        # Tasks without inputs are data or cheap, and need not be fetched back from a cluster.
        shared = [key for key in shared if get_dependencies(graph, key) - {key} and not str(key).startswith(HANDED_ON)]
        keys = [piece.key for piece in batch]
        if finish is not None:
            keys = [(f"store-{id(finish):x}-{number}-{key[0]}", *key[1:]) for number, key in enumerate(keys)]
            for key, piece in zip(keys, batch, strict=True):
                tasks[key] = (partial(finish, piece.name, piece.region), piece.key)
        values = get(tasks, keys + shared)
        carried = {key: (literal(value),) for key, value in zip(shared, values[len(keys) :], strict=True)}
        done = list(zip(batch, values, strict=False))[::-1]
        del values
        yield done


def _encoded(encode: Encode, name: Hashable, region: Region, values: np.ndarray) -> Any:
    return encode(name, values)


def _attempt(store: Store, name: Hashable, region: Region, values: np.ndarray) -> OSError | None:
    """Raising would end the batch with other tasks still writing, into a folder that is being removed."""
    try:
        store(name, region, values)
    except OSError as error:
        return error
    return None


def _needed(graph: dict, batch: Sequence[_Piece], known: Mapping) -> dict:
    """The tasks behind a batch, stopping at ``known`` ones. Costs the size of the batch, not of the graph."""
    tasks: dict = {}
    pending: list = [piece.key for piece in batch]
    while pending:
        key = pending.pop()
        if key in known:
            tasks[key] = known[key]
        elif key not in tasks and key in graph:
            tasks[key] = graph[key]
            pending.extend(get_dependencies(graph, key))
    return tasks


def _bar(total: int, progress: bool | None, label: str) -> "tqdm":
    from tqdm import tqdm

    if progress is None:
        progress = is_watched()
    return tqdm(total=total, desc=label, unit=" values", unit_scale=True, disable=not progress, file=sys.stderr)
