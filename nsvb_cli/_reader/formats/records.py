"""What JSON Lines and ``name=value`` share: lines that name their values, as a table.

Lines with the same names in the same order are of one *kind*.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader.cells import CellKind, kind_of
from nsvb_cli._reader.clock import names_time
from nsvb_cli._reader.formats.decoding import Text, peek
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import HEAD_LINES, MAX_COLUMNS, check_size
from nsvb_cli._reader.table import Column, Integers, LogTable, some_lines

Record = dict[str, str]
Parser = Callable[[str], list[Record]]
"""Gives the records of a line, and none if it is no data."""

Namer = Callable[[list[str]], tuple[list[str], list[str]]]
"""Gives the names and the aliases for the records' keys."""

_BETWEEN = "\0"
_SELDOM = 0.1


@dataclass(eq=False)
class _Kind:
    """The records of one kind, with their places among all. Joined cells take little room."""

    keys: tuple[str, ...]
    places: list[int] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)


def are_records(source: Source, parse: Parser) -> bool:
    """Whether more of the first lines repeat a name than are rows of plain values."""
    lines = list(islice(filter(str.strip, peek(source).split("\n")), 2 * HEAD_LINES))
    parsed = [parse(line) for line in lines]
    counts = Counter(key for own in parsed for record in own for key in record)
    repeating = sum(any(counts[key] > 1 for record in own for key in record) for own in parsed)
    rows = (line for line, own in zip(lines, parsed, strict=True) if not own)
    return repeating > 0 and repeating > sum(map(_is_row, rows))


def _is_row(line: str) -> bool:
    cells = line.translate(str.maketrans(";,|", "   ")).split()[:20]
    values = sum(kind_of(cell[:40]) in {CellKind.NUMBER, CellKind.STAMP} for cell in cells)
    return values >= max(len(cells) / 2, 1)


def tabulate(text: Text, parse: Parser, name: Namer) -> LogTable:
    """Lines of different kinds that follow one another are one row, until a name comes again."""
    place, (kinds, lines, others) = text.place, _parse_all(text, parse)
    counts: Counter[str] = Counter()
    for kind in kinds:
        counts.update(dict.fromkeys(kind.keys, len(kind.places)))
    strays = {kind for kind in kinds if _is_stray(kind, counts, len(lines))}
    if not (kinds := [kind for kind in kinds if kind not in strays]):
        raise CommandError(f"{place} has no name that comes on more than one line.")
    keys = list(dict.fromkeys(key for kind in kinds for key in kind.keys))
    if len(keys) > MAX_COLUMNS:
        raise CommandError(f"{place} has more than the limit of {MAX_COLUMNS:,} names.")
    names, aliases = name(keys)
    times = {key for key, own in zip(keys, names, strict=True) if names_time(own)}
    opener = _find_opener(kinds, times, lines)
    rows = _number_rows(kinds[opener:] + kinds[:opener], len(lines))
    used = np.flatnonzero(rows >= 0)
    first_lines = lines[used[np.unique(rows[used], return_index=True)[1]]]
    skipped = sorted([*others, *(int(lines[kind.places[0]]) for kind in strays)])
    restarts = _find_restarts(others, first_lines)

    def columns(positions: Sequence[int]) -> list[Column]:
        check_size(place, n_cells=len(first_lines) * len(positions))
        if skipped:
            warn(f"{place}: left out {some_lines(skipped)}, with no values like the others'.")
        if len(first_lines) < len(used):
            first = names[keys.index(kinds[opener].keys[0])]
            warn(f"{place}: lines were joined into rows that each begin with {first!r}.")
        cells = {keys[i]: np.full(len(first_lines), "", dtype=object) for i in positions}
        for kind in kinds:
            if own := [k for k, key in enumerate(kind.keys) if key in cells]:
                for row, joined in zip(rows[kind.places].tolist(), kind.cells, strict=True):
                    values = joined.split(_BETWEEN)
                    for k in own:
                        cells[kind.keys[k]][row] = values[k]
        return [Column(place, names[i], cells[keys[i]], first_lines, restarts) for i in positions]

    firsts = {
        key: cell
        for kind in reversed(kinds)
        for joined in reversed(kind.cells[:HEAD_LINES])
        for key, cell in zip(kind.keys, joined.split(_BETWEEN), strict=True)
        if kind_of(cell) is not CellKind.MISSING
    }
    samples = [firsts.get(key, "") for key in keys]
    interleaved = _are_interleaved(kinds, times)
    return LogTable(place, names, samples, columns, interleaved=interleaved, aliases=aliases)


