"""Choosing the back end that solves a controller's QPs, and binding it to a runner's structs."""

import ctypes
import weakref
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import TYPE_CHECKING

from controllers._acados.install import find_acados
from controllers._acados.loading import load_acados
from controllers._problem.model import Array

if TYPE_CHECKING:  # the choice is made before it is known that CasADi is there
    from controllers._design.design import Design

_EXTRA = 'pip install "nsvb-mpc[export]"'


def choose_backend(wish: str) -> str:
    """The one that this machine can run, "acados" or "c". Raises with what is missing."""
    missing = [name for name in ("casadi", "osqp") if not find_spec(name)]
    if wish == "c":
        if missing:
            raise ImportError(f'backend="c" needs {missing[0]}. Install the extra: {_EXTRA}')
        return wish
    try:
        load_acados(find_acados())
    except (ImportError, RuntimeError) as error:
        if wish == "acados":
            raise
        if missing:
            raise type(error)(f"{error}\nOr run the controller as plain C: {_EXTRA}") from None
        return "c"
    return "acados"


def library_of(backend: str, design: "Design") -> ctypes.CDLL:
    from controllers._acados import build
    from controllers._plain import library, sources

    if backend == "acados":
        return build.library_of(design.program)
    sources.check_supported(design.settings, design.layout)
    return library.library_of(design.program)


def bind(
    library: ctypes.CDLL, constants: Array, sample: Array, state: Array
) -> Callable[[], object]:
    """A call that runs one step on these packed structs, with working memory of its own."""
    library.nsvb_create.restype = ctypes.c_void_p
    if not (backend := ctypes.c_void_p(library.nsvb_create())):
        raise RuntimeError("The controller could not create its solver.")
    # This kind of pointer keeps its array alive.
    structs = (struct.ctypes.data_as(ctypes.c_void_p) for struct in (constants, sample, state))
    step = partial(library.nsvb_step, backend, *structs)
    weakref.finalize(step, library.nsvb_free, backend).atexit = False
    return step
