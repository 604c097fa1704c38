"""The native vector environment."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import ArrayLike, NDArray

from pemfc_gym import _spaces
from pemfc_gym._env import EPISODE_STEPS, RENDER_FPS, PlantAttributes, open_view
from pemfc_gym._physics import OVERHEAT, Array
from pemfc_gym._scenarios import configure
from pemfc_gym._seeds import generators
from pemfc_gym._simulator import Simulator

Mask = NDArray[np.bool_]

MAX_ENVS = 65_536  # each holds about 10 kB of load and noise drawn ahead


class PemfcCoolingVectorEnv(PlantAttributes, VectorEnv):
    """Many plants in one compiled loop; what `gymnasium.make_vec` gives.

    It returns what a `SyncVectorEnv` of single environments does, bit for bit, in each of the
    autoreset modes. Only it keeps the keys of ``info`` that are masked for every plant.
    ``max_episode_steps`` of None or -1 sets no limit. The other keywords are those of
    `PemfcCoolingEnv`.
    """

    metadata: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str = "steps",
        *,
        max_episode_steps: int | None = EPISODE_STEPS,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **keywords: Any,
    ) -> None:
        if not (isinstance(num_envs, int | np.integer) and 1 <= num_envs <= MAX_ENVS):
            raise ValueError(f"num_envs must be a count from 1 to {MAX_ENVS}, got {num_envs!r}.")
        if max_episode_steps is None or max_episode_steps == -1:
            max_episode_steps = np.iinfo(np.int64).max
        if not (isinstance(max_episode_steps, int | np.integer) and max_episode_steps > 0):
            raise ValueError(f"max_episode_steps must be a count, got {max_episode_steps!r}.")
        settings = configure(scenario, **keywords)
        self.num_envs, self.max_episode_steps = int(num_envs), int(max_episode_steps)
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode

        self.single_action_space = _spaces.action_space()
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.single_observation_space = _spaces.observation_space(settings)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

        self._view = open_view(render_mode, self.metadata, self.num_envs, settings.dt)
        self._simulator = Simulator(settings, self.num_envs)
        self._seeded: dict[int, tuple[np.random.Generator, int]] = {}
        self._started = False
        self._all = np.ones(self.num_envs, dtype=bool)
        self._done = ~self._all

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Array, dict[str, Any]]:
        """Start new episodes.

        Plant i gets the seed ``seed + i``, or ``seed[i]``. The option ``state`` is one start for
        all or one for each, and ``reset_mask`` chooses which plants start again.
        """
        options = dict(options or {})
        chosen = np.asarray(options.pop("reset_mask", self._all))
        if chosen.shape != (self.num_envs,) or chosen.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {chosen!r}.")
        if not (self._started or chosen.all()):
            raise ResetNeeded("The first reset must be of all environments.")
        starts, seeds = _spaces.check_start(options, self.num_envs), self._seeds(seed)

        self._seed(
            {i: own for i in np.flatnonzero(chosen).tolist() if (own := seeds[i]) is not None}
        )
        self._simulator.restart(*self._with_rngs(chosen), starts)
        self._started, self._done[chosen] = True, False
        observations, info = self._simulator.observe(), self._info()
        if self._view:
            self._view.record(observations, info, only=chosen)
        return observations, _masked(info, chosen)

    def step(self, actions: ArrayLike) -> tuple[Array, Array, Mask, Mask, dict[str, Any]]:
        simulator = self._simulator
        actions = _spaces.check_actions(actions, (self.num_envs, 2), unused=self._done)
        if np.count_nonzero(self._done):
            if self.autoreset_mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"Environments {np.flatnonzero(self._done)} have ended.")
            simulator.restart(*self._with_rngs(self._done), during_next_step=True)

        observations, (rewards, pump, fan) = simulator.step(actions.ravel())
        terminated = simulator.state[:, 2] > OVERHEAT
        truncated = simulator.steps >= self.max_episode_steps
        outcome = {"action": actions, "pump_power": pump, "fan_power": fan}
        info = _masked(self._info(), self._all) | _masked(outcome, ~self._done)
        self._done = terminated | truncated
        if self.autoreset_mode is AutoresetMode.SAME_STEP and self._done.any():
            observations, info = self._restart_now(observations, self._info(), outcome)
        if self._view:
            self._view.record(observations, info)
        return observations, rewards, terminated, truncated, info

    def render(self) -> Any:
        """One image for each plant, or None with no ``render_mode``."""
        return self._view.frames() if self._view else None

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        """Each plant's generator, as in `SyncVectorEnv`. Only `reset` seeds them."""
        return tuple(map(self._rng, range(self.num_envs)))

    @property
    def np_random_seed(self) -> Any:
        """Each plant's seed."""
        return tuple(self._seeded[i][1] for i, _ in enumerate(self.np_random))

    def _seed(self, seeds: dict[int, int]) -> None:
        """As Gymnasium would seed each plant. It gets the odd seeds, to take or to refuse."""
        if all(type(seed) is int and 0 <= seed < 2**64 for seed in seeds.values()):
            rngs = generators(np.array([*seeds.values()], dtype=np.uint64))
            self._seeded.update(zip(seeds, zip(rngs, seeds.values(), strict=True), strict=True))
        else:
            self._seeded.update({i: seeding.np_random(seed) for i, seed in seeds.items()})

    def _rng(self, i: int) -> np.random.Generator:
        if i not in self._seeded:
            self._seeded[i] = seeding.np_random()
        return self._seeded[i][0]

    def _with_rngs(self, chosen: Mask) -> tuple[list[int], list[np.random.Generator]]:
        plants = np.flatnonzero(chosen).tolist()
        return plants, [*map(self._rng, plants)]

    def _restart_now(
        self, observations: Array, info: dict[str, Array], outcome: dict[str, Array]
    ) -> tuple[Array, dict[str, Any]]:
        """Restart the plants that have ended, and move their last step into the info."""
        ended, self._done = self._done, ~self._all
        last_observations = np.full(self.num_envs, None)
        for i in np.flatnonzero(ended).tolist():
            last_observations[i] = observations[i]
        self._simulator.restart(*self._with_rngs(ended))
        final = {"final_obs": last_observations, "final_info": _masked(info | outcome, ended)}
        return self._simulator.observe(), {
            **_masked(self._info(), self._all),
            **_masked(outcome, ~ended),
            **_masked(final, ended),
        }

    def _seeds(self, seed: int | Sequence[int | None] | None) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, int):
            return range(seed, seed + self.num_envs)
        if np.shape(np.array(seed)) != (self.num_envs,):
            raise ValueError(f"seed must be an int or a list of {self.num_envs}, got {seed!r}.")
        return seed

    def _info(self) -> dict[str, Array]:
        return {"state": self._simulator.state.copy(), "time": self._simulator.steps * self.dt}


def _masked(values: dict[str, Any], mask: Mask) -> dict[str, Any]:
    """Gymnasium's form of a vector info: ``_key`` says for which environments ``key`` holds."""
    if np.count_nonzero(mask) < len(mask):
        values = {key: _zero_outside(value, mask) for key, value in values.items()}
    return values | {f"_{key}": mask.copy() for key in values}


def _zero_outside(value: Any, mask: Mask) -> Any:
    is_numeric = isinstance(value, np.ndarray) and value.dtype != object
    return np.where(mask, value.T, 0.0).T if is_numeric else value
