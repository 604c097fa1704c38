"""A loaded controller: one acados solver, bound to one memory."""

import ctypes
import json
import weakref
from collections.abc import Callable, Sequence
from functools import cache, partial
from pathlib import Path

import casadi as ca

from controllers._acados.build import build
from controllers._acados.install import Installation, find_acados
from controllers._acados.routines import Memory, Problem, Shapes, c_sources


def compile_step(shapes: Shapes, routines: Sequence[ca.Function], problem: Problem) -> Path:
    """The library that runs ``step.c`` over these routines and this problem."""
    constants = {
        "HORIZON": problem.horizon,
        "N_STATES": problem.dynamics.numel_in(0),
        "N_ACTIONS": problem.dynamics.numel_in(1),
        "N_LIMITED": problem.n_limited,
        "N_PARAMETERS": problem.dynamics.numel_in(2),
        "LAST_ACTION_AT": problem.last_action_at or 0,
        "HAS_MAX_MOVE": int(problem.last_action_at is not None),
    }
    spec = json.dumps(problem._asdict(), default=lambda function: function.serialize())
    return build(c_sources(shapes, routines, constants) | {"problem.json": spec}, find_acados())


def bind(path: Path, memory: Memory) -> Callable[[], int]:
    """A call that runs one sample on ``memory`` and returns an outcome, as ``step.c`` defines."""
    library = _load(path, find_acados())
    solver = ctypes.c_void_p(library.nsvb_create())
    if not solver:
        raise RuntimeError("acados could not create its solver.")
    # This kind of pointer keeps its array alive.
    step = partial(library.nsvb_step, solver, memory.data.ctypes.data_as(ctypes.c_void_p))
    weakref.finalize(step, library.nsvb_free, solver).atexit = False
    return step


@cache
def _load(path: Path, acados: Installation) -> ctypes.CDLL:
    for dependency in acados.libraries:
        ctypes.CDLL(str(dependency), ctypes.RTLD_GLOBAL)
    library = ctypes.CDLL(str(path))
    library.nsvb_create.restype = ctypes.c_void_p
    return library
