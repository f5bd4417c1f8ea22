"""Tables of many marks, in a process whose memory is capped."""

import os
import subprocess
import sys

import pytest

CAPPED = """
import resource, warnings
import numpy as np
import mpxr

warnings.simplefilter("ignore")
rng = np.random.default_rng(0)
table = {f"trait{k}": rng.normal(size=500) for k in range(40)}
marks = list(table)
events = mpxr.as_events(table | {"x": rng.random(500), "y": rng.random(500)}, marks=marks, window=(0, 0, 1, 1))
# Libraries map much that they never touch, so the cap is counted from here.
mapped = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2 * 10**9,) * 2)

whole = mpxr.Model(mpxr.kernels.Windowed(["x", "y"]), mpxr.kernels.Normal(marks))
try:
    events.mpp.fit(whole, draws=400, warmup=10**9)  # which would never end, were it to start
except mpxr.InputError as error:
    print(error)
fit = events.mpp.fit(seed=0, warmup=50, thin=1)
print(type(fit.mpp.model.kernels[1]).__name__, fit.weight.shape[:2])
"""


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux enforces the cap.")
def test_forty_marks_fit_under_a_cap_and_a_model_that_cannot_is_refused_at_once():
    environment = os.environ | {"MALLOC_ARENA_MAX": "1", "DASK_NUM_WORKERS": "2", "OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run([sys.executable, "-c", CAPPED], env=environment, capture_output=True, text=True, timeout=900)
    assert done.returncode == 0, done.stderr
    refusal, fitted = done.stdout.splitlines()
    assert "GB of memory" in refusal and "TiedNormal" in refusal
    assert fitted == "TiedNormal (4, 100)"
