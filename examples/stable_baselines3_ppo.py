"""Train PPO on the fuel cell with standard wrappers alone, and score it beside the PI baseline.

Needs ``pip install stable-baselines3``. Run it as ``python examples/stable_baselines3_ppo.py``.
"""

import gymnasium as gym
import numpy as np
import pandas as pd
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import pemfc_gym
from controllers import pemfc

DT = 1.0
TRAINING_STEPS = 1_000_000
TEST_SEEDS = range(1000, 1020)


def make_env() -> gym.Env:
    env = pemfc_gym.make(dt=DT)
    env = gym.wrappers.RescaleAction(env, np.float64(-1), np.float64(1))
    env = gym.wrappers.ClipReward(env, min_reward=-100)  # outweighs the discounted future
    env = gym.wrappers.FrameStackObservation(env, 8)  # the sensors are noisy and the tank hidden
    return gym.wrappers.FlattenObservation(env)


def main() -> None:
    envs = VecNormalize(make_vec_env(make_env, n_envs=16, seed=0), gamma=0.95)
    model = PPO(
        "MlpPolicy",
        envs,
        learning_rate=lambda remaining: 1e-3 * remaining,
        n_steps=256,
        batch_size=512,
        gamma=0.95,
        policy_kwargs={"log_std_init": -1.5},
        seed=0,
    ).learn(TRAINING_STEPS)

    def policy(observation: np.ndarray) -> np.ndarray:
        return model.predict(envs.normalize_obs(observation), deterministic=True)[0]

    pi = pemfc.make_agent("pi", dt=DT)
    contestants = {"PPO": (policy, make_env()), "PI": (pi, pemfc_gym.make(dt=DT))}
    for name, (agent, env) in contestants.items():
        scores = [pemfc_gym.score(pemfc_gym.rollout(agent, env, seed=seed)) for seed in TEST_SEEDS]
        print(name, pd.DataFrame(scores).mean().round(3).to_dict())


if __name__ == "__main__":
    main()
