"""Actuators that switch: the values that each can take, and how long it must keep to one."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from controllers._problem.arguments import as_numbers, by_name, optional_per_signal, require

KEYWORDS = ("u_levels", "u_least", "min_hold")
MOST_LEVELS = 64
LONGEST_HOLD = 10**6


@dataclass(frozen=True)
class Rule:
    """Of one actuator. It has ``levels``, or is off or at its ``least``, or has neither."""

    levels: tuple[float, ...] = ()
    least: float | None = None
    hold: int = 1

    @property
    def spans(self) -> list[tuple[float, float]]:
        """The lowest and highest value of each level, in rising order."""
        if self.least is not None:
            return [(0.0, 0.0), (self.least, np.inf)]
        return [(level, level) for level in self.levels] or [(-np.inf, np.inf)]

    @property
    def widest_gap(self) -> float:
        return max((above[0] - below[1] for below, above in pairwise(self.spans)), default=0.0)


def read_rules(
    keywords: Mapping[str, Any], read: Mapping[str, Any], inputs: Sequence[str]
) -> tuple[Rule, ...] | None:
    """From the user's keywords and the settings that were ``read``. None if nothing switches."""
    least, hold = (optional_per_signal(name, keywords[name], inputs) for name in KEYWORDS[1:])
    require(~(least <= 0) & ~np.isinf(least), "u_least must be finite and above 0", least)
    hold = np.where(np.isnan(hold), 1, hold)
    whole = (hold == hold.round()) & (hold >= 0) & (hold <= LONGEST_HOLD)
    require(whole, f"min_hold must hold whole numbers of samples up to {LONGEST_HOLD:,}", hold)
    rules = tuple(
        Rule(levels, None if np.isnan(least[i]) else float(least[i]), max(int(hold[i]), 1))
        for i, levels in enumerate(_levels(keywords["u_levels"], inputs))
    )
    for i, (name, rule) in enumerate(zip(inputs, rules, strict=True)):
        _check_rule(name, rule, read["u_min"][i], read["u_max"][i])
        safe = None if read["safe_action"] is None else read["safe_action"][i]
        if safe is not None and not any(low <= safe <= high for low, high in rule.spans):
            raise ValueError(
                f"safe_action sets {name!r} to {safe:g}, which its {_keyword(rule)} rules out."
            )
    return None if set(rules) == {Rule()} else rules


def check_room(name: str, rule: Rule, low: float, high: float, max_move: float) -> None:
    """The bounds must leave an actuator a level, and its moves must reach from each to the next."""
    if not any(first <= high and last >= low for first, last in rule.spans):
        raise ValueError(
            f"u_min and u_max of {name!r}, {low:g} to {high:g}, leave it no value that its "
            f"{_keyword(rule)} allows."
        )
    if max_move < rule.widest_gap * (1 - 1e-9):
        raise ValueError(
            f"max_move of {name!r} is {max_move:g}, but its {_keyword(rule)} needs a move of "
            f"{rule.widest_gap:g}."
        )


def _levels(given: Any, inputs: Sequence[str]) -> list[tuple[float, ...]]:
    """From one list for all, a list for each, or a mapping of lists by name."""
    if given is None or isinstance(given, Mapping):
        named = by_name("u_levels", given or {}, inputs)
        lists = [named.get(name) for name in inputs]
    elif np.iterable(given) and any(each is None or np.iterable(each) for each in given):
        if len(lists := list(given)) != len(inputs):
            raise ValueError(f"u_levels needs a list for each of {list(inputs)}, got {given!r}.")
    else:
        lists = [given] * len(inputs)
    found = []
    for name, own in zip(inputs, lists, strict=True):
        values = np.zeros(0) if own is None else as_numbers("u_levels", own)
        levels = tuple(np.unique(values).tolist())
        usable = values.ndim == 1 and np.isfinite(values).all() and 2 <= len(levels) <= MOST_LEVELS
        if own is not None and not usable:
            raise ValueError(
                f"u_levels needs a list of 2 to {MOST_LEVELS} different finite values for "
                f"{name!r}, got {own!r}."
            )
        found.append(levels)
    return found


def _check_rule(name: str, rule: Rule, low: float, high: float) -> None:
    if rule.levels and rule.least is not None:
        raise ValueError(f"{name!r} has both u_levels and u_least. Give one of them.")
    if low == high:  # it is out of service, and `check_room` asks only that this is a level
        return
    if outside := [level for level in rule.levels if not low <= level <= high]:
        raise ValueError(
            f"u_levels of {name!r} holds {outside[0]:g}, outside its u_min and u_max, "
            f"{low:g} to {high:g}."
        )
    if rule.least is not None and low != 0:
        raise ValueError(f"u_least lets {name!r} be off, so its u_min must be 0, got {low:g}.")
    if rule.least is not None and rule.least > high:
        raise ValueError(f"u_least of {name!r} is {rule.least:g}, above its u_max of {high:g}.")


def _keyword(rule: Rule) -> str:
    return "u_levels" if rule.levels else "u_least"
