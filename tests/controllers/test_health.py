"""A lost plant shows in the status, and a safe action can take over."""

import pickle
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from controllers import HealthCode, NMPCAgent
from controllers._step.performance import Detuning, _detuning
from tests.controllers.plants import exact_model, heater, noisy, run_heater
from tests.controllers.rooms import room_agent, run_room
from tests.controllers.test_design import lag


def run_with(
    agent, n=400, reading=None, gain=lambda k: 0.2, upset=lambda k: 0.0, load=lambda k: 0.0
):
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
    statuses, actions = run_with(heater_agent(), **FAULTS[fault])
    assert set(statuses[:110]) == {"solved"}
    assert all(s.startswith("fault: ") and fault in s for s in statuses[200:])
    assert fault in caplog.text
    assert np.abs(actions).max() <= 2


@pytest.mark.parametrize("fault", [fault for fault in FAULTS if "actuator" not in fault])
def test_the_safe_action_takes_over_until_a_reset(heater_agent, fault):
    agent = heater_agent(safe_action={"heat": -1}, max_move=0.5)
    _, actions = run_with(agent, **FAULTS[fault])
    assert actions[250:] == pytest.approx(-1)
    assert np.abs(np.diff(actions)).max() < 0.5 + 1e-9

    agent = pickle.loads(pickle.dumps(agent))
    assert run_with(agent, 100)[0][-1].endswith("the safe action has taken over")
    agent.reset()
    assert set(run_with(agent, 100)[0]) == {"solved"}


def test_the_codes_that_programs_rely_on():
    released = "OK LIMITED ITERATION_LIMIT FAILED DISAGREES NO_EFFECT SENSOR_STUCK SENSOR_DEAD"
    assert [HealthCode[name] for name in released.split()] == [*range(8)]
    assert [code for code in HealthCode if code.trips] == [4, 5, 6, 7, 8]


@pytest.mark.parametrize(
    "trouble",
    [{"upset": lambda k: -0.6 * (100 <= k < 300)}, {"gain": lambda k: 0.2 * (not 100 <= k < 300)}],
    ids=["a cold spell", "no power"],
)
def test_saturation_is_a_fault_but_control_goes_on(heater_agent, trouble):
    agent = heater_agent(safe_action=0)
    statuses, actions = run_with(agent, 300, **trouble)
    assert (agent.health, actions[-1]) == (
        (HealthCode.SATURATED, "heat"),
        pytest.approx(2, abs=0.01),
    )
    assert all(status.startswith("fault: ") for status in statuses[160:])
    agent.reset()
    statuses, actions = run_with(agent, 400, **trouble)
    assert set(statuses[340:]) == {"solved"}
    assert actions[340:] == pytest.approx(0.5, abs=0.15)


def test_a_plant_that_rings_while_its_actuator_stays_at_a_bound_is_saturated(heater_agent):
    agent, codes = heater_agent(), set()
    for k in range(300):
        action = agent.act([-4 + 0.3 * np.sin(k / 6), 0])
        codes.add(agent.health.code)
    assert action == pytest.approx(2, abs=0.01)
    assert codes == {HealthCode.OK, HealthCode.SATURATED}


def test_an_actuator_with_no_effect_and_no_bound_in_reach_trips_the_safe_action(heater_model):
    agent = NMPCAgent(heater_model, 0.5, -500, 500, manipulated=[0], horizon=10, safe_action=0)
    _, actions = run_with(agent, 200, gain=lambda k: 0.2 * (k < 100))
    assert (agent.health, actions[-1]) == ((HealthCode.NO_EFFECT, "heat"), pytest.approx(0))


def test_a_long_way_at_full_power_is_no_fault(heater_agent):
    agent = heater_agent()
    for k in range(200):
        assert agent.act([-3.5 + 0.015 * k, 0]) > 1.9
        assert not agent.health.code.is_fault


def test_an_error_that_lasts_is_named_unless_someone_else_has_the_actuators(heater_agent):
    agent = heater_agent(estimator=False, input_weights=100, safe_action=0)
    levels, _ = run_heater(agent, 100, gain=0.1)
    assert levels[-1] < 0.35
    assert agent.health == (HealthCode.OFF_REFERENCE, "level")
    agent = heater_agent()
    for _ in range(100):
        agent.act([-0.5, 0], applied=-0.5)
    assert agent.status == "solved"


def changed_plant(agent, n, gain=1.0, dead_time=0, level=0.0):
    line, noise, levels, codes = [0.0] * dead_time, noisy(0.02), [], []
    for k in range(n):
        line.append(agent.act([noise(k, level), 0])[0])
        level = heater(level, gain * line.pop(0), 0)
        levels.append(level)
        codes.append(agent.health.code)
    return np.array(levels), codes


