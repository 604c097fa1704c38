"""The controllers on the same seeds: at constant load, under load steps, and in each scenario."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.optimize import fsolve

import pemfc_gym
from benchmarks._tables import OUTPUT, report
from benchmarks.paper._show import (
    COLORS,
    OUTPUT_LABELS,
    TRUE_OUTPUTS,
    mean_and_interval,
    median_and_range,
    number,
    save,
    wins,
)
from benchmarks.paper._study import AGENTS, Study
from pemfc_gym import BAND, INPUTS, REFERENCE, SCENARIOS

FIVE = ("pi", "ode", "nsvb", "gp", "paper")
SCORES = {"error": "error, K", "whole_error": "whole error, K", "travel": "travel, 1/s"}
ARRIVED = 0.5  # K from the reference, for both temperatures


def stage_cost(episode: pd.DataFrame) -> pd.Series:
    """The paper's, on the true temperatures at a constant load: Q = 50, R = 1, and its barrier."""
    outputs, (inlet, outlet) = episode[TRUE_OUTPUTS], REFERENCE

    def imbalance(flows: np.ndarray) -> tuple[float, float]:
        rates = pemfc_gym.derivatives((inlet, outlet, outlet), (*flows, episode["current"][0]))
        return rates[0], rates[2]

    resting_flows = fsolve(imbalance, [30.0, 0.5])
    beyond = (outputs - outputs.clip(*BAND)).abs()
    of_outputs = 50 * (outputs - np.array(REFERENCE)) ** 2 + 100 * (1 - np.exp(-beyond))
    return of_outputs.sum(axis=1) + ((episode[INPUTS[:2]] - resting_flows) ** 2).sum(axis=1)


def arrival(episode: pd.DataFrame) -> float:
    """When both true temperatures are first near the reference, in s; infinite if never."""
    near = (episode[TRUE_OUTPUTS] - np.array(REFERENCE)).abs().max(axis=1) < ARRIVED
    return episode["time"][near].min() if near.any() else np.inf


def _scores(study: Study, agents: Iterable[str], scenario: str) -> pd.DataFrame:
    rows = {
        (name, seed): pemfc_gym.score(study.episode(name, scenario, seed))._asdict()
        for name in agents
        for seed in study.seeds
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["agent", "seed"])


def controllers(study: Study) -> None:
    """The five agents, and the two that cross a model with the other controller."""
    duels = {}
    for scenario in ("constant", "steps"):
        scores = _scores(study, AGENTS, scenario).rename(columns=SCORES)
        if scenario == "constant":
            episodes = [study.episode(name, scenario, seed) for name, seed in scores.index]
            scores["arrival, s"] = [arrival(episode) for episode in episodes]
            scores["mean cost"] = [stage_cost(episode).mean() for episode in episodes]
        by_agent = scores.groupby("agent", sort=False)
        table = by_agent.agg(mean_and_interval)
        # One seed that loses the plant hides all others in a mean.
        table.insert(1, "its median and range", by_agent[SCORES["error"]].agg(median_and_range))
        report(f"paper-{scenario}", table)
        for score, column in scores.items():
            duels[f"{scenario}: {score}"] = {
                f"{name} beats {rival}": wins(column[name], column[rival])
                for name, rival in (("paper", "gp, paper's controller"), ("nsvb", "gp"))
            }
        _draw_episodes(study, scenario)
    report("paper-duels", pd.DataFrame(duels).T)
    _draw_costs(study)


def _draw_episodes(study: Study, scenario: str) -> None:
    """The temperatures and the control law of the first seed, a column for each agent."""
    figure = Figure(figsize=(12, 6.2), layout="constrained")
    panels = figure.subplots(4, len(FIVE), sharex=True, sharey="row")
    signals = [*TRUE_OUTPUTS, *INPUTS[:2]]
    for name, column in zip(FIVE, panels.T, strict=True):
        episode = study.episode(name, scenario, study.seeds[0])
        for panel, reference in zip(column, REFERENCE, strict=False):
            panel.axhline(reference, c="k", ls=":", lw=1, label="reference")
            panel.set_ylim(reference - 2, reference + 2)
        for panel, signal in zip(column, signals, strict=True):
            panel.plot(episode["time"], episode[signal], c=COLORS[name], lw=0.8)
        column[0].set_title(name)
        column[-1].set_xlabel("time, s")
    labels = [*(f"true {label}" for label in OUTPUT_LABELS), "coolant, kg/min", "air, kg/s"]
    for panel, label in zip(panels[:, 0], labels, strict=True):
        panel.set_ylabel(label)
    save(figure, f"paper-{scenario}")


def _draw_costs(study: Study) -> None:
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    panel = figure.subplots()
    for name in AGENTS:
        episodes = [study.episode(name, "constant", seed) for seed in study.seeds]
        costs = pd.concat([stage_cost(e).groupby(e["time"] // 2 * 2 + 1).mean() for e in episodes])
        panel.semilogy(costs.groupby(level=0).median(), c=COLORS[name], label=name)
    panel.set(
        xlabel="time, s", ylabel="stage cost", title="Constant load: median over seeds of 2 s means"
    )
    save(figure, "paper-cost")


def scenarios(study: Study) -> None:
    """Every agent learns on the nominal plant, and is told nothing of the scenario."""
    scores = pd.concat({name: _scores(study, FIVE, name) for name in SCENARIOS}, names=["scenario"])
    for score in SCORES:
        by_seed = scores[score].unstack("agent", sort=False)
        summary = mean_and_interval if score == "error" else _mean
        table = by_seed.groupby("scenario", sort=False).agg(summary)
        table["nsvb beats pi"] = {
            name: wins(own["nsvb"], own["pi"]) for name, own in by_seed.groupby("scenario")
        }
        report(f"paper-scenarios-{score.replace('_', '-')}", table)
    scores.to_csv(OUTPUT / "paper-scenarios.csv")


def _mean(values: pd.Series) -> str:
    return number(values.mean()) if np.isfinite(values).all() else mean_and_interval(values)
