"""Limits that change while the loop runs, and limits that are tightened."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from controllers import NMPCAgent
from controllers._problem.families import as_prediction_model
from tests.controllers.plants import exact_model, heater, run_heater


def test_a_derated_actuator_obeys_at_once_and_comes_back_with_no_wind_up(heater_agent, monkeypatch):
    agent = heater_agent(max_move=0.2)
    monkeypatch.setenv("CC", "no-such-compiler")
    levels, actions = run_heater(agent, 200, gain=0.1)
    assert actions[-1] == pytest.approx(1, abs=0.01)

    agent.set_limits(u_max={"heat": 0.6})
    levels, actions = run_heater(agent, 300, levels[-1], gain=0.1)
    assert_allclose(actions, 0.6, atol=0.02)
    assert actions.max() <= 0.6

    agent.set_limits(u_max=2)
    levels, _ = run_heater(agent, 100, levels[-1], gain=0.1)
    assert levels.max() < 0.53
    assert levels[30:] == pytest.approx(0.5, abs=0.01)


def test_limits_that_were_never_given_come_and_go_with_no_build(heater_agent, monkeypatch):
    agent = heater_agent()
    monkeypatch.setenv("CC", "no-such-compiler")
    agent.set_limits(y_max=0.3, max_move=0.05)
    levels, actions = run_heater(agent, 100)
    assert levels[-1] == pytest.approx(0.3, abs=1e-3)
    assert np.abs(np.diff(actions)).max() < 0.05 + 1e-9

    agent.set_limits(y_max=np.inf, max_move=np.inf)
    levels, actions = run_heater(agent, 30, levels[-1])
    assert actions[0] > 0.3 + 0.05
    assert levels[-1] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.parametrize("from_the_start", [False, True])
def test_equal_bounds_pin_an_actuator_and_the_other_takes_over(heater_model, from_the_start):
    pinned = {"u_min": [0.2, -2], "u_max": [0.2, 2]}
    bounds = pinned if from_the_start else {"u_min": -2, "u_max": 2}
    agent, level = NMPCAgent(heater_model, 0.5, **bounds, horizon=10), 0.0
    agent.set_limits(**pinned)
    for _ in range(100):
        heat, load = agent.act([level])
        level = heater(level, heat, load)
        assert (heat, agent.status) == (0.2, "solved")
    assert level == pytest.approx(0.5, abs=1e-3)


def test_setting_limits_keeps_the_estimate(heater_agent):
    agent, twin = heater_agent(), heater_agent()
    level, _ = (run_heater(each, 100, gain=0.1)[0][-1] for each in (agent, twin))
    agent.set_limits(u_min=-1.9)
    assert_allclose(*(run_heater(each, 20, level, gain=0.1) for each in (agent, twin)), atol=1e-6)


@settings(max_examples=10, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.floats(-3, 3), st.floats(0.01, 3)), min_size=1, max_size=5))
def test_every_action_obeys_the_bounds_of_its_time(heater_agent, bounds):
    agent, level = heater_agent(max_move=0.1), 0.0
    for low, width in bounds:
        agent.set_limits(u_min=low, u_max=low + width)
        for _ in range(3):
            (action,) = agent.act([level, 0])
            assert low <= action <= low + width
            assert not agent.status.startswith("failed")
            level = heater(level, action, 0)


@pytest.mark.parametrize(
    ("limits", "message"),
    [
        ({"u_max": -3}, "u_min must be below u_max"),
        ({"u_min": -1, "max_move": 0}, "max_move must be positive"),
        ({"y_max": {"depth": 1}}, r"names \['depth'\]"),
        ({"u_max": np.inf}, "u_max must be finite"),
    ],
)
def test_refused_limits_change_nothing(heater_agent, limits, message):
    agent, twin = heater_agent(), heater_agent()
    with pytest.raises(ValueError, match=message):
        agent.set_limits(**limits)
    assert_array_equal(run_heater(agent, 5, level=3), run_heater(twin, 5, level=3))


@pytest.mark.filterwarnings("ignore:The model is too doubtful")
def test_tightening_stays_within_a_scale_and_says_when_it_costs_the_reference(
    heater_agent, heater_model
):
    model = as_prediction_model(heater_model)
    unsure = replace(model, covariance=1e4 * model.covariance)
    agent = heater_agent(0.5, unsure, y_max=0.6, probability=0.999)
    run_heater(agent, 300)
    assert 0.6 - model.scale[0] - 1e-9 <= agent.plan.y_max < 0.5
    assert agent.status == "limited: the tightened limits keep 'level' from its reference"


def second_order(past, parameters):
    return [1.6 * past(0, 1) - 0.68 * past(0, 2) + 0.08 * past(1, 1)]


@pytest.mark.parametrize("barrier", [(100, 0.01), (1000, 0.1), (1e4, 1e-3)])
@pytest.mark.parametrize("reference", [0.9, 1.5])
def test_a_steep_barrier_fails_no_step(barrier, reference):
    limits = {"y_max": 1, "max_move": 0.2, "barrier": barrier, "horizon": 12}
    agent, y = NMPCAgent(exact_model(second_order, scale=0.5), reference, -3, 3, **limits), [0, 0]
    for k in range(120):
        action = agent.act([y[-1]])[0]
        assert not agent.status.startswith("failed")
        y.append(1.6 * y[-1] - 0.68 * y[-2] + 0.08 * (action + 0.5 * (k > 60)))
    assert y[-1] == pytest.approx(min(reference, 1), abs=0.02)
