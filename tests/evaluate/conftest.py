import numpy as np
import pytest

import mpxr
from mpxr import kernels, priors
from mpxr.transforms import Log, Logit

SHORT = {"chains": 2, "draws": 20, "warmup": 400, "thin": 10, "seed": 0}


@pytest.fixture(scope="session")
def paper_fit():
    """The pines under the prior of the paper's section 5.3."""
    variables = {"x": Logit(), "y": Logit(), "dbh": Log(shift=2)}
    kernel = kernels.Normal(variables, mean=[0, 0, 1], kappa=0.01, nu=4, omega=priors.Wishart(4, 0.1 * np.eye(3)))
    return mpxr.datasets.longleaf().mpp.fit(mpxr.Model(kernel, alpha=priors.Gamma(2, 1)), **SHORT)


@pytest.fixture(scope="session")
def default_fit():
    return mpxr.datasets.longleaf().mpp.fit(**SHORT)


@pytest.fixture(scope="session")
def log_fit():
    """The default but for its mark, which is on a scale that SciPy knows."""
    model = mpxr.Model(kernels.Windowed(["x", "y"]), kernels.Normal({"dbh": Log()}))
    return mpxr.datasets.longleaf().mpp.fit(model, **SHORT)
