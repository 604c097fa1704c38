"""The action and observation spaces."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space
from gymnasium.vector.utils import batch_space

from pemfc_gym._physics import ACTION_MAX, ACTION_MIN, MAX_CURRENT, SENSOR_RANGE
from pemfc_gym._scenarios import Settings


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


def observation_space(settings: Settings) -> Space[Any]:
    limits = np.array([SENSOR_RANGE] * 2 + [(0.0, MAX_CURRENT)] * (1 + settings.preview))
    low, high = limits.T
    return (BoxWithGaps if settings.dropout else Box)(low, high, dtype=np.float64)
