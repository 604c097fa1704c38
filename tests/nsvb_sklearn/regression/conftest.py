import numpy as np
import pytest


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def sparse_data(rng):
    """Terms 0, 3 and 7 of 12 correlated ones with unlike units, and noise of 0.5."""
    standard = rng.normal(size=(300, 12)) + 0.7 * rng.normal(size=(300, 1))
    y = 4 + standard[:, [0, 3, 7]] @ [2.0, -1.0, 0.5] + rng.normal(scale=0.5, size=300)
    return (standard + rng.normal(size=12)) * np.geomspace(0.1, 10, 12), y


@pytest.fixture
def dense_data(rng):
    """Thirty terms that all matter, most of them too little to stand out alone."""
    X = rng.normal(size=(200, 30))
    return X, X @ rng.normal(size=30) + rng.normal(scale=5, size=200)


@pytest.fixture
def wide_data(rng):
    """Terms 5, 50 and 250 of 300, from 30 rows."""
    X = rng.normal(size=(30, 300))
    return X, X[:, [5, 50, 250]] @ [2.0, -1.5, 1.0] + rng.normal(scale=0.1, size=30)


@pytest.fixture(params=["sparse_data", "dense_data", "wide_data"])
def any_data(request):
    return request.getfixturevalue(request.param)
