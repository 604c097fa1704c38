"""Any number of plants with their loads and sensors: the engine of both environments."""

from collections import defaultdict
from dataclasses import astuple
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from pemfc_gym._loads import Function
from pemfc_gym._physics import Array, advance, count_substeps, observe
from pemfc_gym._scenarios import Scenario
from pemfc_gym._seeds import Seeds, draw_starts, generators

START = np.array([332.0, 337.0, 337.0])
START_SPREAD = 3.0
BLOCK = 360  # steps; longer ones waste draws at a reset, and shorter ones take more calls
WHOLE_READINGS = 2  # at the start; `check_env` compares these between runs, and NaN equals nothing


class Simulator:
    """Steps n plants at once, each on its own clock and with its own random streams.

    Load and noise are drawn a block of steps ahead, which is what lets a compiled loop step
    thousands of plants that each equal a single environment with the same seed.
    """

    def __init__(self, settings: Scenario, n: int) -> None:
        self.state = np.tile(START, (n, 1))
        self.steps = np.zeros(n, dtype=np.int64)

        # A user's function is never asked beyond the preview: it may be undefined there.
        self._block = 1 if isinstance(settings.load, Function) else BLOCK
        self._noise = np.zeros((n, self._block, 2))
        self._currents = np.zeros((n, self._block + settings.preview))
        self._rows = np.zeros(n, dtype=np.int64)  # where each plant stands in its block
        self._spare_rows = 0  # steps that every plant can take within its block
        self._loads = np.full((3, n), np.nan)  # of the coming step, which `observe` keeps
        self._load_seeds = np.zeros(n, dtype=np.uint64)
        self._noise_streams: dict[int, np.random.Generator] = {}
        self._dropout_streams: dict[int, np.random.Generator] = {}

        self.adopt(settings)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Released pickles lack what follows from the rest."""
        self.__dict__.update(state)
        if "_loads" not in state:
            self._loads = np.full((3, len(self.state)), np.nan)
            self.adopt(self.settings)
            self.observe()

    def adopt(self, settings: Scenario) -> None:
        """Go on with settings that differ in the plant's parameters alone."""
        self.settings = settings
        self._shape, self._std = (len(self.state), 3 + settings.preview), float(settings.noise_std)
        parameters = astuple(settings.parameters)
        self._constants = tuple(map(float, (settings.dt, settings.fouling, *parameters)))
        self._substeps = count_substeps(settings.dt, settings.parameters)

    def restart(
        self,
        plants: list[int],
        rngs: list[np.random.Generator],
        states: Array | None = None,
        *,
        during_next_step: bool = False,
    ) -> None:
        """Begin new episodes of some plants, from ``states`` (n, 3) or from random ones.

        With ``during_next_step`` the next step ignores their actions and yields the starts.
        """
        if not plants:
            return
        # Each source of chance has a stream, so that no setting shifts another's draws.
        shares, seeds = draw_starts(rngs, 3)
        offsets, (loads, noises, dropouts) = START_SPREAD * (2 * shares[:, None] - 1), seeds.T
        self._draw_loads(plants, loads, first_step=0)
        self._load_seeds[plants] = loads
        self._noise_streams.update(zip(plants, generators(noises), strict=True))
        if self.settings.dropout:
            self._dropout_streams.update(zip(plants, generators(dropouts), strict=True))
        self._draw_noises(plants, first_step=0)
        self.state[plants] = START + offsets if states is None else states[plants]
        self.steps[plants] = self._rows[plants] = -1 if during_next_step else 0

    def observe(self, onward: int = 0) -> Array:
        """The observations, (n, 3 + preview), at the present row of the blocks or one onward."""
        state, noise, loads = self.state, self._noise, self._loads
        observations = np.empty(self._shape)
        observe(state, self._rows, onward, noise, self._std, self._currents, loads, observations)
        return observations

    def step(self, actions: Array) -> tuple[Array, Array]:
        """Apply actions (2 n,) from `check_actions` for one sample. They are clipped in place.

        Returns the observations, and the rewards and the powers of pump and fan as (3, n).
        """
        if self._spare_rows == 0:
            self._renew_blocks()
        outcomes = np.empty((3, len(self.state)))
        advance(
            self.state, self.steps, actions, self._loads, self._constants, self._substeps, outcomes
        )
        self._spare_rows -= 1
        return self.observe(1), outcomes

    def _renew_blocks(self) -> None:
        if len(self._noise_streams) < len(self.state):
            raise ResetNeeded("Call reset before step.")
        due = defaultdict(list)
        for i in np.flatnonzero(self._rows == self._block - 1).tolist():
            due[self.steps.item(i) + 1].append(i)
        for first_step, plants in due.items():
            self._draw_loads(plants, self._load_seeds[plants], first_step)
            self._draw_noises(plants, first_step)
            self._rows[plants] = -1
        self._spare_rows = self._block - 1 - int(self._rows.max())

    def _draw_loads(self, plants: list[int], seeds: Seeds, first_step: int) -> None:
        steps = np.arange(first_step, first_step + self._currents.shape[1])
        self._currents[plants] = self.settings.load.currents(steps, self.settings.dt, seeds)

    def _draw_noises(self, plants: list[int], first_step: int) -> None:
        settings = self.settings
        for i in plants:
            noise = self._noise_streams[i].standard_normal(out=self._noise[i])
            if settings.dropout:
                missing = self._dropout_streams[i].random(noise.shape) < settings.dropout
                missing[: max(WHOLE_READINGS - first_step, 0)] = False
                noise[missing] = np.nan
        self._spare_rows = 0
