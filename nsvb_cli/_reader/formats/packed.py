"""gzip, bzip2, xz and zip, around a file of any format."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import PurePosixPath
from typing import Any

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats import foreign, ods, xlsb, xlsx
from nsvb_cli._reader.formats.source import Source, read_within
from nsvb_cli._reader.options import advice

_STREAMS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh\d1AY&SY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
_MOST_LAYERS, _MOST_MEMBERS = 3, 200


def unpack(source: Source, chosen: str | None) -> list[Source]:
    """The files within, or the file itself. Of a zip's members, the ``chosen`` one if it has it."""
    sources = [source]
    for _ in range(_MOST_LAYERS + 1):
        inner: list[Source] = []
        for outer in sources:
            inner += _peel(outer, chosen, used=sum(len(each.content) for each in inner))
            _check_count(source, len(inner))
        if len(inner) == len(sources) and all(a is b for a, b in zip(inner, sources, strict=True)):
            return sources
        sources = inner
    raise CommandError(f"{source.place} is packed over {_MOST_LAYERS} times. Unpack it.")


def _peel(source: Source, chosen: str | None, used: int) -> Iterator[Source]:
    for mark, opener in _STREAMS.items():
        if re.match(mark, source.start):
            with source.reading("a compressed file"), opener(source.buffer()) as file:
                content = read_within(source.place, file, used)
            yield Source(source.place, content, source.member)
            return
    if not source.zipped or any(form.recognises(source) for form in (xlsb, xlsx, ods, foreign)):
        yield source
        return

    names = [name for name in source.zipped if not re.search(r"/$|(^|/)(\.\w|\._|__MACOSX)", name)]
    names = [name for name in names if chosen in {name, PurePosixPath(name).name}] or names
    if not names:
        raise CommandError(f"{source.place} holds no file.")
    _check_count(source, len(names))
    for name in names:
        with source.reading("a zip archive"), zipfile.ZipFile(source.buffer()) as archive:
            if archive.getinfo(name).compress_type not in {
                zipfile.ZIP_STORED,
                zipfile.ZIP_DEFLATED,
            }:
                # The library unpacks the other kinds with no bound.
                raise CommandError(f"{source.place} uses an unusual compression. Unpack it.")
            with archive.open(name) as file:
                content = read_within(source.place, file, used)  # type: ignore[arg-type]
        used += len(content)
        yield Source(f"{source.place}, file {name!r}", content, name)


def _check_count(source: Source, count: int) -> None:
    if count > _MOST_MEMBERS:
        raise CommandError(
            f"{source.place} holds more than the limit of {_MOST_MEMBERS} files. "
            + advice("Name one with {sheet}, or unpack it.")
        )
