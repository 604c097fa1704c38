"""The Gymnasium environment."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium as gym
from numpy.typing import ArrayLike

from pemfc_gym import _spaces
from pemfc_gym._loads import LoadLike
from pemfc_gym._parameters import Parameters
from pemfc_gym._physics import OVERHEAT, Array
from pemfc_gym._scenarios import as_parameters, configure, count_steps
from pemfc_gym._simulator import Simulator

if TYPE_CHECKING:
    from pemfc_gym._view import View

ENV_ID = "PemfcCooling-v0"
EPISODE_STEPS = 3000
RENDER_FPS = 30


class PlantAttributes:
    """What the single and the vector environment share. Setting one either acts or is refused."""

    _simulator: Simulator

    @property
    def parameters(self) -> Parameters:
        """The plant. Set it, whole or as a dict of changes, and it acts from the next step on."""
        return self._simulator.settings.parameters

    @parameters.setter
    def parameters(self, given: Parameters | Mapping[str, float]) -> None:
        parameters = as_parameters(given, self.parameters)
        self._simulator.adopt(replace(self._simulator.settings, parameters=parameters))

    @property
    def dt(self) -> float:
        """The sample time, s."""
        return self._simulator.settings.dt

    @dt.setter
    def dt(self, given: float) -> None:
        if given != self.dt:
            raise AttributeError(
                f"dt is fixed at {self.dt:g} s, since the time limit and the load are counted in "
                f"steps. Make another environment with dt={given!r}."
            )


class PemfcCoolingEnv(PlantAttributes, gym.Env[Array, ArrayLike]):
    """Hold a 30 kW fuel-cell stack's coolant at 336.15 K going in and 343.15 K coming out.

    A pump drives the coolant through the stack, a tank and a fan-cooled radiator. `step` gives the
    action, the observation and the reward, and `reset` the start. Arguments that are left at None
    take the scenario's value.

    Parameters
    ----------
    scenario : str, default="steps"
        A name from `SCENARIOS`.
    dt : float, default=None
        The sample time, from 0.001 to 60 s. Usually 0.1.
    noise_std : float, default=None
        Of each temperature reading, K. Usually sqrt(0.7).
    load : float, array-like of shape (steps,), or callable, default=None
        The current, from 0 to 300 A: one value, one for each step with the last held, or a
        function of the time in s. A function is slowest, as it is called at every step.
    parameters : Parameters or dict, default=None
        The plant, or changes to the scenario's. The attribute of that name can be set at any
        time, and acts from the next step on.
    fouling : float, default=None
        In 1/s. The radiator's area at time t is divided by ``1 + fouling * t``.
    dropout : float, default=None
        The probability that a temperature reading is NaN, from the third on. Fill the gaps before
        ``NormalizeObservation``, whose statistics one NaN spoils for good.
    preview : int, default=0
        How many further steps of the load the observation shows.
    render_mode : {"rgb_array", "human"}, default=None
        Both show a strip chart of the last 120 s. "human" plays at most 30 steps a second.
    """

    metadata = {"render_modes": ["human", "rgb_array"], "render_fps": RENDER_FPS}  # noqa: RUF012

    def __init__(
        self,
        scenario: str = "steps",
        *,
        dt: float | None = None,
        noise_std: float | None = None,
        load: LoadLike | None = None,
        parameters: Parameters | Mapping[str, float] | None = None,
        fouling: float | None = None,
        dropout: float | None = None,
        preview: int = 0,
        render_mode: str | None = None,
    ) -> None:
        settings = configure(
            scenario,
            dt=dt,
            noise_std=noise_std,
            load=load,
            parameters=parameters,
            fouling=fouling,
            dropout=dropout,
            preview=preview,
        )
        self.action_space = _spaces.action_space()
        self.observation_space = _spaces.observation_space(settings)
        self.render_mode = render_mode
        self._view = open_view(render_mode, self.metadata, 1, settings.dt)
        self._simulator = Simulator(settings, 1)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        """Begin an episode at [332, 337, 337] K plus one offset from U(-3, 3).

        Parameters
        ----------
        seed : int, default=None
            It gives the same start and random load whatever the keywords are.
        options : dict, default=None
            ``{"state": [inlet, tank, outlet]}`` sets the start, in K.

        Returns
        -------
        observation : ndarray of shape (3 + preview,)
            As from `step`.
        info : dict
            The true ``state`` in K and the ``time`` in s.
        """
        start = _spaces.check_start(options or {}, 1)
        super().reset(seed=seed)
        self._simulator.restart([0], [self.np_random], start)
        observation, info = self._simulator.observe()[0], self._info()
        if self._view:
            self._display(self._view, observation, info)
        return observation, info

    def step(self, action: ArrayLike) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        """Apply an action for one sample.

        Parameters
        ----------
        action : array-like of shape (2,)
            Coolant flow, 0 to 60 kg/min, and air flow, 0 to 2 kg/s. Values out of range are
            clipped. A NaN or a wrong shape raises and changes nothing.

        Returns
        -------
        observation : ndarray of shape (3 + preview,)
            The measured inlet and outlet, 200 to 450 K, and the current of the coming step and of
            any previewed ones, 0 to 300 A.
        reward : float
            ``-q / (1 + q)``. Here q is the mean square of the two true errors after the step, over
            (5 K)^2, plus 0.01 times the mean square of the two actions, each over its range.
        terminated : bool
            The outlet is above 363.15 K. That costs 20,000, more than as many steps can.
        truncated : bool
            Always False. `make` and ``gymnasium.make`` add the time limit.
        info : dict
            The true ``state`` (inlet, tank, outlet) in K, the ``time`` in s, the ``action`` as
            applied, and its ``pump_power`` and ``fan_power`` in kW.
        """
        actions = _spaces.check_actions(action, (2,))
        observations, outcomes = self._simulator.step(actions)
        reward, pump, fan = outcomes.ravel().tolist()
        observation, info = observations[0], self._info()
        info["action"], info["pump_power"], info["fan_power"] = actions, pump, fan
        if self._view:
            self._display(self._view, observation, info)
        return observation, reward, info["state"].item(2) > OVERHEAT, False, info

    def render(self) -> Any:
        """Draw the last two minutes.

        Returns
        -------
        ndarray of shape (544, 720, 3), or None
            The image, if ``render_mode`` is "rgb_array".
        """
        return self._view.frames()[0] if self._view and self.render_mode == "rgb_array" else None

    def close(self) -> None:
        """Close the chart's window, if there is one."""
        if self._view:
            self._view.close()

    def _display(self, view: "View", observation: Array, info: dict[str, Any]) -> None:
        view.record(observation, info)
        if self.render_mode == "human":
            view.show()

    def _info(self) -> dict[str, Any]:
        simulator = self._simulator
        time = simulator.steps.item() * simulator.settings.dt
        return {"state": simulator.state.flatten(), "time": time}


