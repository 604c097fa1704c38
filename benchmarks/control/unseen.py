"""From a log to a closed loop with the defaults, on plants of every kind, beside a tuned PID."""

import logging
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks._plants import load_plants
from benchmarks._tables import report
from benchmarks.control import trial
from benchmarks.control.plants import ALL, HIDDEN, LARGE, PLANTS, Plant
from benchmarks.control.setup import Sizes, fit
from benchmarks.control.trial import Array
from controllers import NMPCAgent
from nsvb_sklearn import NARX, NLSS

RATIOS = {"error": "Error", "rejection": "Rejection", "travel": "Travel"}
COUNTS = {"lost": "Lost", "fault": "With a fault"}


def own_trial(
    name: str, seed: int, gains: Array, family: type[NARX | NLSS], sizes: Sizes
) -> dict[str, Any]:
    model = fit(name, seed, family, sizes)
    return {"Plant": name} | closed_loop(ALL[name], model, seed, gains)


def closed_loop(plant: Plant, model: NARX | NLSS, seed: int, gains: Array) -> dict[str, Any]:
    """The default controller on a model, beside the PID with these ``gains``."""
    scene, statuses = trial.scene_of_test(plant, seed), set()
    logging.getLogger("controllers").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        actions = range(len(plant.pairs))
        agent = NMPCAgent(model, 0, -plant.bound, plant.bound, manipulated=actions)

        def policy(readings: Array, reference: Array, weather: Array) -> Array:
            agent.set_reference(reference[:, 0])
            action = agent.act(np.concatenate([readings, weather])[:, 0])
            statuses.add(agent.status)
            return action[:, None]

        ours, pid = (
            trial.score(plant, scene, *trial.simulate(plant, scene, each))
            for each in (policy, trial.pid(plant, gains))
        )
    ratios = {key: (ours[key] / pid[key]).item() for key in RATIOS}
    return ratios | {"lost": ours["lost"].item(), "fault": _has_fault(statuses)}


def _has_fault(statuses: Any) -> bool:
    return any(status.startswith("fault") for status in statuses)


def further_trial(path: Path, name: str, seed: int) -> dict[str, Any]:
    """A trial that raised has no ratios, and counts as lost."""
    found = load_plants(path).trial(name, seed)
    ratios = (found.get(f"{key}_ratio", np.nan) for key in ("iae", "rejection", "travel"))
    outcome = {"lost": found["lost"], "fault": _has_fault(found.get("unsolved", ()))}
    return {"Plant": name, **dict(zip(RATIOS, ratios, strict=True)), **outcome}


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    def row(group: pd.DataFrame) -> dict[str, Any]:
        means = {title: gmean(group[key].dropna()) for key, title in RATIOS.items()}
        counts = {title: f"{group[key].sum()} of {len(group)}" for key, title in COUNTS.items()}
        return means | {"Worst error": group["error"].max()} | counts

    groups = [*trials.groupby("Plant", sort=False), ("all", trials)]
    return pd.DataFrame([{"Plant": name} | row(group) for name, group in groups])


def _own_plants(title: str, names: list[str], sizes: Sizes, *families: type[NARX | NLSS]) -> None:
    names, seeds = sizes.plants(names), range(sizes.n_plant_seeds)
    gains = Parallel()(delayed(trial.tune)(ALL[name], sizes.generations) for name in names)
    for family in families:
        tuned = zip(names, gains, strict=True)
        found = Parallel()(
            delayed(own_trial)(n, s, g, family, sizes) for n, g in tuned for s in seeds
        )
        suffix = f"-{family.__name__.lower()}" * (len(families) > 1)
        report(f"control-{title}{suffix}", summary(pd.DataFrame(found)), ".2f")


def run(sizes: Sizes, further: Path | None) -> None:
    _own_plants("plants", [*PLANTS], sizes, NARX)
    seeds = range(sizes.n_plant_seeds)
    if further:
        tasks = (
            delayed(further_trial)(further, n, s)
            for n in load_plants(further).PLANTS
            for s in seeds
        )
        report("control-further-plants", summary(pd.DataFrame(Parallel()(tasks))), ".2f")


def families(sizes: Sizes) -> None:
    """The same logs and tests for a polynomial and for a state-space model."""
    _own_plants("hidden", [*HIDDEN], sizes, NARX, NLSS)


def large(sizes: Sizes) -> None:
    _own_plants("large", [*LARGE], sizes, NARX)
