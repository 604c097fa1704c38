"""What the parts share: the sizes, and each seed's log, models, agents and episodes."""

import os
import time
import warnings
from dataclasses import dataclass
from typing import NamedTuple
from unittest.mock import patch

import pandas as pd

import pemfc_gym
from benchmarks._tables import OUTPUT
from controllers import NMPCAgent, PIAgent, pemfc
from controllers._gp import GaussianProcessNARX
from nsvb_sklearn import NARX, DataWarning

Model = NARX | GaussianProcessNARX


@dataclass(frozen=True)
class Sizes:
    """How much work to do.

    Attributes
    ----------
    rows : the training logs of the learning curve. The controllers learn from the longest.
    points : of the Gaussian process on those logs.
    protocol_points : of the Gaussian process in the paper's two tests of learning.
    timed_points : the further sizes at which its controller is timed.
    duration : of an episode in s, or None for the scenario's own.
    tuning : the rows that tune the Gaussian process's kernel.
    search : whether "nsvb" chooses its lags and degree, as it does by default.
    """

    seeds: range
    sample_times: tuple[float, ...]
    rows: tuple[int, ...]
    points: int
    protocol_points: int
    timed_points: tuple[int, ...]
    duration: float | None
    tuning: int
    search: bool


FULL = Sizes(
    range(5), (0.1, 1.0), (250, 500, 1000, 2500, 10_000), 50, 250, (100, 250), None, 250, True
)
QUICK = Sizes(range(1), (0.1,), (2500,), 10, 20, (), 62.0, 50, False)

# The recipe of `pemfc.make_agent`, and the learner whose model it gets.
AGENTS = {
    "pi": ("pi", None),
    "ode": ("ode", None),
    "nsvb": ("nsvb", "nsvb"),
    "gp": ("gp", "gp"),
    "paper": ("paper", "paper"),
    "gp, paper's controller": ("paper", "gp"),
    "paper, our controller": ("nsvb", "paper"),
}


class Fitted(NamedTuple):
    model: Model
    seconds: float


def fit(learner: str, log: pd.DataFrame, points: int, sizes: Sizes) -> Fitted:
    """A learner's model of a log, and the CPU time that it took."""
    models: dict[str, Model] = {
        "gp": GaussianProcessNARX(n_points=points, n_tuning=sizes.tuning),
        "gp on increments": GaussianProcessNARX(
            n_points=points, n_tuning=sizes.tuning, increments=True
        ),
        "paper": NARX(y_lags=3, u_lags=1, degree=2, method="one_step"),
        "paper, linear": NARX(y_lags=3, u_lags=1, degree=1, method="one_step"),
        "nsvb": NARX(progress=False) if sizes.search else NARX(1, 1, 1, progress=False),
    }
    begin = time.process_time()
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # short logs are the test
        model = models[learner].fit(log[pemfc_gym.INPUTS], log[pemfc_gym.OUTPUTS])
    return Fitted(model, time.process_time() - begin)


def make_agent(recipe: str, model: Model | None) -> NMPCAgent | PIAgent:
    """As `pemfc.make_agent`, but a Gaussian process's C code is always optimised.

    To save time, a build leaves very long sources unoptimised. That would flatter our speed.
    """
    optimised = {
        "CC": f"""sh -c 'exec "$@" -O1' sh {os.environ.get("CC") or "cc"}""",
        "NSVB_CACHE_DIR": str(OUTPUT / "paper-builds"),  # the cache does not tell flags apart
    }
    with patch.dict(os.environ, optimised if isinstance(model, GaussianProcessNARX) else {}):
        return pemfc.make_agent(recipe, model=model)


class Study:
    """Makes each thing when a part first asks for it, and keeps it for the others."""

    def __init__(self, sizes: Sizes) -> None:
        self.sizes, self.seeds = sizes, sizes.seeds
        self._logs: dict[int, pd.DataFrame] = {}
        self._models: dict[tuple[str, int, int], Fitted] = {}
        self._agents: dict[tuple[str, int], NMPCAgent | PIAgent] = {}
        self._episodes: dict[tuple[str, str, int], pd.DataFrame] = {}

    def log(self, seed: int) -> pd.DataFrame:
        if seed not in self._logs:
            self._logs[seed] = pemfc.run_experiment(seed, self.sizes.rows[-1])
        return self._logs[seed]

    def fitted(self, learner: str, seed: int, n_rows: int | None = None) -> Fitted:
        """From the first ``n_rows`` of the seed's log, by default all."""
        key = learner, seed, n_rows or self.sizes.rows[-1]
        if key not in self._models:
            log = self.log(seed)[:n_rows]
            self._models[key] = fit(learner, log, self.sizes.points, self.sizes)
        return self._models[key]

    def agent(self, name: str, seed: int) -> NMPCAgent | PIAgent:
        if (name, seed) not in self._agents:
            recipe, learner = AGENTS[name]
            model = self.fitted(learner, seed).model if learner else None
            self._agents[name, seed] = make_agent(recipe, model)
        return self._agents[name, seed]

    def episode(self, name: str, scenario: str, seed: int) -> pd.DataFrame:
        """The seed gives the agent its training log, and the episode its start, load and noise."""
        key = name, scenario, seed
        if key not in self._episodes:
            self._episodes[key] = pemfc_gym.rollout(
                self.agent(name, seed), scenario, seed=seed, duration=self.sizes.duration
            )
        return self._episodes[key]
