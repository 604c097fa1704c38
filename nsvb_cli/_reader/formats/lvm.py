"""LabVIEW's measurement files: text, with a header for the file and one for each segment."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.clock import names_time
from nsvb_cli._reader.formats.decoding import decode, peek
from nsvb_cli._reader.formats.lvm_segments import (
    X_VALUE,
    Key,
    Segment,
    SegmentChannel,
    read_segments,
)
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import ReadOptions, advice
from nsvb_cli._reader.table import Array, Column, LogTable, some_lines

_MARK = "LabVIEW Measurement"
_TIME = "time (s)"
_NUMBER_IN_ROW = re.compile(rb"\n[-+\d\t.,ENaInf]*?\t-?\d++([.,])\d")


def recognises(source: Source) -> bool:
    return peek(source).startswith(_MARK)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    text = decode(source, options.encoding)
    separator = "," if text.content[len(_MARK) :].startswith(b",") else "\t"
    segments = read_segments(text, separator)
    if not segments:
        raise CommandError(f"{text.place} has no rows below a line that begins with {X_VALUE}.")
    firsts: dict[Key, Segment] = {}
    for segment in segments:
        firsts |= {key: segment for key in segment.positions if key not in firsts}
    keys = list(firsts)
    names = [_TIME, *("" if name == X_VALUE else name for name, _ in keys[1:])]
    units = [own.tag("Y_Unit_Label", own.positions[key]) for key, own in firsts.items()]
    samples = ["0", *(firsts[key].first_cell(key) for key in keys[1:])]
    channels = [i for i, name in enumerate(names) if i and name]

    def columns(positions: Sequence[int]) -> list[Column]:
        check_size(text.place, n_cells=text.n_lines * len(positions))
        rivals = [names[i] for i in channels if i not in positions and names_time(names[i])]
        if rivals and not options.time:
            raise CommandError(
                f"{text.place}: the time could be {_TIME!r} or {rivals[0]!r}. "
                + advice("Name it with {time}.")
            )
        found = [_join(segments, keys[i], names[i]) for i in positions]
        if restarts := found[0].restarts:
            warn(f"{text.place}: the time begins anew on {some_lines(restarts)}.")
        return found

    # Version 1 states no decimal mark, and its headers may have another than its rows.
    number = _NUMBER_IN_ROW.search(text.content) if separator == "\t" else None
    decimal = number[1].decode() if number else "."
    return LogTable(
        text.place, names, samples, columns, decimal=decimal, channels=channels, units=units
    )


def _join(segments: list[Segment], key: Key, name: str) -> Column:
    """One channel of all the segments that have it."""
    own = [segment for segment in segments if key in segment.positions]
    delay = own[0].delay(key, segments[0])
    parts: list[SegmentChannel] = []
    restarts = []
    for segment in own:
        part = segment.read(key)
        time = part.time + delay
        if len(time) and parts and time[0] <= parts[-1].time[-1]:
            dated = part.time + segment.delay(key, segments[0])
            if _goes_on(parts[-1].time, dated):
                time = dated
            else:
                restarts.append(segment.line)
        if len(time):
            parts.append(part._replace(time=time))
    cells, lines, time = map(np.concatenate, zip(*parts or [part], strict=True))
    clock = Column(own[0].place, _TIME, time, lines, tuple(restarts))
    return replace(clock, name=name, cells=time if key[0] == X_VALUE else cells, clock=clock)


def _goes_on(before: Array, dated: Array) -> bool:
    """Whether a segment's date puts it right behind the last, where its X values began anew."""
    pause = dated[0] - before[-1]
    if len(before) == 1:
        return bool(pause > 0)
    step = before[-1] - before[-2]
    return bool(abs(pause - step) < step / 2)
