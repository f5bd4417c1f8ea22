import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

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
