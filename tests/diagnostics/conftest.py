import numpy as np
import pytest

import mpxr
from tests.diagnostics import patterns


def pytest_collection_modifyitems(items):
    for item in items:
        if "checks" in item.path.parts:  # the chains here are short on purpose
            item.add_marker(pytest.mark.filterwarnings("ignore::mpxr.ConvergenceWarning"))


@pytest.fixture(scope="package")
def marked():
    return patterns.marked_hill(np.random.default_rng(0), 400)


@pytest.fixture(scope="package")
def marked_fit(marked):
    return marked.mpp.fit(seed=0, **patterns.QUICK)


@pytest.fixture(scope="package")
def square_fit():
    return patterns.spatial(patterns.hill(np.random.default_rng(0), 300)).mpp.fit(seed=0, **patterns.QUICK)


@pytest.fixture(scope="package")
def coal_fit():
    return mpxr.datasets.coal().mpp.fit(seed=0, **patterns.QUICK)
