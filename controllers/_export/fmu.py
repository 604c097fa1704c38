"""The same C as a co-simulation FMU of FMI 2.0. ``templates/fmu.c`` reads these variables."""

import hashlib
import io
import re
import secrets
import tempfile
import uuid
import zipfile
from collections.abc import Iterator
from importlib.resources import files as package_files
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from controllers._design.blueprint import Blueprint
from controllers._export import host, sources
from controllers._export.literals import render
from controllers._export.sources import Files

_NO_LIMIT = 1e300  # not every tool reads an infinite start value
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")


class Variable(NamedTuple):
    name: str
    causality: str
    start: float
    description: str


def pack_fmu(blueprint: Blueprint, files: Files, facts: dict[str, Any]) -> bytes:
    import fmpy

    reals, prefix = list(_reals(blueprint, facts)), facts["p"]
    digest = hashlib.sha256(files["src/design.h"].encode() + files["src/routines.c"].encode())
    guid = f"{{{uuid.UUID(bytes=digest.digest()[:16])}}}"
    wrapper = render("fmu.c", facts | {"guid": guid, "starts": [each.start for each in reals]})
    files, units = files | {"fmu.c": wrapper}, ["fmu.c", *sources.c_files(files)]
    flags = "-O2", "-fvisibility=hidden", f"-I{package_files('fmpy') / 'c-code'}"
    with tempfile.TemporaryDirectory() as folder:
        binary = host.build(files, Path(folder), units, *flags).read_bytes()

    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("modelDescription.xml", _describe(reals, units, guid, facts))
        archive.writestr(f"binaries/{fmpy.platform}/{prefix}{fmpy.sharedLibraryExtension}", binary)
        archive.writestr("documentation/licenses/license-osqp.txt", files["src/osqp/LICENSE"])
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


def _reals(blueprint: Blueprint, facts: dict[str, Any]) -> Iterator[Variable]:
    """In the order of their value references, as the struct ``Reals`` has them."""
    model, layout, settings = blueprint.model, blueprint.layout, blueprint.settings
    seen, actions, point = facts["observations"], facts["actions"], blueprint.point()
    outputs = seen[: facts["n_outputs"]]
    readings, rest = (
        model.physical(signals, point.values(signals))
        for signals in (layout.observed, layout.manipulated)
    )
    groups = [
        ("", seen, "input", readings, "The reading. NaN if it is missing."),
        ("reference.", outputs, "input", settings.reference, "The reference."),
        ("applied.", actions, "input", rest, "What acted in the last sample, if use_applied."),
        ("u_min.", actions, "parameter", settings.u_min, "The least action."),
        ("u_max.", actions, "parameter", settings.u_max, "The greatest action."),
        ("y_min.", outputs, "parameter", settings.y_min, "A soft limit."),
        ("y_max.", outputs, "parameter", settings.y_max, "A soft limit."),
        ("max_move.", actions, "parameter", settings.max_move, "The largest move in a sample."),
        ("", actions, "output", rest, "The action, held until the next sample."),
    ]
    for stem, names, causality, starts, description in groups:
        for name, start in zip(names, np.clip(starts, -_NO_LIMIT, _NO_LIMIT).tolist(), strict=True):
            yield Variable(stem + name, causality, start, description)


def _describe(reals: list[Variable], units: list[str], guid: str, facts: dict[str, Any]) -> bytes:
    tool = f"nsvb-mpc {facts['version']}"
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=facts["p"], guid=guid)
    root.attrib |= {"generationTool": tool, "description": "A predictive controller"}
    abilities = "canHandleVariableCommunicationStepSize", "canGetAndSetFMUstate"
    kind = SubElement(root, "CoSimulation", dict.fromkeys(abilities, "true"))
    kind.set("modelIdentifier", facts["p"])
    listed = SubElement(kind, "SourceFiles")
    for name in units:
        SubElement(listed, "File", name=name)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(facts["sample_time"]))

    codes = "; ".join(f"{code} {text}" for code, text in enumerate(facts["statuses"].values()))
    others = {
        "Boolean": Variable("use_applied", "input", 0, "Whether the next step reads applied."),
        "Integer": Variable("status", "output", 0, codes),
    }
    typed = [("Real", k, each) for k, each in enumerate(reals)]
    typed += [(name, 0, each) for name, each in others.items()]
    variables, taken = SubElement(root, "ModelVariables"), set[str]()
    outputs = SubElement(SubElement(root, "ModelStructure"), "Outputs")
    for index, (type_name, reference, variable) in enumerate(typed, 1):
        name = _NOT_IN_XML.sub("\ufffd", variable.name)
        while name in taken or not name:
            name += "_"
        taken.add(name)
        entry = SubElement(variables, "ScalarVariable", name=name, valueReference=str(reference))
        changes = "tunable" if variable.causality == "parameter" else "discrete"
        entry.attrib |= {"causality": variable.causality, "variability": changes}
        entry.set("description", variable.description)
        SubElement(
            entry, type_name, start="false" if type_name == "Boolean" else repr(variable.start)
        )
        if variable.causality == "output":
            entry.set("initial", "exact")
            SubElement(outputs, "Unknown", index=str(index), dependencies="")
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)
