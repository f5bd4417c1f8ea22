"""How mpxr compiles, and where the compiled code is kept.

decorator                     who calls the function
@entry                        Python
@helper, @inlined, @pasted    other compiled code
@implements(call)             compiled code, through its address, with a `call` that `@caller` declared

Numba takes the types of the first and the last from their annotations. Nothing compiled here allocates, so it is all
built without Numba's reference counting. That makes it smaller, quicker to compile, and free of atomic operations
when threads share arrays.
"""

import functools
import hashlib
import os
import re
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba

from mpxr._compiled.internals.runtime import (
    NO_REFERENCE_COUNTING,
    NOT_BY_ADDRESS,
    NOT_FROM_PYTHON,
    caching_in,
    call_by_address,
    checks_bounds,
    compile_once_for_all_integers,
    signature_of,
)

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent
# Fused multiply-adds only: full fast-math would delete the checks for NaN and infinity.
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, **NO_REFERENCE_COUNTING}
_LOCK = threading.RLock()


def helper(function: Function, **options: object) -> Function:
    """A function that only other compiled code calls."""
    dispatcher = numba.njit(**NOT_FROM_PYTHON, **NOT_BY_ADDRESS, **_OPTIONS, **options)(function)
    compile_once_for_all_integers(dispatcher)
    return dispatcher


def inlined(function: Function) -> Function:
    """A helper for inner loops, which LLVM must inline."""
    return helper(function, forceinline=True)


def pasted(function: Function) -> Function:
    """A helper whose source Numba pastes into each caller.

    Only such a helper can return a view of an array. A long one with one caller also compiles sooner like this.
    """
    return helper(function, inline="always")


class Entry:
    """A function that Python calls with the GIL released, or that compiled code calls through its address.

    It is compiled, or loaded from the disk cache, when first needed.
    """

    def __init__(self, function: Callable[..., Any], by_address: bool) -> None:
        self._function = function
        self._by_address = by_address
        self._compiled: Any = None
        self.__doc__ = function.__doc__
        self.__module__ = function.__module__

    def __reduce__(self) -> str:
        """Travel to other processes by name."""
        return self._function.__name__

    def __call__(self, *arguments: object) -> Any:
        return (self._compiled or self.load())(*arguments)

    @property
    def address(self) -> int:
        return int(self.load().address)

    def is_ready(self) -> bool:
        """Whether `load` will be quick."""
        if self._compiled is not None:
            return True
        folder = _cache_folder(self._function)
        index_file = f"*/*.{self._function.__name__}-*.py{sys.version_info.major}{sys.version_info.minor}*.nbi"
        return folder is not None and any(folder.glob(index_file))

    def load(self) -> Any:
        with _LOCK:
            if self._compiled is None:
                self._compiled = self._compile()
            return self._compiled

    def _compile(self) -> Any:
        folder = _cache_folder(self._function)
        signature = signature_of(self._function)
        options = {"cache": folder is not None, **_OPTIONS}
        with caching_in(folder):
            if self._by_address:
                return numba.cfunc(signature, **options)(self._function)
            return numba.njit(signature, nogil=True, **NOT_BY_ADDRESS, **options)(self._function)


def entry(function: Callable[..., Any]) -> Entry:
    """A function that Python calls."""
    return Entry(function, by_address=False)


def caller(declaration: Function) -> Function:
    """Turn a function with no body into a call through the address that is its first argument."""
    declared = signature_of(declaration)
    callee = declared.return_type(*declared.args[1:])
    call = call_by_address(callee)
    call.callee = callee
    return call


def implements(call: Any) -> Callable[[Callable[..., Any]], Entry]:
    """A function whose address may be given to this `@caller`."""

    def check(function: Callable[..., Any]) -> Entry:
        # Nothing can check a call through an address as it is made.
        if signature_of(function) != call.callee:
            raise TypeError(f"{function.__name__} is annotated {signature_of(function)}, but must be {call.callee}.")
        return Entry(function, by_address=True)

    return check


def _cache_folder(function: Callable[..., Any]) -> Path | None:
    """A folder named after all that the code depends on. Numba would notice edits to one file only."""
    root = _cache_root()
    if root is None:
        return None
    digest = hashlib.sha256(f"Numba {numba.__version__}, bounds checks {checks_bounds()}".encode())
    for path in sorted(_sources(Path(function.__code__.co_filename))):
        digest.update(path.read_bytes())
    return root / digest.hexdigest()[:16]


@functools.cache
def _sources(path: Path) -> frozenset[Path]:
    """This file and all that it imports from the compiled package, directly or not."""
    modules = re.findall(r"^from mpxr\._compiled\.([\w.]+) import", path.read_text(encoding="utf-8"), re.MULTILINE)
    imported = [_ROOT / f"{module.replace('.', '/')}.py" for module in modules]
    return frozenset({path}).union(*map(_sources, imported))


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
