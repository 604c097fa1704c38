"""Shell's heavy-oil fractionator, pushed against its limits.

The gains, lags and dead times are those of Prett and Morari, The Shell Process Control Workshop,
1987, for its three controlled outputs. The noise and the drift are ours. A sample is four minutes.
"""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from controllers import NMPCAgent
from controllers._problem.model import Array
from nsvb_sklearn import NARX

OUTPUTS = ["top end point", "side end point", "bottoms temperature"]
ACTIONS, LOADS = ["top draw", "side draw", "bottoms duty"], ["middle duty", "upper duty"]
GAINS = np.array(
    [[4.05, 1.77, 5.88, 1.20, 1.44], [5.39, 5.72, 6.90, 1.52, 1.83], [4.38, 4.42, 7.20, 1.14, 1.26]]
)
LAGS = np.array([[50, 60, 50, 45, 40], [50, 60, 40, 25, 20], [33, 44, 19, 27, 32]]) / 4
DELAYS = np.array([[27, 28, 27, 27, 27], [18, 14, 15, 15, 15], [20, 22, 0, 0, 0]]) / 4
NOISE, DRIFT, DRIFT_TIME = 0.02, 0.02, 150
BOUND, COLDEST = 0.5, -0.5
BY_PRIORITY = [2, 0, 1]
LABORATORY = 120  # samples, so eight hours

# The loads of each stretch, and any actuator that is out of service with where it stands.
TRIALS: dict[str, tuple[list[tuple[float, float]], tuple[int, float] | None]] = {
    "steps of both loads": ([(0, 0), (0.5, 0.5), (-0.5, -0.5), (0.5, -0.5)], None),
    "loads that cannot be met": ([(-2, -2)], None),
    "top draw out of service": ([(-1, -1)], (0, -0.5)),
    "side draw out of service": ([(0, 0)], (1, 0.2)),
    "bottoms duty out of service": ([(-0.5, -0.5)], (2, -0.25)),
}


class Column:
    def __init__(self, seed: Any) -> None:
        self._rng, self._past = np.random.default_rng(seed), np.zeros((9, 5))
        self._parts, self.drift = np.zeros((3, 5)), np.zeros(3)

    @property
    def outputs(self) -> Array:
        return self._parts.sum(axis=1) + self.drift

    def read(self) -> Array:
        return self.outputs + NOISE * self._rng.standard_normal(3)

    def advance(self, inputs: Array) -> None:
        """A dead time that is no whole number shares a sample between two inputs."""
        self._past = np.vstack([inputs, self._past[:-1]])
        whole, late = np.divmod(DELAYS, 1)
        newer, older = (self._past[whole.astype(int) + age, range(5)] for age in (0, 1))
        left, unseen = np.exp(-1 / LAGS), np.exp(-(1 - late) / LAGS)
        self._parts = left * self._parts + GAINS * ((1 - unseen) * newer + (unseen - left) * older)
        pole = np.exp(-1 / DRIFT_TIME)
        self.drift = pole * self.drift + DRIFT * np.sqrt(1 - pole**2) * self._rng.standard_normal(3)


def learn(seed: int, rows: int, laboratory: bool = False, **keywords: Any) -> NARX:
    """From random steps of every input. A ``laboratory`` reads the top end point, which is
    held in between. Each step then lasts five times as long."""
    rng, plant, slower = np.random.default_rng([seed, 0]), Column([seed, 1]), 5 if laboratory else 1
    steps = (
        rng.uniform(-0.3, 0.3, rows).repeat(slower * rng.integers(5, 40, rows)) for _ in range(5)
    )
    u, y = np.column_stack([each[:rows] for each in steps]), np.empty((rows, 3))
    for k in range(rows):
        y[k] = plant.read()
        plant.advance(u[k])
    outputs = pd.DataFrame(y, columns=OUTPUTS)
    if laboratory:
        outputs.loc[outputs.index % LABORATORY > 0, OUTPUTS[0]] = np.nan
    model = NARX(sample_time=240, measured=LOADS, progress=False, **keywords)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(pd.DataFrame(u, columns=ACTIONS + LOADS), outputs.ffill())


