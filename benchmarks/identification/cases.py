"""A record to learn from, runs to test on, and the score of a free run."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Run:
    """Inputs and readings of shape (n, signals), and the outputs to score against."""

    u: Array
    y: Array
    truth: Array

    def __getitem__(self, rows: slice | NDArray[np.bool_]) -> "Run":
        y = self.y[rows]
        return Run(self.u[rows], y, y if self.truth is self.y else self.truth[rows])


Simulator = Callable[[Array, Array], Array]
"""From all inputs and the first outputs, to all outputs."""


@dataclass(frozen=True)
class Test:
    """Runs whose first ``given`` rows start them. Errors count in each output's ``unit``."""

    runs: list[Run]
    given: int
    unit: Array | float = 1.0

    def rmse(self, simulate: Simulator) -> float:
        with np.errstate(over="ignore", invalid="ignore"):
            errors = [
                (simulate(run.u, run.y[: self.given]) - run.truth)[self.given :] / self.unit
                for run in self.runs
            ]
            error = np.sqrt(np.mean(np.concatenate(errors) ** 2))
        return float(np.nan_to_num(error, nan=np.inf, posinf=np.inf))


@dataclass(frozen=True)
class Case:
    train: Run
    tests: dict[str, Test]
    feedthrough: bool = False  # For ARX and the peers.
    max_evaluations: int | None = None  # Of fastcan's simulation error.
    groups: NDArray[np.int64] | None = None
    traits: dict[str, str] = field(default_factory=dict)

    def __getitem__(self, rows: slice) -> "Case":
        """With some of the training rows."""
        groups = None if self.groups is None else self.groups[rows]
        return replace(self, train=self.train[rows], groups=groups)

    def runs(self) -> list[Run]:
        if self.groups is None:
            return [self.train]
        return [self.train[self.groups == label] for label in np.unique(self.groups)]
