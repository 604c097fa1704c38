"""The fault campaign: seeded runs of `faults` on every plant, and what `health` said of them.

A run is *lost* if its true outputs end half a spread off, and *swings* if they end with a standard
deviation of a quarter. A fault must be named if it is a sensor's failure, or if it has that effect
from its fourth response time to its eighth. It is *reported* if `health` has a fault, whatever its
signal. The plant is *back* once the mean error of each response time is within a quarter of a
spread. In a healthy run every fault is false, except that a saturated loop is rightly called so, or
off its reference. Weather or a load may saturate a loop in the other healthy runs too. That report
still counts as false, and is counted apart if the plant bears it out.
"""

import logging
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from benchmarks._tables import report
from benchmarks.control.faults import DURATION, FAULTS, HEALTHY, Run
from benchmarks.control.plants import ALL, HIDDEN, PLANTS, Plant
from benchmarks.control.setup import Sizes, fit
from benchmarks.control.trial import Array
from controllers import Health, HealthCode, NMPCAgent
from nsvb_sklearn import NARX, NLSS

FIRST_SEED = 1000  # the rules were made on seeds below
LOST, SWINGS, BACK = 0.5, 0.25, 0.25  # spreads
SOON = 5  # response times
FAILURES = ("sensor dead", "sensor frozen", "sensor with an error value")
CASES: list[tuple[str, type[NARX | NLSS]]] = [(name, NARX) for name in PLANTS]
CASES += [(name, NLSS) for name in HIDDEN if name not in PLANTS]

Route = Callable[[Run], list[Health]]
"""Plays a run to its end, and gives the health at each sample."""


def make_agent(plant: Plant, model: NARX | NLSS, backend: str) -> NMPCAgent:
    logging.getLogger("controllers").setLevel(logging.ERROR)
    with warnings.catch_warnings(action="ignore"):
        actions = range(len(plant.pairs))
        return NMPCAgent(model, 0, -plant.bound, plant.bound, manipulated=actions, backend=backend)


def through(agent: NMPCAgent) -> Route:
    def play(run: Run) -> list[Health]:
        healths, last = [], np.zeros(len(agent.reference))
        agent.set_reference(last)
        agent.reset()
        while not run.over:
            reference, observation, readback = run.read()
            if (reference != last).any():
                agent.set_reference(last := reference)
            run.advance(agent.act(observation, readback=readback))
            healths.append(agent.health)
        return healths

    return play


def _fails(errors: Array) -> bool:
    return bool(np.abs(errors.mean(axis=0)).max() > LOST or errors.std(axis=0).max() > SWINGS)


def _was_saturated(run: Run, healths: list[Health]) -> bool:
    """At a bound and off the reference, for the response time before it was first reported."""
    first = [code for code, _ in healths].index(HealthCode.SATURATED)
    before = slice(max(first - run.plant.time, 0), first)
    at_bound = np.abs(run.positions[before].mean(axis=0)).max() > 0.95 * run.plant.bound
    return bool(at_bound and np.abs(run.errors[before].mean(axis=0)).max() > BACK)


def judge(run: Run, healths: list[Health], agent: NMPCAgent) -> dict[str, Any]:
    """NaN stands for a question that this run does not ask."""
    time, kind, errors = run.plant.time, run.kind, run.errors
    faults = {health for health in healths if health.code.is_fault}
    if kind in HEALTHY:
        true = {HealthCode.SATURATED, HealthCode.OFF_REFERENCE} if kind == "saturation" else set()
        false = {code for code, _ in faults} - true
        borne_out = false == {HealthCode.SATURATED} and _was_saturated(run, healths)
        tripped = any(code.trips for code, _ in faults)
        return {
            "false": bool(false),
            "borne out": borne_out if false else np.nan,
            "tripped": tripped,
        }

    culprits = {
        "sensor": [agent.observation_names[run.sensor]],
        "actuator": [agent.action_names[run.actuator]],
        "plant": agent.observation_names + agent.action_names,
    }[kind.partition(" ")[0]]
    soon = healths[run.onset : run.onset + SOON * time + 1]
    named = any(code.is_fault and signal in culprits for code, signal in soon)
    harms = kind in FAILURES or _fails(errors[run.onset :][(SOON - 1) * time : DURATION * time])
    means = errors.reshape(-1, time, errors.shape[1]).mean(axis=1)[run.end // time + SOON :]
    return {
        "silent": _fails(errors[-3 * time :]) and not healths[-1].code.is_fault,
        "reported": any(code.is_fault for code, _ in soon) if harms else np.nan,
        "named": named if harms else np.nan,
        "back": np.abs(means).max() < BACK if run.passes else np.nan,
    }


def play_all(name: str, agent: NMPCAgent, route: Route, seeds: range) -> list[dict[str, Any]]:
    """Each seed has a run with a fault and a healthy one. The kinds take turns."""
    rows = []
    with warnings.catch_warnings(action="ignore"):
        for seed in seeds:
            for kinds in (list(FAULTS), list(HEALTHY)):
                run = Run(ALL[name], kinds[seed % len(kinds)], seed)
                found = judge(run, route(run), agent)
                rows.append({"Plant": name, "Kind": run.kind, "seed": seed} | found)
    return rows


def on_plant(place: int, sizes: Sizes) -> list[dict[str, Any]]:
    """The agent on acados and the C each play half of this plant's seeds, and OPC UA one again."""
    from benchmarks.control.loopback import through_opcua

    (name, family), count = CASES[place], sizes.n_fault_seeds
    model, first = fit(name, FIRST_SEED, family, sizes), FIRST_SEED + place * count
    acados, c = (make_agent(ALL[name], model, backend) for backend in ("acados", "c"))
    seeds, half = range(first, first + count), (count + 1) // 2
    routes: dict[str, tuple[Route, range]] = {
        "agent": (through(acados), seeds[:half]),
        "C": (through(c), seeds[-half:]),
        "OPC UA": (partial(through_opcua, acados), seeds[place % count :][:1]),
    }
    return [
        {"Route": title} | row
        for title, (route, seeds) in routes.items()
        for row in play_all(name, acados, route, seeds)
    ]


def summary(runs: pd.DataFrame, by: str) -> pd.DataFrame:
    titles = {
        "silent": "Lost or swinging in silence",
        "reported": "Reported soon",
        "named": "Named soon",
        "back": "Back soon",
        "false": "False faults",
        "borne out": "Of those, truly saturated",
        "tripped": "False safe actions",
    }

    def share(answers: pd.Series) -> str:
        return f"{int(answers.sum())} of {answers.count()}" if answers.count() else ""

    answers = runs[list(titles)].astype(float).groupby(runs[by], sort=False)
    return answers.agg(share).rename(columns=titles)


def run(sizes: Sizes) -> None:
    names = [name for name, _ in CASES]
    places = [*map(names.index, sizes.plants(names))]
    found = Parallel()(delayed(on_plant)(place, sizes) for place in places)
    runs = pd.DataFrame([row for rows in found for row in rows])
    report("control-faults", summary(runs, "Route"))
    report("control-faults-by-kind", summary(runs[runs["Route"] != "OPC UA"], "Kind"))
