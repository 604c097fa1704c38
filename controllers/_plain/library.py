"""This back end as a library in this process."""

import ctypes
import tempfile
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

from controllers._compiler.build import (
    INLINE_MATH,
    LARGE_SOURCE,
    QUICK_MATH,
    build_library,
    own_compiler,
)
from controllers._compiler.cache import cached, digest, unloadable
from controllers._compiler.platforms import this_platform
from controllers._plain.sources import read, sources_of
from controllers._step.equations import KEPT
from controllers._step.program import Program


@lru_cache(KEPT)
def library_of(program: Program) -> ctypes.CDLL:
    files = sources_of(program, "nsvb").files | {"binding.c": read("binding.c")} | INLINE_MATH
    level = "-O1" if len(files["routines.c"]) < 4 * LARGE_SOURCE else "-O0"
    units = [name for name in files if name.endswith(".c")]
    hot = ("plan.c",) * (level != "-O0")
    return load(files, units, level, "-fno-semantic-interposition", *QUICK_MATH, hot=hot)


def load(
    files: Mapping[str, str], units: Sequence[str], *flags: str, hot: Sequence[str] = ()
) -> ctypes.CDLL:
    """Built, or found in the cache. It stays there, as Windows deletes no library in use."""

    def make() -> bytes:
        compiler = own_compiler("NMPCAgent compiles its solver")
        with tempfile.TemporaryDirectory(prefix="nsvb-") as folder:
            library = build_library(compiler, files, Path(folder), units, *flags, hot=hot)
            return library.read_bytes()

    key = digest(repr((sorted(files.items()), flags, hot, this_platform())).encode())
    path = cached(key, make)
    try:
        return ctypes.CDLL(str(path))
    except OSError as error:
        raise unloadable(path, error) from error
