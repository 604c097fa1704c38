"""The environment's speed beside Gymnasium's, the PI's scores and the training log's ranges."""

import argparse
from functools import partial

import gymnasium as gym
import pandas as pd

import pemfc_gym
from benchmarks._tables import best_time, report
from controllers import pemfc

ENV_ID = "PemfcCooling-v0"
STEPS = 3001  # a whole episode and its reset, so that drawing load and noise is timed too


def step_time(name: str, count: int) -> float:
    """Seconds for a step of ``count`` environments with random actions, resets included."""
    env = gym.make(name) if count == 1 else gym.make_vec(name, count)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    env.reset(seed=0)
    env.step(actions[0])  # compiles, and runs Gymnasium's one-off checks

    def run() -> None:
        for k in range(STEPS):
            _, _, terminated, truncated, _ = env.step(actions[k % len(actions)])
            if count == 1 and (terminated or truncated):
                env.reset()

    return best_time(run, repeats=1) / STEPS


def speed(rounds: int) -> pd.DataFrame:
    """Ours and its peer take turns, so that a busy machine slows both."""
    rows = []
    for count, peer, target in [(1, "Pendulum-v1", 1.0), (1024, "CartPole-v1", 0.5)]:
        times = [(step_time(ENV_ID, count), step_time(peer, count)) for _ in range(rounds)]
        ours, theirs = map(min, zip(*times, strict=True))
        rows.append(
            {
                "environments": count,
                "step, µs": 1e6 * ours,
                "peer": peer,
                "peer's step, µs": 1e6 * theirs,
                "rate over peer's": theirs / ours,
                "target": target,
                "met": theirs / ours >= target,
            }
        )
    return pd.DataFrame(rows)


def baseline(seeds: int) -> pd.DataFrame:
    """The PI's mean scores on each scenario."""
    results = pemfc_gym.compare({"pi": partial(pemfc.make_agent, "pi")}, seeds=seeds)
    return results.drop(columns=["agent", "seed"]).groupby("scenario", sort=False).mean()


def experiment(seeds: int) -> pd.DataFrame:
    """The ground that the identification experiment covers, over all its seeds."""
    logs = pd.concat([pemfc.run_experiment(seed) for seed in range(seeds)])
    return logs[["true_T_in", "true_T_out", *pemfc_gym.INPUTS]].agg(["min", "mean", "max", "std"]).T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one round and one seed")
    quick = parser.parse_args().quick
    rounds, seeds = (1, 1) if quick else (7, 20)
    report("environment-speed", speed(rounds))
    report("environment-baseline", baseline(seeds))
    report("environment-experiment", experiment(seeds), ".2f")


if __name__ == "__main__":
    main()
