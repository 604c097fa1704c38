"""The arguments of a plant test, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from controllers._excite.actuators import Actuators
from controllers._problem.arguments import PerSignal, as_numbers, choose_inputs, per_signal, require
from controllers._problem.levels import Rule, check_room, read_rules
from controllers._problem.model import Array
from nsvb_sklearn import SignalName

MAX_SIGNALS = 12


@dataclass(frozen=True, eq=False)
class Outputs:
    names: list[str]
    limits: Array


def read_actuators(given: Mapping[str, Any], inputs: list[str] | None) -> Actuators:
    """``given`` has the agent's keywords."""
    arguments = [given[key] for key in ("u_start", "u_min", "u_max")]
    if inputs is None:
        if given["manipulated"] is not None:
            raise ValueError("manipulated needs inputs, the names of all inputs.")
        inputs = _keys(*arguments) or numbered("u", max(map(np.size, arguments)))
    check_names("inputs", inputs)
    chosen = given["manipulated"]
    manipulated = choose_inputs(range(len(inputs)) if chosen is None else chosen, inputs)
    names = [inputs[i] for i in manipulated]
    start, low, high = (per_signal(key, given[key], names) for key in ("u_start", "u_min", "u_max"))
    require(np.isfinite([low, high]), "u_min and u_max must be finite", low, high)
    require(np.all(low <= high) and np.any(low < high), "u_min must be below u_max", low, high)
    require((low <= start) & (start <= high), "u_start must be within u_min and u_max", start)
    max_move = per_signal("max_move", given["max_move"], names, np.inf)
    require(max_move > 0, "max_move must be positive", max_move)
    safe = given["safe_action"]
    if safe is not None:
        safe = per_signal("safe_action", safe, names)
        require((low <= safe) & (safe <= high), "safe_action must be within u_min and u_max", safe)
    read = {"u_min": low, "u_max": high, "safe_action": safe}
    rules = read_rules(given, read, names) or (Rule(),) * len(names)
    for i, (name, rule) in enumerate(zip(names, rules, strict=True)):
        check_room(name, rule, low[i], high[i], max_move[i])
        if not any(first <= start[i] <= last for first, last in rule.spans):
            values = "one of the u_levels" if rule.levels else "0 or at least the u_least"
            raise ValueError(f"u_start must be {values} of {name!r}, got {start[i]:g}.")
    return Actuators(inputs, manipulated, start, np.array([low, high]), max_move, rules, safe)


def read_outputs(names: list[str], y_min: PerSignal | None, y_max: PerSignal | None) -> Outputs:
    check_names("outputs", names)
    low, high = (
        per_signal("y_min", y_min, names, -np.inf),
        per_signal("y_max", y_max, names, np.inf),
    )
    require(low < high, "y_min must be below y_max", low, high)
    return Outputs(names, np.array([low, high]))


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


def check_names(kind: str, names: list[str]) -> None:
    if not 1 <= len(names) <= MAX_SIGNALS:
        raise ValueError(f"A test takes from 1 to {MAX_SIGNALS} {kind}, got {len(names)}.")
    if not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise ValueError(f"{kind} must be different names, got {names}.")


def _keys(*arguments: Any) -> list[str]:
    named = (dict(each) for each in arguments if isinstance(each, Mapping | pd.Series))
    return [*dict.fromkeys(key for each in named for key in each if isinstance(key, str))]
