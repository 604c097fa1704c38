"""JSON Lines: an object on each line, perhaps behind a terminal's time stamp."""

import json
from collections.abc import Iterator, Sequence
from typing import Any

from nsvb_cli._reader.clock import names_time
from nsvb_cli._reader.formats.decoding import decode
from nsvb_cli._reader.formats.pairs import STAMP_KEY, split_stamp
from nsvb_cli._reader.formats.records import Record, are_records, tabulate
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.names import tidy
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import LogTable

# Numbers stay as they were written, and are read as those of any other text are.
_DECODER = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
_WORDS = {True: "true", False: "false", None: "null"}


def recognises(source: Source) -> bool:
    return b"{" in source.start and are_records(source, _parse)


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    return tabulate(decode(source, options.encoding), _parse, _name)


def _name(keys: list[str]) -> tuple[list[str], list[str]]:
    """Nested values have dotted names, and answer to the last part too."""
    names = [tidy(key) for key in keys]
    return names, [name.rpartition(".")[2] for name in names]


def _parse(line: str) -> list[Record]:
    stamp, rest = ("", line) if line.startswith("{") else split_stamp(line)
    rest = rest.strip("\x1e \t\n").removeprefix("[")
    try:
        found, end = _DECODER.raw_decode(rest)
        if not isinstance(found, dict) or rest[end:] not in {"", ",", "]"}:
            return []
        records = [dict(_flatten("", item)) for item in _batch(found)]
    except (ValueError, RecursionError):
        return []
    return [{STAMP_KEY: stamp} | record if stamp else record for record in records if record]


def _batch(found: dict[str, Any]) -> list[dict[str, Any]]:
    """A list of objects that each have a time is so many rows."""
    for key, items in found.items():
        objects = isinstance(items, list) and items and all(type(own) is dict for own in items)
        if objects and all(any(map(names_time, own)) for own in items):
            rest = {name: value for name, value in found.items() if name != key}
            return [rest | own for own in items]
    return [found]


def _flatten(path: str, value: Any) -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield path, value.strip()
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from _flatten(f"{path}.{key}" if path else key, item)
    elif isinstance(value, list):
        for k, item in enumerate(value, 1):
            yield from _flatten(f"{path}_{k}", item)
    else:
        yield path, _WORDS[value]
