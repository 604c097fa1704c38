import itertools
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from hypothesis import given
from hypothesis import strategies as st

import pemfc_gym
from pemfc_gym._simulator import BLOCK

ID = "PemfcCooling-v0"
STEADY = [34.0, 0.5]


def started(seed=0, **keywords):
    env = gym.make(ID, **keywords)
    env.reset(seed=seed)
    return env


def same(first, second):
    return data_equivalence(first, second, exact=True)


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
@pytest.mark.parametrize("keywords", [{}, {"preview": 3, "scenario": "fouling"}])
def test_gymnasium_accepts_it(keywords):
    check_env(gym.make(ID, **keywords).unwrapped)


def test_the_start_is_one_offset_from_the_nominal_state():
    env = gym.make(ID)
    offsets = np.array([env.reset(seed=seed)[1]["state"] for seed in range(100)]) - [332, 337, 337]
    assert np.ptp(offsets, axis=1).max() < 1e-12
    assert -3 <= offsets.min() < -2.5
    assert 2.5 < offsets.max() <= 3


def test_a_chosen_start_leaves_load_and_noise_as_they_were():
    env = gym.make(ID)
    usual, usual_info = env.reset(seed=0)
    chosen, info = env.reset(seed=0, options={"state": [300, 310, 320]})
    assert info["state"].tolist() == [300, 310, 320]
    shift = info["state"] - usual_info["state"]
    np.testing.assert_allclose(chosen - usual, [shift[0], shift[2], 0])


@pytest.mark.parametrize(
    "options",
    [{"state": s} for s in ([60, 70, 70], [330, 340], [330, 340, np.nan], [330, 340, 370], "hot")]
    + [{"start": [330, 340, 340]}],
)
def test_bad_reset_options_raise_and_change_nothing(options):
    env = started()
    with pytest.raises(ValueError, match="'state'"):
        env.reset(seed=5, options=options)
    assert same(env.step(STEADY), started().step(STEADY))


def test_the_noise_is_white_with_the_stated_variance():
    table = pemfc_gym.rollout(lambda _: STEADY, "constant", seed=0, duration=1000)
    noise = table[["T_in", "T_out"]].to_numpy() - table[["true_T_in", "true_T_out"]].to_numpy()
    for lag in (1, BLOCK):
        covariance = np.cov(np.hstack([noise[lag:], noise[:-lag]]).T)
        np.testing.assert_allclose(covariance, 0.7 * np.eye(4), atol=0.035)


@given(st.floats(allow_nan=False), st.floats(allow_nan=False))
def test_actions_are_clipped(coolant, air):
    clipped = np.clip([coolant, air], 0, [60, 2])
    result = started().step([coolant, air])
    assert same(result, started().step(clipped))
    np.testing.assert_array_equal(result[4]["action"], clipped)


@pytest.mark.parametrize("action", [[np.nan, 1], [30], [30, 1, 1], [[30, 1]], 30, None, ["a", 1]])
def test_a_bad_action_raises_and_changes_nothing(action):
    env = started()
    with pytest.raises(ValueError, match="An action is"):
        env.step(action)
    assert same(env.step(STEADY), started().step(STEADY))


def test_a_step_before_reset_is_refused():
    with pytest.raises(ResetNeeded):
        pemfc_gym.PemfcCoolingEnv().step(STEADY)


def test_changing_what_was_returned_does_not_change_the_plant():
    env = gym.make(ID)
    observation, info = env.reset(seed=0)
    observation[:] = info["state"][:] = 0
    assert same(env.step(STEADY), started().step(STEADY))


@given(st.floats(0, 60), st.floats(0, 2))
def test_reward_and_power_follow_their_formulas(coolant, air):
    _, reward, _, _, info = started().step([coolant, air])
    errors = info["state"][[0, 2]] - [336.15, 343.15]
    shares = np.array([coolant / 60, air / 2])
    q = np.mean(errors**2) / 25 + 0.01 * np.mean(shares**2)
    assert reward == pytest.approx(-q / (1 + q))
    assert [info["pump_power"], info["fan_power"]] == pytest.approx([0.3, 1.5] * shares**3)


