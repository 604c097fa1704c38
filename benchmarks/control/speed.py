"""The time of a control step beside do-mpc on the same problems, and of making an agent."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import pemfc_gym
from benchmarks._tables import OUTPUT, best_time, report
from benchmarks.control.setup import Sizes, make
from controllers import NMPCAgent
from controllers._step.structs import named, pack
from nsvb_sklearn import NARX

ROUNDS = 3
PEER_STRIDE = 3  # do-mpc takes a third of the episode, in runs of 10 s spread all over it


def install_do_mpc() -> Path:
    """An environment of its own, because the acados wheel overwrites the CasADi that it needs."""
    folder = OUTPUT / "do-mpc-venv"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = ["-m", "pip", "install", "--quiet", "do-mpc>=5,<6"]
        subprocess.run([folder / "bin/python", *install], check=True)
        (folder / "ready").touch()
    return folder / "bin/python"


def time_episode(
    agent: NMPCAgent, n_steps: int = 3000, steps: list[dict[str, Any]] | None = None
) -> pd.DataFrame:
    """Microseconds in ``act`` and in acados at each step. ``steps`` collects each problem."""
    env = pemfc_gym.make()
    observation, _ = env.reset(seed=0)
    agent.reset()
    times, state = [], agent._runner.state
    for _ in range(n_steps):
        begin = time.perf_counter()
        action = agent.act(observation)
        times.append((time.perf_counter() - begin, agent.solve_time))
        if steps is not None:
            posed = {name: value.tolist() for name, value in named(state.problem).items()}
            shared = pack(state.problem.shared, agent._runner.program.layout).tolist()
            posed["limits"] = state.setpoints.limits.tolist()
            steps.append(posed | {"shared": shared, "actions": state.plan.actions.tolist()})
        observation = env.step(action)[0]
    return 1e6 * pd.DataFrame(times, columns=["act", "acados"])


def time_do_mpc(agent: NMPCAgent, python: Path) -> dict[str, Any]:
    """Have do-mpc solve the problems that acados solved, given the same estimates and targets."""
    steps: list[dict[str, Any]] = []
    time_episode(agent, steps=steps)
    constants, (dynamics, residual, _) = (
        agent._runner.constants,
        agent._runner.program.stage_functions,
    )
    spec = {
        "u_min": constants.actuators.low.tolist(),
        "u_max": constants.actuators.high.tolist(),
        "limit_weights": constants.cost.limit_weights.tolist(),
        "terminal_cost": constants.cost.terminal.tolist(),
        "dynamics": dynamics.serialize(),
        "residual": residual.serialize(),
        "steps": [step for k, step in enumerate(steps) if k // 100 % PEER_STRIDE == 0],
    }
    script = Path(__file__).with_name("peer.py")
    done = subprocess.run(
        [python, "-I", "-Wignore", script],
        input=json.dumps(spec),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return json.loads(done.stdout.splitlines()[-1])


def run(model: NARX, sizes: Sizes, peer: Path | None) -> None:
    agent = make(model)
    n_steps = round(10 * (sizes.duration or 300))
    times, in_c = (
        min((time_episode(each, n_steps) for _ in range(ROUNDS)), key=lambda t: t["act"].median())
        for each in (agent, make(model, backend="c"))
    )
    (act, acados), act_in_c = times.median(), in_c["act"].median()
    rows = {
        "states of the plan": len(agent._runner.program.layout.state),
        "horizon": agent.horizon,
        "`act()`, median, µs": act,
        "of which in acados, µs": acados,
        "`act()` over acados alone (at most 2)": act / acados,
        "`act()`, 99th percentile, µs": times["act"].quantile(0.99),
        "`act()`, longest, µs": times["act"].max(),
        '`act()` with `backend="c"`, median, µs': act_in_c,
        '`act()` with `backend="c"`, longest, µs': in_c["act"].max(),
    }
    far = make(model)
    with warnings.catch_warnings(action="ignore"):
        far.set_reference([310, 312])
    rows["`act()` with the reference out of reach, median, µs"] = time_episode(far, n_steps)[
        "act"
    ].median()
    if sizes.first_build:
        long = make(model, horizon=10 * agent.horizon)
        rows["`act()` at ten times the horizon, median, µs"] = time_episode(long)["act"].median()
    if peer:
        found = time_do_mpc(agent, peer)
        rows |= {
            f"do-mpc {found['version']}, median, µs": np.median(found["times"]),
            "do-mpc, 99th percentile, µs": np.quantile(found["times"], 0.99),
            "do-mpc over `act()` (at least 100)": np.median(found["times"]) / act,
            'do-mpc over `backend="c"` (at least 200)': np.median(found["times"]) / act_in_c,
            "difference of their actions, median, scales": np.median(found["differences"]),
        }
    if sizes.first_build:
        with tempfile.TemporaryDirectory() as new, mock.patch.dict(os.environ, NSVB_CACHE_DIR=new):
            rows["a first agent, with its build, s"] = best_time(lambda: make(model), repeats=1)
    rows["a second agent, from the cache, s"] = best_time(lambda: make(model))
    rows["`set_model` with no new term, s"] = best_time(lambda: agent.set_model(model))
    rows["`set_limits`, s"] = best_time(lambda: agent.set_limits(u_max=[50, 2]))
    shown = [(what, float(f"{value:.3g}")) for what, value in rows.items()]
    report("control-speed", pd.DataFrame(shown, columns=["What", "Measured"]), "g")