def plain_observation(env: gym.Env) -> Array:
    """The present observation in physical units, whatever wrappers make of it."""
    if not isinstance(env.unwrapped, PemfcCoolingEnv):
        raise TypeError(f"Expected a {ENV_ID} environment, wrapped or not, got {env}.")
    return env.unwrapped._simulator.observe()[0]


def open_view(mode: str | None, metadata: dict[str, Any], n: int, dt: float) -> "View | None":
    """A view of n plants if there is a render mode; only then is Matplotlib imported."""
    if mode is None:
        return None
    if mode not in metadata["render_modes"]:
        raise ValueError(f"render_mode must be one of {metadata['render_modes']}, got {mode!r}.")
    from pemfc_gym._view import View

    return View(n, dt, metadata["render_fps"])


def make(scenario: str = "steps", *, duration: float | None = None, **keywords: Any) -> gym.Env:
    """`gymnasium.make` with the time limit in seconds, whatever the sample time.

    Parameters
    ----------
    scenario : str, default="steps"
        A name from `SCENARIOS`.
    duration : float, default=None
        Of an episode, s. By default the scenario's own.
    **keywords
        For `PemfcCoolingEnv` or ``gymnasium.make``.

    Returns
    -------
    Env
        With a time limit.

    Examples
    --------
    >>> make("fc_dlc", dt=1.0).spec.max_episode_steps
    1181
    """
    if keywords.get("max_episode_steps") is None:
        keywords["max_episode_steps"] = count_steps(scenario, keywords.get("dt"), duration)
    elif duration is not None:
        raise ValueError("Give duration or max_episode_steps, not both.")
    return gym.make(ENV_ID, scenario=scenario, **keywords)
