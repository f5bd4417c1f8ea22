"""Run each notebook, or those named, in an empty folder, and save it with its outputs in build/notebooks."""

import contextlib
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from traitlets.config import Config

ROOT = Path(__file__).resolve().parent.parent
EXECUTED = ROOT / "build" / "notebooks"
# Local sockets, where there are any: two runs cannot then race for a port.
CONFIG = Config({"KernelManager": {"transport": "tcp" if sys.platform == "win32" else "ipc"}})


def run(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    if any(cell.get("outputs") or cell.get("execution_count") for cell in notebook.cells):
        sys.exit(f"{path.name} holds outputs. Clear them before committing it.")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        NotebookClient(notebook, timeout=600, config=CONFIG).execute()
    nbformat.write(notebook, EXECUTED / path.name)


def main() -> None:
    EXECUTED.mkdir(parents=True, exist_ok=True)
    for path in [Path(name) for name in sys.argv[1:]] or sorted((ROOT / "notebooks").glob("*.ipynb")):
        start = time.monotonic()
        run(path)
        print(f"ok {path.name} ({time.monotonic() - start:.0f} s)", flush=True)


if __name__ == "__main__":
    main()
