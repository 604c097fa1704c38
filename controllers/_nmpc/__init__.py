"""The agent around a design and a step.

`agent` is the public shell. It is told a `sample`, shows a `view`, and offers an `analysis` of its
closed loop. `runner` holds a running controller's structs, bound to one of the `backends`, and
`plan` and `status` read them. `handover` carries them over to another model. `pickles` turns a
design into plain data and back, and `released` reads the pickles of old releases.
"""

import sys
from functools import partial
from importlib import import_module
from types import ModuleType
from typing import Any

# Where released pickles look for their classes, and where and what those are now.
_MOVED = {
    "_acados.routines": "_nmpc.released",
    "_design.blueprint": "_nmpc.released",
    "_design.noise": "_design.kalman",
    "_design.numbers": "_nmpc.released",
    "_design.tuning": "_nmpc.released",
    "_nmpc.layout": "_nmpc.released",
    "_nmpc.linear": "_nmpc.released",
    "_nmpc.loop": "_nmpc.runner",
    "_nmpc.model": "_problem.families",
    "_nmpc.settings": "_problem.settings",
    "_nmpc.stability": "_design.report",
    "_task.families": "_problem.families",
    "_task.layout": "_nmpc.released",
    "_task.model": "_problem.model",
    "_task.settings": "_problem.settings",
    "_trial.report": "_check.report",
}
_RENAMED = {"Loop": "Runner", "Pace": "FilterTuning", "Settings": "ControllerSettings"}


def _find(module: str, name: str) -> Any:
    """The module is imported only now, since some need CasADi."""
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(f"controllers.{module}"), _RENAMED.get(name, name))


for _old, _new in _MOVED.items():
    sys.modules[f"controllers.{_old}"] = _alias = ModuleType(f"controllers.{_old}")
    vars(_alias)["__getattr__"] = partial(_find, _new)
