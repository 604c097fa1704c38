"""The action and observation spaces."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from pemfc_gym._physics import ACTION_MAX, ACTION_MIN, MAX_CURRENT, SENSOR_RANGE
from pemfc_gym._scenarios import Settings


class BoxWithGaps(Box):
    """A box whose members may have NaN for a missing reading."""

    def contains(self, x: Any) -> bool:
        if isinstance(x, np.ndarray) and x.shape == self.shape:
            x = np.where(np.isnan(x), self.low, x)
        return super().contains(x)


def action_space() -> Space[Any]:
    return Box(np.array(ACTION_MIN), np.array(ACTION_MAX), dtype=np.float64)


def observation_space(settings: Settings, batch: tuple[int, ...] = ()) -> Space[Any]:
    limits = np.array([SENSOR_RANGE] * 2 + [(0.0, MAX_CURRENT)] * (1 + settings.preview))
    low, high = (np.tile(limit, (*batch, 1)) for limit in limits.T)
    return (BoxWithGaps if settings.dropout else Box)(low, high, dtype=np.float64)
