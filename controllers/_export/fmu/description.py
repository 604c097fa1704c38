"""What an FMU consists of, and its ``modelDescription.xml``."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import numpy as np

from controllers._problem.model import Array

_NO_LIMIT = 1e300  # not every tool reads an infinite start value
_NOT_IN_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_TYPES = {float: "Real", bool: "Boolean", int: "Integer"}


class FmuVariable(NamedTuple):
    """It has the type of its ``start``."""

    name: str
    causality: str
    start: float
    description: str
    variability: str = "discrete"
    calculated: bool = False  # from the inputs and parameters, when the FMU is initialised

    @property
    def type(self) -> str:
        return _TYPES[type(self.start)]


@dataclass(frozen=True, eq=False)
class Contents:
    """A variable's value reference is its place among those of its type.

    ``template`` is the C that ``interface.c`` includes, with its ``facts``. It may call or include
    the ``files``, of which the ``units`` are compiled.
    """

    identifier: str
    description: str
    sample_time: float
    variables: Sequence[FmuVariable]
    template: str
    facts: dict[str, Any]
    files: dict[str, str]
    units: Sequence[str] = ()


def reals(
    stem: str, names: Sequence[str], causality: str, starts: Array, description: str, **more: Any
) -> Iterator[FmuVariable]:
    """One for each signal."""
    for name, start in zip(names, np.clip(starts, -_NO_LIMIT, _NO_LIMIT).tolist(), strict=True):
        yield FmuVariable(stem + name, causality, float(start), description, **more)


def describe(contents: Contents, units: Sequence[str], guid: str) -> bytes:
    root = Element("fmiModelDescription", fmiVersion="2.0", modelName=contents.identifier)
    root.attrib |= {
        "guid": guid,
        "description": contents.description,
        "generationTool": f"nsvb-mpc {version('nsvb-mpc')}",
        "license": "See documentation/licenses/license.txt",
    }
    flags = {
        "canHandleVariableCommunicationStepSize": True,
        "canGetAndSetFMUstate": True,
        "canNotUseMemoryManagementFunctions": True,  # it calls malloc
    }
    kind = SubElement(root, "CoSimulation", modelIdentifier=contents.identifier)
    kind.attrib |= {name: _literal(value) for name, value in flags.items()}
    listed = SubElement(kind, "SourceFiles")
    for name in units:
        SubElement(listed, "File", name=name)
    categories = SubElement(root, "LogCategories")
    for name in ("logStatusWarning", "logStatusError"):
        SubElement(categories, "Category", name=name)
    SubElement(root, "DefaultExperiment", startTime="0", stepSize=repr(contents.sample_time))
    SubElement(root, "ModelVariables").extend(_scalars(contents.variables))
    root.append(_structure(contents.variables))
    indent(root)
    return tostring(root, encoding="UTF-8", xml_declaration=True)


def _scalars(variables: Iterable[FmuVariable]) -> Iterator[Element]:
    taken, counts = set[str](), Counter[str]()
    for variable in variables:
        name = _NOT_IN_XML.sub("\ufffd", variable.name)
        while name in taken or not name:
            name += "_"
        taken.add(name)
        entry = Element("ScalarVariable", name=name, valueReference=str(counts[variable.type]))
        counts[variable.type] += 1
        for key in ("causality", "variability", "description"):
            entry.set(key, getattr(variable, key))
        if variable.causality == "output":
            entry.set("initial", "calculated" if variable.calculated else "exact")
        start = {} if variable.calculated else {"start": _literal(variable.start)}
        SubElement(entry, variable.type, start)
        yield entry


def _structure(variables: Sequence[FmuVariable]) -> Element:
    """Once it runs, no output answers to an input before a step has passed."""
    structure, numbered = Element("ModelStructure"), list(enumerate(variables, 1))
    SubElement(structure, "Outputs").extend(
        Element("Unknown", index=str(index), dependencies="")
        for index, variable in numbered
        if variable.causality == "output"
    )
    if calculated := [Element("Unknown", index=str(k)) for k, each in numbered if each.calculated]:
        SubElement(structure, "InitialUnknowns").extend(calculated)
    return structure


def _literal(value: float) -> str:
    return repr(value).lower()
