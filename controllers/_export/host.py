"""An export built for this machine."""

import ctypes
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from controllers._export.folder import write_files
from controllers._step.compiler import find_compiler, run
from controllers._task.model import Array


def compiler() -> list[str]:
    return find_compiler("An export is built and tried before it is written")


def build(files: Mapping[str, str], folder: Path, sources: Sequence[str], *flags: str) -> Path:
    """A shared library of the ``sources`` among the ``files``, which go to an empty ``folder``."""
    write_files(folder, files)
    command = [*compiler(), "-std=c99", "-fPIC", "-w", *flags]
    largest_first = sorted(sources, key=lambda name: -len(files[name]))
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda n: run([*command, "-c", n, "-o", f"{n}.o"], folder), largest_first))
    run([*command, "-shared", *(f"{name}.o" for name in sources), "-lm", "-o", "library"], folder)
    return folder / "library"


class Built:
    """One controller of an export, called from Python."""

    def __init__(
        self,
        files: Mapping[str, str],
        sources: Sequence[str],
        facts: Mapping[str, Any],
        *flags: str,
    ) -> None:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            self._library = ctypes.CDLL(str(build(files, Path(folder), sources, *flags)))
        self._prefix, self._memory = facts["p"], np.zeros(facts["n_doubles"])
        self._n_actions = len(facts["actions"])
        self.call("init")

    def call(self, name: str, *arrays: Array | None) -> int:
        given = [None if each is None else np.ascontiguousarray(each, float) for each in arrays]
        pointers = (each if each is None else each.ctypes for each in (self._memory, *given))
        return self._library[f"{self._prefix}_{name}"](*pointers)

    def step(self, observation: Array) -> tuple[Array, int]:
        action = np.zeros(self._n_actions)
        return action, self.call("step", observation, action)
