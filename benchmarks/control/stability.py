"""The paper's stability claims on samples: the terminal region, lambda, and growing noise."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pemfc_gym
from benchmarks._tables import OUTPUT, report
from benchmarks.control.setup import Sizes, make
from controllers import NMPCAgent, pemfc
from controllers._problem.model import Past, PredictionModel
from nsvb_sklearn import NARX

LAMBDAS = (1, 3, 10, 100)


def bilinear(a: Any, b: Any, u: Any) -> list[Any]:
    """An unstable plant with a weak input. A stable one would return from anywhere."""
    return [a + 0.1 * (b + u * (0.5 + 0.5 * a)), b + 0.1 * (a + u * (0.5 - 2 * b))]


def equations(past: Past, parameters: Any) -> list[Any]:
    return bilinear(past(0, 1), past(1, 1), past(2, 1))


def try_start(agent: NMPCAgent, start: np.ndarray, level: float) -> tuple[bool, bool]:
    """Whether the first plan ends in the terminal region, and whether the loop converges."""
    agent.reset()
    state, action = start, agent.act(start)
    terminal = agent._runner.constants.cost.terminal / agent._runner.design.settings.terminal_weight
    cost, plan = terminal[:2, :2], agent.plan
    covered = plan is not None and bool(plan.outputs[-1] @ cost @ plan.outputs[-1] <= level)
    for _ in range(100):
        state = np.array(bilinear(*state, *action))
        if not 0.02 < np.abs(state).max() < 4:
            break
        action = agent.act(state)
    return covered, bool(np.abs(state).max() <= 0.02)


def attraction(n_points: int) -> pd.DataFrame:
    zeros = np.zeros(2)
    model = PredictionModel(equations, ("a", "b"), ("u",), np.zeros(3), np.ones(3), zeros, zeros)
    axis = np.linspace(-1.5, 1.5, n_points)
    starts = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    figure, rows = Figure(figsize=(10, 3.2), layout="constrained"), {}
    panels = figure.subplots(1, len(LAMBDAS), sharey=True)
    for weight, panel in zip(LAMBDAS, panels, strict=True):
        cost: dict[str, Any] = {"output_weights": 1, "input_weights": 2, "terminal_weight": weight}
        agent = NMPCAgent(model, 0, -2, 2, horizon=5, estimator=False, **cost)
        level = agent.stability_report().level
        covered, converged = np.array([try_start(agent, start, level) for start in starts]).T
        rows[weight] = covered.mean(), converged.mean(), (covered & ~converged).mean()
        groups = {
            "does not converge": (~converged, "0.85"),
            "converges": (converged & ~covered, "tab:cyan"),
            "and its first plan ends in the terminal region": (converged & covered, "tab:blue"),
        }
        for label, (chosen, color) in groups.items():
            panel.scatter(
                *starts[chosen].T, c=color, s=(130 / n_points) ** 2, marker="s", label=label
            )
        panel.set(title=f"$\\lambda$ = {weight}", xlabel="first output at the start")
    panels[0].set_ylabel("second output at the start")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / "control-attraction.png", dpi=80)
    columns = ["First plan ends in the terminal region", "Converges", "The first, not the second"]
    return pd.DataFrame(rows, index=columns).T.rename_axis("λ").map("{:.0%}".format)


def noise(model: NARX, sizes: Sizes) -> pd.DataFrame:
    """Neither agent is told that the noise has changed."""
    agents, rows = {"nsvb": make(model), "pi": pemfc.make_agent("pi")}, []
    for factor in (0, 0.5, 1, 2, 4, 8):
        std = factor * 0.7**0.5
        rows.append({"Noise, K": std})
        for name, agent in agents.items():
            tables = (sizes.episode(agent, seed=s, noise_std=std) for s in range(sizes.n_episodes))
            error, _, travel = np.mean([pemfc_gym.score(table) for table in tables], axis=0)
            rows[-1] |= {f"{name} error, K": error, f"{name} travel, 1/s": travel}
    return pd.DataFrame(rows)


def run(model: NARX, sizes: Sizes) -> None:
    log = pemfc.run_experiment(99, 3000)
    print(f"\n{make(model).stability_report(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])}")
    report("control-attraction", attraction(sizes.n_starts))
    report("control-noise", noise(model, sizes), ".3f")
