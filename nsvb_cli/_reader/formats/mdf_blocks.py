"""The compressed blocks of an MDF 4 file, measured before the library unpacks one whole.

A block begins with its kind, its length and a number of links to other blocks.
"""

import io
import struct
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size

_HEAD, _PACKING = struct.Struct("<4s4xQQ"), struct.Struct("<2xB5xQQ")
_FILE_HEADER = 64
_LEADING = {b"##HL", b"##DL", b"##LD"}
"""The kinds that list blocks of data."""

_CODECS = {2: "zstd", 3: "zstd", 4: "lz4", 5: "lz4"}  # and the others deflate
_PIECE = 2**20


class _Block(NamedTuple):
    kind: bytes
    links: tuple[int, ...]
    body: int  # where its own fields begin


def unsorted_groups(stream: io.BufferedIOBase) -> Iterator[int]:
    """The addresses of the data groups that the library unpacks as it opens the file."""
    seen, block = set(), _read(stream, _FILE_HEADER)
    while block.links and (address := block.links[0]) and address not in seen:
        seen.add(address)
        block = _read(stream, address)
        stream.seek(block.body)
        if block.kind == b"##DG" and any(stream.read(1)):  # the size of its records' numbers
            yield address


def check_groups(source: Source, stream: io.BufferedIOBase, groups: Iterable[int]) -> None:
    """Refuses a block of these data groups that is past the limit, or longer than it states."""
    waiting = [link for address in list(groups) for link in _read(stream, address).links[2:3]]
    seen = {0}
    while waiting:
        if (address := waiting.pop()) in seen:
            continue
        seen.add(address)
        block = _read(stream, address)
        if block.kind in _LEADING:
            waiting += block.links
        elif block.kind == b"##DZ":
            stream.seek(block.body)
            method, stated, packed = _PACKING.unpack(stream.read(_PACKING.size))
            check_size(f"One block of {source.place}", n_bytes=max(stated, packed))
            for length in _unpacked_lengths(source, stream.read(packed), method):
                if (stated := stated - length) < 0:
                    raise CommandError(
                        f"{source.place} is damaged: the block at byte {address:,} unpacks to more "
                        "than it states. Save it again."
                    )


def _read(stream: io.BufferedIOBase, address: int) -> _Block:
    """What is no block is left for the library to judge."""
    size = stream.seek(0, io.SEEK_END)
    stream.seek(min(address, size))
    kind, _, n_links = _HEAD.unpack(stream.read(_HEAD.size).ljust(_HEAD.size, b"\0"))
    if not kind.startswith(b"##") or 8 * n_links > size - stream.tell():
        return _Block(b"", (), size)
    return _Block(kind, struct.unpack(f"<{n_links}Q", stream.read(8 * n_links)), stream.tell())


def _unpacked_lengths(source: Source, packed: bytes, method: int) -> Iterator[int]:
    """Of one piece after another, none of which is kept."""
    if method in _CODECS:
        arrow = source.library("pyarrow")
        with arrow.CompressedInputStream(arrow.BufferReader(packed), _CODECS[method]) as stream:
            yield from map(len, iter(lambda: stream.read(_PIECE), b""))
        return
    inflater = zlib.decompressobj()
    while piece := inflater.decompress(packed, _PIECE):
        packed = inflater.unconsumed_tail
        yield len(piece)
