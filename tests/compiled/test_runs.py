"""A run may pause anywhere, and goes on only from a state that compiled code can trust."""

import numpy as np
import pytest

import mpxr
from mpxr.inference.prepared import PreparedFit
from mpxr.inference.run import Run, Schedule


def test_pausing_in_a_subsampled_warm_up_changes_no_draw():
    x, y = np.random.default_rng(0).beta(2, 3, (2, 33_001))
    problem = PreparedFit(mpxr.as_events({"x": x, "y": y}, window=(0, 0, 1, 1)), None, 0).problem
    whole, broken, sizes = Run(0).advance(problem, Schedule(20, 20, 1, 3), np.inf), Run(0), []
    while broken.done < 23:
        # So short a turn takes one batch, and a restored run's first batch is one sweep.
        broken = Run.from_bytes(broken.advance(problem, Schedule(20, 20, 1, 3), 1e-4).to_bytes())
        sizes += [len(broken.snapshot["labels"])] if broken.snapshot else []
    assert sorted(sizes) == sizes and sizes[0] < 2000 and sizes[-1] == 33_001
    np.testing.assert_array_equal(broken.traces[0].atoms, np.vstack([trace.atoms for trace in whole.traces]))


@pytest.mark.parametrize(
    "damage",
    [{"singleton_moves": -50}, {"since_kept": -9}, {"labels": np.full(191, -1)}, {"labels": np.full(191, 999)}],
)
def test_a_damaged_state_is_refused(damage):
    problem, schedule = PreparedFit(mpxr.datasets.coal(), None, 0).problem, Schedule(10, 10, 1, 1)
    run = Run(0).advance(problem, schedule, np.inf).paused()
    run.snapshot |= damage
    with pytest.raises(mpxr.InputError, match="damaged"):
        run.advance(problem, Schedule(10, 10, 1, 5), np.inf)
