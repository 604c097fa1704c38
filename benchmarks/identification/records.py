"""The records to identify, each split into a part to learn from and parts to test on."""

from dataclasses import dataclass
from pathlib import Path

import nonlinear_benchmarks
import numpy as np
from numpy.typing import NDArray

import pemfc_gym
from controllers.pemfc import run_experiment

Array = NDArray[np.float64]

GIVEN = 50
"""The rows of each test that start the free run and are not scored."""


@dataclass(frozen=True)
class Run:
    """Inputs and readings of shape (n, signals), and the outputs to score against."""

    u: Array
    y: Array
    truth: Array

    def __getitem__(self, rows: slice) -> "Run":
        y = self.y[rows]
        return Run(self.u[rows], y, y if self.truth is self.y else self.truth[rows])

    def rmse(self, simulated: Array) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            error = np.sqrt(np.mean((simulated - self.truth)[GIVEN:] ** 2))
        return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))


@dataclass(frozen=True)
class Case:
    train: Run
    tests: dict[str, Run]
    feedthrough: bool = False
    max_evaluations: int | None = None  # Of fastcan's simulation error.


def _measured(u: Array, y: Array) -> Run:
    u, y = (np.ascontiguousarray(np.reshape(each, (len(each), -1))) for each in (u, y))
    return Run(u, y, y)


def official(name: str, data: Path | None) -> Case:
    """A record of nonlinearbenchmark.org in its official split. Without ``data`` it downloads."""
    loader, unit, labels = {
        "silverbox": ("Silverbox", 1e3, ["multisine, mV", "arrow, mV", "no extrapolation, mV"]),
        "tanks": ("Cascaded_Tanks", 1, ["V"]),
        "wiener-hammerstein": ("WienerHammerBenchMark", 1e3, ["mV"]),
    }[name]
    folder = data and str(data / "nonlinear_benchmarks")
    train, tests = getattr(nonlinear_benchmarks, loader)(dir_placement=folder)
    runs = [
        _measured(unit * test.u, unit * test.y) for test in (tests if len(labels) > 1 else [tests])
    ]
    named = {f"{name}, {label}": run for label, run in zip(labels, runs, strict=True)}
    limit = 25 if name == "wiener-hammerstein" else None
    return Case(_measured(unit * train.u, unit * train.y), named, name == "silverbox", limit)


def tclab(path: Path) -> Case:
    """The first 70% of a two-heater log to learn from, and the rest to test on."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    run, split = _measured(table[:, 1:3], table[:, 3:5]), round(0.7 * len(table))
    return Case(run[:split], {f"{path.stem}, K": run[split - GIVEN :]})


def fuel_cell(seed: int, n_rows: int) -> Case:
    """A noisy experiment, and another of 3,000 rows scored against the true temperatures."""
    first, second = run_experiment(seed, n_rows), run_experiment(1000 + seed, 3000)
    columns = pemfc_gym.INPUTS, pemfc_gym.OUTPUTS, ["true_T_in", "true_T_out"]
    train = _measured(*(first[names].to_numpy() for names in columns[:2]))
    test = Run(*(second[names].to_numpy() for names in columns))
    return Case(train, {"fuel cell, K": test}, max_evaluations=25)
