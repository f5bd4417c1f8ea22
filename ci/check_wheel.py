"""Build the wheel, and use it as a new user would: core dependencies only, in a new environment outside the checkout.

It needs only the standard library, and checks the Python that runs it.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MAP = "map trees.csv --marks dbh --window 0,0,200,200 --units m --seed 0 --save-fit fit.nc -o map.nc"
INSPECT = """
import importlib.resources, pathlib, sys
import mpxr

assert pathlib.Path(mpxr.__file__).is_relative_to(sys.prefix), mpxr.__file__
assert (importlib.resources.files("mpxr") / "py.typed").is_file()
trees = mpxr.datasets.longleaf().sizes["event"]
total = float(mpxr.open_dataset("map.nc").intensity.mean()) * 200**2
assert abs(total - trees) < trees**0.5, f"The map holds {total} trees, not about {trees}."
"""


def run(program: Path, *arguments: str | Path, status: int = 0) -> str:
    """Standard error, if the program ends with this status."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run([program, *arguments], env=environment, capture_output=True, text=True)
    if done.returncode != status:
        sys.exit(f"{done.args} ended with {done.returncode}, not {status}:\n{done.stdout}{done.stderr}")
    return done.stderr


def build(python: Path) -> Path:
    """From a copy, since setuptools would pack whatever an earlier build left in the checkout."""
    source = Path("source").absolute()
    shutil.copytree(ROOT / "mpxr", source / "mpxr", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    run(python, "-m", "pip", "wheel", "--no-deps", "--wheel-dir", "built", source)
    (wheel,) = Path("built").glob("*.whl")
    (ROOT / "dist").mkdir(exist_ok=True)
    return Path(shutil.copy(wheel, ROOT / "dist"))


def check(requirement: str | None) -> None:
    venv.create("environment", with_pip=True, symlinks=os.name != "nt")
    programs = Path("environment", "Scripts" if os.name == "nt" else "bin").absolute()
    python, mpxr = programs / "python", programs / "mpxr"
    source = requirement or build(python)
    run(python, "-m", "pip", "install", "--no-compile", source)

    shutil.copy(ROOT / "mpxr/datasets/longleaf.csv", "trees.csv")
    run(mpxr, *MAP.split())
    run(python, "-c", INSPECT)
    if not Path("map.png").read_bytes().startswith(b"\x89PNG"):
        sys.exit("mpxr map drew no picture.")
    for output, extra in (("map.tif", "raster"), ("map.zarr", "zarr")):
        message = run(mpxr, "predict", "fit.nc", "-o", output, status=1)
        if f"pip install '.[{extra}]'" not in message or "Traceback" in message:
            sys.exit(f"Writing {output} should say how to install the {extra} extra, but said:\n{message}")
    print(f"{source} works on Python {sys.version.split()[0]}.")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("requirement", nargs="?", help="install this instead of the wheel: a git+file:// URL, say")
    requirement = parser.parse_args().requirement
    with tempfile.TemporaryDirectory(prefix="mpxr-wheel-") as folder:
        os.chdir(folder)
        check(requirement)
        os.chdir(ROOT)


if __name__ == "__main__":
    main()
