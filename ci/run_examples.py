"""Run the docstring examples, and the ```python blocks of the README and the manual.

A page's blocks run in order, in a namespace and an empty folder of their own. Name pages to run only those.
"""

import contextlib
import doctest
import importlib
import io
import pkgutil
import sys
import tempfile
import time
import traceback
from collections.abc import Callable
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
from markdown_it import MarkdownIt

import mpxr

ROOT = Path(__file__).resolve().parent.parent


def run_page(page: Path) -> None:
    namespace = {"__name__": "__main__"}
    for token in MarkdownIt().parse(page.read_text(encoding="utf-8")):
        if token.type == "fence" and token.info.strip() == "python":
            # Blank lines in front make a traceback point at the page's own line.
            exec(compile("\n" * (token.map[0] + 1) + token.content, page, "exec"), namespace)


def run_docstrings() -> None:
    names = [each.name for each in pkgutil.walk_packages(mpxr.__path__, "mpxr.") if each.name != "mpxr.__main__"]
    results = [doctest.testmod(importlib.import_module(name)) for name in names]
    failed, attempted = map(sum, zip(*results, strict=True))
    if failed or not attempted:
        raise AssertionError(f"{failed} of {attempted} docstring examples failed.")


def passes(name: str, run: Callable[[], None]) -> bool:
    """What an example prints is shown only if it fails. Its warnings are always shown."""
    start, printed = time.monotonic(), io.StringIO()
    try:
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), contextlib.redirect_stdout(printed):
            run()
    except Exception:
        print(f"FAILED {name}\n{printed.getvalue()}{traceback.format_exc()}", flush=True)
        return False
    finally:
        plt.close("all")
    print(f"ok {name} ({time.monotonic() - start:.0f} s)", flush=True)
    return True


def main() -> None:
    plt.switch_backend("agg")
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    pages = chosen or [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
    jobs = {page.name: partial(run_page, page) for page in pages} | ({} if chosen else {"docstrings": run_docstrings})
    if failed := [name for name, run in jobs.items() if not passes(name, run)]:
        sys.exit(f"Examples failed in {', '.join(failed)}.")


if __name__ == "__main__":
    main()
