"""Advancing several runs at once: on threads, or on the workers of a dask.distributed client."""

import functools
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TYPE_CHECKING

import dask

from mpxr._compiled.jit import Entry
from mpxr.inference.run import Problem, Run, Schedule

if TYPE_CHECKING:
    from distributed import Client

_TURN = 0.1  # seconds that a thread gives a run before it looks up
_REMOTE_TURN = 3.0


def compile_entries(entries: list[Entry], progress: bool | None) -> None:
    """Before any thread needs them, and with a word of warning if it will take a while."""
    if progress is not False and not all(entry.is_ready() for entry in entries):
        print("mpxr is compiling its sampler for this machine. This happens once.", file=sys.stderr, flush=True)
    for entry in entries:
        entry.load()


def advance_runs(
    runs: list[Run], problem: Problem, schedule: Schedule, seconds: float, report: Callable[[], None]
) -> None:
    """Advance the runs in place, for about this long at most. `report` is called as they go."""
    client = _client()
    if client is None:
        _on_threads(runs, problem, schedule, seconds, report)
    else:
        _on_workers(client, runs, problem, schedule, min(seconds, _REMOTE_TURN))
        report()


def _client() -> "Client | None":
    """The client that Dask itself would use, if any."""
    if "distributed" not in sys.modules:
        return None
    client = getattr(dask.base.get_scheduler(), "__self__", None)
    return client if isinstance(client, sys.modules["distributed"].Client) else None


def thread_count() -> int:
    if dask.config.get("scheduler", None) in ("synchronous", "sync", "single-threaded"):
        return 1
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return dask.config.get("num_workers", None) or cores or 1


def _on_threads(
    runs: list[Run], problem: Problem, schedule: Schedule, seconds: float, report: Callable[[], None]
) -> None:
    waiting = [run for run in runs if run.done < schedule.end]
    lock = threading.Lock()
    begin, stop = threading.Event(), threading.Event()

    def work() -> None:
        # The pool loses track of a thread that Ctrl-C catches starting, so none works until all have started.
        begin.wait()
        # Runs take turns, so that they end together however the cores divide them.
        while not stop.is_set():
            with lock:
                if not waiting:
                    return
                run = waiting.pop(0)
            if run.advance(problem, schedule, _TURN).done < schedule.end:
                with lock:
                    waiting.append(run)

    with ThreadPoolExecutor(thread_count(), thread_name_prefix="mpxr-chain") as pool:
        try:
            futures = [pool.submit(work) for _ in range(min(thread_count(), len(waiting)))]
            begin.set()
            while seconds > 0 and wait(futures, _TURN, FIRST_EXCEPTION).not_done:
                if any(future.done() and future.exception() for future in futures):
                    break
                seconds -= _TURN
                report()
        finally:
            stop.set()
            begin.set()
    for future in futures:
        future.result()
    report()


def _remote_turn(run: Run, problem: Problem, schedule: Schedule, seconds: float) -> Run:
    return run.paused().advance(problem, schedule, seconds).paused()


def _on_workers(client: "Client", runs: list[Run], problem: Problem, schedule: Schedule, seconds: float) -> None:
    """Each turn is a task that starts from a snapshot held here, so a lost worker's turn is simply run again."""
    whole = functools.partial(dask.delayed, traverse=False)  # or Dask would take a dataclass apart
    shared = whole(problem)
    starts = [whole(Run(run.index, run.done, [], run.paused().snapshot)) for run in runs]
    turns = [dask.delayed(_remote_turn)(start, shared, schedule, seconds) for start in starts]
    for k, after in enumerate(client.gather(client.compute(turns))):
        after.traces[:0] = runs[k].traces
        runs[k] = after
