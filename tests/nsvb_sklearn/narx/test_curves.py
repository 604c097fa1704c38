"""A curve that no polynomial holds exactly, on other moves than the steps of its record."""

import numpy as np
import pytest

from nsvb_sklearn import NARX

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")


def funnel(u):
    """A level that is five times as quick at one end of its range as at the other."""
    y = np.zeros(len(u))
    for k in range(1, len(u)):
        y[k] = y[k - 1] + 0.2 * np.exp(0.8 * y[k - 1]) * (u[k - 1] - y[k - 1])
    return y


@pytest.mark.parametrize("seed", range(3))
def test_a_plant_of_the_first_order_gets_no_further_lags_to_imitate_its_curve(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, 50), 16)
    model = NARX().fit(u, funnel(u) + 0.02 * np.std(funnel(u)) * rng.normal(size=len(u)))
    u = np.random.default_rng(9).uniform(-0.8, 0.8, 300)
    assert (model.y_lags_, model.u_lags_) == ([[1]], [[1]])
    assert np.std(model.simulate(u, y_init=[0.0]) - funnel(u)) < 0.05 * np.std(funnel(u))
