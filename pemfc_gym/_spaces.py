"""The action and observation spaces, and the checks of an action and a start."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from pemfc_gym._physics import ACTION_MAX, ACTION_MIN, MAX_CURRENT, OVERHEAT, SENSOR_RANGE, Array
from pemfc_gym._scenarios import Scenario


class BoxWithGaps(Box):
    """A box whose members may have NaN for a missing reading."""

    def contains(self, x: Any) -> bool:
        if isinstance(x, np.ndarray) and x.shape == self.shape:
            x = np.where(np.isnan(x), self.low, x)
        return super().contains(x)


@batch_space.register(BoxWithGaps)
def _batch_with_gaps(space: BoxWithGaps, n: int = 1) -> BoxWithGaps:
    """Gymnasium would make a plain box, of which an observation with a gap is no member."""
    return BoxWithGaps(np.tile(space.low, (n, 1)), np.tile(space.high, (n, 1)), dtype=np.float64)


def action_space() -> Space[Any]:
    return Box(np.array(ACTION_MIN), np.array(ACTION_MAX), dtype=np.float64)


def observation_space(settings: Scenario) -> Space[Any]:
    limits = np.array([SENSOR_RANGE] * 2 + [(0.0, MAX_CURRENT)] * (1 + settings.preview))
    low, high = limits.T
    return (BoxWithGaps if settings.dropout else Box)(low, high, dtype=np.float64)


def check_actions(
    actions: ArrayLike, shape: tuple[int, ...], unused: NDArray[np.bool_] | None = None
) -> Array:
    """One action or a batch as a fresh array, with no NaN but in a batch's ``unused`` rows."""
    expected = "An action is [coolant flow in kg/min, air flow in kg/s]"
    try:
        checked = np.array(actions, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}.") from None
    if checked.shape != shape:
        raise ValueError(f"{expected}: expected shape {shape}, got {checked.shape}.")
    if unused is None:  # for one action, Python is much quicker than NumPy
        has_nan = any(map(math.isnan, checked.tolist()))
    else:
        has_nan = np.isnan(checked).any() and np.isnan(checked[~unused]).any()
    if has_nan:
        raise ValueError(f"{expected} and cannot hold NaN, got {checked}.")
    return checked


def check_start(options: dict[str, Any], n: int) -> Array | None:
    """The starting state that reset's options give each of n plants; None for random ones."""
    if unknown := [name for name in options if name != "state"]:
        raise ValueError(f"Unknown reset options {unknown}. The start is set with 'state'.")
    if options.get("state") is None:
        return None
    expected = (
        f"The option 'state' is [inlet, tank, outlet], each from {SENSOR_RANGE[0]:g} to "
        f"{OVERHEAT:g} K, got {options['state']!r}."
    )
    try:
        states = np.asarray(options["state"], dtype=float)
    except (TypeError, ValueError):
        raise ValueError(expected) from None
    within = (states >= SENSOR_RANGE[0]) & (states <= OVERHEAT)
    if states.shape not in {(3,), (n, 3)} or not within.all():
        raise ValueError(expected)
    return np.broadcast_to(states, (n, 3))
