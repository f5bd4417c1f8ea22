import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import dask
import dask.array as da
import pytest

from mpxr.io import stream

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="POSIX signals")


def interrupt(line, pattern, how):
    """Signal the command once a file like `pattern` is there. Returns its status and standard error."""
    command = [sys.executable, "-m", "mpxr", *line.split()]
    # A shell's background jobs ignore Ctrl-C, and their children would too.
    heed = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.default_int_handler)}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, **heed) as process:
        try:
            while process.poll() is None and not list(Path().glob(pattern)):
                time.sleep(0.02)
            time.sleep(0.5)
            process.send_signal(how)
            _, errors = process.communicate(timeout=120)
        finally:
            process.kill()
    return process.returncode, errors


def test_a_terminated_fit_says_how_to_resume(run):
    line = "fit coal.csv --time date --period 1851,1963 --warmup 1000000000 --checkpoint run.ckpt -o fit.nc"
    status, errors = interrupt(line, "run.ckpt", signal.SIGTERM)
    assert (status, errors) == (130, "Interrupted. The same command resumes from run.ckpt.\n")
    assert not Path("fit.nc").exists()


def test_ctrl_c_leaves_the_earlier_file(run):
    Path("map.nc").write_text("earlier")
    status, errors = interrupt("predict trees.nc --resolution 0.005 -o map.nc", ".map.nc*/*", signal.SIGINT)
    assert (status, errors) == (130, "Interrupted.\n")
    assert Path("map.nc").read_text() == "earlier" and not list(Path().glob(".map.nc*"))


def test_ctrl_c_does_not_wait_for_the_tiles_in_hand(monkeypatch):
    release, finished = threading.Event(), []

    def slow_after_the_first(block):
        if block[0]:
            finished.append(release.wait(60))
        return block

    def store(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(stream, "BATCH_BYTES", 1)
    tiles = da.arange(2, chunks=1).map_blocks(slow_after_the_first, meta=da.arange(1)._meta)
    with dask.config.set(num_workers=1), pytest.raises(KeyboardInterrupt):
        stream.stream({"tiles": tiles}, store, progress=False, label="")
    assert not finished
    release.set()
