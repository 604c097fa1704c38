import copy

import numpy as np
import pandas as pd
import pytest

from nsvb_sklearn import NARX
from tests.nsvb_sklearn.narx.plants import record, recur, steps


@pytest.fixture(scope="session")
def shared_model():
    u, y, _ = record(0)
    return NARX(sample_time=0.5).fit(u, y)


@pytest.fixture
def model(shared_model):
    """The bilinear plant, learned from 600 noisy rows."""
    return copy.deepcopy(shared_model)


@pytest.fixture(scope="session")
def tables():
    """Two inputs and two coupled, slow, noisy outputs, in awkward units and with awkward names."""
    rng = np.random.default_rng(1)
    u = np.column_stack([steps(rng, 900, 10, 50), steps(rng, 900, 10, 50)])

    def law(y, u, k):
        first = (
            1.7 * y[k - 1, 0] - 0.73 * y[k - 2, 0] + 0.03 * u[k - 1, 0] * (1 - 0.5 * y[k - 1, 1])
        )
        return first, 0.9 * y[k - 1, 1] + 0.05 * y[k - 1, 0] + 0.08 * u[k - 1, 1]

    y = recur(law, u, np.zeros((2, 2))) + 0.02 * rng.normal(size=(900, 2))
    inputs = pd.DataFrame(u * [30, 1e-3] + [50, 0], columns=["pump (%)", "k"])
    return inputs, pd.DataFrame(y * 5 + 340, columns=["T in", "$T_$\nout"])


@pytest.fixture(scope="session")
def named_model(tables):
    return NARX(2, 1, 2).fit(*tables)
