"""An FMU's file: its description, binaries, licences and sources."""

import hashlib
import io
import secrets
import tempfile
import uuid
import zipfile
from collections.abc import Sequence
from importlib.resources import files as package_files
from pathlib import Path

from controllers._compiler.build import Compiler, build_library
from controllers._export.fmu.description import Contents, describe
from controllers._export.licences import fmu_licences
from controllers._export.literals import render

# Sources give FMI's calls a prefix, and a shared library must not.
_FLAGS = "-O2", "-fvisibility=hidden", "-DFMI2_OVERRIDE_FUNCTION_PREFIX"


def pack_fmu(contents: Contents, compilers: Sequence[Compiler]) -> bytes:
    """With a binary from each of the compilers."""
    guid, units = _guid(contents), ["fmu.c", *contents.units]
    files = contents.files | {"fmu.c": _interface(contents, guid)}
    licences = fmu_licences(
        osqp=any("/osqp/" in unit for unit in units),
        zig_platforms=[each.platform for each in compilers if each.is_zig],
    )
    flags = *_FLAGS, f"-I{package_files('fmpy') / 'c-code'}"
    packed, identifier = io.BytesIO(), contents.identifier
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", describe(contents, units, guid))
        for compiler in compilers:
            with tempfile.TemporaryDirectory() as folder:
                built = build_library(compiler, files, Path(folder), units, *flags, name=identifier)
                archive.writestr(f"binaries/{compiler.platform}/{built.name}", built.read_bytes())
        for name, text in licences.items():
            archive.writestr(f"documentation/licenses/{name}", text)
        for name, text in files.items():
            archive.writestr(f"sources/{name}", text)
    return packed.getvalue()


def write_fmu(path: Path, content: bytes) -> None:
    """An existing file is replaced whole or not at all."""
    draft = path.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        draft.write_bytes(content)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def _guid(contents: Contents) -> str:
    """Some hosts keep one unpacked copy for each GUID, so it follows all that we write."""
    ours = [text for name, text in sorted(contents.files.items()) if "/osqp/" not in name]
    digest = hashlib.sha256(ascii([ours, contents.variables, _interface(contents, "")]).encode())
    return f"{{{uuid.UUID(bytes=digest.digest()[:16])}}}"


def _interface(contents: Contents, guid: str) -> str:
    """``fmu.c``. The Booleans and Integers are fields of its Moment."""
    variables = contents.variables
    types = dict.fromkeys(each.type for each in variables)
    facts = {
        "guid": guid,
        "identifier": contents.identifier,
        "sample_time": contents.sample_time,
        "template": contents.template,
        "starts": [each.start for each in variables if each.type == "Real"],
        "fields": {kind: [each.name for each in variables if each.type == kind] for kind in types},
    }
    return render("fmu/interface.c", contents.facts | facts)