@pytest.mark.parametrize(("gain", "dead_time"), [(9, 0), (1, 3), (3, 2), (1.5, 8)])
def test_a_swing_is_named_and_detuning_ends_it(heater_agent, gain, dead_time):
    levels, codes = changed_plant(heater_agent(safe_action=0), 1000, gain, dead_time)
    assert HealthCode.SWINGING in codes[:200]
    assert set(codes[500:]) == {HealthCode.OK}
    assert levels[500:] == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("noise", [0.005, 0.05])
def test_a_swing_that_detuning_has_ended_does_not_return_in_bursts(noise):
    model = exact_model(lag, [0.9, 0.2], scale=4.0, measurement_std=np.array([noise]))
    agent, read = NMPCAgent(model, 8, 0, 10, horizon=10), noisy(noise)
    line, levels = [0.0] * 3, [0.0]
    for k in range(5000):
        line.append(agent.act([read(k, levels[-1])])[0])
        levels.append(0.9 * levels[-1] + 0.2 * line.pop(0))
    assert np.ptp(levels[20:60]) > 4
    assert levels[1500:] == pytest.approx([8] * 3501, abs=0.15)


@pytest.mark.parametrize("slow", ["sensor", "actuator"])
def test_a_slow_sensor_is_told_from_a_slow_actuator_by_its_noise(heater_agent, slow):
    agent, read, level, reading, heat, healths = heater_agent(), noisy(0.02), 0.5, 0.5, 0.5, []
    for k in range(250):
        rates = {"sensor": 1, "actuator": 1} | {slow: 0.1 if k >= 100 else 1}
        agent.set_reference(0.5 if k < 100 else -0.2)
        reading += rates["sensor"] * (read(k, level) - reading)
        heat += rates["actuator"] * (agent.act([reading, 0])[0] - heat)
        level = heater(level, heat, 0)
        healths.append(agent.health)
    assert not any(code.is_fault for code, _ in healths[:100])
    assert any(code.is_fault for code, _ in healths)
    assert ((HealthCode.SENSOR_SLOW, "level") in healths) == (slow == "sensor")


def test_a_slow_sensor_stays_named_until_its_noise_returns(heater_agent):
    agent, read, level, reading, codes = heater_agent(), noisy(0.02), 0.5, 0.5, []
    for k in range(700):
        agent.set_reference(0.5 if k < 100 else -0.2)
        reading += (0.1 if 100 <= k < 600 else 1) * (read(k, level) - reading)
        level = heater(level, agent.act([reading, 0])[0], 0)
        codes.append(agent.health.code)
    assert set(codes[200:600]) == {HealthCode.SENSOR_SLOW}
    assert set(codes[650:]) == {HealthCode.OK}


def test_an_estimate_that_zigzags_about_calm_readings_is_no_noise_of_the_sensor(heater_agent):
    agent, read = heater_agent(), noisy(0.02)
    for k in range(300):
        agent.act([read(k, 0.5), 0], applied=0.5 + 1.5 * (-1) ** k)
    noise = np.sqrt(agent._runner.state.innovations.screening.variance) * agent._model.scale[0]
    assert noise < 2 * 0.02


def test_noise_that_dies_down_in_a_healthy_loop_is_no_fault(heater_agent):
    agent, rng, level = heater_agent(), np.random.default_rng(0), 0.0
    for k in range(400):
        reading = level + rng.normal(0, 0.02 if k < 100 else 0.001)
        level = heater(level, agent.act([reading, 0])[0], 0)
        assert agent.status == "solved"


def test_a_plant_that_rings_far_from_its_reference_does_not_detune_the_loop(heater_agent):
    agent = heater_agent()
    for k in range(300):
        agent.act([-3 + 0.3 * np.sin(k / 2), 0])
    assert agent._runner.state.performance.detuning.steps == 0


@pytest.mark.parametrize("rules", [{}, {"u_levels": [0, 4]}], ids=["continuous", "on/off"])
def test_a_load_that_outweighs_the_heater_never_turns_it_down(rules):
    agent = room_agent(21.5, input_cost=1, **rules)
    rooms, actions = run_room(agent, 80, room=21.5, air=lambda k: 14.0 if k < 30 else -15.0)
    assert rooms[-1] < 0
    assert actions[30:] == pytest.approx(np.tile([4, 0], (50, 1)), abs=0.01)


