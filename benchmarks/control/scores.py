"""The scores of the learned controller, the PI baseline and the true-model MPC."""

from functools import partial
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

import pemfc_gym
from benchmarks._tables import report
from benchmarks.control.setup import Sizes, make
from controllers import pemfc
from nsvb_sklearn import NARX

RADIATOR, AMBIENT = "20% less radiator area", "ambient 10 K higher"
MISSING = "10% of readings missing"
CASES: dict[str, dict[str, Any]] = {
    "default": {},
    RADIATOR: {"parameters": {"radiator_area": 0.8 * 0.16}},
    AMBIENT: {"parameters": {"ambient": 308.15}},
    MISSING: {"dropout": 0.1},
}
# With the true equations, no noise and next to no price on the flows, little but physics is left.
FLOOR = partial(pemfc.make_agent, "ode", noise_std=0, input_weights=[1e-4, 0.1], horizon=20)
SCORES = {"error": "Error, K", "whole_error": "Whole error, K", "travel": "Travel, 1/s"}


def run_seed(seed: int, model: NARX, sizes: Sizes) -> list[dict[str, Any]]:
    """Meet this training seed's own episodes with each agent in each case."""
    agents = {"pi": pemfc.make_agent("pi"), "nsvb": make(model)}
    runs = [(name, agents[name], case, CASES[case]) for name in agents for case in CASES]
    runs.append(("ode", pemfc.make_agent("ode"), "default", {}))
    runs.append(("ode with no noise and nearly free flows", FLOOR(), "default", {"noise_std": 0}))
    rows = []
    for episode in range(seed * sizes.n_episodes, (seed + 1) * sizes.n_episodes):
        for name, agent, case, keywords in runs:
            scores = pemfc_gym.score(sizes.episode(agent, seed=episode, **keywords))
            rows.append({"Case": case, "Agent": name, "seed": seed} | scores._asdict())
    return rows


def run(models: list[NARX], sizes: Sizes) -> None:
    results = Parallel()(delayed(run_seed)(*seeded, sizes) for seeded in enumerate(models))
    episodes = pd.DataFrame([row for rows in results for row in rows])
    by_seed = episodes.groupby(["Case", "Agent", "seed"], sort=False).mean()
    by_agent = by_seed.groupby(["Case", "Agent"], sort=False)
    means, worst = by_agent.mean(), by_agent["error"].max()
    table = means.rename(columns=SCORES)
    table.insert(1, "Worst seed, K", worst)
    report("control-scores", table.loc[list(CASES)].reset_index(), ".3f")

    def ratio(score: str, case: str = "default", to: tuple[str, str] | None = None) -> float:
        return means.loc[(case, "nsvb"), score] / means.loc[to or (case, "pi"), score]

    ours = "default", "nsvb"
    rows = [
        ("error, K", means.loc[ours, "error"], 0.073),
        ("error of the worst training seed, K", worst[ours], 0.2),
        ("error over the PI's", ratio("error"), ""),
        ("travel, 1/s", means.loc[ours, "travel"], ""),
        ("travel over the PI's", ratio("travel"), 1),
        ("whole error over the PI's", ratio("whole_error"), 0.85),
        ("whole error over the true model's", ratio("whole_error", to=("default", "ode")), ""),
        (f"error over the PI's, {RADIATOR}", ratio("error", RADIATOR), 1),
        (f"error over the PI's, {AMBIENT}", ratio("error", AMBIENT), 1),
        (f"error with {MISSING}, over that with none", ratio("error", MISSING, ours), 1.2),
    ]
    report("control-targets", pd.DataFrame(rows, columns=["What", "Measured", "At most"]))