def _parse_all(text: Text, parse: Parser) -> tuple[list[_Kind], Integers, dict[int, str]]:
    """The kinds, the line of each record, and the other lines by their numbers."""
    kinds: dict[tuple[str, ...], _Kind] = {}
    lines: list[int] = []
    others = {}
    for number, line in enumerate(text.lines(), 1):
        if not (records := parse(line)) and any(map(str.isalnum, line)):
            others[number] = line[:100]
        for record in records:
            if (keys := tuple(record)) not in kinds:
                kinds[keys] = _Kind(keys)
            kinds[keys].places.append(len(lines))
            cells = (cell.replace(_BETWEEN, "\ufffd") for cell in record.values())
            kinds[keys].cells.append(_BETWEEN.join(cells))
            lines.append(number)
    check_size(text.place, n_lines=len(lines))
    return list(kinds.values()), np.array(lines, np.int64), others


def _is_stray(kind: _Kind, counts: Counter[str], n_records: int) -> bool:
    """Whether it comes once, and is a banner's line or a last line that was cut short."""
    if len(kind.places) > 1:
        return False
    cut = kind.places[0] == n_records - 1 and len(kind.keys) < len(counts)
    return cut or all(counts[key] == 1 for key in kind.keys if not names_time(key))


def _find_opener(kinds: list[_Kind], times: set[str], lines: Integers) -> int:
    """Which kind begins a row of several lines, as a recording may start in the middle of one.

    It is the one behind a separating line, or the time if the first row is not whole.
    """
    steps = np.diff(lines, prepend=lines[0])
    parted = [bool(np.mean(steps[kind.places] > 1) > 0.5) for kind in kinds]
    if sum(parted) == 1:
        return parted.index(True)
    whole = len({len(kind.places) for kind in kinds}) == 1
    return next((i for i, kind in enumerate(kinds) if times & set(kind.keys) and not whole), 0)


def _number_rows(kinds: list[_Kind], n_records: int) -> Integers:
    """The row of each record, or -1. A line that is lost does not shift those after it."""
    keys = dict.fromkeys(key for kind in kinds for key in kind.keys)
    ranks = {key: i for i, key in enumerate(keys)}
    first, last = np.full((2, n_records), -1)
    for kind in kinds:
        own = [ranks[key] for key in kind.keys]
        first[kind.places], last[kind.places] = min(own), max(own)
    used, rows = first >= 0, np.full(n_records, -1)
    rows[used] = np.cumsum(np.append(False, first[used][1:] <= last[used][:-1]))
    return rows


def _find_restarts(others: dict[int, str], lines: Integers) -> tuple[int, ...]:
    """Where a line of the banner comes again, unless it parts the rows all along."""
    banner = {text for number, text in others.items() if number < lines[0]}
    again = defaultdict(list)
    for number, text in others.items():
        if number > lines[0] and text in banner:
            again[text].append(number)
    seldom = [tuple(own) for own in again.values() if len(own) <= max(_SELDOM * len(lines), 1)]
    return max([(), *seldom], key=len)


def _are_interleaved(kinds: list[_Kind], times: set[str]) -> bool:
    """Whether some signals never share a line with those of the commonest kind."""
    commonest = set(max(kinds, key=lambda kind: len(kind.places)).keys) - times
    beside = {key for kind in kinds if commonest & set(kind.keys) for key in kind.keys}
    return any(set(kind.keys) - beside - times for kind in kinds if len(kind.places) > 1)
