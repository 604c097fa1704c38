"""``nsvb run`` on the served fuel cell at 10 Hz: its timing, its memory and its error.

python -m benchmarks.plant [--quick]
"""

import argparse
import asyncio
import re
import sys
import tempfile
import time
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from benchmarks._tables import report
from controllers import NMPCAgent, pemfc
from nsvb_cli._runtime.opcua.server import SCAN, FuelCellServer
from nsvb_cli._runtime.realtime import no_long_pauses
from nsvb_sklearn import NARX
from pemfc_gym import INPUTS, OUTPUTS, REFERENCE, PemfcCoolingEnv

SEED, SAMPLE_TIME = 0, 0.1
SCANS = round(SAMPLE_TIME / SCAN)
MANUAL = Path(__file__).parents[1] / "docs/plant.md"


class Recorded(gym.Wrapper):
    """Keeps the date, the action and the true error of each step since the reset."""

    def __init__(self) -> None:
        super().__init__(PemfcCoolingEnv(dt=SCAN))
        self.rows: list[tuple[float, ...]] = []

    def reset(self, **keywords: Any) -> Any:
        self.rows = []
        return super().reset(**keywords)

    def step(self, action: Any) -> Any:
        *_, info = outcome = super().step(action)
        self.rows.append((time.time(), *info["action"], *(info["state"][::2] - REFERENCE)))
        return outcome


async def run_remotely(env: Recorded, folder: Path, steps: int) -> list[float]:
    """Runs the manual's controller file, and returns the command's resident MB, each second."""
    stop, url = asyncio.Event(), asyncio.Future[str]()
    serving = asyncio.create_task(FuelCellServer(env, SEED).serve(0, stop, url.set_result))
    text = MANUAL.read_text("utf-8").split("```toml")[1].partition("```")[0]
    (folder / "controller.toml").write_text(re.sub(r"opc\.tcp://[\d.:]+", await url, text))
    flags = f"-m nsvb_cli run controller.toml --write --log run.csv --steps {steps}"
    command = await asyncio.create_subprocess_exec(sys.executable, *flags.split(), cwd=folder)
    memory, ended = [], asyncio.create_task(command.wait())
    with no_long_pauses():
        while not ended.done():
            status = Path(f"/proc/{command.pid}/status")
            if (folder / "run.csv").exists() and status.exists():
                memory += [
                    int(kb) / 1e3 for kb in re.findall(r"VmRSS:\s*(\d+)", status.read_text())
                ]
            await asyncio.wait([ended], timeout=1)
    stop.set()
    await serving
    if command.returncode:
        sys.exit(f"nsvb run ended with {command.returncode}.")
    return memory


def run_in_process(agent: NMPCAgent, before: NDArray[Any], steps: int) -> NDArray[Any]:
    """The rows of the same plant, which the agent takes over after the actions ``before``."""
    env = Recorded()
    env.reset(seed=SEED)
    for action in before:
        observation, *_ = env.step(action)
    agent.reset()
    for _ in range(steps):
        action = agent.act(observation, applied=action)
        for _ in range(SCANS):
            observation, *_ = env.step(action)
    return np.array(env.rows[len(before) :])


def error(rows: NDArray[Any], steps: int) -> float:
    """RMS in K, after the first tenth."""
    return float(np.sqrt(np.mean(rows[steps * SCANS // 10 : steps * SCANS, -2:] ** 2)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="three seconds, not ten minutes")
    quick = parser.parse_args().quick
    steps = 30 if quick else 6000
    record = pemfc.run_experiment(SEED, n_samples=3000 if quick else 10_000)
    model = NARX(2, 2, 1, sample_time=SAMPLE_TIME) if quick else NARX(sample_time=SAMPLE_TIME)
    env = Recorded()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        model.fit(record[INPUTS], record[OUTPUTS]).save(folder / "demo-model.json")
        memory = asyncio.run(run_remotely(env, folder, steps))
        log = pd.read_csv(folder / "run.csv", parse_dates=["time"])
        agent = NMPCAgent.from_file(folder / "controller.toml")

    rows, dates, delays = np.array(env.rows), log["time"], log["delay (ms)"]
    start = int(np.searchsorted(rows[:, 0], dates[0].timestamp()))
    # The noise is drawn at each scan, so each of these starts meets other noise.
    alone = [
        error(run_in_process(agent, rows[: start + k, 1:3], steps), steps) for k in range(SCANS)
    ]
    figures = {
        "Steps": len(log),
        "Missed samples": round((dates.max() - dates[0]).total_seconds() / SAMPLE_TIME) + 1 - steps,
        "Steps ended within 10 ms of their time, %": 100 * (delays <= 10).mean(),
        "Median end of a step, ms": delays.median(),
        "99th percentile, ms": delays.quantile(0.99),
        "Latest, ms": delays.max(),
        "Memory after a tenth of the run, MB": memory[len(memory) // 10],
        "Most memory after that, MB": max(memory[len(memory) // 10 :]),
        "Error over OPC UA, K": error(rows[start:], steps),
        "Error in process, mean of 10, K": np.mean(alone),
        "Least of those, K": min(alone),
        "Most of those, K": max(alone),
    }
    report("plant", pd.Series(figures, name="Measured").to_frame(), ".4g")


if __name__ == "__main__":
    main()
