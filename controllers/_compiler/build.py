"""C as a shared library: by this machine's compiler, or for any of `platforms` by Zig's."""

import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Collection, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from controllers._compiler import platforms
from controllers._compiler.platforms import ZIG_TARGETS, library_suffix, this_platform

LARGE_SOURCE = 400_000  # bytes; optimising a longer straight line of code takes many seconds
INLINE_MATH = {"inline_math.h": Path(__file__).with_name("inline_math.h").read_text("utf-8")}
QUICK_MATH = "-fno-math-errno", "-include", *INLINE_MATH
"""Flags for a step that runs in this process. `INLINE_MATH` must be among its files."""

_EXTRA = 'pip install "nsvb-mpc[compiler]"'
_ZIG = sys.executable, "-m", "ziglang"
_WINDOWS_PARTS = ("math", "heap", "string", "private", "time")
"""Of the Universal C Runtime, from which a library for Windows takes what it calls."""


class Compiler(NamedTuple):
    command: tuple[str, ...]
    platform: str
    is_zig: bool = False


def own_compiler(need: str) -> Compiler:
    """That of ``CC``, or else the system's or Zig's, whichever this system has and prefers."""
    platform, named = this_platform(), platforms.split_command(os.environ.get("CC", ""))
    command = named or [next(filter(shutil.which, ("cc", "gcc")), "cc")]
    found = shutil.which(command[0])
    wants_zig = not named and not (found and platforms.trusts_own_compiler())
    if wants_zig and platform in ZIG_TARGETS and find_spec("ziglang"):
        return zig_compiler(platform)
    if not found:
        raise RuntimeError(
            f"{need}, but found no C compiler {command[0]!r}. Install one "
            "(Debian: apt-get install build-essential; macOS: xcode-select --install) or set CC. "
            f"On any system, Zig's will do if CC is not set: {_EXTRA}"
        )
    return Compiler(tuple(command), platform)


def zig_compiler(platform: str) -> Compiler:
    if not find_spec("ziglang"):
        raise ImportError(
            f"A binary for {platform} needs Zig's compiler. Install the extra: {_EXTRA}"
        )
    # Left to itself, Zig adds debugging data, and traps and guards where it does not optimise.
    plain = "-s", "-fno-sanitize=undefined", "-fno-stack-protector"
    flags = "-target", ZIG_TARGETS[platform], *plain
    return Compiler((*_ZIG, "cc", *flags), platform, is_zig=True)


def write_files(folder: Path, files: Mapping[str, str]) -> None:
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(text.encode())


def build_library(
    compiler: Compiler,
    files: Mapping[str, str],
    folder: Path,
    units: Sequence[str],
    *flags: str,
    name: str = "library",
    hot: Collection[str] = (),
) -> Path:
    """From the ``units`` among the ``files``, which go to an empty ``folder``.

    The ``hot`` units are optimised in full, whatever the flags say.
    """
    library = folder / (name + library_suffix(compiler.platform))
    command = [*compiler.command, *flags, "-std=c99", "-fPIC", "-w"]
    link = [*command, "-shared", "-o", library.name]
    libraries = ["-lm"]
    if compiler.is_zig and compiler.platform == "win64":
        # Zig's `cc` would first build all of MinGW's run time, which takes minutes.
        glue = Path(__file__).with_name("windows.c")
        files, units = {**files, glue.name: glue.read_text("utf-8")}, [*units, glue.name]
        link = [*_ZIG, "build-lib", "-dynamic", "-target", ZIG_TARGETS["win64"], "-OReleaseSmall"]
        link += ["-fno-entry", "-fno-compiler-rt", f"-femit-bin={library.name}"]
        libraries = [f"-lapi-ms-win-crt-{part}-l1-1-0" for part in _WINDOWS_PARTS]
    write_files(folder, files)
    largest_first = sorted(units, key=lambda n: -len(files[n]))
    jobs = [[*command, *["-O3"] * (n in hot), "-c", n, "-o", f"{n}.o"] for n in largest_first]
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda job: run(job, folder), jobs))
    run([*link, *(f"{n}.o" for n in units), *libraries], folder)
    return library


def run(command: list[str], folder: Path, **variables: str) -> None:
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise RuntimeError(
            f"Building the controller failed at: {shlex.join(command)}\n{done.stdout[-3000:]}"
        )
