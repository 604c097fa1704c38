"""A model whose input acts within its own row, in a loop that reads before it acts."""

import casadi as ca
import numpy as np
import pytest
from scipy.signal import lfilter

from controllers import NMPCAgent
from controllers._problem.families import as_prediction_model
from nsvb_sklearn import NARX, NLSS


def slow_part(u):
    return lfilter([0, 0.2], [1, -0.8], u)


@pytest.fixture(scope="module", params=[NARX(1, 1, 1), NLSS(1, 0)], ids=["NARX", "NLSS"])
def model(request):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 40), 10)
    return request.param.fit(u, 0.5 * u + slow_part(u) + 1e-3 * rng.normal(size=400))


def test_a_reading_shows_the_direct_effect_of_the_action_before_it(model):
    seen, u = as_prediction_model(model), np.r_[np.zeros(60), np.sin(np.arange(20.0) ** 2)]
    signals = np.zeros((80, len(seen.center)))
    signals[:, 1] = u
    for k in range(3, 80):
        past = ca.SX(signals[k::-1])
        found = seen.equations(lambda s, lag, past=past: past[lag, s], ca.SX(seen.parameters))
        signals[k, [0, *range(2, len(seen.center))]] = [float(each) for each in found]
    expected = 0.5 * np.roll(u, 1) + slow_part(u)
    np.testing.assert_allclose(signals[60:, 0], expected[60:], atol=0.01)


def test_the_loop_reaches_its_reference(model):
    agent, slow, action = NMPCAgent(model, 0.6, -1, 1), 0.0, 0.0
    for _ in range(60):
        (action,) = agent.act([reading := slow + 0.5 * action])
        slow = 0.8 * slow + 0.2 * action
    assert (reading, agent.status) == (pytest.approx(0.6, abs=0.01), "solved")
