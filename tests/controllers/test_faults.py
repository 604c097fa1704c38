"""Bad readings, failed solves and bad arguments."""

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError

from controllers import NMPCAgent
from nsvb_sklearn import NARX
from tests.controllers.plants import exact_model, heater_log, run_heater


def test_missing_readings_are_bridged_by_the_model(heater_agent):
    def load(k):
        return float(k >= 60)

    whole, _ = run_heater(heater_agent(), 120, load=load)
    agent = heater_agent()
    gaps, _ = run_heater(agent, 120, load=load, reading=lambda k, y: np.nan if k >= 50 else y)
    assert_allclose(gaps, whole, atol=0.01)
    assert_array_equal(agent.plan.ignored, [True, False])


def test_a_run_may_begin_with_no_reading(heater_agent):
    levels, _ = run_heater(heater_agent(), 60, -1.0, reading=lambda k, y: np.nan if k < 5 else y)
    assert levels[-1] == pytest.approx(0.5, abs=0.01)


@pytest.mark.parametrize("wild", [0.9, -40.0, 9999.0, 1e300, np.inf])
def test_one_wild_reading_is_as_a_missing_one(heater_agent, wild):
    runs = [
        run_heater(heater_agent(), 80, reading=lambda k, y, bad=bad: bad if k == 50 else y)
        for bad in (wild, np.nan)
    ]
    assert_allclose(runs[0], runs[1], atol=1e-6)


@pytest.mark.parametrize("bad", [np.nan, 9999.0])
def test_a_missing_or_wild_measured_input_is_held(heater_agent, bad):
    agent, twin = heater_agent(), heater_agent()
    for load in (0.3, bad, 0.3):
        assert_array_equal(agent.act([0.2, load]), twin.act([0.2, 0.3]))


@pytest.mark.parametrize("samples", [[0], [50, 51], range(50, 60)])
def test_the_agent_recovers_from_readings_that_it_had_to_believe(heater_agent, samples):
    levels, _ = run_heater(heater_agent(), 130, reading=lambda k, y: 999 if k in samples else y)
    assert_allclose(levels[-30:], 0.5, atol=0.01)


def test_a_sensor_that_turns_noisy_is_trusted_less(heater_agent):
    noise = 0.5 * np.random.default_rng(0).standard_normal(1500)  # 25 times that of the record
    levels, actions = run_heater(heater_agent(), 1500, 0.5, reading=lambda k, y: y + noise[k])
    assert np.std(levels[500:]) < 0.05
    assert np.std(np.diff(actions[500:])) < 0.02


@pytest.fixture
def limited_agent(heater_agent):
    return heater_agent(y_max=0.6)


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1, max_size=8))
def test_any_observations_give_bounded_actions_and_do_no_lasting_harm(limited_agent, observations):
    agent = limited_agent
    agent.reset()
    for observation in observations:
        for _ in range(2):
            assert -2 <= agent.act(observation)[0] <= 2
    assert run_heater(agent, 2000)[0][-1] == pytest.approx(0.5, abs=0.01)


def root_law(past, parameters):
    """It has no value for a negative load, as a physical model may not."""
    return [0.8 * past(0, 1) + 0.2 * past(1, 1) - 0.1 * (past(2, 1) + past(0, 1) + 1) ** 0.5]


@pytest.mark.parametrize(("observation", "cause"), [([0.5, -3.0], "target"), ([-1.2, 0.0], "QP")])
def test_a_failure_gives_a_bounded_action_and_the_next_step_recovers(observation, cause, caplog):
    agent = NMPCAgent(
        exact_model(root_law, n_inputs=2), 0.5, -2, 2, manipulated=[0], estimator=False
    )
    before = agent.act([0.5, 0.0])
    action = agent.act(observation)
    assert agent.status.startswith("failed")
    assert cause in agent.status
    assert agent.status in caplog.text
    assert agent.plan is None
    assert before - 1e-9 <= action <= 2

    agent.act([0.5, 0.0])
    assert agent.status == "solved"


def test_a_step_that_lies_far_ahead_does_not_move_the_action_after_a_failure():
    actions = []
    for later in (0.5, 1.5):
        model = exact_model(root_law, n_inputs=2)
        agent = NMPCAgent(model, 0.5, -50, 50, manipulated=[0], estimator=False, horizon=10)
        agent.act([0.5, 0.0])
        actions.append(agent.act([-1.2, 0.0], reference_preview=[0.5] * 6 + [later]))
        assert agent.status.startswith("failed")
    assert actions[0] < 50
    assert_allclose(*actions, atol=1e-6)


