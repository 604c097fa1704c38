"""The defaults, with no tuning, on plants of every kind."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from controllers import NMPCAgent
from tests.controllers.plants import ZOO


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("name", ZOO)
def test_the_defaults_track_and_reject_calmly(name):
    plant, n = ZOO[name], ZOO[name].settling
    agent = NMPCAgent(plant.fit(), *plant.task())

    y, u = plant.control(agent, 3 * n, upset=lambda k: -0.4 * (k >= n))
    error = y - plant.reference
    assert rms(error[2 * n // 3 : n]) < plant.noise, "it reaches the reference"
    assert (error[:n] / plant.reference).max() < 0.35, "with little overshoot"
    assert rms(error[2 * n :]) < plant.noise, "and returns after an unmeasured step"
    assert rms(np.diff(u[2 * n :], axis=0)) < 2 * plant.noise, "without shaking its inputs"
    assert agent.status == "solved"

    for gain in (0.75, 1.4):
        changed = replace(plant, step=lambda y, u, gain=gain: plant.step(y, gain * u))
        y, _ = changed.control(agent, 3 * n)
        assert rms(y[2 * n :] - plant.reference) < 1.5 * plant.noise, f"at {gain} times the gain"


def test_no_action_depends_on_the_units():
    wild = ZOO["wild units"]
    plain = replace(wild, y_unit=(1.0, 1.0), u_unit=(1.0, 1.0), zero=0.0, sample_time=1.0)
    runs = [plant.control(NMPCAgent(plant.fit(), *plant.task()), 100) for plant in (wild, plain)]
    assert_allclose(runs[0][1], runs[1][1], atol=1e-3)


def test_with_an_input_short_the_target_is_the_weighted_compromise():
    plant = ZOO["an input short"]
    agent = NMPCAgent(plant.fit(), [1.0, 0.0], -2, 2, output_weights=[1.0, 4.0])
    y, _ = plant.control(agent, 300)
    # At rest the second output is half the first, so (y - 1)^2 + 4 (y / 2)^2 is least at 1/2.
    assert_allclose(y[-100:].mean(axis=0), [0.5, 0.25], atol=0.02)


def test_an_integrator_with_a_slow_actuator_settles():
    plant = ZOO["integrating"]
    agent = NMPCAgent(plant.fit(), *plant.task(), max_move=0.01)
    y, u = plant.control(agent, 600)
    assert np.abs(np.diff(u, axis=0)).max() == pytest.approx(0.01)
    assert y.max() < 1.0
    assert rms(y[-200:] - 0.8) < plant.noise