def test_overheating_ends_the_episode_and_is_worse_than_the_longest_bad_one():
    overheated = pemfc_gym.rollout(lambda _: [0, 0], "constant", seed=0)
    assert overheated["overheated"].tolist() == [False] * (len(overheated) - 1) + [True]
    assert 363.15 - 0.11 < overheated["true_T_out"].iloc[-1] <= 363.15
    frozen = pemfc_gym.rollout(lambda _: [60, 2], "fc_dlc", seed=0)
    assert overheated["reward"].sum() < -len(frozen) < frozen["reward"].sum()


def test_interleaved_twins_agree_through_an_unseeded_reset_and_spare_the_global_generator():
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    first, second = gym.make(ID), gym.make(ID)
    starts = []
    for seed in (7, None):
        starts.append(first.reset(seed=seed))
        assert same(starts[-1], second.reset(seed=seed))
        assert all(same(first.step(STEADY), second.step(STEADY)) for _ in range(400))
    assert not same(*starts)
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("load", [None, 0, 300])
@pytest.mark.parametrize("action", list(itertools.product([0, 60], [0, 2])))
def test_the_corners_of_the_action_space_stay_inside_the_observation_space(action, load):
    env = gym.make(ID, load=load)
    table = pemfc_gym.rollout(lambda _: action, env, seed=0)
    observations = table[["T_in", "T_out", "current"]].to_numpy()
    assert np.isfinite(table.to_numpy(float)).all()
    assert observations.min(axis=0) in env.observation_space
    assert observations.max(axis=0) in env.observation_space


@pytest.mark.parametrize(("limit", "steps"), [(None, 3000), (6000, 6000)])
def test_the_load_lasts_to_the_time_limit(limit, steps):
    table = pemfc_gym.rollout(lambda _: [50, 1], gym.make(ID, max_episode_steps=limit), seed=0)
    assert len(table) == steps
    assert table["current"].nunique() == steps // 300


def test_a_pickled_environment_carries_on_the_same():
    env = started(dt=1.0)
    env.step(STEADY)
    copy = pickle.loads(pickle.dumps(env))
    assert all(same(env.step([50, 1]), copy.step([50, 1])) for _ in range(1100))
    assert same(env.reset(), copy.reset())


def test_the_package_loads_no_learner_solver_or_drawing():
    script = (
        "import sys, pemfc_gym; pemfc_gym.rollout(lambda _: [30, 1], duration=1); "
        "print(*{'sklearn', 'casadi', 'controllers', 'matplotlib'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == ""


def test_parameters_that_are_set_act_as_if_they_had_been_given():
    changed, made = gym.make(ID), gym.make(ID, parameters={"ambient": 320, "tank_mass": 0.1})
    for env in (changed, made):
        env.reset(seed=0)
    assert changed.set_wrapper_attr("parameters", made.unwrapped.parameters, force=False)
    assert data_equivalence(changed.step([30, 1]), made.step([30, 1]), exact=True)


@pytest.mark.parametrize(
    ("name", "value", "error"),
    [("dt", 5, AttributeError), ("parameters", {"ambient": 20}, ValueError)],
)
def test_an_attribute_that_cannot_act_is_refused(name, value, error):
    env = gym.make(ID)
    before = env.get_wrapper_attr(name)
    with pytest.raises(error, match=r"dt is fixed|kelvin"):
        env.set_wrapper_attr(name, value, force=False)
    assert env.get_wrapper_attr(name) == before


@pytest.mark.parametrize("ambient", [280.0, 298.15, 345.0])
def test_with_the_pump_off_the_fan_brings_the_inlet_to_the_air_and_no_further(ambient):
    table = pemfc_gym.rollout(lambda _: [0, 2], seed=0, load=0, parameters={"ambient": ambient})
    gaps = table["true_T_in"] - ambient
    assert gaps.iloc[-1] == pytest.approx(0, abs=1e-6)
    assert (gaps * gaps[0] > -1e-9).all()


@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")
def test_gymnasiums_checker_passes_with_half_the_readings_missing():
    check_env(gym.make(ID, dropout=0.5).unwrapped, skip_render_check=True)
