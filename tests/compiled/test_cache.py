"""Compiled code is shared between processes, and its absence costs only time."""

import os
import subprocess
import sys

CODE = """
import numpy as np
from mpxr._compiled import jit
from mpxr._compiled.polygons import edge_table, polygon_masses
{before}
ready, masses = polygon_masses.is_ready(), np.zeros(1)
polygon_masses(edge_table([np.array([[0, 0], [99, 0], [0, 99], [0, 0]])]), np.array([[0, 0, 1, 0, 1.0]]), masses)
print(ready, round(masses[0], 6))
"""


def start(cache, before=""):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.Popen(
        [sys.executable, "-c", CODE.format(before=before)], env=environment, stdout=subprocess.PIPE, text=True
    )


def output(process):
    return process.communicate()[0].split()


def test_two_processes_may_compile_at_once_and_a_third_finds_their_work(tmp_path):
    assert [output(each)[1] for each in [start(tmp_path), start(tmp_path)]] == ["0.25", "0.25"]
    assert output(start(tmp_path)) == ["True", "0.25"]


def test_with_nowhere_to_write_it_compiles_in_memory(tmp_path):
    # Permissions do not stop root, so the refusal is simulated.
    assert output(start(tmp_path, "jit.os.access = lambda *_: False")) == ["False", "0.25"]
    assert not list(tmp_path.rglob("*.nbi"))
