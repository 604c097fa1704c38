"""The agent on a state-space model of a plant with a hidden curve."""

import copy
import pickle

import numpy as np
import pytest
from scipy.signal import lfilter

from controllers import NMPCAgent
from controllers._problem.families import as_prediction_model
from nsvb_sklearn import NARX, NLSS
from tests.nsvb_sklearn.nlss.plants import deadband, log, valve

pytestmark = pytest.mark.filterwarnings("ignore:Outside the training range")
NOISE = 0.005


def titration(x):
    return np.arcsinh(4 * x) / 2


@pytest.fixture(scope="module")
def record():
    """A tank whose reagent takes two samples to arrive, with a measured feed."""
    rng = np.random.default_rng(0)
    u = np.column_stack([np.repeat(rng.uniform(-1, 1, 600 // hold), hold) for hold in (10, 25)])
    x = lfilter([0, 0, 0, 0.2], [1, -0.8], u[:, 0]) - lfilter([0, 0.06], [1, -0.8], u[:, 1])
    return u, titration(x) + NOISE * rng.normal(size=600)


@pytest.fixture(scope="module")
def model(record):
    return NLSS(order=1, n_curves=1).fit(*record)


@pytest.fixture(scope="module")
def built(model):
    return pickle.dumps(NMPCAgent(model, 0.6, -1, 1, manipulated=[0]))


@pytest.fixture
def agent(built):
    return pickle.loads(built)


class Tank:
    def __init__(self):
        self.x, self.pipe, self.rng = 0.0, [0.0, 0.0], np.random.default_rng(1)

    def run(self, agent, n, load=0.0, feed=0.0, read=True):
        rows = []
        for _ in range(n):
            reading = titration(self.x) + NOISE * self.rng.normal() if read else np.nan
            self.pipe.append(action := agent.act([reading, feed])[0])
            self.x = 0.8 * self.x + 0.2 * (self.pipe.pop(0) + load) - 0.06 * feed
            rows.append((action, titration(self.x)))
        return np.transpose(rows)


def test_the_controllers_equations_are_the_models(model, record):
    u, restated = record[0][:80].copy(), as_prediction_model(model)
    u[:40] = 0.2
    function = NMPCAgent(model, 0, -1, 1, manipulated=[0])._runner.program.equations
    rows = np.column_stack([np.zeros(80), u, np.zeros(80)])
    rows[:5, [0, 3]] = model.steady_state([0.2, 0.2])[0], 0
    point = (rows[0, :3] - model.dynamics_.center) / model.dynamics_.scale
    rows[:5, 3] = model.dynamics_.resting(point)[1]
    for k in range(5, 80):
        past = [rows[k - 1 - age, signal] for signal, age in function.layout.read]
        rows[k, [0, 3]] = function.function(past, restated.parameters).full().ravel()
    np.testing.assert_allclose(rows[:, 0], model.predict(u), atol=1e-6)


def test_it_tracks_on_the_flat_and_on_the_steep_part_and_rejects_a_load(agent):
    tank = Tank()
    assert tank.run(agent, 60)[1, -10:] == pytest.approx(0.6, abs=0.01)
    agent.set_reference(0)
    assert tank.run(agent, 60, feed=0.5)[1, -10:] == pytest.approx(0, abs=0.02)
    assert tank.run(agent, 100, load=0.2)[1, -10:] == pytest.approx(0, abs=0.02)
    assert agent.status == "solved"


def test_limits_hold_and_a_missing_reading_is_bridged(agent):
    agent.set_limits(y_max=0.5, max_move=0.1)
    tank = Tank()
    actions, outputs = np.hstack([tank.run(agent, 60), tank.run(agent, 5, read=False)])
    assert np.abs(np.diff(actions)).max() <= 0.1 + 1e-9
    assert 0.48 < outputs[-1] <= outputs.max() < 0.52


def test_a_streamed_model_takes_over_with_no_build(agent, model, record):
    tank, library = Tank(), agent._runner.library
    before = tank.run(agent, 120, load=0.2)[0, -1]
    agent.set_model(copy.deepcopy(model).partial_fit(*record, new_run=True))
    assert agent._runner.library is library
    assert tank.run(agent, 20, load=0.2)[0] == pytest.approx(before, abs=0.03)


def test_a_model_with_other_states_takes_over_with_no_bump(agent, model, record):
    tank = Tank()
    before = tank.run(agent, 120, load=0.2)[0, -1]
    for other in NARX(1, [[3], [1]], 1).fit(*record), model:
        agent.set_model(other)
        assert agent.status == "solved"
        actions, outputs = tank.run(agent, 30, load=0.2)
        assert actions == pytest.approx(before, abs=0.03)
        assert outputs == pytest.approx(0.6, abs=0.03)


def test_the_stability_report_has_margins_and_the_records_error(agent, record):
    report = agent.stability_report(*record, n_samples=50)
    assert np.abs(report.eigenvalues).max() < 1
    assert report.stable_share > 0.95
    assert 2.5 * NOISE < report.prediction_error[0] < 6 * NOISE


def test_it_finds_its_way_out_of_a_deadband():
    agent = NMPCAgent(NLSS(order=1, n_curves=1).fit(*log(valve, 0)[:2]), 0, -1, 1)
    y = 0.0
    for k in range(60):
        agent.set_reference(0.4 * (k >= 10))
        y = 0.8 * y + 0.2 * deadband(agent.act([y])[0])
    assert y == pytest.approx(0.4, abs=0.005)
