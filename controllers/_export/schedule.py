"""Gain scheduling. The agent computes its gains anew when the reference has moved; C looks them up.

The design is made on a grid of references that spans the model's data. The entries that differ
from those at the controller file's reference go into a table, in which C interpolates.
"""

from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controllers._design.blueprint import Blueprint
from controllers._step.records import pack
from controllers._task.model import Array

MOST_VALUES = 9_000  # in single precision, so 36 kB of flash
MOST_NODES = 65, 200  # along one output, and in all
SAME = 1e-6  # share of an entry by which it may change unnoticed


class Schedule(NamedTuple):
    """``axes`` (p, k) in physical units. A row of ``changes`` for each node, the last axis first.

    Entry ``places[i]`` of the design takes its change from the column ``columns[i]``.
    """

    axes: Array
    changes: NDArray[np.float32]
    places: NDArray[np.intp]
    columns: NDArray[np.intp]


def schedule_of(blueprint: Blueprint) -> Schedule:
    p, first = len(blueprint.layout.outputs), _design(blueprint)
    probes = _tabulate(blueprint, first, _axes(blueprint, 3).T[[0, -1]])
    nodes = min(MOST_VALUES / probes[0].shape[1], MOST_NODES[1])
    count = min(int(nodes ** (1 / p)), MOST_NODES[0])
    axes = _axes(blueprint, count if count >= 3 else 1)
    return Schedule(axes, *_tabulate(blueprint, first, np.array([*product(*axes)])))


def _axes(blueprint: Blueprint, count: int) -> Array:
    """Even steps on either side of the reference, which is a node."""
    model, reference = blueprint.model, blueprint.settings.reference
    if count == 1 or model.seen is None:
        return reference[:, None]
    axes = []
    for j, middle in enumerate(reference):
        margin = 0.25 * model.scale[j]
        low, high = min(model.seen[0, j], middle) - margin, max(model.seen[1, j], middle) + margin
        below = int(np.clip(round((count - 1) * (middle - low) / (high - low)), 1, count - 2))
        sides = np.linspace(low, middle, below + 1)[:-1], np.linspace(middle, high, count - below)
        axes.append(np.concatenate(sides))
    return np.array(axes)


def _design(blueprint: Blueprint) -> Array:
    return pack(blueprint.design(blueprint.point()), blueprint.layout)


def _tabulate(
    blueprint: Blueprint, first: Array, references: Array
) -> tuple[NDArray[np.float32], NDArray[np.intp], NDArray[np.intp]]:
    def design_at(reference: Array) -> Array:
        try:
            return _design(blueprint.aimed_at(reference))
        except ValueError:  # the model cannot be held there, and the first design is as good as any
            return first

    with np.errstate(invalid="ignore"):
        changes = np.nan_to_num(
            [design_at(each) - first for each in references], posinf=0, neginf=0
        )
    varies = np.abs(changes).max(axis=0) > SAME * np.abs(first) + 1e-30
    places = (
        np.flatnonzero(varies) if varies.any() else np.zeros(1, np.intp)
    )  # C has no empty array
    # The two halves of a symmetric matrix share their columns.
    distinct, columns = np.unique(
        changes[:, places].astype(np.float32), axis=1, return_inverse=True
    )
    return distinct, places, columns.ravel()
