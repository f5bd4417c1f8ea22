"""An unfinished fit on disk."""

import json
import zipfile
from dataclasses import asdict
from pathlib import Path

from mpxr._atomic import replacing
from mpxr._errors import InputError
from mpxr.inference.run import Run, Schedule


def save(path: Path, identity: str, schedule: Schedule, runs: list[Run]) -> None:
    """Atomic: an interruption leaves the earlier checkpoint whole."""
    header = {"identity": identity, "schedule": asdict(schedule), "chains": len(runs)}
    try:
        with replacing(path) as draft, zipfile.ZipFile(draft, "w") as archive:
            archive.writestr("checkpoint.json", json.dumps(header))
            for k, run in enumerate(runs):
                archive.writestr(f"chain_{k}.npz", run.to_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot write the checkpoint {str(path)!r}: {error.strerror}. Choose another place."
        ) from error


def stored_seed(path: Path) -> int:
    return int(_read(path)[0]["identity"].split(":")[0])


def load(path: Path, identity: str) -> tuple[Schedule, list[Run]]:
    header, runs = _read(path)
    if header["identity"] != identity or None in runs:
        raise InputError(
            f"The checkpoint {str(path)!r} is of another fit: its events, model, settings, seed or version differ. "
            "Repeat the original call, or name another file."
        )
    return Schedule(**header["schedule"]), [run for run in runs if run]


def _read(path: Path) -> tuple[dict, list[Run | None]]:
    try:
        with zipfile.ZipFile(path) as archive:
            header = json.loads(archive.read("checkpoint.json"))
            return header, [Run.from_bytes(archive.read(f"chain_{k}.npz")) for k in range(header["chains"])]
    except (OSError, KeyError, ValueError, zipfile.BadZipFile) as error:
        raise InputError(f"{str(path)!r} exists but is not an mpxr checkpoint ({error}). Name another file.") from error
