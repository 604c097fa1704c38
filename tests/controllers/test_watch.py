"""A lost plant shows in the status, and a safe action can take over."""

import pickle

import numpy as np
import pytest

from tests.controllers.plants import heater, noisy


def watch(agent, n=400, reading=None, gain=lambda k: 0.2, upset=lambda k: 0.0, load=lambda k: 0.0):
    """The statuses and the actions. The reading is noisy unless ``reading(k)`` gives another."""
    level, noise, statuses, actions = 0.5, noisy(0.02), [], []
    for k in range(n):
        seen = noise(k, level) if reading is None or k < 100 else reading(k)
        actions.append(agent.act([seen, load(k)])[0])
        statuses.append(agent.status)
        level = heater(level, actions[-1], 0, gain(k)) + upset(k)
    return statuses, np.array(actions)


FAULTS = {
    "the sensor of 'level' is dead": {"reading": lambda k: np.nan},
    "the sensor of 'load' is dead": {"load": lambda k: np.nan if k >= 100 else 0.0},
    "the sensor of 'level' is stuck": {"reading": lambda k: 0.47},
    "the actuator 'heat' seems to have no effect": {"gain": lambda k: 0.2 * (k < 100)},
    "'level' have stopped agreeing": {"upset": lambda k: 0.3 * np.sin(k / 2) * (k >= 100)},
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_named_soon_and_not_before(heater_agent, fault, caplog):
    statuses, actions = watch(heater_agent(), **FAULTS[fault])
    assert set(statuses[:110]) == {"solved"}
    assert all(s.startswith("fault: ") and fault in s for s in statuses[200:])
    assert fault in caplog.text
    assert np.abs(actions).max() <= 2


@pytest.mark.parametrize("fault", FAULTS)
def test_the_safe_action_takes_over_until_a_reset(heater_agent, fault):
    agent = heater_agent(safe_action={"heat": -1}, max_move=0.5)
    _, actions = watch(agent, **FAULTS[fault])
    assert actions[250:] == pytest.approx(-1)
    assert np.abs(np.diff(actions)).max() < 0.5 + 1e-9

    agent = pickle.loads(pickle.dumps(agent))
    assert watch(agent, 100)[0][-1].endswith("the safe action has taken over")
    agent.reset()
    assert set(watch(agent, 100)[0]) == {"solved"}


def test_a_fault_passes_when_the_sensor_returns(heater_agent):
    agent = heater_agent(patience=5)
    statuses, _ = watch(agent, 106, reading=lambda k: np.nan)
    assert statuses[104:] == ["solved", "fault: the sensor of 'level' is dead"]
    assert watch(agent, 5)[0][-1] == "solved"


@pytest.mark.parametrize(
    "trouble",
    [
        {"gain": lambda k: 0.2 if k < 100 else 0.12},
        {"upset": lambda k: -0.2 * (k >= 100)},
        {"upset": lambda k: 0.1 * (k // 60 % 2)},
    ],
)
def test_what_the_loop_can_make_good_is_no_fault(heater_agent, trouble):
    assert set(watch(heater_agent(), 2000, **trouble)[0]) == {"solved"}


def test_a_coarse_sensor_at_rest_is_not_stuck(heater_agent):
    agent, level = heater_agent(), 0.0
    for _ in range(500):
        level = heater(level, agent.act([round(level, 1), 0])[0], 0)
        assert agent.status == "solved"
