"""The encoding of a text file."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from nsvb_cli._errors import CommandError
from nsvb_cli._reader.formats.source import Source
from nsvb_cli._reader.limits import check_size
from nsvb_cli._reader.options import advice

GUESSED_ENCODING = "cp1252"
_LONGEST = 1_000_000
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16's, with which it begins
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}


@dataclass(frozen=True)
class Text:
    """A text file as UTF-8, with a line feed at the end of each line."""

    place: str
    content: bytes
    n_lines: int
    guessed: bool

    def lines(self) -> Iterator[str]:
        # A damaged byte becomes U+FFFD, which no number column accepts.
        file = io.TextIOWrapper(io.BytesIO(self.content), "utf-8", errors="replace", newline="\n")
        while line := file.readline(_LONGEST):
            if not line.endswith("\n"):
                raise CommandError(f"{self.place} has a line of over {_LONGEST:,} characters.")
            yield line


def decode(source: Source, given: str | None) -> Text:
    place, content = source.place, _unpadded(source.content)
    check_size(place, n_lines=(n_lines := max(_count(content, end) for end in b"\n\r")))
    encoding = _find_encoding(content, given)
    try:
        start = io.TextIOWrapper(io.BytesIO(content), encoding, errors="replace").read(_LONGEST)
        if len(start) == _LONGEST and "\n" not in start:
            raise CommandError(
                f"{place} is no table: its first line passes {_LONGEST:,} characters."
            )
        if encoding != "utf-8":
            content = content.decode(encoding, "replace").encode("utf-8", "replace")
    except (LookupError, UnicodeError):
        raise CommandError(
            f"Cannot read {place} " + advice("with {encoding}.", encoding=given)
        ) from None
    if b"\r" in content:
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    ended = content if content.endswith(b"\n") else content + b"\n"
    return Text(place, ended, n_lines, guessed=encoding == GUESSED_ENCODING and given is None)


def peek(source: Source) -> str:
    """The start of a file as text, which is enough to tell its form."""
    start = _unpadded(source.start)
    return re.sub("\r\n?", "\n", start.decode(_find_encoding(start, None), "replace"))


def _count(content: bytes, byte: int) -> int:
    """Quicker than ``bytes.count``."""
    letters = np.frombuffer(content if byte in content else b"", np.uint8)
    return sum(int(np.count_nonzero(part == byte)) for part in np.array_split(letters, 64))


def _unpadded(content: bytes) -> bytes:
    """A serial port gives zeros until the device speaks."""
    return content.lstrip(b"\0") if content.startswith(bytes(4)) else content


def _find_encoding(content: bytes, given: str | None) -> str:
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    return marked or given or _guess_encoding(content)


def _guess_encoding(content: bytes) -> str:
    for name, high_bytes in {"utf-16-le": content[1:400:2], "utf-16-be": content[:400:2]}.items():
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return name
    if content.isascii():
        return "utf-8"
    # Text in a code page is seldom valid UTF-8 by chance, while UTF-8 may have a stray byte.
    text = content[:_LONGEST].decode("utf-8", "replace")
    if text.isascii():
        text = content.decode("utf-8", "replace")
    damaged = text.count("\ufffd")
    sound = len(text) - len(text.encode("ascii", "ignore")) - damaged
    return "utf-8" if sound >= damaged else GUESSED_ENCODING
