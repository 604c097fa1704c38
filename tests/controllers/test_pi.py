import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter

import pemfc_gym
from controllers._pi import PIAgent
from controllers.pemfc._pi import make_pi

LOOP = {"reference": [1.0], "u_min": [-5.0], "u_max": [5.0], "kp": [[2.0]], "ki": [[0.5]]}


def loop(**changes):
    return PIAgent(**{**LOOP, "dt": 0.1, **changes})


def feed(agent, observations):
    return np.array([agent.act(np.atleast_1d(observation)) for observation in observations])


def test_within_its_bounds_it_follows_the_textbook_law():
    rng = np.random.default_rng(0)
    kp, ki, feedforward = rng.normal(size=(3, 2)), rng.normal(size=(3, 2)), rng.normal(size=(3, 1))
    gains = {"kp": kp, "ki": ki, "feedforward": feedforward, "bias": [1, 2, 3]}
    agent = PIAgent([1, -1], [-1e3] * 3, [1e3] * 3, dt=0.5, **gains)
    observations = rng.normal(size=(30, 3))
    errors = [1, -1] - observations[:, :2]
    expected = errors @ kp.T + 0.5 * errors.cumsum(axis=0) @ ki.T
    expected += observations[:, 2:] @ feedforward.T + [1, 2, 3]
    np.testing.assert_allclose(feed(agent, observations), expected)


@pytest.mark.parametrize("dt", [0.1, 1.0])
def test_the_filter_has_its_time_constant_at_any_sample_time(dt):
    agent = loop(ki=[[0]], dt=dt, filter_time=2.0)
    feed(agent, np.ones(100))
    pole = np.exp(-dt / 2.0)
    expected = 2 * lfilter([1 - pole], [1, -pole], np.ones(20))
    np.testing.assert_allclose(feed(agent, np.zeros(20))[:, 0], expected)


def test_a_long_saturation_winds_nothing_up():
    briefly, long = loop(), loop()
    assert feed(briefly, np.zeros(100))[-1] == feed(long, np.zeros(2000))[-1] == 5
    assert long.act([1.5]) == briefly.act([1.5]) < 5


def test_a_dead_sensor_holds_its_loop_and_leaves_the_other_running():
    gains = {"kp": np.eye(2), "ki": np.eye(2), "feedforward": [[1], [0]]}
    agent = PIAgent([1, 1], [-99, -99], [99, 99], dt=0.1, **gains)
    before = agent.act([0, 0, 3])
    after = feed(agent, [[np.nan, 0, np.nan]] * 50)
    assert (after[:, 0] == before[0]).all()
    assert after[-1, 1] == pytest.approx(before[1] + 5)


def test_a_short_gap_is_bridged():
    gappy, whole = loop(filter_time=1.0), loop(filter_time=1.0)
    np.testing.assert_allclose(feed(gappy, [0, np.nan, np.nan, 0]), feed(whole, [0, 0, 0, 0]))


readings = st.floats(-1e6, 1e6) | st.sampled_from([np.nan, np.inf, -np.inf])


@given(st.lists(st.tuples(readings, readings, readings), min_size=1, max_size=20))
def test_every_action_is_within_bounds_and_a_reset_forgets_all(observations):
    agent = make_pi()
    actions = feed(agent, observations)
    assert ((actions >= [3, 0]) & (actions <= [60, 2])).all()
    agent.reset()
    np.testing.assert_array_equal(feed(agent, observations), actions)


def test_it_follows_a_new_reference_without_offset():
    agent = make_pi(dt=1.0)
    agent.set_reference([338.0, 346.0])
    table = pemfc_gym.rollout(agent, "hot_day", seed=0, dt=1.0, load=120, noise_std=0, duration=600)
    assert table[pemfc_gym.OUTPUTS].iloc[-1].tolist() == pytest.approx([338, 346], abs=0.01)


def test_the_baseline_is_strong_with_and_without_dropouts():
    results = pemfc_gym.compare({"pi": lambda seed: make_pi()}, ["steps", "dropouts"], seeds=4)
    means = results.groupby("scenario")[["error", "whole_error", "travel"]].mean()
    assert (means < [0.15, 1.0, 0.035]).all(axis=None)


@pytest.mark.parametrize(("dt", "error"), [(1, 0.4), (5, 1.0), (30, 3.0)])
def test_the_baseline_holds_the_plant_at_long_sample_times(dt, error):
    results = pemfc_gym.compare({"pi": lambda seed: make_pi(dt)}, ["steps"], seeds=5, dt=dt)
    assert results["error"].max() < error


@pytest.mark.parametrize(
    "changes",
    [{"kp": [[1, 2]]}, {"ki": [[np.nan]]}, {"u_min": [6]}, {"dt": 0}, {"filter_time": -1}],
)
def test_bad_settings_are_refused_by_name(changes):
    with pytest.raises(ValueError, match=next(iter(changes))):
        loop(**changes)


def test_a_short_observation_is_refused():
    with pytest.raises(ValueError, match="2 outputs, then 1 disturbances"):
        make_pi().act([336, 343])
