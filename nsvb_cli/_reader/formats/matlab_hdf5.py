"""MATLAB files of version 7.3, which are HDF5, through h5py."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.arrays import StoredArray, gather, tabulate
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_MARK, _HEADER = b"\x89HDF\r\n\x1a\n", 512
_KIND = "a MATLAB file"
_NO_SIGNALS = {"MATLAB_object_decode", "MATLAB_empty", "MATLAB_sparse"}
_SMALL, _MOST_ITEMS, _DEEPEST = 1000, 200_000, 20


def recognises(source: Source) -> bool:
    return source.start.startswith(_MARK) or source.start.startswith(_MARK, _HEADER)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    h5py = source.library("h5py")
    with source.reading(_KIND), source.open() as stream, h5py.File(stream) as file:
        found = _Walk(source, h5py).within(file, 0)
    return tabulate(source.place, {path[1:]: variable for path, variable in found.items()})


@dataclass(frozen=True)
class _Stored:
    """An array that stays in the file, which has its axes the other way round."""

    source: Source
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, key: tuple[slice, ...]) -> NDArray[Any]:
        source, h5py = self.source, self.source.library("h5py")
        with source.reading(_KIND), source.open() as stream, h5py.File(stream) as file:
            return file[self.name][key[::-1]].T


@dataclass
class _Walk:
    """Finds the arrays of numbers. Links, and data in other files, are not followed."""

    source: Source
    h5py: Any
    n_items: int = 0

    def within(self, item: Any, depth: int) -> dict[str, StoredArray]:
        """By their paths from ``item`` on."""
        self._count(1)
        if depth > _DEEPEST or _NO_SIGNALS & set(item.attrs):
            return {}
        if isinstance(item, self.h5py.Dataset):
            return {"": self._variable(item)} if _is_numeric(item) else {}
        fields = {}
        for name in item if isinstance(item, self.h5py.Group) else ():
            if name[0] != "#" and isinstance(item.get(name, getlink=True), self.h5py.HardLink):
                values = self._values(item[name])
                fields[f".{name}"] = [self.within(value, depth + 1) for value in values]
        return gather(fields)

    def _values(self, field: Any) -> list[Any]:
        """An array of structs has a reference for each, and unlike a cell array has no class."""
        stored = isinstance(field, self.h5py.Dataset) and not _is_elsewhere(field)
        if (
            not stored
            or "MATLAB_class" in field.attrs
            or not self.h5py.check_ref_dtype(field.dtype)
        ):
            return [field]
        self._count(field.size)
        return [field.file[reference] for reference in field[...].flat]

    def _variable(self, item: Any) -> StoredArray:
        check_size(self.source.place, n_bytes=8 * math.prod(item.chunks or ()))
        small = item.size <= _SMALL
        return item[...].T if small else _Stored(self.source, item.name, item.shape[::-1])

    def _count(self, n: int) -> None:
        self.n_items += n
        if self.n_items > _MOST_ITEMS:
            raise CommandError(
                f"{self.source.place} holds more than the limit of {_MOST_ITEMS:,} variables and "
                "fields. Save its signals as vectors."
            )


def _is_numeric(item: Any) -> bool:
    """Text is stored as integers too."""
    text = "MATLAB_int_decode" in item.attrs
    logical = item.attrs.get("MATLAB_class") in {b"logical", "logical"}
    numbers = item.dtype.kind in "biuf" and bool(item.size)
    return numbers and (logical or not text) and not _is_elsewhere(item)


def _is_elsewhere(item: Any) -> bool:
    return bool(item.external or item.is_virtual)
