"""The public call. It imports CasADi only once it has found it."""

import re
import warnings
from importlib.util import find_spec
from os import PathLike
from pathlib import Path

from controllers._nmpc.agent import NMPCAgent
from controllers._task.families import as_prediction_model
from controllers._task.file import read_controller_file
from controllers._task.settings import check_reference, read_settings

_TAKEN = {"api", "control", "backend", "design", "example", "math", "records", "step", "string"}
_TAKEN |= {"m", "osqp", "self_test", "stdio", "stdlib", "limits", "types", "test", "run", "all"}


def export(
    path: str | PathLike[str],
    out: str | PathLike[str] | None = None,
    *,
    fmu: str | PathLike[str] | None = None,
    prefix: str = "nsvb",
) -> dict[str, int]:
    """Write the controller of a controller file as C99, as an FMU, or as both.

    It needs the extra ``[export]`` and a C compiler, but no acados.

    Parameters
    ----------
    path : path
        The controller file.
    out : path, optional
        The folder for the C. A file there is replaced only if it is as an export left it.
    fmu : path, optional
        The file for a co-simulation FMU of FMI 2.0, with the sources and this machine's binary.
    prefix : str, default "nsvb"
        Of the header and of every name in the C, so that two controllers link into one program.

    Returns
    -------
    dict
        The kilobytes of RAM for the ``controller``, its static ``scratch`` and its ``stack``.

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
    needed = ["casadi", "osqp", *["fmpy"] * (fmu is not None)]
    if missing := [name for name in needed if not find_spec(name)]:
        raise ImportError(
            f'An export needs {missing[0]}. Install the extra: pip install "nsvb-mpc[export]"'
        )
    from controllers._design.advice import doubts
    from controllers._design.blueprint import draw_up
    from controllers._export import constants, folder, host, sources
    from controllers._export.fmu import pack_fmu, write_fmu
    from controllers._export.recording import record

    host.compiler()  # says that there is none before any work
    file = read_controller_file(Path(path), NMPCAgent)
    with file.blamed():
        if fmu is not None and not file.model.sample_time:
            raise ValueError(
                "An FMU keeps its own clock, but the model has no sample time. Fit it with one."
            )
        model = as_prediction_model(file.model)
        settings = read_settings(model, file.keywords)
        said = check_reference(model, settings.reference)
        blueprint = draw_up(model, settings)
        sources.check_exportable(blueprint)
        facts = constants.facts_of(blueprint, prefix)
        files, memory = sources.controller_files(blueprint, facts)
    for message in said + doubts(blueprint, blueprint.point()):
        warnings.warn(message, stacklevel=2)

    packed = b"" if fmu is None else pack_fmu(blueprint, files, facts)
    if out is not None:
        recording = record(blueprint, host.Built(files, sources.c_files(files), facts))
        files |= sources.other_files(files, facts | {"recording": recording, "memory": memory})
        folder.check_folder(Path(out), files)
        folder.write_folder(Path(out), files)
    if fmu is not None:
        write_fmu(Path(fmu), packed)
    return memory
