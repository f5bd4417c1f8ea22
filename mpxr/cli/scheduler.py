"""The Dask scheduler that a command runs on."""

from collections.abc import Iterator
from contextlib import contextmanager

import dask

from mpxr._errors import InputError, import_extra

_LOCAL = ("threads", "processes", "synchronous")
_PATIENCE = 10  # seconds


@contextmanager
def running_on(scheduler: str | None, workers: int | None) -> Iterator[None]:
    if scheduler is None or scheduler in _LOCAL:
        settings = {"scheduler": scheduler, "num_workers": workers}
        with dask.config.set({name: value for name, value in settings.items() if value}):
            yield
        return
    if ":" not in scheduler:
        raise InputError(f"--scheduler {scheduler!r} is not {', '.join(_LOCAL)} or an address such as tcp://HOST:8786.")
    if workers:
        raise InputError("--workers is for this machine, and a cluster has its own. Leave it out.")
    distributed = import_extra("distributed", "distributed", "A scheduler's address")
    try:
        client = distributed.Client(scheduler, timeout=_PATIENCE)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {scheduler!r} ({error}). Check the address.") from error
    with client:
        yield
