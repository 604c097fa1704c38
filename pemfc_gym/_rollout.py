"""One episode as a table, and its scores."""

import math
import operator
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple, Protocol, runtime_checkable

import gymnasium as gym
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from pemfc_gym._env import make, plain_observation
from pemfc_gym._physics import ACTION_MAX, ACTION_MIN, REFERENCE, Array

# Lists, because pandas reads a tuple as the name of one column.
OUTPUTS = ["T_in", "T_out"]
INPUTS = ["coolant_flow", "air_flow", "current"]
STATES = ["true_T_in", "true_T_tank", "true_T_out"]
COLUMNS = ["time", *OUTPUTS, *INPUTS, *STATES, "reward", "pump_power", "fan_power", "overheated"]

SETTLING_TIME = 60.0
SAME_TIME = 0.01  # share by which a sample time read from a log may be off


@runtime_checkable
class StatefulPolicy(Protocol):
    """A controller with a memory."""

    def reset(self) -> object: ...

    def act(self, observation: Array, /) -> ArrayLike: ...


Policy = StatefulPolicy | Callable[[Array], ArrayLike]


def rollout(
    agent: Policy,
    env: gym.Env | str = "steps",
    *,
    seed: int | None = None,
    options: dict[str, Any] | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Run one episode and return a table with a row for each step.

    Row k holds what was measured, and true, at time k, and what was applied from k to k + 1. So
    ``NARX().fit(table[INPUTS], table[OUTPUTS])`` takes it as it is.

    Parameters
    ----------
    agent : object or callable
        It has ``reset()`` and ``act(observation)``, or is a function of the observation. If it has
        a ``sample_time``, that must be the environment's ``dt``.
    env : str or Env, default="steps"
        A scenario's name, or an environment with a time limit, which is left open. Wrappers may
        change what the agent sees and gives: the table stays in physical units.
    seed : int, default=None
        For the environment's ``reset``.
    options : dict, default=None
        Likewise.
    **keywords
        For `make`, with a scenario's name: ``duration``, ``dt``, ``load``, ...

    Returns
    -------
    DataFrame of shape (steps, 13)
        ``time`` in s; the measured ``T_in`` and ``T_out`` in K; ``coolant_flow`` in kg/min and
        ``air_flow`` in kg/s, after clipping; ``current`` in A; ``true_T_in``, ``true_T_tank`` and
        ``true_T_out``; and the step's ``reward``, ``pump_power`` and ``fan_power`` in kW, and
        whether it ended ``overheated``.

    Examples
    --------
    >>> table = rollout(lambda observation: [34.0, 0.5], "constant", seed=0, duration=10)
    >>> table[INPUTS].shape
    (100, 3)
    """
    if isinstance(env, str):
        with closing(make(env, **keywords)) as made:
            return rollout(agent, made, seed=seed, options=options)
    if keywords:
        raise TypeError(f"{list(keywords)} need a scenario's name: this environment is made.")
    if not _has_time_limit(env):
        raise ValueError("The environment has no time limit. Make it with pemfc_gym.make.")

    _check_sample_time(agent, env)
    act = _begin(agent)
    seed = None if seed is None else operator.index(seed)  # Gymnasium refuses NumPy's integers
    observation, before = env.reset(seed=seed, options=options)
    rows = []
    terminated = truncated = False
    while not (terminated or truncated):
        inlet, outlet, current = plain_observation(env)[:3]
        observation, reward, terminated, truncated, after = env.step(act(observation))
        signals = inlet, outlet, *after["action"], current, *before["state"]
        outcome = reward, after["pump_power"], after["fan_power"], terminated
        rows.append((before["time"], *signals, *outcome))
        before = after
    return pd.DataFrame(rows, columns=COLUMNS)


def _has_time_limit(env: gym.Env) -> bool:
    if isinstance(env, gym.wrappers.TimeLimit):
        return True
    return isinstance(env, gym.Wrapper) and _has_time_limit(env.env)


def _check_sample_time(agent: Policy, env: gym.Env) -> None:
    own, dt = getattr(agent, "sample_time", None), getattr(env.unwrapped, "dt", None)
    if own and dt and not math.isclose(own, dt, rel_tol=SAME_TIME):
        raise ValueError(
            f"The agent's sample time is {own:g} s, but the environment's dt is {dt:g} s. Give "
            f"dt={own:g}, or make the agent for {dt:g} s."
        )


def _begin(agent: Policy) -> Callable[[Array], ArrayLike]:
    if isinstance(agent, StatefulPolicy) and not isinstance(agent, type):
        agent.reset()
        return agent.act
    if callable(agent) and not isinstance(agent, type):
        return agent
    raise TypeError(
        f"An agent is an object with reset() and act(observation), or a function, got {agent!r}."
    )


class Scores(NamedTuple):
    """How well an episode was controlled; lower is better.

    Attributes
    ----------
    error : float
        RMS of the true inlet and outlet against the reference after the first 60 s, in K.
    whole_error : float
        The same over the whole episode.
    travel : float
        The summed absolute change of both actions, each over its range, per second.
    """

    error: float
    whole_error: float
    travel: float


def score(table: pd.DataFrame) -> Scores:
    """Score an episode.

    Parameters
    ----------
    table : DataFrame of shape (steps, 13)
        From `rollout`.

    Returns
    -------
    Scores
        Both errors are infinite if the stack overheated, so that ending early never looks good. A
        score that the episode is too short for is NaN.
    """
    time = table["time"].to_numpy()
    moves = np.abs(np.diff(table[INPUTS[:2]], axis=0)) / np.subtract(ACTION_MAX, ACTION_MIN)
    travel = float(moves.sum() / (time[-1] - time[0])) if len(time) > 1 else math.nan
    if table["overheated"].any():
        return Scores(math.inf, math.inf, travel)
    squares = ((table[["true_T_in", "true_T_out"]] - np.array(REFERENCE)) ** 2).mean(axis=1)
    settled = squares[time.round(9) >= SETTLING_TIME]
    return Scores(math.sqrt(settled.mean()), math.sqrt(squares.mean()), travel)
