"""Gain scheduling: the design on a grid of references that spans the model's data.

The agent and its export interpolate between the same nodes. The agent designs one when it first
needs it, and an export carries all of them in a table.
"""

from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._design.design import Design
from controllers._problem.model import Array
from controllers._step.structs import pack

RETUNE = 0.25  # scales by which the reference may move before the design is looked up anew
MOST_VALUES = 9_000  # in single precision, so 36 kB of flash
MOST_NODES = 65, 200  # along one output, and in all
SAME = 1e-6  # share of an entry by which it may change unnoticed


class GainTable(NamedTuple):
    """``axes`` (p, k) in physical units. A row of ``changes`` for each node, the last axis first.

    Entry ``places[i]`` of the design takes its change from the column ``columns[i]``.
    """

    axes: Array
    changes: NDArray[np.float32]
    places: NDArray[np.intp]
    columns: NDArray[np.intp]


class GainSchedule:
    """``first`` is the packed constants at the design's own reference, which is a node."""

    def __init__(self, design: Design) -> None:
        self.design, self.first = design, _constants(design)
        self._changes: dict[tuple[float, ...], NDArray[np.float32]] = {}

    def at(self, reference: Array) -> Array:
        """As ``retune`` of the export's ``controller.c`` has it."""
        constants = self.first.copy()
        if (reference == self.design.settings.reference).all() or self._axes.shape[1] < 2:
            return constants
        ends = []
        for axis, value in zip(self._axes, reference, strict=True):
            cell = np.searchsorted(axis[1:-1], value, side="right")
            share = np.clip((value - axis[cell]) / (axis[cell + 1] - axis[cell]), 0, 1)
            ends.append([(axis[cell], 1 - share), (axis[cell + 1], share)])
        for corner in product(*ends):
            node, shares = zip(*corner, strict=True)
            if weight := np.prod(shares):
                constants += weight * self._change(node).astype(float)
        return constants

    def table(self) -> GainTable:
        return GainTable(self._axes, *_compressed([*map(self._change, product(*self._axes))]))

    @cached_property
    def _axes(self) -> Array:
        """As many nodes as the table has room for, and three if only the count allows."""
        p = len(self.design.layout.outputs)
        if 3**p > MOST_NODES[1] or not self.design.settings.tracked.any():
            return self.design.settings.reference[:, None]
        ends = _grid(self.design, 3).T[[0, -1]]
        width = _compressed([self._change(tuple(end)) for end in ends])[0].shape[1]
        nodes = min(MOST_VALUES / width, MOST_NODES[1])
        return _grid(self.design, int(np.clip(nodes ** (1 / p), 3, MOST_NODES[0])))

    def _change(self, node: tuple[float, ...]) -> NDArray[np.float32]:
        if node not in self._changes:
            try:
                constants = _constants(self.design.with_reference(np.array(node)))
            except ValueError:  # the model cannot be held there, and the first is as good as any
                constants = self.first
            with np.errstate(invalid="ignore", over="ignore"):
                change = np.nan_to_num(
                    (constants - self.first).astype(np.float32), posinf=0, neginf=0
                )
            self._changes[node] = change * (np.abs(change) > SAME * np.abs(self.first) + 1e-30)
        return self._changes[node]


def _constants(design: Design) -> Array:
    return pack(design.constants(design.point()), design.layout)


def _grid(design: Design, count: int) -> Array:
    """Even steps on either side of the reference."""
    model, axes = design.model, []
    for j, middle in enumerate(design.settings.reference):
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
