"""A historian's long export, with a row for each time, tag and value, as a column for each tag."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.bad_values import find_bad, find_quality, names_quality
from nsvb_cli._reader.cells import CellKind, kind_of
from nsvb_cli._reader.clock import find_time, time_columns
from nsvb_cli._reader.limits import MAX_COLUMNS, check_size
from nsvb_cli._reader.names import letters, matches, tidy
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import Column, LogTable, as_text

_TAG = re.compile(r"(tag|var|variable|signal|point|item|node|channel|sensor|field)(name|id)?|name")
_VALUE = re.compile(r"(tag|var)?val(ue)?|wert|valeur|valor")


def is_long(names: Sequence[str]) -> bool:
    return bool(_named(_TAG, names) and _named(_VALUE, names))


def _named(pattern: re.Pattern[str], names: Sequence[str]) -> list[int]:
    return [i for i, name in enumerate(names) if pattern.fullmatch(letters(name))]


def widen(table: LogTable, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    """The table itself, unless it is such an export."""
    if table.channels or any(map(table.search, wanted)):
        return table
    times = time_columns(table)
    rest = [i for i, name in enumerate(table.names) if i not in times and not names_quality(name)]
    words = [i for i in rest if kind_of(table.samples[i]) is CellKind.WORD]
    values = _named(_VALUE, table.names) or [i for i in rest if i not in words]
    labels = [i for i in dict.fromkeys(_named(_TAG, table.names) + words) if i not in values]
    if len(values) != 1 or not labels or not (wanted or is_long(table.names)):
        return table
    if not (times or options.time):
        return table

    clocks = find_time(table, options.time, values)
    flags = find_quality(table, values, options.quality)[0]
    value, *others = table.columns([*values, *labels, *clocks, *flags])
    found = [_tags(column) for column in others[: len(labels)]]
    codes, tags = max(found, key=lambda pair: sum(bool(matches(w, pair[1])) for w in wanted))
    if len(tags) > MAX_COLUMNS:
        raise CommandError(f"{table.place} has more than the limit of {MAX_COLUMNS:,} tags.")
    kept = others[len(labels) :][: len(clocks)]
    quality = others[len(labels) + len(clocks) :]

    def column(i: int) -> Column:
        if i >= len(tags):
            return kept[i - len(tags)]
        own = codes == i
        signal, lost = replace(value.blanked(~own), name=tags[i]), own & value.empty
        for flag in quality:
            lost[own] |= find_bad(signal[own], flag[own])
        return signal.losing(lost)

    def columns(positions: Sequence[int]) -> list[Column]:
        check_size(table.place, n_cells=len(codes) * len(positions))
        return [column(i) for i in positions]

    firsts = np.unique(codes, return_index=True)[1]
    return replace(
        table,
        names=tags + [table.names[i] for i in clocks],
        samples=[as_text(value.cells[k]) for k in firsts] + [table.samples[i] for i in clocks],
        columns=columns,
        hint=f"They are the tags in {table.names[labels[0]]!r}, and the time.",
        on_change=True,
        aliases=(),
    )


def _tags(column: Column) -> tuple[np.ndarray, list[str]]:
    codes, tags = pd.factorize(column.cells, use_na_sentinel=False)
    return codes, [tidy(as_text(tag)) for tag in tags]
