"""The exported C beside the agent: their actions, each in its own closed loop, and their time.

Both meet the same noise. The bounds and limits are set so that they act, the reference steps, and
one reading in twenty is missing.
"""

import logging
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import pemfc_gym
from benchmarks._tables import report
from benchmarks.control import trial
from benchmarks.control.plants import ALL, HIDDEN, PLANTS
from benchmarks.control.setup import Sizes
from benchmarks.control.trial import Array
from controllers import NMPCAgent, pemfc
from controllers._export import sources
from controllers._export.recording import BuiltExport
from nsvb_sklearn import NARX, NLSS

MISSING = 0.05
Act = Callable[[Array, Array], Array]
"""From the reference and the observation to the action."""


def twins(agent: NMPCAgent) -> dict[str, tuple[Act, list[float]]]:
    """The agent and its export, each with a list that gets the seconds of its steps."""
    facts = sources.facts_of(agent._runner.design, "nsvb")
    files, facts["memory"] = sources.controller_files(agent._runner.design, facts)
    built = BuiltExport(files, sources.c_files(files), facts, "-O2")

    def timed(
        aim: Callable[[Array], object], step: Callable[[Array], Array]
    ) -> tuple[Act, list[float]]:
        rng, seconds, last = np.random.default_rng(0), list[float](), agent.reference

        def act(reference: Array, observation: Array) -> Array:
            if (reference != last).any():
                aim(reference)
                last[:] = reference
            observation = np.where(rng.random(len(observation)) < MISSING, np.nan, observation)
            begin = time.perf_counter()
            action = step(observation)
            seconds.append(time.perf_counter() - begin)
            return action

        return act, seconds

    return {
        "agent": timed(agent.set_reference, agent.act),
        "C": timed(lambda to: built.call("set_reference", to), lambda seen: built.step(seen)[0]),
    }


def compare(name: str, agent: NMPCAgent, run: Callable[[Act], Array]) -> dict[str, Any]:
    """``run`` gives the actions (rows, m) of a closed loop."""
    logging.getLogger("controllers").setLevel(logging.ERROR)
    both, settings = twins(agent), agent._runner.design.settings
    with warnings.catch_warnings(action="ignore"):
        theirs, ours = (run(act) for act, _ in both.values())
    span = settings.u_max - settings.u_min
    apart = (np.abs(ours - theirs) / span).max(axis=1)
    room = np.minimum(theirs - settings.u_min, settings.u_max - theirs) / span
    row = {
        "Plant": name,
        "On a bound, %": 100 * np.mean(room.min(axis=1) < 1e-4),
        "Apart at most, % of the range": 100 * apart.max(),
        "In 99% of the steps": 100 * np.quantile(apart, 0.99),
    }
    for who, (_, seconds) in both.items():
        row |= {
            f"{who}, median us": 1e6 * np.median(seconds),
            f"{who}, worst us": 1e6 * max(seconds),
        }
    return row


def on_plant(name: str, family: type[NARX | NLSS]) -> dict[str, Any]:
    plant, scene = ALL[name], trial.scene_of_test(ALL[name], 0)
    bound = plant.bound if plant.held else 0.8 * plant.level
    limits = {"y_max": 0.9 * scene.references.max(axis=0), "max_move": bound / 2}
    with warnings.catch_warnings(action="ignore"):
        model = family(progress=False).fit(*trial.log(plant, 0))
        agent = NMPCAgent(model, 0, -bound, bound, manipulated=range(len(plant.pairs)), **limits)

    def run(act: Act) -> Array:
        def policy(readings: Array, reference: Array, weather: Array) -> Array:
            return act(reference[:, 0], np.concatenate([readings, weather])[:, 0])[:, None]

        return trial.simulate(plant, scene, policy)[0][..., 0]

    return compare(f"{name}, {family.__name__}", agent, run)


def on_fuel_cell(model: NARX, n_steps: int) -> dict[str, Any]:
    agent = pemfc.make_agent(model=model, u_max=[45, 0.9], y_max=[353.15, 344.0])
    assert isinstance(agent, NMPCAgent)

    def run(act: Act) -> Array:
        env, actions = pemfc_gym.make(), []
        observation, _ = env.reset(seed=0)
        for k in range(n_steps):
            actions.append(act(np.add(pemfc_gym.REFERENCE, 2 * (k > n_steps / 2)), observation))
            observation = env.step(actions[-1])[0]
        return np.array(actions)

    return compare("fuel cell, NARX", agent, run)


def run(model: NARX, sizes: Sizes) -> None:
    cases = [*((name, NARX) for name in PLANTS), *((name, NLSS) for name in HIDDEN)]
    tasks = [delayed(on_plant)(*case) for case in (cases if sizes.n_plants is None else ())]
    rows = [on_fuel_cell(model, round(10 * (sizes.duration or 300))), *Parallel(1)(tasks)]
    report("control-exported", pd.DataFrame(rows), ".3g")
