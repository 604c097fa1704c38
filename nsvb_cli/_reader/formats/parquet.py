"""Parquet, through pyarrow. The index of a pandas frame is a column like the others."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import HEAD_LINES, check_size
from nsvb_cli._reader.names import tidy
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.table import Column, LogTable, as_text, first_text

_BUFFER = 2**20


def recognises(source: Source) -> bool:
    return source.start.startswith(b"PAR1") and b"\0" in source.start[:200]


def read(source: Source, wanted: Sequence[str], options: ReadOptions) -> LogTable:
    arrow, parquet = source.library("pyarrow"), source.library("pyarrow.parquet")
    place = source.place
    with source.reading("a Parquet file"), source.open() as stream:
        file = parquet.ParquetFile(stream)
        metadata, n, schema = file.metadata, file.metadata.num_rows, file.schema_arrow
        stored = [field.name for field in schema if not _is_bulky(arrow, field.type)]
        indices = (schema.pandas_metadata or {}).get("index_columns", [])
        ranges = [index for index in indices if isinstance(index, dict) and index["name"]]
        check_size(place, n_lines=n)
        chunks = _chunks(metadata)
        # As a dictionary, a text that is repeated takes its room only once.
        packed = [name for name in stored if not any(map(_is_delta, chunks[name]))]
        reopen = partial(parquet.ParquetFile, metadata=metadata, read_dictionary=packed)
        if not (n and stored):
            raise CommandError(f"{place} has no rows of numbers.")
        file = reopen(stream, buffer_size=_BUFFER)
        check_size(place, n_bytes=max(_unpacked_size(chunks[name][:1]) for name in stored))
        samples = [_sample(arrow, file, name) for name in stored]
        samples += [str(index["start"]) for index in ranges]
    names = [tidy(re.sub(r"^__index_level_\d+__$", "frame index", name)) for name in stored]
    names += [tidy(str(index["name"])) for index in ranges]

    def cells(file: Any, i: int) -> NDArray[Any]:
        if i < len(stored):
            return _cells(arrow, file.read([stored[i]]).column(0).combine_chunks())
        index = ranges[i - len(stored)]  # pandas stores an even count as its ends alone
        return index["start"] + index["step"] * np.arange(n, dtype=np.float64)

    def columns(positions: Sequence[int]) -> list[Column]:
        n_bytes = sum(_unpacked_size(chunks[stored[i]]) for i in positions if i < len(stored))
        check_size(place, n_bytes=n_bytes, n_cells=n * len(positions))
        with source.reading("a Parquet file"), source.open() as stream:
            file, lines = reopen(stream), np.arange(1, n + 1)
            return [Column(place, names[i], cells(file, i), lines) for i in positions]

    return LogTable(place, names, samples, columns)


def _sample(arrow: Any, file: Any, name: str) -> str:
    head = next(file.iter_batches(HEAD_LINES, columns=[name]))
    try:
        return first_text(_cells(arrow, head.column(0)))
    except (arrow.ArrowInvalid, arrow.ArrowNotImplementedError):
        return "bytes"  # that are no text, and do no harm unless they are asked for


def _is_bulky(arrow: Any, kind: Any) -> bool:
    return bool(arrow.types.is_nested(kind) or arrow.types.is_fixed_size_binary(kind))


def _chunks(metadata: Any) -> dict[str, list[Any]]:
    """What the file states of each column in each group of rows."""
    chunks = defaultdict(list)
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        for chunk in map(group.column, range(group.num_columns)):
            chunks[chunk.path_in_schema].append(chunk)
    return chunks


def _is_delta(chunk: Any) -> bool:
    """The library cannot make a dictionary of such text."""
    return any(encoding.startswith("DELTA") for encoding in chunk.encodings)


def _unpacked_size(chunks: list[Any]) -> int:
    return sum(chunk.total_uncompressed_size for chunk in chunks)


def _cells(arrow: Any, column: Any) -> NDArray[Any]:
    kinds = arrow.types
    if kinds.is_dictionary(column.type):
        words = np.array([*map(as_text, _cells(arrow, column.dictionary)), ""], dtype=object)
        return words[column.indices.cast(arrow.int64()).fill_null(-1).to_numpy()]
    numeric = kinds.is_integer, kinds.is_floating, kinds.is_boolean, kinds.is_decimal
    if any(test(column.type) for test in numeric):
        return column.cast(arrow.float64(), safe=False).to_numpy(zero_copy_only=False)
    if kinds.is_duration(column.type):
        texts = column.to_pandas().astype(str).fillna("").replace("NaT", "").tolist()
    elif kinds.is_timestamp(column.type) and column.type.tz:
        # It is stored as UTC. For local time the library needs a database that Windows lacks.
        utc = _cells(arrow, column.cast(arrow.timestamp(column.type.unit)))
        texts = [text and f"{text}Z" for text in utc]
    else:
        texts = column.cast(arrow.large_string()).fill_null("").to_pylist()
    return np.array([text.strip() for text in texts], dtype=object)
