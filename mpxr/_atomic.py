"""Replace a file or a folder only once its successor is complete."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from mpxr._errors import InputError

PathLike = str | os.PathLike[str]


def check_target(path: PathLike, *, folder: bool = False) -> Path:
    """The absolute path, if it is a place for a file, or for a folder."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {str(path)!r}: the folder {str(target.parent)!r} does not exist. Create it.")
    if target.exists() and not (target.is_dir() if folder else target.is_file()):
        raise InputError(
            f"Cannot write {str(path)!r}: it exists and is not a {'folder' if folder else 'regular file'}. "
            "Choose another name."
        )
    return target


@contextmanager
def replacing(path: PathLike, *, folder: bool = False, suffix: str = "") -> Iterator[Path]:
    """Yield a scratch path, and move what was written there to ``path`` if the block succeeds.

    The scratch path is in a hidden ``.partial`` folder beside the target: on the same disk, so that the move
    is one rename, and plainly unfinished if the process is killed. Other files in that folder are discarded.
    """
    target = check_target(path, folder=folder)
    try:
        scratch = Path(tempfile.mkdtemp(prefix=f".{target.name[:40]}.", suffix=".partial", dir=target.parent))
    except PermissionError as error:
        raise InputError(
            f"Cannot write {str(path)!r}: no permission to write in {str(target.parent)!r}. Choose another folder."
        ) from error
    try:
        draft = scratch / f"unfinished{suffix}"
        yield draft
        if target.exists():
            shutil.copymode(target, draft)
        if folder:
            _swap_folder(draft, target, scratch / "earlier")
        else:
            # Some file systems report a full disk only now.
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
            _swap_file(draft, target)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _swap_file(draft: Path, target: Path) -> None:
    try:
        os.replace(draft, target)
    except PermissionError as error:
        raise InputError(
            f"Cannot replace {str(target)!r}: it is open, or protected. Close it in any program that shows it and in "
            "any Dataset that reads it, or choose another name."
        ) from error


def _swap_folder(draft: Path, target: Path, aside: Path) -> None:
    """A rename cannot overwrite a folder, so move the earlier one aside, and back if anything goes wrong."""
    try:
        if target.exists():
            os.replace(target, aside)
        os.replace(draft, target)
    finally:
        if aside.exists() and not target.exists():
            os.replace(aside, target)


def write_failure(path: PathLike, cause: object) -> OSError:
    """The error for libraries that report a full disk in words of their own."""
    return OSError(
        f"Could not write {str(path)!r} ({cause}). Check that the disk has room. Any earlier file is unchanged."
    )
