"""What is recorded of a stored file. Beside NAME.nc, NAME.jsonl has its contents and then a query on each line."""

import hashlib
import json
from pathlib import Path

import numpy as np

STORED = Path(__file__).parent / "stored"


def contents(dataset):
    """Each variable's dimensions, and a digest of its values that does not depend on how they are held."""

    def digest(values):
        plain = np.datetime_as_string(values, "us") if values.dtype.kind == "M" else values
        return hashlib.sha256(json.dumps(plain.tolist()).encode()).hexdigest()[:12]

    return {name: [*variable.dims, digest(variable.values)] for name, variable in dataset.variables.items()}


def answer(fit, query):
    result = getattr(fit.mpp, query["method"])(*query["arguments"], **query["options"]).compute()
    return {name: variable.values.tolist() for name, variable in result.data_vars.items()}
