"""The environment's speed beside Gymnasium's, the PI's scores and the training log's ranges."""

import argparse
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import pandas as pd

import pemfc_gym
from benchmarks._tables import best_time, peak_megabytes, report
from controllers import pemfc

ENV_ID = "PemfcCooling-v0"
# Environments, the steps after a seeded reset, and the peer.
RUNS = [
    (1, 3000, "Pendulum-v1"),
    (1024, 300, "CartPole-v1"),
    (1024, 3000, "CartPole-v1"),
    (10_240, 300, "CartPole-v1"),
]


def episodes(name: str, count: int, steps: int) -> Callable[[], None]:
    """A call that resets ``count`` environments, and steps them with random actions."""
    env = gym.make(name) if count == 1 else gym.make_vec(name, count)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)]
    env.reset(seed=0)
    env.step(actions[0])  # compiles, and runs Gymnasium's one-off checks

    def run() -> None:
        env.reset(seed=0)
        for k in range(steps):
            _, _, terminated, truncated, _ = env.step(actions[k % len(actions)])
            if count == 1 and (terminated or truncated):
                env.reset()

    return run


def speed(rounds: int, runs: list[tuple[int, int, str]]) -> pd.DataFrame:
    """Ours and its peer take turns, so that a busy machine slows both."""
    rows = []
    for count, steps, peer in runs:
        calls = [episodes(name, count, steps) for name in (ENV_ID, peer)]
        times = [[best_time(call, 1) for call in calls] for _ in range(rounds)]
        ours, theirs = map(min, zip(*times, strict=True))
        rows.append(
            {
                "environments": count,
                "steps": steps,
                "ms": 1e3 * ours,
                "peak, MB": peak_megabytes(partial(episodes, ENV_ID, count, steps)),
                "peer": peer,
                "peer, ms": 1e3 * theirs,
                "rate over the peer's": theirs / ours,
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
    report("environment-speed", speed(rounds, RUNS[:2] if quick else RUNS))
    report("environment-baseline", baseline(seeds))
    report("environment-experiment", experiment(seeds), ".2f")


if __name__ == "__main__":
    main()
