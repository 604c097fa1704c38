import copy

import pandas as pd
import pytest

from nsvb_sklearn import NLSS
from tests.nsvb_sklearn.nlss.plants import log, sandwich, valve


@pytest.fixture(scope="session")
def shared_sandwich():
    return NLSS(sample_time=0.5).fit(*log(sandwich, 0)[:2])


@pytest.fixture
def model(shared_sandwich):
    return copy.deepcopy(shared_sandwich)


@pytest.fixture(scope="session")
def valve_tables():
    """A deadband and a dead time of 7 samples, in awkward units and with awkward names."""
    u, y, _ = log(valve, 1)
    return pd.DataFrame({"valve (%)": 50 + 40 * u[7:]}), pd.DataFrame({"x1": 300 + 5 * y[:-7]})


@pytest.fixture(scope="session")
def valve_model(valve_tables):
    return NLSS(order=1, n_curves=1).fit(*valve_tables)