def test_the_iteration_limit_shows(heater_agent):
    agent = heater_agent(max_iterations=1)
    agent.act([0, 0])
    assert (agent.status, agent.plan.iterations) == ("iteration limit", 1)
    assert 0 < agent.solve_time < 10


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"reference": [1, 2]}, r"reference needs a number for each of \['level'\]"),
        ({"reference": np.nan}, "reference must not be NaN"),
        ({"reference": {"depth": 1}}, r"names \['depth'\]"),
        ({"reference": {}}, r"lacks \['level'\]"),
        ({"reference": "high"}, "must hold numbers"),
        ({"u_min": 3}, "u_min must be below u_max"),
        ({"u_min": -np.inf}, "u_min must be finite"),
        ({"manipulated": ["fan"]}, "'fan', which is neither"),
        ({"manipulated": [True, False]}, "True, which is neither"),
        ({"manipulated": []}, "at least one"),
        ({"manipulated": ["heat", 0]}, "none twice"),
        ({"y_min": 1, "y_max": 0}, "y_min must be below y_max"),
        ({"max_move": 0}, "max_move must be positive"),
        ({"input_weights": -1}, "not negative"),
        ({"output_weights": 0}, "nothing to control"),
        ({"horizon": 10**9}, "from 1 to 500"),
        ({"horizon": 2.5}, "whole number"),
        ({"control_horizon": 11}, "exceeds horizon 10"),
        ({"calm": 0}, "calm"),
        ({"valid": (1, 0)}, "with low below high"),
        ({"valid": {"level": 3}}, r"a pair \(low, high\) for 'level'"),
        ({"valid": [0, 1, 2]}, "or one for each of"),
        ({"valid": {"depth": (0, 1)}}, r"valid names \['depth'\]"),
        ({"backend": "fortran"}, "backend must be one of"),
        ({"backend": "c", "barrier": (1, 1), "y_max": 1}, "barrier cannot be"),
        ({"patience": 0}, "patience"),
        ({"safe_action": np.inf}, "safe_action must be finite"),
        ({"terminal_weight": 0.5}, "terminal_weight"),
        ({"probability": 0.9}, "neither is given"),
        ({"probability": 1, "y_max": 1}, "probability must be"),
        ({"barrier": (1, 0), "y_max": 1}, "barrier"),
        ({"disturbance_time": 5, "estimator": False}, "need estimator=True"),
    ],
)
def test_bad_settings_are_refused_by_name(heater_agent, keywords, message):
    with pytest.raises(ValueError, match=message):
        heater_agent(**keywords)


def uncontrollable(past, parameters):
    return [1.1 * past(0, 1), 0.5 * past(1, 1) + past(2, 1)]


def test_unusable_models_are_refused():
    u, y = heater_log(noise=0.02)
    with pytest.raises(NotFittedError):
        NMPCAgent(NARX(), 0, -1, 1)
    with pytest.raises(TypeError, match="NARX or NLSS, got str"):
        NMPCAgent("model.json", 0, -1, 1)
    with pytest.raises(ValueError, match=r"No term .* \['load'\]"):
        NMPCAgent(NARX(1, [[1], []], 1, progress=False).fit(u, y), 0, -1, 1, manipulated=["load"])
    with pytest.raises(ValueError, match="cannot stabilise"):
        NMPCAgent(exact_model(uncontrollable, n_outputs=2), 0, -1, 1)
    with pytest.raises(ValueError, match="at most 200"):
        NMPCAgent(exact_model(lambda past, _: [past(1, 999)]), 0, -1, 1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda agent: agent.act([1.0]), r"\['level', 'load'\], got shape \(1,\)"),
        (lambda agent: agent.act([[1.0, 2.0]]), "got shape"),
        (lambda agent: agent.act(["a", "b"]), "must hold numbers"),
        (lambda agent: agent.act([9, 9], applied=np.inf), "applied must be finite"),
        (lambda agent: agent.act([9, 9], input_preview=np.ones((3, 2))), r"each of \['load'\]"),
        (lambda agent: agent.act([9, 9], reference_preview=[1, np.nan]), "must be finite"),
        (lambda agent: agent.set_reference(np.inf), "reference must be finite"),
        (lambda agent: agent.set_reference(1e200), "scales from"),
    ],
)
def test_a_refused_call_changes_nothing(heater_agent, call, message):
    agent, twin = heater_agent(), heater_agent()
    assert_array_equal(agent.act([0, 0]), twin.act([0, 0]))
    with pytest.raises(ValueError, match=message):
        call(agent)
    assert_array_equal(agent.act([0.1, 0]), twin.act([0.1, 0]))
