"""Any number of plants with their loads and sensors: the engine of both environments."""

from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike, NDArray

from pemfc_gym._loads import Function
from pemfc_gym._physics import OVERHEAT, SENSOR_RANGE, Array, advance, count_substeps, observe
from pemfc_gym._scenarios import Settings

START = np.array([332.0, 337.0, 337.0])
START_SPREAD = 3.0
WHOLE_READINGS = 2  # at the start; `check_env` compares these between runs, and NaN equals nothing


class Transition(NamedTuple):
    """What one step did to each plant, along the first axis."""

    observations: Array
    actions: Array
    rewards: Array
    overheated: NDArray[np.bool_]
    powers: Array  # pump and fan, with the plants along the second axis


class _Episode(NamedTuple):
    """One plant's sources of chance, kept apart so that no setting shifts another's draws."""

    load_seed: int
    noise: np.random.Generator
    dropouts: np.random.Generator | None


class Simulator:
    """Steps n plants at once, each on its own clock and with its own random streams.

    Load and noise are drawn a block of steps ahead, which is what lets a compiled loop step
    thousands of plants that each equal a single environment with the same seed.
    """

    def __init__(self, settings: Settings, n: int) -> None:
        self.state = np.tile(START, (n, 1))
        self.steps = np.zeros(n, dtype=np.int64)

        # A user's function is never asked beyond the preview: it may be undefined there.
        self._block = 1 if isinstance(settings.load, Function) else 1024
        self._noise = np.zeros((n, self._block, 2))
        self._currents = np.zeros((n, self._block + settings.preview))
        self._rows = np.zeros(n, dtype=np.int64)  # where each plant stands in its block
        self._spare_rows = 0  # steps that every plant can take within its block
        self._acting = np.zeros(n)  # the current during the coming step
        self._episodes: dict[int, _Episode] = {}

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
        i: int,
        rng: np.random.Generator,
        state: Array | None = None,
        *,
        during_next_step: bool = False,
    ) -> None:
        """Begin a new episode of plant i, from the given state or a random one.

        With ``during_next_step`` the next step ignores its action and yields the start.
        """
        offset = rng.uniform(-START_SPREAD, START_SPREAD)
        load_seed, noise_seed, dropout_seed = rng.integers(2**63, size=3).tolist()
        dropouts = np.random.default_rng(dropout_seed) if self.settings.dropout else None
        episode = _Episode(load_seed, np.random.default_rng(noise_seed), dropouts)
        self._draw_block(i, episode, first_step=0)
        self._episodes[i] = episode
        self.state[i] = START + offset if state is None else state
        self.steps[i] = self._rows[i] = -1 if during_next_step else 0

    def observe(self) -> Array:
        """The observations at the present step, (n, 3 + preview)."""
        observations = np.empty((len(self.state), 3 + self.settings.preview))
        observe(self.state, self._rows, self._noise, self._currents, observations)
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
        if len(self._episodes) < len(self.state):
            raise ResetNeeded("Call reset before step.")
        for i in np.flatnonzero(self._rows == self._block - 1).tolist():
            self._draw_block(i, self._episodes[i], first_step=self.steps[i] + 1)
            self._rows[i] = -1
        self._spare_rows = self._block - 1 - int(self._rows.max())

    def _draw_block(self, i: int, episode: _Episode, first_step: int) -> None:
        settings = self.settings
        steps = np.arange(first_step, first_step + self._currents.shape[1])
        self._currents[i] = settings.load.currents(steps, settings.dt, episode.load_seed)
        noise = episode.noise.standard_normal(out=self._noise[i])
        noise *= settings.noise_std
        if episode.dropouts is not None:
            missing = episode.dropouts.random(noise.shape) < settings.dropout
            missing[steps[: len(noise)] < WHOLE_READINGS] = False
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


def check_start(options: dict[str, Any], n: int) -> list[Array | None]:
    """The starting state that reset's options give each of n plants; None for a random one."""
    if unknown := [name for name in options if name != "state"]:
        raise ValueError(f"Unknown reset options {unknown}. The start is set with 'state'.")
    if options.get("state") is None:
        return [None] * n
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
    return list(np.broadcast_to(states, (n, 3)))
