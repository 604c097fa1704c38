"""A step on acados, bound to the records of one controller."""

import ctypes
import json
import weakref
from collections.abc import Callable
from functools import partial

from controllers._acados.build import build
from controllers._acados.install import find_acados
from controllers._acados.loading import load_acados, load_library
from controllers._step.program import Program
from controllers._task.model import Array

FAILURES = {4: "acados could not solve its QP", 99: "acados could not create its solver"}
"""By the outcome of a step."""


def bind(library: ctypes.CDLL, design: Array, sample: Array, state: Array) -> Callable[[], int]:
    """A call that runs one step on these packed records, as ``nsvb_step`` of ``backend.c``."""
    library.nsvb_create.restype = ctypes.c_void_p
    if not (backend := ctypes.c_void_p(library.nsvb_create())):
        raise RuntimeError(f"{FAILURES[99]}.")
    # This kind of pointer keeps its array alive.
    records = (record.ctypes.data_as(ctypes.c_void_p) for record in (design, sample, state))
    step = partial(library.nsvb_step, backend, *records)
    weakref.finalize(step, library.nsvb_free, backend).atexit = False
    return step


def library_of(program: Program) -> ctypes.CDLL:
    """Built, or found in the cache."""
    acados, layout, (dynamics, residual) = find_acados(), program.layout, program.stage_functions
    load_acados(acados)  # fail before the build and not after it
    problem = {
        "dynamics": dynamics.serialize(),
        "residual": residual.serialize(),
        "horizon": layout.horizon,
        "n_outputs": len(layout.outputs),
        "last_action_at": len(layout.lags),
    }
    sources = program.sources | {"problem.json": json.dumps(problem)}
    try:
        return load_library(build(sources, acados), acados)
    except FileNotFoundError:  # the cache was deleted in between
        return load_library(build(sources, acados), acados)
