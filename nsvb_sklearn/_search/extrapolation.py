"""Beyond the record: how models run on new inputs, and how far apart they are there."""

from collections.abc import Callable

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.trial import LEAST_VARIANCE
from nsvb_sklearn._search.objective import Problem

_NEW_ROWS = 5_000
_BLOCKS = 20


def on_new_inputs(
    problem: Problem, respond: Callable[[Array], Array], sensor: Array, size: float = 1.2
) -> Array:
    """A free run on the record's inputs, reversed and then in shuffled blocks.

    They are enlarged by ``size``, as a plant is soon driven further than it was logged. The run is
    zero where it would tell nothing: on an unstable plant, and where the inputs were the answers of
    a controller, which make sense only in their own order.
    """
    windows = problem.windows
    if problem.horizon is not None or not problem.task.open_loop:
        return np.zeros((1, windows.n_outputs))
    blocks = np.array_split(windows.rows[:_NEW_ROWS], _BLOCKS)
    shuffled = [blocks[i] for i in np.random.default_rng(0).permutation(_BLOCKS)]
    rows = np.concatenate([windows.rows[::-1][:_NEW_ROWS], *shuffled])
    return np.clip(respond(size * windows.tape[rows]), *sensor)


def distance(runs: Array, other: Array) -> Array:
    return np.mean((runs - other) ** 2, axis=-2) + LEAST_VARIANCE


def overall(variances: Array) -> Array:
    """The geometric mean over the outputs, in which the noisiest does not drown the others."""
    return np.exp(np.log(variances).mean(axis=-1))
