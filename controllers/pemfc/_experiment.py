"""The identification experiment: a training log from the fuel cell, gathered safely."""

import math
from typing import Any

import numpy as np
import pandas as pd

import pemfc_gym
from controllers._pi import Array, PIAgent
from controllers.pemfc._pi import MIN_FLOWS, PAIRING

MAX_SAMPLES = 10_000_000
FLOW_HOLD = (2.0, 12.0)  # s
LOAD_HOLD = (5.0, 25.0)  # s
FLOW_SPREAD = (0.45, 0.45)  # of the coolant and air flow that the feedback asks for
GUARD = 352.0  # K; above this outlet temperature the excitation gives way to cooling


def run_experiment(
    seed: int | None,
    n_samples: int = 10_000,
    *,
    current_range: tuple[float, float] = (80.0, 240.0),
    **keywords: Any,
) -> pd.DataFrame:
    """Excite the plant about its reference and return the table of `pemfc_gym.rollout`.

    Slow PI loops find the flows that hold the reference, and random steps of 2 to 12 s scale both
    flows. The current steps every 5 to 25 s. Nothing here knows the plant's equations.

    Parameters
    ----------
    seed : int or None
        Of the excitation, the load and the noise. The episode differs from the one that the same
        seed gives the environment, so a model is never tested on its training noise.
    n_samples : int, default=10000
        Rows of the table.
    current_range : (float, float), default=(80, 240)
        The lowest and highest current, A.
    **keywords
        For the environment: ``scenario``, ``dt``, ``noise_std``, ``parameters``, ... A ``load``
        takes the place of the random steps of current.

    Returns
    -------
    DataFrame of shape (n_samples, 13)
        As from `pemfc_gym.rollout`.

    Raises
    ------
    RuntimeError
        If the stack overheats, as it must when no flow can carry its heat away.

    Examples
    --------
    >>> run_experiment(0, 500)[pemfc_gym.OUTPUTS].shape
    (500, 2)
    """
    if not (isinstance(n_samples, int | np.integer) and 1 <= n_samples <= MAX_SAMPLES):
        raise ValueError(f"n_samples must be a count from 1 to {MAX_SAMPLES}, got {n_samples!r}.")
    n_samples = int(n_samples)
    low, high = current_range
    if not 0 <= low <= high < math.inf:
        raise ValueError(f"current_range must be (lowest, highest) in A, got {current_range!r}.")
    dt = pemfc_gym.PemfcCoolingEnv(dt=keywords.get("dt")).dt
    pump_rng, fan_rng, load_rng, plant_rng = np.random.default_rng(seed).spawn(4)

    if keywords.get("load") is None:
        keywords["load"] = low + (high - low) * _steps(load_rng, LOAD_HOLD, n_samples, dt)
    levels = np.column_stack([_steps(rng, FLOW_HOLD, n_samples, dt) for rng in (pump_rng, fan_rng)])
    agent = _Exciter(1 + (2 * levels - 1) * FLOW_SPREAD, dt)
    with pemfc_gym.make(max_episode_steps=n_samples, **keywords) as env:
        table = pemfc_gym.rollout(agent, env, seed=int(plant_rng.integers(2**63)))
    if table["overheated"].any():
        raise RuntimeError(
            f"The stack overheated {table['time'].iloc[-1]:g} s into the experiment, at "
            f"{table['current'].iloc[-1]:.0f} A. Lower the load or the sample time."
        )
    return table


def _steps(rng: np.random.Generator, hold: tuple[float, float], n: int, dt: float) -> Array:
    """n samples of random steps between 0 and 1.

    Each run of six steps visits every sixth of the range, so that a short log covers it too.
    """
    parts: list[Array] = []
    length = 0
    while length < n:
        levels = (rng.permutation(6) + rng.random(6)) / 6
        parts.append(np.repeat(levels, np.ceil(rng.uniform(*hold, 6) / dt).astype(int)))
        length += len(parts[-1])
    return np.concatenate(parts)[:n]


class _Exciter:
    """Scales the flows of a slow PI controller by given factors, one row for each step."""

    def __init__(self, factors: Array, dt: float) -> None:
        self._factors = factors
        # Weak and well filtered: it neither undoes the steps nor feeds much noise to the inputs.
        detuning = min(1.0, 6.0 / (5.0 + dt))
        self._feedback = PIAgent(
            pemfc_gym.REFERENCE,
            MIN_FLOWS,
            pemfc_gym.ACTION_MAX,
            kp=detuning * np.diag([0.5, 0.02]) @ PAIRING,
            ki=detuning**2 * np.diag([0.03, 0.0008]) @ PAIRING,
            dt=dt,
            feedforward=[[0.2], [0.003]],  # a rough guess that the flows go with the current
            filter_time=3.0,
        )
        self.reset()

    def reset(self) -> None:
        self._feedback.reset()
        self._step = 0
        self._outlet = pemfc_gym.REFERENCE[1]

    def act(self, observation: Array) -> Array:
        flows = self._feedback.act(observation) * self._factors[self._step]
        self._step += 1
        if math.isfinite(observation[1]):
            self._outlet += min(1.0, self._feedback.dt) * (observation[1] - self._outlet)
        urgency = min(max((self._outlet - GUARD) / 5.0, 0.0), 1.0)
        return flows + urgency * (pemfc_gym.ACTION_MAX - flows)
