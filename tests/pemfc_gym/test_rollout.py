import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import pemfc_gym
from pemfc_gym import INPUTS, OUTPUTS, rollout, score


class Ramp:
    def reset(self):
        self.seen = []

    def act(self, observation):
        self.seen.append(observation.copy())
        observation[:] = 0
        return [10.0 * len(self.seen), 0.5]


def test_a_row_holds_what_was_seen_and_what_was_then_applied():
    agent = Ramp()
    table = rollout(agent, seed=0, dt=2, duration=16, load=np.arange(100, 110))
    np.testing.assert_array_equal(table[[*OUTPUTS, "current"]], agent.seen)
    assert table["time"].tolist() == list(range(0, 16, 2))
    assert table["coolant_flow"].tolist() == [10, 20, 30, 40, 50, 60, 60, 60]
    assert table["current"].tolist() == list(range(100, 108))
    assert rollout(agent, seed=0, dt=2, duration=16, load=np.arange(100, 110)).equals(table)


def test_an_input_in_row_k_first_shows_in_the_outputs_of_row_k_plus_one():
    flat, pulse = np.full(10, 100), np.where(np.arange(10) == 5, 200, 100)
    first, second = (rollout(Ramp(), seed=0, load=load, duration=1) for load in (flat, pulse))
    assert (first[INPUTS] != second[INPUTS]).any(axis=1).idxmax() == 5
    assert (first[OUTPUTS] != second[OUTPUTS]).any(axis=1).idxmax() == 6


def test_the_table_stays_in_physical_units_under_wrappers():
    env = gym.wrappers.RescaleAction(pemfc_gym.make(duration=5), np.float64(-1), np.float64(1))
    env = gym.wrappers.FrameStackObservation(gym.wrappers.NormalizeObservation(env), 4)
    wrapped = rollout(lambda _: np.zeros(2), env, seed=0)
    pd.testing.assert_frame_equal(wrapped, rollout(lambda _: [30, 1], seed=0, duration=5))


def test_what_cannot_be_run_is_refused():
    with pytest.raises(ValueError, match="no time limit"):
        rollout(Ramp(), pemfc_gym.PemfcCoolingEnv())
    with pytest.raises(TypeError, match="dt"):
        rollout(Ramp(), pemfc_gym.make(), dt=1)
    with pytest.raises(TypeError, match="PemfcCooling"):
        rollout(Ramp(), gym.make("Pendulum-v1"))
    for agent in (Ramp, "pi"):
        with pytest.raises(TypeError, match="An agent is"):
            rollout(agent)


@pytest.fixture
def episode():
    """Errors of 5 K for a minute and then 1 K and 0 K; the pump moves 6, the fan 1, once each."""
    time = np.arange(121.0)
    return pd.DataFrame(
        {
            "time": time,
            "true_T_in": 336.15 + np.where(time < 60, 5, 1),
            "true_T_out": 343.15 - np.where(time < 60, 5, 0),
            "coolant_flow": np.where(time < 10, 30, 36),
            "air_flow": np.where(time < 90, 1.5, 0.5),
            "overheated": False,
        }
    )


def test_scores_follow_their_definitions(episode):
    whole = np.sqrt((60 * 25 + 61 * 0.5) / 121)
    assert score(episode) == pytest.approx((np.sqrt(0.5), whole, (0.1 + 0.5) / 120))


def test_overheating_never_scores_well(episode):
    episode.loc[120, "overheated"] = True
    assert score(episode)[:2] == (np.inf, np.inf)


def test_a_score_that_an_episode_is_too_short_for_is_nan(episode):
    assert score(episode[:30]) == pytest.approx((np.nan, 5, 0.1 / 29), nan_ok=True)
    assert score(episode[:1]) == pytest.approx((np.nan, 5, np.nan), nan_ok=True)


def test_an_agent_of_another_sample_time_is_refused():
    def agent(observation):
        return [34, 0.5]

    agent.sample_time = 0.1
    assert len(pemfc_gym.rollout(agent, duration=1)) == 10
    with pytest.raises(ValueError, match=r"sample time is 0\.1 s, but .* dt is 5 s"):
        pemfc_gym.rollout(agent, dt=5)
