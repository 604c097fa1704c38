"""The controller against the PI baseline, the true-model MPC and do-mpc.

    python -m benchmarks.control [--quick] [PART ...]

The defaults were tuned on training seeds from 100 and episodes from 1000, which are not used here.
"""

import argparse
from functools import partial
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import pemfc_gym
from benchmarks import control_speed, control_stability, control_studies
from benchmarks._tables import report
from controllers import pemfc
from nsvb_sklearn import NARX

PARTS = ("scores", "speed", "studies", "stability")
CASES: dict[str, dict] = {
    "default": {},
    "20% less radiator": {"parameters": {"radiator_area": 0.8 * 0.16}},
    "ambient +10 K": {"parameters": {"ambient": 308.15}},
    "10% missing": {"dropout": 0.1},
}
# With the true equations, no noise and next to no price on the flows, little but physics is left.
FLOOR = partial(pemfc.make_agent, "ode", noise_std=0, input_weights=[1e-4, 0.1], horizon=20)


def learn(seed: int, n_samples: int) -> NARX:
    log = pemfc.run_experiment(seed, n_samples)
    return NARX(sample_time=0.1, progress=False).fit(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])


def run_seed(seed: int, n_samples: int, n_episodes: int) -> tuple[NARX, list[dict]]:
    """Train once, then meet this seed's own episodes with each agent in each case."""
    model = learn(seed, n_samples)
    agents = {"pi": pemfc.make_agent("pi"), "nsvb": pemfc.make_agent("nsvb", model=model)}
    runs = [(name, agents[name], case, CASES[case]) for name in agents for case in CASES]
    runs.append(("ode", pemfc.make_agent("ode"), "default", {}))
    runs.append(("ode, no noise", FLOOR(), "default", {"noise_std": 0}))
    rows = []
    for episode in range(seed * n_episodes, (seed + 1) * n_episodes):
        for name, agent, case, keywords in runs:
            scores = pemfc_gym.score(pemfc_gym.rollout(agent, seed=episode, **keywords))
            rows.append({"agent": name, "case": case, "seed": seed} | scores._asdict())
    return model, rows


def report_scores(episodes: pd.DataFrame) -> None:
    by_seed = episodes.groupby(["case", "agent", "seed"]).mean()
    means = by_seed.groupby(["case", "agent"]).mean()
    table = means.assign(
        standard_error=by_seed["error"].groupby(["case", "agent"]).sem(),
        worst_seed=by_seed["error"].groupby(["case", "agent"]).max(),
    )
    report("control-scores", table.loc[list(CASES)].reset_index())

    def ratio(score: str, case: str = "default", to: str = "pi") -> float:
        return means.loc[(case, "nsvb"), score] / means.loc[(case, to), score]

    ours = table.loc["default", "nsvb"]
    missing = means.loc[("10% missing", "nsvb"), "error"] / ours["error"]
    rows = [
        ("error, K", ours["error"], 0.11),
        ("error of the worst training seed, K", ours["worst_seed"], 0.2),
        ("error over the PI's", ratio("error"), None),
        ("travel, 1/s", ours["travel"], 0.1),
        ("travel over the PI's", ratio("travel"), None),
        ("whole error over the PI's", ratio("whole_error"), 0.85),
        ("whole error over the true model's", ratio("whole_error", to="ode"), None),
        ("error over the PI's, 20% less radiator", ratio("error", "20% less radiator"), 1.0),
        ("error over the PI's, ambient +10 K", ratio("error", "ambient +10 K"), 1.0),
        ("error with 10% missing over that with none", missing, 1.2),
    ]
    report("control-targets", pd.DataFrame(rows, columns=["what", "measured", "at most"]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)}; all")
    parser.add_argument("--quick", action="store_true", help="small sizes, and no do-mpc")
    parser.add_argument("--do-mpc", type=Path, metavar="PYTHON", help="a Python that has do-mpc")
    options = parser.parse_args()
    parts, quick = options.parts or PARTS, options.quick
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown parts {sorted(unknown)}")

    n_samples, n_seeds, n_episodes = (4000, 1, 1) if quick else (10_000, 20, 2)
    if "scores" in parts:
        tasks = (delayed(run_seed)(seed, n_samples, n_episodes) for seed in range(n_seeds))
        results = Parallel(n_jobs=1 if quick else -1)(tasks)
        report_scores(pd.DataFrame([row for _, rows in results for row in rows]))
        models = [model for model, _ in results]
    else:
        models = [learn(0, n_samples)]
    if "speed" in parts:
        peer = options.do_mpc or (None if quick else control_speed.install_do_mpc())
        control_speed.run(models, peer)
    if "studies" in parts:
        control_studies.run(models[0], quick)
    if "stability" in parts:
        control_stability.run(models[0], quick)


if __name__ == "__main__":
    main()
