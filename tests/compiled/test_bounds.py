"""`make test-bounds` relies on vectors being checked as Numba checks single numbers."""

import numba
import numpy as np
import pytest

from mpxr._compiled.lanes import WIDTH, doubles, gather, load, positions, store, total

checked = numba.njit(boundscheck=True)


@checked
def loaded(table, row, first):
    return total(load(table, (row, first)))


@checked
def stored(table, row, first):
    store(table, (row, first), doubles(1.0))
    return table[row, first:].sum()


@checked
def gathered(table, row, first):
    return total(gather(table, (row, 0), positions() + first))


@pytest.mark.parametrize("operation", [loaded, stored, gathered])
def test_a_vector_may_reach_the_end_of_an_array_and_no_further(operation):
    table = np.ones((4, 2 * WIDTH))[1:3]  # with room on both sides, in case a check fails to stop it
    assert operation(table, 1, WIDTH) == WIDTH
    for row, first in [(1, WIDTH + 1), (2, 0), (0, -1)]:
        with pytest.raises(IndexError):
            operation(table, row, first)
