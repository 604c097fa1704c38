import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv

import pemfc_gym

ID = "PemfcCooling-v0"
STEADY = np.tile([40.0, 0.8], (3, 1))


def pair(mode=AutoresetMode.NEXT_STEP, **keywords):
    """The native vector environment, and Gymnasium's own built from single ones."""
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **keywords)
    assert not isinstance(native, SyncVectorEnv)
    return native, gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **keywords)


def assert_same(ours, theirs):
    for mine, expected in zip(ours[:-1], theirs[:-1], strict=True):
        np.testing.assert_array_equal(mine, expected, strict=True)
    assert_same_info(ours[-1], theirs[-1])


def keys_in_force(info):
    return {key for key in info if not key.startswith("_") and info[f"_{key}"].any()}


def assert_same_info(ours, theirs):
    assert keys_in_force(ours) == keys_in_force(theirs)
    for key in keys_in_force(ours):
        mask = theirs[f"_{key}"]
        assert ours[f"_{key}"].tolist() == mask.tolist()
        if key == "final_info":
            assert_same_info(ours[key], theirs[key])
        else:
            np.testing.assert_array_equal(list(ours[key][mask]), list(theirs[key][mask]))
            np.testing.assert_array_equal(ours[key][~mask], theirs[key][~mask])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "keywords",
    [
        {},
        {"scenario": "fouling", "dropout": 0.2, "preview": 2},
        {"load": lambda time: 150 + time / 2},
    ],
)
def test_it_equals_single_environments_through_overheating_and_time_limits(mode, keywords):
    native, reference = pair(mode, dt=2.0, max_episode_steps=25, **keywords)
    assert_same(native.reset(seed=3), reference.reset(seed=3))
    rng = np.random.default_rng(0)
    ends = np.zeros(2, dtype=int)
    for _ in range(70):
        actions = rng.uniform([-5, -0.2], [70, 2.2], (3, 2)) * [[0], [1], [1]]
        result = native.step(actions)
        assert_same(result, reference.step(actions))
        assert result[0] in native.observation_space
        assert result[0] in reference.observation_space
        ends += np.sum(result[2:4], axis=1)
        if mode is AutoresetMode.DISABLED and (ended := result[2] | result[3]).any():
            assert_same(*(env.reset(options={"reset_mask": ended}) for env in (native, reference)))
    assert ends.min() >= 2


def test_it_equals_single_environments_over_long_episodes_out_of_step():
    native, reference = pair()
    assert_same(native.reset(seed=[5, 1, 9]), reference.reset(seed=[5, 1, 9]))
    actions = STEADY * [[0], [1], [1]]
    for _ in range(3100):
        ours, theirs = native.step(actions), reference.step(actions)
        assert (ours[0] == theirs[0]).all()
    assert_same(ours, theirs)
    assert_same(native.reset(), reference.reset())


def test_plants_that_the_processor_steps_together_equal_single_ones():
    native, reference = (gym.make_vec(ID, 37, mode, scenario="fouling") for mode in (None, "sync"))
    assert_same(native.reset(seed=0), reference.reset(seed=0))
    for actions in np.random.default_rng(0).uniform([-5, -0.2], [70, 2.2], (5, 37, 2)):
        assert_same(native.step(actions), reference.step(actions))


def test_each_plant_has_its_own_generator_and_seed():
    native, reference = pair()
    assert len(set(native.np_random_seed)) == 3
    for env in (native, reference):
        env.reset(seed=3)
    assert native.np_random_seed == reference.np_random_seed
    assert [rng.random() for rng in native.np_random] == [r.random() for r in reference.np_random]


def test_each_plant_can_have_its_own_start():
    states = [[300, 301, 302], [310, 311, 312], [320, 321, 322]]
    assert gym.make_vec(ID, 3).reset(options={"state": states})[1]["state"].tolist() == states


@pytest.mark.parametrize("actions", [STEADY[:2], STEADY[0], STEADY * [[1], [np.nan], [1]]])
def test_bad_actions_raise_and_change_nothing(actions):
    native, reference = pair(max_episode_steps=2)
    for env in (native, reference):
        env.reset(seed=0)
        env.step(STEADY)
    with pytest.raises(ValueError, match="An action is"):
        native.step(actions)
    assert_same(native.step(STEADY), reference.step(STEADY))


def test_the_action_of_a_plant_that_has_ended_may_be_anything():
    native, reference = pair(max_episode_steps=1)
    for env in (native, reference):
        env.reset(seed=0)
        env.step(STEADY)
    assert_same(native.step(STEADY * np.nan), reference.step(STEADY * np.nan))


def test_parameters_that_are_set_act_on_every_plant():
    native, reference = pair()
    for env in (native, reference):
        env.reset(seed=0)
    native.parameters = {"ambient": 320}
    reference.set_attr("parameters", pemfc_gym.Parameters(ambient=320))
    assert_same(native.step(STEADY), reference.step(STEADY))


def test_it_asks_for_the_resets_that_it_needs():
    envs = gym.make_vec(ID, 3, autoreset_mode=AutoresetMode.DISABLED, max_episode_steps=1)
    with pytest.raises(ResetNeeded):
        envs.step(STEADY)
    with pytest.raises(ResetNeeded):
        envs.reset(options={"reset_mask": np.array([True, False, True])})
    envs.reset()
    envs.step(STEADY)
    with pytest.raises(ResetNeeded):
        envs.step(STEADY)


def test_gymnasiums_vector_wrappers_count_the_same_episodes():
    envs = gym.wrappers.vector.RecordEpisodeStatistics(gym.make_vec(ID, 3, max_episode_steps=10))
    envs.reset(seed=0)
    for _ in range(10):
        info = envs.step(STEADY)[-1]
    tables = [pemfc_gym.rollout(lambda _: STEADY[0], seed=seed, duration=1) for seed in range(3)]
    assert info["episode"]["r"] == pytest.approx([table["reward"].sum() for table in tables])


def test_a_pickled_copy_carries_on_the_same():
    envs = gym.make_vec(ID, 3, max_episode_steps=2)
    envs.reset(seed=0)
    copy = pickle.loads(pickle.dumps(envs))
    for _ in range(5):
        assert_same(envs.step(STEADY), copy.step(STEADY))


@pytest.mark.parametrize(
    ("keywords", "error"),
    [
        ({"num_envs": 0}, ValueError),
        ({"num_envs": 10**9}, ValueError),
        ({"max_episode_steps": 0}, ValueError),
        ({"render_mode": "human"}, ValueError),
        ({"noise": 1}, TypeError),
    ],
)
def test_bad_arguments_are_refused_by_name(keywords, error):
    with pytest.raises(error, match=next(iter(keywords))):
        gym.make_vec(ID, **keywords)


@pytest.mark.parametrize("arguments", [{"seed": [1, 2]}, {"options": {"reset_mask": [0, 1, 2]}}])
def test_bad_reset_arguments_are_refused(arguments):
    with pytest.raises(ValueError, match="3"):
        gym.make_vec(ID, 3).reset(**arguments)
