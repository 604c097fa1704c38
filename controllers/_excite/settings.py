"""The arguments of a plant test, read and checked."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from controllers._problem.arguments import (
    PerSignal,
    Ranges,
    as_numbers,
    choose_inputs,
    per_signal,
    require,
)
from controllers._problem.levels import Rule, check_room, read_rules
from controllers._problem.model import Array
from nsvb_sklearn import SignalName

MAX_SIGNALS, MAX_SAMPLES = 12, 1_000_000
_GRID = 0.01  # of the range, between the values that are tried above `u_least`


@dataclass(frozen=True, eq=False)
class InputSettings:
    """The plant's inputs. The arrays and ``rules`` have an entry for each manipulated input.

    Attributes
    ----------
    names : of all inputs.
    indices : the places of the manipulated inputs among those.
    bounds : ``u_min`` over ``u_max``.
    rules : the ``u_levels``, ``u_least`` and ``min_hold`` of each.
    """

    names: list[str]
    indices: tuple[int, ...]
    start: Array
    bounds: Array
    max_move: Array
    rules: tuple[Rule, ...]
    safe_action: Array | None

    @property
    def manipulated(self) -> list[str]:
        return [self.names[i] for i in self.indices]

    @property
    def measured(self) -> list[str]:
        return [name for name in self.names if name not in self.manipulated]

    @cached_property
    def ranges(self) -> Array:
        """The distance between the bounds. It counts as 1 where they are equal."""
        return np.where(self.bounds[0] < self.bounds[1], self.bounds[1] - self.bounds[0], 1)

    @cached_property
    def min_holds(self) -> Array:
        return np.array([rule.hold for rule in self.rules])

    @cached_property
    def widest_gaps(self) -> Array:
        """Between the values that each can take. It is 0 for a continuous actuator."""
        return np.array([rule.widest_gap for rule in self.rules])

    def levels(self, i: int) -> Array:
        """The values that the test chooses from. There are none if any value will do."""
        rule, (low, high) = self.rules[i], self.bounds[:, i]
        if low == high:
            return np.zeros(0)
        if rule.least is None:
            return np.array(rule.levels)
        grid = self.start[i] + _GRID * high * np.arange(-1 / _GRID, 1 / _GRID + 1)
        return np.union1d(0, grid.clip(rule.least, high))


@dataclass(frozen=True, eq=False)
class OutputSettings:
    """The plant's outputs. ``limits`` has ``y_min`` over ``y_max``."""

    names: list[str]
    limits: Array


@dataclass(frozen=True, eq=False)
class ExcitationSettings:
    """The agent's arguments. The outputs are apart, since the first observation may name them."""

    inputs: InputSettings
    min_samples: int
    max_samples: int
    controller: Any
    dither: str
    start_from: Any
    sample_time: float | None
    seed: int
    executor: Executor | None
    valid: Ranges | None


def read_inputs(given: Mapping[str, Any], names: list[str] | None) -> InputSettings:
    """``given`` has the agent's keywords, and ``names`` are those of all inputs."""
    arguments = [given[key] for key in ("u_start", "u_min", "u_max")]
    if names is None:
        if given["manipulated"] is not None:
            raise ValueError("manipulated needs inputs, the names of all inputs.")
        names = _keys(*arguments) or numbered("u", max(map(np.size, arguments)))
    _check_names("inputs", names)
    chosen = given["manipulated"]
    indices = choose_inputs(range(len(names)) if chosen is None else chosen, names)
    moved = [names[i] for i in indices]
    start, low, high = (per_signal(key, given[key], moved) for key in ("u_start", "u_min", "u_max"))
    require(np.isfinite([low, high]), "u_min and u_max must be finite", low, high)
    require(np.all(low <= high) and np.any(low < high), "u_min must be below u_max", low, high)
    require((low <= start) & (start <= high), "u_start must be within u_min and u_max", start)
    max_move = per_signal("max_move", given["max_move"], moved, np.inf)
    require(max_move > 0, "max_move must be positive", max_move)
    safe = given["safe_action"]
    if safe is not None:
        safe = per_signal("safe_action", safe, moved)
        require((low <= safe) & (safe <= high), "safe_action must be within u_min and u_max", safe)
    read = {"u_min": low, "u_max": high, "safe_action": safe}
    rules = read_rules(given, read, moved) or (Rule(),) * len(moved)
    for i, (name, rule) in enumerate(zip(moved, rules, strict=True)):
        check_room(name, rule, low[i], high[i], max_move[i])
        if not any(first <= start[i] <= last for first, last in rule.spans):
            values = "one of the u_levels" if rule.levels else "0 or at least the u_least"
            raise ValueError(f"u_start must be {values} of {name!r}, got {start[i]:g}.")
    return InputSettings(names, indices, start, np.array([low, high]), max_move, rules, safe)


def read_outputs(
    names: list[str], y_min: PerSignal | None, y_max: PerSignal | None
) -> OutputSettings:
    _check_names("outputs", names)
    low = per_signal("y_min", y_min, names, -np.inf)
    high = per_signal("y_max", y_max, names, np.inf)
    require(low < high, "y_min must be below y_max", low, high)
    return OutputSettings(names, np.array([low, high]))


def check_controller(controller: Any, dither: str) -> None:
    if dither not in {"auto", "actions", "references"}:
        raise ValueError(f'dither must be "auto", "actions" or "references", got {dither!r}.')
    if controller is not None and not callable(getattr(controller, "act", controller)):
        raise ValueError(f"controller must have act(observation) or be a function: {controller!r}.")
    if controller is None and dither == "references":
        raise ValueError('dither="references" needs a controller.')


def as_names(given: Sequence[str] | str | None) -> list[str] | None:
    return None if given is None else [given] if isinstance(given, str) else list(given)


def names_of_outputs(observation: Any, measured: list[str], *limits: Any) -> list[str]:
    """If nobody gave them: those of the first observation or of the limits, or else numbers."""
    if keys := _keys(observation):
        return [key for key in keys if SignalName.resolve(key, measured) not in measured]
    count = as_numbers("observation", observation).size - len(measured)
    return keys if len(keys := _keys(*limits)) == count else numbered("y", count)


def names_of_limits(*limits: Any) -> list[str]:
    return _keys(*limits) or numbered("y", max(map(np.size, limits)))


def numbered(letter: str, count: int) -> list[str]:
    return [letter] if count == 1 else [f"{letter}{i}" for i in range(count)]


def _check_names(kind: str, names: list[str]) -> None:
    if not 1 <= len(names) <= MAX_SIGNALS:
        raise ValueError(f"A test takes from 1 to {MAX_SIGNALS} {kind}, got {len(names)}.")
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"{kind} must be different names, got {names}.")


def _keys(*arguments: Any) -> list[str]:
    named = (dict(each) for each in arguments if isinstance(each, Mapping | pd.Series))
    return [*dict.fromkeys(key for each in named for key in each if isinstance(key, str))]
