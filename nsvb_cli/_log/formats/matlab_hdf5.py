"""MATLAB files of version 7.3, which are HDF5, through h5py."""

import math
from collections.abc import Sequence
from typing import Any

from nsvb_cli._log.formats.arrays import tabulate
from nsvb_cli._log.formats.source import Source
from nsvb_cli._log.limits import check_size
from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.table import Table

_MARK, _HEADER = b"\x89HDF\r\n\x1a\n", 512


def recognises(source: Source) -> bool:
    return source.content.startswith(_MARK) or source.content.startswith(_MARK, _HEADER)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> Table:
    h5py = source.library("h5py")
    found = {}

    def note(path: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset) and not path.startswith("#") and _is_numeric(item):
            found[path.replace("/", ".")] = item

    with source.reading("a MATLAB file"), h5py.File(source.open()) as file:
        file.visititems(note)
        sizes = (max(item.size, math.prod(item.chunks or ())) for item in found.values())
        check_size(source.place, n_bytes=8 * sum(sizes))
        arrays = {name: item[...].T for name, item in found.items()}  # it stores them by columns
    return tabulate(source.place, arrays)


def _is_numeric(item: Any) -> bool:
    """Text and objects are stored as integers too. Data in other files are never followed."""
    other = {"MATLAB_int_decode", "MATLAB_object_decode", "MATLAB_empty"} & set(item.attrs)
    logical = item.attrs.get("MATLAB_class") in {b"logical", "logical"}
    elsewhere = item.external or item.is_virtual
    return (
        item.dtype.kind in "biuf" and bool(item.size) and (logical or not other) and not elsewhere
    )
