"""Any number of plants with their loads and sensors: the engine of both environments."""

from collections import defaultdict
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from pemfc_gym._loads import Function
from pemfc_gym._physics import OVERHEAT, SENSOR_RANGE, Array, advance, count_substeps, observe
from pemfc_gym._scenarios import Settings
from pemfc_gym._seeds import Seeds, draw_seeds, generators

START = np.array([332.0, 337.0, 337.0])
START_SPREAD = 3.0
BLOCK = 360  # steps; longer ones waste draws at a reset, and shorter ones take more calls
WHOLE_READINGS = 2  # at the start; `check_env` compares these between runs, and NaN equals nothing


class Transition(NamedTuple):
    """What one step did to each plant, along the first axis."""

    observations: Array
    actions: Array
    rewards: Array
    overheated: NDArray[np.bool_]
    powers: Array  # pump and fan, with the plants along the second axis


class Simulator:
    """Steps n plants at once, each on its own clock and with its own random streams.

    Load and noise are drawn a block of steps ahead, which is what lets a compiled loop step
    thousands of plants that each equal a single environment with the same seed.
    """

    def __init__(self, settings: Settings, n: int) -> None:
        self.state = np.tile(START, (n, 1))
        self.steps = np.zeros(n, dtype=np.int64)

        # A user's function is never asked beyond the preview: it may be undefined there.
        self._block = 1 if isinstance(settings.load, Function) else BLOCK
        self._noise = np.zeros((n, self._block, 2))
        self._currents = np.zeros((n, self._block + settings.preview))
        self._rows = np.zeros(n, dtype=np.int64)  # where each plant stands in its block
        self._spare_rows = 0  # steps that every plant can take within its block
        self._acting = np.zeros(n)  # the current during the coming step
        self._load_seeds = np.zeros(n, dtype=np.uint64)
        self._noise_streams: dict[int, np.random.Generator] = {}
        self._dropout_streams: dict[int, np.random.Generator] = {}

        self._dt = float(settings.dt)
        self.adopt(settings)

    def adopt(self, settings: Settings) -> None:
        """Go on with settings that differ in the plant's parameters alone."""
        self.settings, plant = settings, asdict(settings.parameters)
        fields = [(name, float) for name in plant]
        self._plants = np.array([tuple(plant.values())] * len(self.state), fields)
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
        offsets = np.array([[rng.uniform(-START_SPREAD, START_SPREAD)] for rng in rngs])
        # Each source of chance has a stream, so that no setting shifts another's draws.
        loads, noises, dropouts = np.array([draw_seeds(rng, 3) for rng in rngs]).T
        self._draw_loads(plants, loads, first_step=0)
        self._load_seeds[plants] = loads
        self._noise_streams.update(zip(plants, generators(noises), strict=True))
        if self.settings.dropout:
            self._dropout_streams.update(zip(plants, generators(dropouts), strict=True))
        self._draw_noises(plants, first_step=0)
        self.state[plants] = START + offsets if states is None else states[plants]
        self.steps[plants] = self._rows[plants] = -1 if during_next_step else 0

    def observe(self) -> Array:
        """The observations at the present step, (n, 3 + preview)."""
        observations = np.empty((len(self.state), 3 + self.settings.preview))
        std = float(self.settings.noise_std)
        observe(self.state, self._rows, self._noise, std, self._currents, observations)
        self._acting = observations[:, 2].copy()
        return observations

    def step(self, actions: Array) -> Transition:
        """Apply actions (n, 2) from `check_actions` for one sample. They are clipped in place."""
        settings = self.settings
        if self._spare_rows == 0:
            self._renew_blocks()
        if settings.fouling:
            resistance = 1 + settings.fouling * settings.dt * np.maximum(self.steps, 0)
            self._plants["radiator_area"] = settings.parameters.radiator_area / resistance
        n, integration = len(actions), (self._plants, self._dt, self._substeps)
        outcome = np.zeros(n), np.zeros(n, dtype=bool), np.zeros((2, n))
        advance(self.state, self.steps, actions, self._acting, *integration, *outcome)
        self._rows += 1
        self._spare_rows -= 1
        return Transition(self.observe(), actions, *outcome)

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


def check_actions(
    actions: ArrayLike, shape: tuple[int, ...], unused: NDArray[np.bool_] | None = None
) -> Array:
    """The actions as a fresh array of the given shape, with no NaN but in ``unused`` rows."""
    expected = "An action is [coolant flow in kg/min, air flow in kg/s]"
    try:
        checked = np.array(actions, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise ValueError(f"{expected}: {error}.") from None
    if checked.shape != shape:
        raise ValueError(f"{expected}: expected shape {shape}, got {checked.shape}.")
    missing = np.isnan(checked)
    if np.count_nonzero(missing) and (unused is None or missing[~unused].any()):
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