def test_a_measured_input_that_wanders_does_not_excuse_a_swing(heater_agent):
    agent, level, line, codes = heater_agent(), 0.0, [0.0] * 4, set()
    for k in range(300):
        line.append(agent.act([level, load := 0.3 * np.sin(k / 9)])[0])
        level = heater(level, 2 * line.pop(0), load)
        codes.add(agent.health.code)
    assert HealthCode.SWINGING in codes
    assert level == pytest.approx(0.5, abs=0.1)


@given(st.floats(0.4, 1.5), st.integers(20, 200), st.floats(0, 6.3))
@settings(max_examples=12, suppress_health_check=[HealthCheck.function_scoped_fixture])
def test_an_output_that_does_not_settle_is_named_however_slowly_it_swings(
    heater_agent, size, period, phase
):
    agent = heater_agent()
    patience, codes = agent._settings.patience, []
    for k in range(period // 2 + 2 * patience):
        agent.act([0.5 + size * np.cos(phase + 2 * np.pi * k / period), 0])
        codes.append(agent.health.code.is_fault)
    assert not any(codes[:patience])
    assert any(codes)


def test_the_detuning_ends_once_the_plant_is_as_its_model_again(heater_agent):
    def error_under_a_load(agent, level):
        return sum(
            abs((level := heater(level, agent.act([level, 0])[0] - 0.5, 0)) - agent.reference)
            for _ in range(30)
        )

    detuned, fresh, errors = heater_agent(), heater_agent(), []
    changed_plant(detuned, 400, dead_time=4)
    changed_plant(fresh, 400)
    errors.append(error_under_a_load(pickle.loads(pickle.dumps(detuned)), 0.5))
    for agent in (detuned, fresh):
        agent.set_reference(0.0)
        changed_plant(agent, 100, level=0.5)
        errors.append(error_under_a_load(agent, 0.0))
    assert errors[0] > 2 * errors[2]
    assert errors[1] == pytest.approx(errors[2], rel=0.2)


@pytest.mark.parametrize("settling", [12, 12.5])
def test_the_detuning_ends_with_its_probation_though_that_is_no_whole_number(settling):
    spec, detuning = SimpleNamespace(settling=settling), Detuning(2.0, 0.0, 0.0, 0.0, 0.0)
    errors = SimpleNamespace(one_sided=0, lasting=0)
    waves = SimpleNamespace(count=0, sustained=0, length=0, age=0, height=0)
    steps = []
    for k in range(15):
        detuning = _detuning(spec, detuning, errors, waves, stepped=k == 0, foreseen=1)
        steps.append(float(detuning.steps))
    assert (steps[10], steps[-1]) == (2, 0)


def test_a_detuned_loop_speeds_up_while_it_creeps_towards_its_reference(heater_agent):
    agent, level, errors = heater_agent(), 0.5, []
    changed_plant(agent, 600, gain=4, dead_time=6)
    for _ in range(200):
        level = heater(level, agent.act([level, 0])[0] - 1, 0)
        errors.append(abs(level - 0.5))
    assert errors[15] > 0.5
    assert max(errors[45:]) < 0.05


@pytest.mark.parametrize("shape", [np.sin, lambda x: np.sign(np.sin(x))], ids=["sine", "square"])
@pytest.mark.parametrize("period", [20, 150])
def test_a_reference_that_swings_is_no_fault(heater_agent, shape, period):
    agent, level = heater_agent(), 0.0
    for k in range(600):
        agent.set_reference(0.5 * shape(2 * np.pi * k / period))
        level = heater(level, agent.act([level, 0])[0], 0)
        assert agent.status == "solved"


def test_a_fault_passes_when_the_sensor_returns(heater_agent):
    agent = heater_agent(patience=5)
    statuses, _ = run_with(agent, 106, reading=lambda k: np.nan)
    assert statuses[104:] == ["solved", "fault: the sensor of 'level' is dead"]
    assert run_with(agent, 5)[0][-1] == "solved"


@pytest.mark.parametrize(
    "trouble",
    [
        {"gain": lambda k: 0.2 if k < 100 else 0.12},
        {"upset": lambda k: -0.2 * (k >= 100)},
        {"upset": lambda k: 0.1 * (k // 60 % 2)},
    ],
)
def test_what_the_loop_can_make_good_is_no_fault(heater_agent, trouble):
    assert set(run_with(heater_agent(), 2000, **trouble)[0]) == {"solved"}


def test_a_coarse_sensor_at_rest_is_not_stuck(heater_agent):
    agent, level = heater_agent(), 0.0
    for _ in range(500):
        level = heater(level, agent.act([round(level, 1), 0])[0], 0)
        assert agent.status == "solved"
