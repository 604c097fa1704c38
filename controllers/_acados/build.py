"""A step on acados as a library in this process, cached under a hash of all that went into it."""

import ctypes
import json
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from pathlib import Path

from controllers._acados.install import Installation, find_acados
from controllers._acados.loading import load_acados, load_library
from controllers._compiler.build import INLINE_MATH, LARGE_SOURCE, QUICK_MATH, own_compiler, run
from controllers._compiler.cache import cached, digest
from controllers._step.program import Program

FAILURES = {4: "the QP could not be solved", 99: "acados could not create its solver"}
"""By the outcome of a step."""

HERE = Path(__file__).parent


def library_of(program: Program) -> ctypes.CDLL:
    """Built, or found in the cache."""
    acados, layout = find_acados(), program.layout
    load_acados(acados)  # fail before the build and not after it
    problem = {
        **{function.name(): function.serialize() for function in program.stage_functions},
        "horizon": layout.horizon,
        "ranked": layout.ranked,
        "n_outputs": len(layout.outputs),
        "last_action_at": len(layout.lags),
    }
    sources = program.sources | {"problem.json": json.dumps(problem)}
    try:
        return load_library(build(sources, acados), acados)
    except FileNotFoundError:  # the cache was deleted in between
        return load_library(build(sources, acados), acados)


def build(sources: Mapping[str, str], acados: Installation) -> Path:
    """The library for ``sources``, by file name, which are those of a step and its problem."""
    own = {name: (HERE / name).read_text(encoding="utf-8") for name in ("backend.c", "generate.py")}
    sources = {**sources, **own, **INLINE_MATH}
    key = digest(repr((sorted(sources.items()), _fingerprint(acados))).encode())
    return cached(key, partial(_compile, sources, acados))


@cache
def _fingerprint(acados: Installation) -> list[str]:
    """By content, since paths and file times change on the way from one machine to another."""
    return [digest(path.read_bytes()) for path in (*acados.libraries, Path(__file__))]


def _compile(sources: Mapping[str, str], acados: Installation) -> bytes:
    compiler = own_compiler("NMPCAgent compiles its solver").command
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
        flags = ["-c", "-fPIC", "-w", "-fvisibility=hidden", *QUICK_MATH, *acados.dialect]
        flags += ["-Ic_generated_code", *(f"-Iacados/include{path}" for path in includes)]

        def compile_together(paths: list[Path], *more: str, optimise: bool = True) -> str:
            """One run of the compiler for many small files, each with its own CasADi prefix."""
            unit = paths[0].stem + "_unit"
            text = "".join(f'#undef CASADI_PREFIX\n#include "{path}"\n' for path in paths)
            (folder / f"{unit}.c").write_text(text, encoding="utf-8")
            optimise &= sum(path.stat().st_size for path in paths) < LARGE_SOURCE
            run([*compiler, "-O1" if optimise else "-O0", *flags, *more, f"{unit}.c"], folder)
            return f"{unit}.o"

        with ThreadPoolExecutor(2) as pool:
            routines = [folder / name for name in sources if name.startswith("routine_")]
            jobs = [pool.submit(compile_together, routines[i::2]) for i in range(2)]
            generated = _generate(folder, acados)
            for solver in generated.glob("acados_solver_*.c"):
                functions = generated.glob(solver.stem.removeprefix("acados_solver_") + "_*/*.c")
                # A real-time iteration calls only the functions with a Jacobian.
                needed = [path for path in functions if "phi_fun_jac_hess" not in path.name]
                called = [path for path in needed if "_jac" in path.name]
                idle = [path for path in needed if path not in called]
                jobs.append(pool.submit(compile_together, called))
                jobs.append(pool.submit(compile_together, idle, optimise=False))
                jobs.append(
                    pool.submit(compile_together, [solver], "-Dexit=leave_solver", optimise=False)
                )
            jobs.append(pool.submit(compile_together, [folder / "step.c", folder / "backend.c"]))
            objects = [job.result() for job in jobs]
        libraries = ["-Lacados/lib", "-lacados", "-lhpipm", "-lblasfeo", "-lm"]
        run([*compiler, "-shared", *objects, "-o", "library", *libraries], folder)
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
    run(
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
