"""The time of a control step beside do-mpc on the same problems, and of making an agent."""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import pemfc_gym
from benchmarks._tables import OUTPUT, best_time, report
from benchmarks.control.setup import Sizes, make
from controllers import NMPCAgent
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


def time_episode(agent: NMPCAgent, steps: list[dict[str, Any]] | None = None) -> pd.DataFrame:
    """Microseconds in ``act`` and in acados at each step. ``steps`` collects each problem."""
    env = pemfc_gym.make()
    observation, _ = env.reset(seed=0)
    agent.reset()
    times, memory = [], agent._loop.memory
    for _ in range(3000):
        begin = time.perf_counter()
        action = agent.act(observation)
        times.append((time.perf_counter() - begin, agent.solve_time))
        if steps is not None:
            varying = "start", "stages", "disturbance", "move_roots", "terminal_goal", "actions"
            steps.append({name: getattr(memory, name).tolist() for name in varying})
        observation = env.step(action)[0]
    return 1e6 * pd.DataFrame(times, columns=["act", "acados"])


def time_do_mpc(agent: NMPCAgent, python: Path) -> dict[str, Any]:
    """Have do-mpc solve the problems that acados solved, given the same estimates and targets."""
    steps: list[dict[str, Any]] = []
    time_episode(agent, steps)
    problem, memory = agent._loop.program.problem, agent._loop.memory
    fixed = "u_min", "u_max", "y_range", "limit_weights", "terminal_cost"
    spec = {name: getattr(memory, name).tolist() for name in fixed} | {
        "dynamics": problem.dynamics.serialize(),
        "residual": problem.residual.serialize(),
        "parameters": memory.data[: problem.dynamics.numel_in(2)].tolist(),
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
    times = min((time_episode(agent) for _ in range(ROUNDS)), key=lambda t: t["act"].median())
    act, acados = times.median()
    rows = {
        "states of the plan": len(agent._loop.layout.state),
        "horizon": agent.horizon,
        "`act()`, median, µs": act,
        "of which in acados, µs": acados,
        "`act()` over acados alone (at most 2)": act / acados,
        "`act()`, 99th percentile, µs": times["act"].quantile(0.99),
        "`act()`, longest, µs": times["act"].max(),
    }
    if peer:
        found = time_do_mpc(agent, peer)
        rows |= {
            f"do-mpc {found['version']}, median, µs": np.median(found["times"]),
            "do-mpc, 99th percentile, µs": np.quantile(found["times"], 0.99),
            "do-mpc over `act()` (at least 25)": np.median(found["times"]) / act,
            "difference of their actions, median, scales": np.median(found["differences"]),
        }
    if sizes.first_build:
        with tempfile.TemporaryDirectory() as new, mock.patch.dict(os.environ, NSVB_CACHE_DIR=new):
            rows["a first agent, with its build, s"] = best_time(lambda: make(model), repeats=1)
    rows["a second agent, from the cache, s (at most 0.3)"] = best_time(lambda: make(model))
    rows["`set_model` with no new term, s"] = best_time(lambda: agent.set_model(model))
    shown = [(what, float(f"{value:.3g}")) for what, value in rows.items()]
    report("control-speed", pd.DataFrame(shown, columns=["What", "Measured"]), "g")
