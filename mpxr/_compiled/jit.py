"""How mpxr compiles, and where the compiled code is kept.

Nothing compiled here allocates, so it is all built without Numba's reference counting. That makes it smaller,
quicker to compile, and free of atomic operations when threads share arrays.
"""

import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_ROOT = Path(__file__).parent
# Fused multiply-adds only: full fast-math would delete the checks for NaN and infinity.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_LOCK = threading.RLock()


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only other compiled code calls."""
    dispatcher = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, **_OPTIONS, **options)(function)
    if hasattr(dispatcher, "get_call_template"):
        # Numba would compile a copy for each literal integer passed, and for each width of integer.
        specialise = dispatcher.get_call_template
        dispatcher.get_call_template = lambda kinds, named: specialise(tuple(map(_widened, kinds)), named)
    return dispatcher


def _widened(kind: Any) -> Any:
    return numba.int64 if isinstance(kind, numba.types.Integer) else numba.types.unliteral(kind)


def inlined(function: Callable[..., Any]) -> Any:
    """A helper for inner loops, which LLVM must inline."""
    return helper(function, forceinline=True)


def view(function: Callable[..., Any]) -> Any:
    """A helper that returns a view of an array, which only pasting it into its caller allows."""
    return helper(function, inline="always")


class Entry:
    """A function that Python calls with the GIL released, or that compiled code calls through its address.

    It is compiled, or loaded from the disk cache, when first needed.
    """

    def __init__(self, function: Callable[..., Any], signature: Any, by_address: bool = False) -> None:
        self._function, self._signature, self._by_address = function, signature, by_address
        self._compiled: Any = None
        self.__doc__, self.__module__ = function.__doc__, function.__module__

    def __reduce__(self) -> str:
        """Travel to other processes by name."""
        return self._function.__name__

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.load())(*arguments)

    @property
    def address(self) -> int:
        return int(self.load().address)

    def is_ready(self) -> bool:
        """Whether `load` will be quick."""
        folder = _cache_folder(self._function)
        pattern = f"*/*.{self._function.__name__}-*.py{sys.version_info[0]}{sys.version_info[1]}*.nbi"
        return self._compiled is not None or (folder is not None and any(folder.glob(pattern)))

    def load(self) -> Any:
        with _LOCK:
            if self._compiled is None:
                folder = _cache_folder(self._function)
                options = {"cache": folder is not None, **_OPTIONS}
                # Numba reads the cache's place from its configuration as it wraps a function.
                previous = numba.config.CACHE_DIR
                numba.config.CACHE_DIR = str(folder or previous)
                try:
                    if self._by_address:
                        compile_ = numba.cfunc(self._signature, **options)
                    else:
                        compile_ = numba.njit(self._signature, nogil=True, no_cfunc_wrapper=True, **options)
                    self._compiled = compile_(self._function)
                finally:
                    numba.config.CACHE_DIR = previous
            return self._compiled


def entry(signature: Any, by_address: bool = False) -> Callable[[Callable[..., Any]], Entry]:
    return lambda function: Entry(function, signature, by_address)


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """A folder named after every source the function can see, since Numba notices edits to one file only."""
    root = _cache_root()
    if root is None:
        return None
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(_sources(Path(function.__code__.co_filename))):
        digest.update(path.read_bytes())
    return root / digest.hexdigest()[:16]


@functools.cache
def _sources(path: Path) -> frozenset[Path]:
    """This file and all that it imports from the compiled package, directly or not."""
    modules = re.findall(r"^from mpxr\._compiled\.([\w.]+) import", path.read_text(encoding="utf-8"), re.MULTILINE)
    return frozenset({path}).union(*(_sources(_ROOT / f"{name.replace('.', '/')}.py") for name in modules))


@functools.cache
def _cache_root() -> Path | None:
    """The first writable choice, or None to compile in every process. Never a folder that other users share."""
    chosen = [os.environ.get(name) for name in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA")]
    for base in [*filter(None, chosen), os.path.expanduser("~/.cache"), str(_ROOT / "__pycache__")]:
        folder = Path(base) / "mpxr"
        try:
            folder.mkdir(parents=True, exist_ok=True)
        except OSError:
            continue
        if os.access(folder, os.W_OK):
            return folder
    return None
