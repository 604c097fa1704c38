"""The public call. It imports CasADi only once it has found it."""

import re
import warnings
from codecs import BOM_UTF8, BOM_UTF16
from collections.abc import Sequence
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from controllers._compiler.build import Compiler, own_compiler, zig_compiler
from controllers._compiler.platforms import check_platforms
from controllers._nmpc.agent import NMPCAgent
from controllers._problem.families import Fitted, as_prediction_model
from controllers._problem.file import read_controller_file
from controllers._problem.settings import check_reference, given_reference, read_settings
from nsvb_sklearn import load

_TAKEN = {"api", "control", "backend", "design", "example", "math", "structs", "step", "string"}
_TAKEN |= {"m", "osqp", "self_test", "stdio", "stdlib", "limits", "types", "test", "run", "all"}


def export(
    path: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    fmu: str | PathLike[str] | None = None,
    prefix: str = "nsvb",
    platforms: str | Sequence[str] = (),
) -> dict[str, int]:
    """Write a controller as C99, as an FMU or as both, or a model alone as an FMU.

    It needs the extra ``[export]``, and a C compiler or the extra ``[compiler]``, but no acados.

    Parameters
    ----------
    path : path
        The controller file, or a model's file.
    out : path, optional
        The folder for the C. A file there is replaced only if it is as an export left it.
    fmu : path, optional
        The file for a co-simulation FMU of FMI 2.0, with its sources and binaries.
    prefix : str, default "nsvb"
        Of the header and of every name in the C, so that two controllers link into one program.
    platforms : str or sequence of str, optional
        Those for which the FMU gets a binary, in place of this machine's: "win64", "linux64",
        "darwin64", "aarch64-linux" or "aarch64-darwin". They need the extra ``[compiler]``.

    Returns
    -------
    dict
        The kilobytes of RAM for the ``controller``'s state and its ``scratch``, which are both in
        its struct, and for the ``stack``. It is empty for a model.

    Raises
    ------
    ValueError
        For a fault in the file, and for what cannot be exported, by name.
    """
    if out is None and fmu is None:
        raise ValueError("An export needs a folder, an FMU file, or both.")
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,23}", prefix) or prefix.lower() in _TAKEN:
        raise ValueError(
            f"The prefix {prefix!r} will not do. It must be a letter and up to 23 more letters, "
            "digits or underscores, and no name that C or the export uses, such as 'step'."
        )
    if fmu is not None and Path(fmu).suffix != ".fmu":
        raise ValueError(f"The name of an FMU must end in .fmu, and {fmu} does not.")
    if (platforms := check_platforms(platforms)) and fmu is None:
        raise ValueError("A platform is that of an FMU's binary, but no FMU is asked for.")
    is_model = _is_json(Path(path))
    if is_model and out is not None:
        raise ValueError(
            f"{path} is a model, which is exported as an FMU alone. The C needs a controller file."
        )
    needed = ["casadi", *["osqp"] * (not is_model), *["fmpy"] * (fmu is not None)]
    if missing := [name for name in needed if not find_spec(name)]:
        raise ImportError(
            f'An export needs {missing[0]}. Install the extra: pip install "nsvb-mpc[export]"'
        )
    # A missing compiler is named before any work.
    need = "An export is built and tried before it is written"
    compilers = [zig_compiler(platform) for platform in platforms] or [own_compiler(need)]
    if out is not None:
        own_compiler(need)
    if is_model and fmu is not None:
        _export_model(Path(path), Path(fmu), prefix, compilers)
        return {}
    return _export_controller(Path(path), out, fmu, prefix, compilers)


def _is_json(path: Path) -> bool:
    """Whatever the file's name. No TOML begins with a brace."""
    with path.open("rb") as file:
        return file.read(1000).lstrip(BOM_UTF8 + BOM_UTF16 + b"\0 \t\r\n").startswith(b"{")


def _check_clock(model: Fitted) -> None:
    if not model.sample_time:
        raise ValueError(
            "An FMU keeps its own clock, but the model has no sample time. Fit it with one."
        )


def _export_model(path: Path, fmu: Path, prefix: str, compilers: Sequence[Compiler]) -> None:
    from controllers._export.fmu.archive import pack_fmu, write_fmu
    from controllers._export.fmu.model import model_contents

    _check_clock(model := load(path))
    write_fmu(fmu, pack_fmu(model_contents(model, prefix), compilers))


def _export_controller(
    path: Path,
    out: str | PathLike[str] | None,
    fmu: str | PathLike[str] | None,
    prefix: str,
    compilers: Sequence[Compiler],
) -> dict[str, int]:
    from controllers._design.advice import doubts
    from controllers._design.design import make_design
    from controllers._export import folder, sources
    from controllers._export.fmu.archive import pack_fmu, write_fmu
    from controllers._export.fmu.controller import controller_contents
    from controllers._export.recording import BuiltExport, record
    from controllers._plain.sources import check_supported

    file = read_controller_file(path, NMPCAgent)
    with file.blamed():
        if fmu is not None:
            _check_clock(file.model)
        model = as_prediction_model(file.model)
        settings = read_settings(model, file.keywords)
        said = check_reference(model, given_reference(settings))
        design = make_design(model, settings)
        check_supported(settings, design.layout)
        facts = sources.facts_of(design, prefix)
        files, memory = sources.controller_files(design, facts)
    for message in said + doubts(design, design.point()):
        warnings.warn(message, stacklevel=3)

    packed = pack_fmu(controller_contents(design, files, facts), compilers) if fmu else b""
    if out is not None:
        facts["memory"] = memory
        facts["recording"] = record(design, BuiltExport(files, sources.c_files(files), facts))
        files |= sources.other_files(files, facts)
        folder.check_folder(Path(out), files)
        folder.write_folder(Path(out), files)
    if fmu is not None:
        write_fmu(Path(fmu), packed)
    return memory
