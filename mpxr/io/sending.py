"""Send a query's draws to a Dask cluster once, and not inside the graph of every batch of tiles."""

from collections.abc import Callable
from concurrent.futures import CancelledError
from typing import TYPE_CHECKING, Any

import dask

from mpxr.evaluate.graph import STORED

if TYPE_CHECKING:
    from distributed import Client, Future


def sending_once(get: Callable[..., Any]) -> Callable[..., Any]:
    """Dask's get(graph, keys), which on a cluster keeps the graph's stored values there from one call to the next."""
    client = getattr(get, "__self__", None)
    return _Sender(client) if client is not None and hasattr(client, "scatter") else get


class _Sender:
    def __init__(self, client: "Client") -> None:
        self._client = client
        self._sent: dict[str, Future] = {}

    def __call__(self, graph: dict, keys: list) -> Any:
        try:
            return self._client.get(self._with_futures(graph), keys)
        except CancelledError:  # the workers that held the values have gone; in the graph, those outlive any worker
            self._sent.clear()
            return self._client.get(graph, keys)

    def _with_futures(self, graph: dict) -> dict:
        stored = [key for key in graph if isinstance(key, str) and key.startswith(STORED)]
        if stored and not self._client.nthreads():  # an adaptive cluster starts its workers only once it has tasks
            return graph
        for key in stored:
            if key not in self._sent:
                value = dask.get({key: graph[key]}, key, callbacks=())
                (self._sent[key],) = self._client.scatter([value], hash=False)
        return graph | {key: self._sent[key] for key in stored}
