"""NI's TDMS, as LabVIEW and DAQmx write it, through npTDMS."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._reader.clock import names_time, unit_of
from nsvb_cli._reader.formats.channels import Channel, tabulate
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

_UNSET = np.datetime64("1905")
"""A waveform with no date starts in 1904, from when LabVIEW counts."""

_NUMBERS = "biuf"
_SECOND = np.timedelta64(1, "s")


class _Waveform(NamedTuple):
    """An even clock, in seconds."""

    start: float
    step: float


def recognises(source: Source) -> bool:
    return source.start.startswith(b"TDSm") and b"\0" in source.start[:28]


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    with _opened(source) as file:
        stored = [channel for group in file.groups() for channel in group.channels()]
        origin = min(filter(None, map(_start_time, stored)), default=None)
        channels = [own for group in file.groups() for own in _channels(group, origin)]
        default = any(map(_has_default_step, stored))
    table = tabulate(source, channels, partial(_load, source, origin), options)
    return replace(table, step=1.0) if default else table


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    nptdms = source.library("nptdms")
    with (
        source.reading("a TDMS file"),
        source.passing_on("nptdms"),
        source.open() as stream,
        nptdms.TdmsFile.open(stream) as file,
    ):
        yield file


def _start_time(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _UNSET else None


def _has_default_step(channel: Any) -> bool:
    """A waveform that was given no timing has a step of 1 s, which tells nothing of its clock."""
    properties = channel.properties
    started = _start_time(channel) is not None or properties.get("wf_start_offset")
    return properties.get("wf_increment") == 1 and not started


def _channels(group: Any, origin: Any) -> Iterator[Channel]:
    """A channel of times comes before a waveform's step."""
    stored = [own for own in group.channels() if len(own) and _is_usable(own)]
    channels = [
        Channel(group.name, "time", "s", len(own), own.name)
        if own.dtype.kind == "M"
        else Channel(group.name, own.name, _unit(own), len(own), own.name)
        for own in stored
    ]
    times = [i for i, channel in enumerate(channels) if names_time(channel.label)]
    for i, channel in enumerate(channels):
        fitting = [k for k in times if channels[k].length == channel.length]
        if not fitting:
            yield replace(channel, clock=_waveform(stored[i], origin))
        elif stored[i].dtype.kind in _NUMBERS and fitting != [i]:
            before = max((k for k in fitting if k < i), default=fitting[0])
            yield replace(channel, clock=channels[before])


def _is_usable(channel: Any) -> bool:
    """Numbers, dates, or times written as text."""
    kind = channel.dtype.kind
    return kind in f"{_NUMBERS}M" or (kind == "O" and names_time(channel.name))


def _unit(channel: Any) -> str:
    properties = channel.properties
    return str(properties.get("unit_string") or properties.get("NI_UnitDescription") or "")


def _waveform(stored: Any, origin: Any) -> Channel | None:
    properties = stored.properties
    size = unit_of(str(properties.get("wf_xunit_string") or "s"))
    step = float(properties.get("wf_increment", 0))
    if not (size and step > 0) or _has_default_step(stored):
        return None
    start = size * float(properties.get("wf_start_offset", 0))
    if (date := _start_time(stored)) is not None:
        start += (date - origin) / _SECOND
    return Channel("", "time", "s", len(stored), _Waveform(start, size * step))


def _load(source: Source, origin: Any, channels: list[Channel]) -> list[NDArray[Any]]:
    def cells(channel: Channel) -> NDArray[Any]:
        nonlocal origin
        if isinstance(channel.key, _Waveform):
            return channel.key.start + channel.key.step * np.arange(channel.length, dtype=float)
        values = file[channel.group][channel.key][:]
        if values.dtype.kind == "O":
            return np.array([cell.strip() for cell in values], dtype=object)
        if values.dtype.kind in _NUMBERS:
            return values.astype(np.float64)
        origin = values.max() if origin is None else origin
        return np.where(values > _UNSET, (values - origin) / _SECOND, np.nan)

    with _opened(source) as file:
        return [cells(channel) for channel in channels]
