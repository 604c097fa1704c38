"""Compiles a controller into one shared library, cached under a hash of all that went into it."""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from controllers._acados.install import SUFFIX, Installation

CACHE_VARIABLE = "NSVB_CACHE_DIR"
LARGE_SOURCE = 400_000  # bytes; optimising a longer straight line of code takes many seconds
HERE = Path(__file__).parent


def build(sources: Mapping[str, str], acados: Installation) -> Path:
    """The library for ``sources``, by file name, which are those of `c_sources` and the problem.

    A library appears in the cache whole or not at all, and its name includes a hash of its bytes.
    """
    fixed = {name: (HERE / name).read_text(encoding="utf-8") for name in ("step.c", "generate.py")}
    sources = {**sources, **fixed}
    cache = Path(os.environ.get(CACHE_VARIABLE) or user_cache_path("nsvb-mpc")).expanduser()
    cache, key = cache.absolute(), _key(sources, acados)
    if found := _cached(cache, key):
        return found

    compiler = _find_compiler()
    try:
        cache.mkdir(parents=True, exist_ok=True)
        with FileLock(cache / f"{key}.lock"):
            return _cached(cache, key) or _store(_compile(sources, acados, compiler), cache, key)
    except OSError as error:
        raise RuntimeError(
            f"Could not build the controller into the cache folder {cache}: {error}. "
            f"Set {CACHE_VARIABLE} to use another folder."
        ) from error


def _key(sources: Mapping[str, str], acados: Installation) -> str:
    installed = [
        (str(path), path.stat().st_size, path.stat().st_mtime) for path in acados.libraries
    ]
    recipe = Path(__file__).read_bytes()
    return _digest(repr((sorted(sources.items()), installed)).encode() + recipe)


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def _cached(cache: Path, key: str) -> Path | None:
    # Loading a library that was cut short would crash the process, so check it first.
    intact = (p for p in cache.glob(f"{key}-*{SUFFIX}") if p.stem.endswith(_digest(p.read_bytes())))
    return next(intact, None)


def _store(library: bytes, cache: Path, key: str) -> Path:
    partial = cache / f"{key}.partial"
    partial.write_bytes(library)
    return partial.replace(cache / f"{key}-{_digest(library)}{SUFFIX}")


def _find_compiler() -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if not shutil.which(command[0]):
        raise RuntimeError(
            f"NMPCAgent compiles its solver, but found no C compiler {command[0]!r}. Install one "
            "(Debian: apt-get install build-essential; macOS: xcode-select --install) or set CC."
        )
    return command


def _compile(sources: Mapping[str, str], acados: Installation, compiler: list[str]) -> bytes:
    # acados pastes its paths into shell commands, so it only ever sees links in a plain folder.
    parent = tempfile.gettempdir() if re.fullmatch(r"[\w/.-]+", tempfile.gettempdir()) else "/tmp"
    with tempfile.TemporaryDirectory(prefix="nsvb-", dir=parent) as name:
        folder = Path(name)
        for file, text in sources.items():
            (folder / file).write_text(text, encoding="utf-8")
        (folder / "acados").symlink_to(acados.root)
        (folder / "t_renderer").symlink_to(acados.renderer)
        _copy_interface(acados, folder / "acados_template")

        includes = ("", "/acados", "/blasfeo/include", "/hpipm/include")
        flags = ["-c", "-fPIC", "-w", "-fvisibility=hidden", "-fno-math-errno", *acados.dialect]
        flags += ["-Ic_generated_code", *(f"-Iacados/include{path}" for path in includes)]

        def compile_together(paths: list[Path], optimise: bool = True) -> str:
            """One run of the compiler for many small files, each with its own CasADi prefix."""
            unit = paths[0].stem + "_unit"
            text = "".join(f'#undef CASADI_PREFIX\n#include "{path}"\n' for path in paths)
            (folder / f"{unit}.c").write_text(text, encoding="utf-8")
            optimise &= sum(path.stat().st_size for path in paths) < LARGE_SOURCE
            _run([*compiler, "-O1" if optimise else "-O0", *flags, f"{unit}.c"], folder)
            return f"{unit}.o"

        with ThreadPoolExecutor(2) as pool:
            routines = [folder / name for name in sources if name.startswith("routine_")]
            jobs = [pool.submit(compile_together, routines)]
            generated = _generate(folder, acados)
            for solver in generated.glob("acados_solver_*.c"):
                functions = generated.glob(solver.stem.removeprefix("acados_solver_") + "_*/*.c")
                # A real-time iteration calls only the functions with a Jacobian.
                needed = [path for path in functions if "phi_fun_jac_hess" not in path.name]
                called = [path for path in needed if "_jac" in path.name]
                idle = [path for path in needed if path not in called]
                jobs.append(pool.submit(compile_together, called))
                jobs.append(pool.submit(compile_together, idle, optimise=False))
                jobs.append(pool.submit(compile_together, [solver], optimise=False))
            jobs.append(pool.submit(compile_together, [folder / "step.c"]))
            objects = [job.result() for job in jobs]
        libraries = ["-Lacados/lib", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
        _run([*compiler, "-shared", *objects, "-o", "library", *libraries], folder)
        return (folder / "library").read_bytes()


def _copy_interface(acados: Installation, copy: Path) -> None:
    """The renderer parses every template on each call, so drop or empty those of no use here."""
    unused = shutil.ignore_patterns("matlab_templates", "ros2_templates", "*multi*.in.*")
    shutil.copytree(acados.templates, copy, ignore=unused)
    for pattern in ("*Make*", "main*", "*_sim_*", "*.pxd"):
        for path in (copy / "c_templates_tera").glob(pattern):
            path.unlink()
            path.touch()


def _generate(folder: Path, acados: Installation) -> Path:
    """Have acados write its solvers, and return the folder that holds them."""
    if not os.access(acados.renderer, os.X_OK):
        raise RuntimeError(
            f"The template renderer of acados, {acados.renderer}, is missing or cannot run. "
            "Install t_renderer as the acados documentation describes and set TERA_PATH to it."
        )
    _run(
        [sys.executable, "generate.py"],
        folder,
        ACADOS_SOURCE_DIR=str(folder / "acados"),
        ACADOS_PYTHON_INTERFACE_PATH=str(folder / "acados_template"),
        TERA_PATH=str(folder / "t_renderer"),
        PYTHONPATH=os.pathsep.join(path for path in sys.path if path),
        MPLBACKEND="Agg",
        OPENBLAS_NUM_THREADS="1",
    )
    return folder / "c_generated_code"


def _run(command: list[str], folder: Path, **variables: str) -> None:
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
