"""What the parts of the control benchmark share: their sizes, the model and its agent."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

import pemfc_gym
from benchmarks.control import trial
from benchmarks.control.plants import ALL
from controllers import NMPCAgent, pemfc
from nsvb_sklearn import NARX, NLSS


@dataclass(frozen=True)
class Sizes:
    """How much work to do.

    Attributes
    ----------
    rows, n_seeds : the length and number of the training logs.
    search : whether a model chooses its structure, as it does by default.
    n_episodes : for each training seed. The studies of one model take twice as many.
    duration, quiet : of an episode, or None for the scenario's own, and of the quiet stretch, in s.
    n_starts : along each side of the grid that shows the region of attraction.
    first_build : whether to time a build into an empty cache.
    n_plants, n_plant_seeds : how many of the other plants are tried (None is all), and how often.
    n_generated : the plants on which the verdict is tried.
    n_fault_seeds : the runs with a fault, and the healthy ones, on each plant.
    generations : of the search for each of their PIDs' gains.
    """

    rows: int
    n_seeds: int
    search: bool
    n_episodes: int
    duration: float | None
    quiet: float
    n_starts: int
    first_build: bool
    n_plants: int | None
    n_plant_seeds: int
    n_generated: int
    n_fault_seeds: int
    generations: int

    def plants(self, names: Iterable[str]) -> list[str]:
        """All of them, or else those with the shortest runs."""
        if self.n_plants is None:
            return list(names)
        return sorted(names, key=lambda name: ALL[name].time)[: self.n_plants]

    def episode(self, agent: Any, scenario: str = "steps", **keywords: Any) -> pd.DataFrame:
        return pemfc_gym.rollout(agent, scenario, duration=self.duration, **keywords)


FULL = Sizes(10_000, 20, True, 2, None, 3600, 14, True, None, 10, 300, 64, 40)
QUICK = Sizes(3000, 1, False, 1, 62, 20, 3, False, 1, 1, 1, 1, 2)


def learn(seed: int, sizes: Sizes) -> NARX:
    log = pemfc.run_experiment(seed, sizes.rows)
    model = NARX(sample_time=0.1, progress=False)
    if not sizes.search:
        model.set_params(y_lags=1, u_lags=1, degree=1)
    return model.fit(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])


def fit(name: str, seed: int, family: type[NARX | NLSS], sizes: Sizes) -> NARX | NLSS:
    """On the log of one of the other plants."""
    small = NARX(2, 2, 1) if family is NARX else NLSS(2, 1)
    model = (family() if sizes.search else small).set_params(progress=False)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(*trial.log(ALL[name], seed))


def make(model: NARX, **keywords: Any) -> NMPCAgent:
    agent = pemfc.make_agent(model=model, **keywords)
    assert isinstance(agent, NMPCAgent)
    return agent
