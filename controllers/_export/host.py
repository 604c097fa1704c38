"""An export built for this machine."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from controllers._plain.library import load
from controllers._problem.model import Array


class Built:
    """One controller of an export, called from Python. ``facts`` must hold its ``memory``."""

    def __init__(
        self,
        files: Mapping[str, str],
        sources: Sequence[str],
        facts: Mapping[str, Any],
        *flags: str,
    ) -> None:
        self._library = load(files, sources, *flags)
        kilobytes = facts["memory"]["controller"] + facts["memory"]["scratch"]
        self._prefix, self._memory = facts["p"], np.zeros(1000 * kilobytes // 8)
        self._n_actions = len(facts["actions"])
        self.call("init")

    def call(self, name: str, *arrays: Array | None) -> int:
        given = [None if each is None else np.ascontiguousarray(each, float) for each in arrays]
        pointers = (each if each is None else each.ctypes for each in (self._memory, *given))
        return self._library[f"{self._prefix}_{name}"](*pointers)

    def step(self, observation: Array) -> tuple[Array, int]:
        action = np.zeros(self._n_actions)
        return action, self.call("step", observation, action)
