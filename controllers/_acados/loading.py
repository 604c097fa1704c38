"""Brings acados and the built libraries into the process, apart from all else that is in it.

CasADi ships other versions of HPIPM and BLASFEO, under the same file names and symbols. Where the C
library allows it, ours therefore go into a namespace of their own.
"""

import ctypes
import os
import threading
from functools import cache
from pathlib import Path

from controllers._acados.install import Installation
from controllers._compiler.cache import unloadable

_NEW_NAMESPACE, _NAMESPACE_OF, _NOW = -1, 1, 2  # glibc's LM_ID_NEWLM, RTLD_DI_LMID and RTLD_NOW
_LOCK = threading.Lock()


class _Namespace:
    def __init__(self) -> None:
        self._linker, self._id = ctypes.CDLL(None), ctypes.c_long(_NEW_NAMESPACE)
        if hasattr(self._linker, "dlmopen"):
            self.load(Path("libm.so.6"))  # all may use the first, and BLASFEO does not name it

    def load(self, path: Path) -> ctypes.CDLL:
        linker = self._linker
        if not hasattr(linker, "dlmopen"):
            return ctypes.CDLL(str(path))
        linker.dlmopen.restype, linker.dlerror.restype = ctypes.c_void_p, ctypes.c_char_p
        if not (handle := linker.dlmopen(self._id, os.fsencode(path), _NOW)):
            raise OSError(os.fsdecode(linker.dlerror() or bytes(path)))
        linker.dlinfo(ctypes.c_void_p(handle), _NAMESPACE_OF, ctypes.byref(self._id))
        return ctypes.CDLL(str(path), handle=handle)


def load_acados(acados: Installation) -> _Namespace:
    """Raises if this machine cannot run it."""
    with _LOCK:
        return _load_acados(acados)


@cache
def _load_acados(acados: Installation) -> _Namespace:
    namespace, (blasfeo, *others) = _Namespace(), acados.libraries
    try:
        _check_processor(namespace.load(blasfeo))
        for path in others:
            namespace.load(path)
    except OSError as error:
        raise RuntimeError(
            f"This machine cannot load acados from {acados.root}: {error}. Build acados here from "
            "source, and set ACADOS_SOURCE_DIR to its folder."
        ) from error
    return namespace


def _check_processor(blasfeo: ctypes.CDLL) -> None:
    features, needed = ctypes.c_int(), ctypes.create_string_buffer(200)
    if not blasfeo.blasfeo_processor_cpu_features(ctypes.byref(features)):
        blasfeo.blasfeo_processor_library_string(needed)
        raise RuntimeError(
            "This processor cannot run this build of acados, which needs "
            f"{needed.value.decode().strip()}. Build acados from source with "
            "-DBLASFEO_TARGET=GENERIC, and set ACADOS_SOURCE_DIR to its folder. In a virtual "
            "machine, pass the host's processor through."
        )


@cache
def load_library(path: Path, acados: Installation) -> ctypes.CDLL:
    try:
        return load_acados(acados).load(path)
    except OSError as error:
        if not path.exists():
            raise FileNotFoundError(path) from error
        raise unloadable(path, error) from error
