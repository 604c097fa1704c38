"""MATLAB files up to version 7, through SciPy."""

import math
import struct
import warnings
import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from scipy.io import loadmat, whosmat

from nsvb_cli._reader.formats.arrays import StoredArray, gather, tabulate
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_HEADER, _COMPRESSED, _BLOCK = 128, 15, 2**14


def recognises(source: Source) -> bool:
    """Version 4 has no mark, but begins with the type of a real matrix and its two sizes."""
    start = source.start[:20]
    version_4 = len(start) == 20 and start[:4] in {struct.pack("<i", 10 * k) for k in range(6)}
    return _is_version_5(source) or (version_4 and start[12:16] == bytes(4) and start[16] > 1)


def _is_version_5(source: Source) -> bool:
    return source.start[_HEADER - 4 : _HEADER] in {b"\0\1IM", b"\1\0MI"}


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    with source.reading("a MATLAB file"), warnings.catch_warnings(action="ignore"):
        if _is_version_5(source):
            _check_unpacked_size(source)
        names = None
        try:
            listed = whosmat(source.buffer())
        except TypeError:  # SciPy cannot list a file that holds an object
            pass
        else:
            check_size(source.place, n_cells=sum(math.prod(shape) for _, shape, _ in listed))
            names = [name for name, _, kind in listed if kind not in {"cell", "sparse"}]
        variables = loadmat(source.buffer(), variable_names=names)
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    return tabulate(source.place, dict(item for pair in own.items() for item in _numeric(*pair)))


def _check_unpacked_size(source: Source) -> None:
    """Each variable is compressed by itself. They are unpacked in pieces, only to be counted."""
    content, start, total = memoryview(source.content), _HEADER, 0
    order = "<" if content[_HEADER - 2 : _HEADER] == b"IM" else ">"
    while start + 8 <= len(content):
        kind, size = struct.unpack_from(f"{order}II", content, start)
        element, start = content[start + 8 : start + 8 + size], start + 8 + size
        stream = zlib.decompressobj()
        for first in range(0, len(element), _BLOCK) if kind == _COMPRESSED else ():
            total += len(stream.decompress(element[first : first + _BLOCK]))
            check_size(source.place, n_bytes=total)


def _numeric(name: str, value: Any) -> Iterator[tuple[str, StoredArray]]:
    if type(value) is not np.ndarray:
        return
    if value.dtype.kind in "biuf":
        yield name, value
    fields = {
        f"{name}.{field}": [dict(_numeric("", item[field])) for item in value.flat]
        for field in value.dtype.names or ()
    }
    yield from gather(fields).items()