def make_agent(model: NARX, backend: str = "auto") -> NMPCAgent:
    with warnings.catch_warnings(action="ignore"):
        return NMPCAgent(
            model,
            [0, 0, None],
            -BOUND,
            BOUND,
            max_move=0.2,
            y_min={OUTPUTS[2]: COLDEST},
            priority={OUTPUTS[j]: rank for rank, j in enumerate(BY_PRIORITY, 1)},
            input_cost={ACTIONS[2]: 1},
            backend=backend,
        )


def misses(outputs: Array) -> Array:
    return np.append(np.abs(outputs[:2]), max(COLDEST - outputs[2], 0))


def optimum(offsets: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The true plant's actions and misses at rest, by one linear program for each rank."""
    signs = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0], [0, 0, -1]])
    rows, room = (
        np.hstack([signs @ GAINS[:, :3], -np.abs(signs)]),
        -signs @ (offsets - [0, 0, COLDEST]),
    )
    bounds = [*zip(low, high, strict=True), *[(0, np.inf)] * 3]
    for place in [*(3 + j for j in BY_PRIORITY), 2]:
        found = linprog(np.eye(6)[place], rows, room, bounds=bounds).x
        bounds[place] = bounds[place][0], found[place] + 1e-5
    return found[:3], found[3:]


def trials(agent: NMPCAgent, seed: int, length: int) -> Iterator[dict[str, Any]]:
    """A row for each stretch, of its last third."""
    for name, (stretches, pinned) in TRIALS.items():
        low, high, plant = np.full(3, -BOUND), np.full(3, BOUND), Column([seed, 2])
        if pinned:
            low[pinned[0]] = high[pinned[0]] = pinned[1]
        agent.set_limits(u_min=low, u_max=high)
        agent.reset()
        for loads in stretches:
            record, seconds = [], []
            for _ in range(length):
                observation, begin = np.append(plant.read(), loads), time.thread_time()
                action = agent.act(observation)
                seconds.append(time.thread_time() - begin)
                record.append((plant.outputs, action, plant.drift))
                plant.advance(np.append(action, loads))
            outputs, actions, drift = (
                np.array(each)[-length // 3 :] for each in zip(*record, strict=True)
            )
            best, least = optimum(GAINS[:, 3:] @ loads + drift.mean(axis=0), low, high)
            lost = [OUTPUTS[j] for j in BY_PRIORITY if least[j] > 3 * NOISE]
            yield {
                "trial": name,
                "offset": (misses(outputs.mean(axis=0)) - least).max() / NOISE,
                "past the limit": max((COLDEST - outputs[:, 2].min() - least[2]) / NOISE, 0),
                "duty": abs(actions[:, 2].mean() - best[2]) / (2 * BOUND),
                "to give up": len(lost),
                "said so": agent.health.signal == (lost[0] if lost else None),
                "ms": 1e3 * np.median(seconds),
            }


def with_laboratory(seed: int, rows: int, readings: int) -> list[dict[str, Any]]:
    """An unmeasured load comes a third of the way in. The error is that of the last third."""
    agent, n, found = make_agent(learn(seed, rows, laboratory=True)), readings * LABORATORY, []
    for how in ("missing", "held"):
        plant, errors, faults, last = Column([seed, 2]), [], [], np.nan
        agent.reset()
        for k in range(n):
            reading = plant.read()
            last = reading[0] if k % LABORATORY == 0 else last if how == "held" else np.nan
            action = agent.act([last, *reading[1:], 0, 0])
            errors.append(plant.outputs[0])
            faults.append(agent.health.code.is_fault)
            plant.advance(np.append(action, [0.3 * (k > n / 3), 0]))
        error = np.sqrt(np.mean(np.square(errors[-n // 3 :]))) / NOISE
        found.append({"between readings": how, "error": error, "faults": np.mean(faults)})
    return found
