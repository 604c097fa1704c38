"""From a log to a closed loop with the defaults, on plants of every kind, beside a tuned PID."""

import importlib.util
import logging
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks._tables import report
from benchmarks.control import trial
from benchmarks.control.plants import ALL, HIDDEN, PLANTS, Plant
from benchmarks.control.setup import Sizes
from benchmarks.control.trial import Array
from controllers import NMPCAgent
from nsvb_sklearn import NARX, NLSS

RATIOS = {"error": "Error", "rejection": "Rejection", "travel": "Travel"}
COUNTS = {"lost": "Lost", "fault": "With a fault"}


def own_trial(
    name: str, seed: int, gains: Array, family: type[NARX | NLSS] = NARX
) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        model = family(progress=False).fit(*trial.log(ALL[name], seed))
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


def _load(path: Path) -> Any:
    if "further_plants" not in sys.modules:
        spec = importlib.util.spec_from_file_location("further_plants", path)
        if not (spec and spec.loader):
            raise ValueError(f"{path} is no Python file.")
        sys.modules[spec.name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])
    return sys.modules["further_plants"]


def further_trial(path: Path, name: str, seed: int) -> dict[str, Any]:
    """A trial that raised has no ratios, and counts as lost."""
    found = _load(path).trial(name, seed)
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


def run(sizes: Sizes, further: Path | None) -> None:
    names, seeds = list(PLANTS)[: sizes.n_plants], range(sizes.n_plant_seeds)
    gains = Parallel()(delayed(trial.tune)(ALL[name], sizes.generations) for name in names)
    tuned = zip(names, gains, strict=True)
    own = pd.DataFrame(Parallel()(delayed(own_trial)(n, s, g) for n, g in tuned for s in seeds))
    report("control-plants", summary(own), ".2f")
    if further:
        tasks = (
            delayed(further_trial)(further, n, s) for n in _load(further).PLANTS for s in seeds
        )
        report("control-further-plants", summary(pd.DataFrame(Parallel()(tasks))), ".2f")


def families(sizes: Sizes) -> None:
    """The same logs and tests for a polynomial and for a state-space model."""
    names, seeds = list(HIDDEN)[: sizes.n_plants], range(sizes.n_plant_seeds)
    gains = Parallel()(delayed(trial.tune)(ALL[name], sizes.generations) for name in names)
    for family in (NARX, NLSS):
        tuned = zip(names, gains, strict=True)
        found = Parallel()(delayed(own_trial)(n, s, g, family) for n, g in tuned for s in seeds)
        report(f"control-hidden-{family.__name__.lower()}", summary(pd.DataFrame(found)), ".2f")
