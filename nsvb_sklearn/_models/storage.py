"""The model file: versioned JSON that holds data alone. ``docs/model-format.md`` describes it."""

import json
import os
import secrets
from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass, replace
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nsvb_sklearn._data.knowledge import from_file, read_knowledge
from nsvb_sklearn._data.lags import is_whole
from nsvb_sklearn._models.document import (
    Document,
    read_array,
    read_given,
    read_intervals,
    read_signals,
    read_support,
    require,
    within,
)
from nsvb_sklearn._models.model import Model, Signals
from nsvb_sklearn._models.polynomial.file import read_polynomial
from nsvb_sklearn._models.state_space.file import read_state_space

MAX_BYTES = 2**30
MAX_LISTS, MAX_VALUES = 2_000_000, 30_000_000
"""A few bytes of JSON take dozens in memory, so the limits are on what they unpack to too."""


class Format(NamedTuple):
    """``read`` checks all that it returns, as the compiled code trusts the indices."""

    name: str
    version: int
    read: Callable[[Document, Signals], Model]


POLYNOMIAL = Format("nsvb-narx", 3, read_polynomial)
STATE_SPACE = Format("nsvb-nlss", 2, read_state_space)


def as_text(kind: Format, keywords: dict[str, Any], model: Model) -> str:
    document = {"format": kind.name, "version": kind.version, "written_by": _release()}
    document |= {"keywords": keywords} | _plain(model)
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, default=_plain, allow_nan=False)}"
        for key, value in document.items()
    )
    return "{\n" + ",\n".join(lines) + "\n}\n"


@cache
def _release() -> str:
    try:
        return f"nsvb-mpc {metadata.version('nsvb-mpc')}"
    except metadata.PackageNotFoundError:  # it runs from its sources
        return "nsvb-mpc"


def from_text(kind: Format, text: str) -> Model:
    """The model alone, of a document that is trusted."""
    document = json.loads(text)
    return _read(kind, document, read_signals(document["signals"]))


def _read(kind: Format, document: Document, signals: Signals) -> Model:
    """In the versions that have no ``offset_std``, every run lies where the record did."""
    offset_std = float(read_array({"offset_std": 0} | document, "offset_std", ()))
    require("offset_std", offset_std >= 0)
    readers: dict[str, Callable[..., Any]] = {
        "given": read_given,
        "support": read_support,
        "reading_interval": read_intervals,
    }
    parts = {
        key: read(document[key], signals) for key, read in readers.items() if document.get(key)
    }
    return replace(kind.read(document, signals), offset_std=offset_std, **parts)


def save(path: Path, text: str) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves an existing file whole."""
    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _plain(value: Any) -> Any:
    """Records and NumPy values as JSON's own, with null for an absent bound or reading."""
    if is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in fields(value)}
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"A model file cannot hold {value!r}.")
    return np.ma.masked_invalid(array).tolist()


def open_document(path: Path) -> tuple[Format, Document]:
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is not a model file: it is larger than {MAX_BYTES:,} bytes.")
    content = path.read_bytes()
    if sum(map(content.count, b'[{"')) > MAX_LISTS or content.count(b",") > MAX_VALUES:
        raise ValueError(
            f"{path} is not a model file: it has over {MAX_LISTS:,} brackets and quotes, or over "
            f"{MAX_VALUES:,} values."
        )
    try:
        document = json.loads(content)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not a model file: not JSON ({error}).") from None
    name = document.get("format") if isinstance(document, dict) else None
    if not (kind := next((k for k in (POLYNOMIAL, STATE_SPACE) if k.name == name), None)):
        raise ValueError(
            f'{path} is not a model file: its "format" is not "{POLYNOMIAL.name}" or '
            f'"{STATE_SPACE.name}".'
        )
    if is_whole(version := document.get("version")) and version > kind.version:
        raise ValueError(
            f"{path} has format version {version}, newer than the {kind.version} that this release "
            "reads. Upgrade nsvb-mpc."
        )
    return kind, document


def read_model(
    path: Path,
    kind: Format,
    document: Document,
    known: Collection[str],
    check: Callable[[Document, int, int], object],
) -> Model:
    """The keywords must be among those ``known``, and pass a ``check`` for so many signals."""
    try:
        require("version", within(document.get("version"), 1, kind.version))
        require("keywords", set(document["keywords"]) <= set(known))
        signals = read_signals(document["signals"])
        check(document["keywords"], signals.n_outputs, signals.n_inputs)
        read_knowledge(from_file(document["keywords"]), signals.outputs, signals.inputs)
        return _read(kind, document, signals)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: {error} is missing.") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
