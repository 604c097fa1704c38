"""Gain scheduling: the design on a grid of references that spans the model's data.

The agent and its export interpolate between the same nodes. The agent designs one when it first
needs it, and an export carries all of them in a table.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._design.blueprint import Blueprint
from controllers._problem.model import Array
from controllers._step.records import pack

RETUNE = 0.25  # scales by which the reference may move before the design is looked up anew
MOST_VALUES = 9_000  # in single precision, so 36 kB of flash
MOST_NODES = 65, 200  # along one output, and in all
SAME = 1e-6  # share of an entry by which it may change unnoticed


class Table(NamedTuple):
    """``axes`` (p, k) in physical units. A row of ``changes`` for each node, the last axis first.

    Entry ``places[i]`` of the design takes its change from the column ``columns[i]``.
    """

    axes: Array
    changes: NDArray[np.float32]
    places: NDArray[np.intp]
    columns: NDArray[np.intp]


class Schedule:
    """``first`` is the packed design at the blueprint's own reference, which is a node."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.blueprint, self.first = blueprint, _design(blueprint)
        self._changes: dict[tuple[float, ...], NDArray[np.float32]] = {}

    def at(self, reference: Array) -> Array:
        """As ``retune`` of the export's ``controller.c`` has it."""
        design = self.first.copy()
        if (reference == self.blueprint.settings.reference).all() or self._axes.shape[1] < 2:
            return design
        ends = []
        for axis, value in zip(self._axes, reference, strict=True):
            cell = np.searchsorted(axis[1:-1], value, side="right")
            share = np.clip((value - axis[cell]) / (axis[cell + 1] - axis[cell]), 0, 1)
            ends.append([(axis[cell], 1 - share), (axis[cell + 1], share)])
        for corner in product(*ends):
            node, shares = zip(*corner, strict=True)
            if weight := np.prod(shares):
                design += weight * self._change(node).astype(float)
        return design

    def table(self) -> Table:
        return Table(self._axes, *_compressed([*map(self._change, product(*self._axes))]))

    @cached_property
    def _axes(self) -> Array:
        """As many nodes as the table has room for, and three if only the count allows."""
        p = len(self.blueprint.layout.outputs)
        if 3**p > MOST_NODES[1] or not self.blueprint.settings.tracked.any():
            return self.blueprint.settings.reference[:, None]
        ends = _grid(self.blueprint, 3).T[[0, -1]]
        width = _compressed([self._change(tuple(end)) for end in ends])[0].shape[1]
        nodes = min(MOST_VALUES / width, MOST_NODES[1])
        return _grid(self.blueprint, int(np.clip(nodes ** (1 / p), 3, MOST_NODES[0])))

    def _change(self, node: tuple[float, ...]) -> NDArray[np.float32]:
        if node not in self._changes:
            try:
                design = _design(self.blueprint.aimed_at(np.array(node)))
            except ValueError:  # the model cannot be held there, and the first is as good as any
                design = self.first
            with np.errstate(invalid="ignore", over="ignore"):
                change = np.nan_to_num((design - self.first).astype(np.float32), posinf=0, neginf=0)
            self._changes[node] = change * (np.abs(change) > SAME * np.abs(self.first) + 1e-30)
        return self._changes[node]


def _design(blueprint: Blueprint) -> Array:
    return pack(blueprint.design(blueprint.point()), blueprint.layout)


def _grid(blueprint: Blueprint, count: int) -> Array:
    """Even steps on either side of the reference."""
    model, axes = blueprint.model, []
    for j, middle in enumerate(blueprint.settings.reference):
        usual = model.center[j] + model.scale[j] * np.array([-2, 2])
        least, most = usual if model.seen is None else model.seen[:, j]
        margin = 0.25 * model.scale[j]
        low, high = min(least, middle) - margin, max(most, middle) + margin
        below = int(np.clip(round((count - 1) * (middle - low) / (high - low)), 1, count - 2))
        sides = np.linspace(low, middle, below + 1)[:-1], np.linspace(middle, high, count - below)
        axes.append(np.concatenate(sides))
    return np.array(axes)


def _compressed(
    rows: list[NDArray[np.float32]],
) -> tuple[NDArray[np.float32], NDArray[np.intp], NDArray[np.intp]]:
    """The two halves of a symmetric matrix share their columns. C has no empty array."""
    changes = np.array(rows)
    places = np.flatnonzero(changes.any(axis=0)) if changes.any() else np.zeros(1, np.intp)
    distinct, columns = np.unique(changes[:, places], axis=1, return_inverse=True)
    return distinct, places, columns.ravel()
