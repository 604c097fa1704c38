"""ASAM MDF, as vehicles' loggers and calibration tools write it, through asammdf."""

import gc
import shutil
import sys
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.clock import unit_of
from nsvb_cli._reader.formats import mdf_blocks
from nsvb_cli._reader.formats.channels import Channel, tabulate
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import Array, LogTable

_FINISHED, _UNFINISHED = b"MDF     ", b"UnFinMF "
_FRAGMENT = 2**21

# The standard's codes
_NUMBERS = {"3": {0, 1, 2, 3, 9, 10, 11, 12, 13, 14, 15, 16}, "4": {0, 1, 2, 3, 4, 5}}
_POSITIONS = {2: ("angle", "rad"), 3: ("distance", "m"), 4: ("index", "rows")}
_TIME, _BUS_EVENTS = 1, 2
_ALL_INVALID, _SOME_INVALID = 1, 2

_BUS_HINT = (
    "Its raw CAN or LIN frames are not read: decode them with their DBC file, as asammdf's "
    "extract_bus_logging does, and save the result."
)

Key = tuple[int, int | None]
"""The numbers of a group and of its channel, or None for its clock."""


def recognises(source: Source) -> bool:
    return source.start.startswith((_FINISHED, _UNFINISHED)) and b"\0" in source.start[:64]


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    with _opened(source, None) as file:
        is_bus = [bool(getattr(own.channel_group, "flags", 0) & _BUS_EVENTS) for own in file.groups]
        groups = [number for number, raw in enumerate(is_bus) if not raw]
        channels = [channel for number in groups for channel in _channels(file, number)]
    return tabulate(source, channels, partial(_load, source), options, _BUS_HINT * any(is_bus))


@contextmanager
def _opened(source: Source, numbers: Sequence[int] | None) -> Iterator[Any]:
    """For the values of the groups with these ``numbers``, or with None for a first look.

    Given a stream and not a path, the library reads in fragments and maps nothing to memory.
    """
    asammdf = source.library("asammdf")
    with source.reading("an MDF file"), source.passing_on("asammdf"), ExitStack() as stack:
        stream = stack.enter_context(source.open())
        if source.start.startswith(_UNFINISHED) or any(source.start[60:62]):
            # The library finishes such a file by writing to it.
            folder = stack.enter_context(tempfile.TemporaryDirectory())
            copy = stack.enter_context(Path(folder, "log.mf4").open("w+b"))
            shutil.copyfileobj(stream, copy)
            stream = copy
        if numbers is None:
            mdf_blocks.check_groups(source, stream, mdf_blocks.unsorted_groups(stream))
        file = _parse(asammdf, stream)
        stack.callback(file.close)
        if numbers and file.version >= "4":
            masters = [file.groups[number].channel_group.cg_master_index for number in numbers]
            groups = [file.groups[number] for number in {*numbers, *masters} - {None}]
            mdf_blocks.check_groups(source, stream, {own.data_group.address for own in groups})
        file.configure(read_fragment_size=_FRAGMENT)
        yield file


def _parse(asammdf: Any, stream: Any) -> Any:
    """What the library has half built of a damaged file prints a traceback when it is collected."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(stream, use_display_names=False, process_bus_logging=False)
        except Exception as error:
            cause = str(error) or type(error).__name__
        with warnings.catch_warnings(action="ignore"):
            gc.collect()
        raise ValueError(cause)
    finally:
        sys.unraisablehook = hook


def _channels(file: Any, number: int) -> Iterator[Channel]:
    """Those of one group that hold one number at a time. An array's elements are such channels."""
    group, master = file.groups[number], file.masters_db.get(number)
    title = getattr(group.channel_group, "acq_name", "") or f"group {number + 1}"
    length, clock = group.channel_group.cycles_nr, None
    if master is not None:
        sync = getattr(group.channels[master], "sync_type", _TIME)
        unit = file.get_channel_unit(group=number, index=master)
        name, unit = _POSITIONS.get(sync, ("time", unit if unit_of(unit) else "s"))
        clock = Channel(title, name, unit, length, (number, None))
    numbers = _NUMBERS["4" if file.version >= "4" else "3"]
    for i, channel in enumerate(group.channels):
        if i != master and channel.data_type in numbers and not group.channel_dependencies[i]:
            unit = file.get_channel_unit(group=number, index=i)
            yield Channel(title, channel.name, unit, length, (number, i), clock)


def _load(source: Source, channels: list[Channel]) -> list[Array]:
    signals = [channel.key for channel in channels if channel.key[1] is not None]
    found: dict[Key, Array] = {}
    numbers = list(dict.fromkeys(number for number, _ in signals))
    with _opened(source, numbers) as file:
        for number in numbers:
            keys = [key for key in signals if key[0] == number]
            found |= _load_group(file, keys)
    for channel in channels:
        if (n := len(found[channel.key])) != channel.length:
            raise CommandError(
                f"{source.place} is damaged: {channel.name!r} has {n:,} of its {channel.length:,} "
                "values. Save it again."
            )
    return [found[channel.key] for channel in channels]


def _load_group(file: Any, keys: list[Key]) -> dict[Key, Array]:
    """In one pass, but for channels that may be invalid: `select` can lose their marks."""
    group = file.groups[number := keys[0][0]]
    flags = {key: getattr(group.channels[key[1]], "flags", 0) for key in keys}
    plain = [key for key in keys if not flags[key] & _SOME_INVALID]
    selected = file.select([(None, *key) for key in plain], raw=True, copy_master=False)
    found = dict(zip(plain, map(_physical, selected), strict=True))
    for key in keys:
        if key not in found:
            signal = file.get(None, *key, raw=True, ignore_invalidation_bits=True)
            found[key] = _physical(signal)
        if flags[key] & _ALL_INVALID:
            found[key] = np.full(len(found[key]), np.nan)
    time = selected[0].timestamps if selected else file.get_master(number)
    return found | {(number, None): np.asarray(time, np.float64)}


def _physical(signal: Any) -> Array:
    """A state that has a name keeps its number. Among measured values, a name means no reading."""
    values = signal.conversion.convert(signal.samples) if signal.conversion else signal.samples
    if values.dtype.kind not in "biuf":
        parts = signal.conversion.referenced_blocks.values()
        measured = any(getattr(part, "conversion_type", 0) for part in parts)
        values = np.full(len(values), np.nan) if measured else signal.samples
    values, invalid = np.asarray(values, np.float64), signal.invalidation_bits
    return values if invalid is None else np.where(invalid, np.nan, values)
