"""The measured records and the fuel cell, each split into a part to learn from and tests."""

from pathlib import Path

import numpy as np

import pemfc_gym
from benchmarks.identification.cases import Array, Case, Run, Test
from controllers.pemfc import run_experiment

GIVEN = 50
"""The rows of each test that start the free run and are not scored."""


def _measured(u: Array, y: Array) -> Run:
    u, y = (np.ascontiguousarray(np.reshape(each, (len(each), -1)), float) for each in (u, y))
    return Run(u, y, y)


def official(name: str, data: Path | None) -> Case:
    """A record of nonlinearbenchmark.org in its official split. Without ``data`` it downloads."""
    import nonlinear_benchmarks

    loader, unit, labels = {
        "silverbox": ("Silverbox", 1e3, ["multisine, mV", "arrow, mV", "no extrapolation, mV"]),
        "tanks": ("Cascaded_Tanks", 1, ["V"]),
        "wiener-hammerstein": ("WienerHammerBenchMark", 1e3, ["mV"]),
    }[name]
    folder = data and str(data / "nonlinear_benchmarks")
    train, tests = getattr(nonlinear_benchmarks, loader)(dir_placement=folder)
    named = {
        f"{name}, {label}": Test([_measured(unit * test.u, unit * test.y)], GIVEN)
        for label, test in zip(labels, tests if len(labels) > 1 else [tests], strict=True)
    }
    limit = 25 if name == "wiener-hammerstein" else None
    return Case(_measured(unit * train.u, unit * train.y), named, True, limit)


def archived(path: Path) -> Case:
    """A record in an ``.npz`` file. Its errors count in each output's spread in training."""
    with np.load(path) as file:
        train, new = (_measured(file[f"u_{part}"], file[f"y_{part}"]) for part in ("train", "test"))
        runs = [new[file["run_test"] == label] for label in np.unique(file["run_test"])]
        test = Test(runs, int(file["n_init"]), train.y.std(axis=0))
        return Case(train, {path.stem: test}, True, 25, file["run_train"])


def tclab(path: Path) -> Case:
    """The first 70% of a two-heater log to learn from, and the rest to test on."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    run, split = _measured(table[:, 1:3], table[:, 3:5]), round(0.7 * len(table))
    return Case(run[:split], {f"{path.stem}, K": Test([run[split - GIVEN :]], GIVEN)})


def fuel_cell(seed: int, n_rows: int) -> Case:
    """A noisy experiment, and another of 3,000 rows scored against the true temperatures."""
    first, second = run_experiment(seed, n_rows), run_experiment(1000 + seed, 3000)
    columns = pemfc_gym.INPUTS, pemfc_gym.OUTPUTS, ["true_T_in", "true_T_out"]
    train = _measured(*(first[names].to_numpy() for names in columns[:2]))
    test = Run(*(second[names].to_numpy() for names in columns))
    return Case(train, {"fuel cell, K": Test([test], GIVEN)}, max_evaluations=25)
