"""What MDF and TDMS share: groups of channels, of which only those asked for are loaded."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.names import shortest, tidy, with_unit
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import Column, LogTable

_ANY_NUMBER = "0.0"


@dataclass(frozen=True)
class Channel:
    """What a file states of a channel. ``key`` is what its format needs to load it."""

    group: str
    name: str
    unit: str
    length: int
    key: Any
    clock: "Channel | None" = None

    @property
    def label(self) -> str:
        """With its unit, unless that has brackets of its own and could not be told apart again."""
        unit = self.unit.strip("[]")
        return with_unit(tidy(self.name), "" if set(unit) & set("()[]") else unit)


Load = Callable[[list[Channel]], list[NDArray[Any]]]


def tabulate(
    source: Source, channels: list[Channel], load: Load, options: ReadOptions, hint: str = ""
) -> LogTable:
    """A name that several groups have becomes ``group/name``. ``--sheet`` chooses one group."""
    place, channels = source.place, [channel for channel in channels if channel.length]
    if not channels:
        raise CommandError(f"{place} has no channel of numbers. {hint}".strip())
    if (chosen := source.part(options.sheet)) is not None:
        groups = list(dict.fromkeys(tidy(channel.group) for channel in channels))
        if not (channels := [own for own in channels if tidy(own.group) == tidy(chosen)]):
            raise CommandError(f"{place} has no group {chosen!r}. It has {groups[:40]}.")
    labels = [channel.label for channel in channels]
    names, aliases = shortest(labels, [f"{tidy(own.group)}/{own.label}" for own in channels])

    def columns(positions: Sequence[int]) -> list[Column]:
        signals = [channels[i] for i in positions]
        needed = list(dict.fromkeys([*signals, *(own.clock for own in signals if own.clock)]))
        lengths = [channel.length for channel in needed]
        check_size(place, n_lines=max(lengths), n_cells=sum(lengths))
        cells = dict(zip(needed, load(needed), strict=True))
        lines = np.arange(1, max(lengths) + 1, dtype=np.int32)
        clocks: dict[Channel | None, Column] = {
            own: Column(place, own.label, cells[own], lines[: own.length])
            for own in {signal.clock for signal in signals if signal.clock}
        }

        def column(name: str, own: Channel) -> Column:
            found = Column(place, name, cells[own], lines[: own.length])
            lost = found.empty if found.empty.any() else None
            return replace(found, lost=lost, clock=clocks.get(own.clock))

        return [column(names[i], channels[i]) for i in positions]

    return LogTable(
        place,
        names,
        [_ANY_NUMBER] * len(names),  # to read a first value of each would take long
        columns,
        hint=f"nsvb show lists them all. {hint}".strip(),
        channels={i for i, channel in enumerate(channels) if channel.clock},
        aliases=aliases,
        units=[tidy(channel.unit) for channel in channels],
    )
