"""The bytes of a log, and what every format needs to read them with a library."""

import io
import logging
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nsvb_cli._errors import CommandError, warn
from nsvb_cli._reader import limits
from nsvb_cli._reader.limits import check_size

_START = 2**16


@dataclass(frozen=True)
class Source:
    """A file, or a ``member`` of an archive. ``place`` names it in messages.

    A file stays on its disk until a format asks for all its ``content``.
    """

    place: str
    stored: Path | bytes
    member: str = ""

    def open(self) -> io.BufferedIOBase:
        return io.BytesIO(self.stored) if isinstance(self.stored, bytes) else self.stored.open("rb")

    @cached_property
    def start(self) -> bytes:
        """Enough to tell the format."""
        with self.open() as file:
            return file.read(_START)

    @cached_property
    def content(self) -> bytes:
        if isinstance(self.stored, bytes):
            return self.stored
        check_size(self.place, n_bytes=(size := self.stored.stat().st_size))
        with self.open() as file:
            return file.read(size)

    def part(self, sheet: str | None) -> str | None:
        """The sheet or group that ``--sheet`` names, unless it has named this file in its zip."""
        return None if self.member.endswith(sheet or "") else sheet

    def buffer(self) -> io.BytesIO:
        """All the content, for a library that keeps the file open."""
        return io.BytesIO(self.content)

    @cached_property
    def zipped(self) -> list[str]:
        """The names within it if it is a zip archive, as most workbooks are."""
        if not self.start.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return []
        with self.reading("a zip archive or a workbook"), zipfile.ZipFile(self.buffer()) as archive:
            # The library unpacks no more than a member states.
            check_size(self.place, n_bytes=sum(item.file_size for item in archive.infolist()))
            return archive.namelist()

    @contextmanager
    def reading(self, kind: str) -> Iterator[None]:
        """Libraries pass on whatever their parsers raise."""
        try:
            yield
        except CommandError:
            raise
        except Exception as error:
            cause = str(error)[:200] or type(error).__name__
            raise CommandError(
                f"{self.place} is damaged or is not {kind} ({cause}). Save it again, or as CSV."
            ) from None

    @contextmanager
    def passing_on(self, library: str) -> Iterator[None]:
        """Warn of what a library logs, which is how some tell of data that they leave out."""
        messages: list[str] = []

        def keep(record: logging.LogRecord) -> bool:
            if record.levelno >= logging.WARNING:
                messages.append(record.getMessage()[:200])
            return False

        names = [name for name in logging.root.manager.loggerDict if name.startswith(library)]
        with ExitStack() as stack:
            for logger in map(logging.getLogger, names):
                logger.addFilter(keep)
                stack.callback(logger.removeFilter, keep)
            yield
        if messages:
            warn(f"{self.place} may be cut short or damaged: {messages[0]}.")

    def library(self, name: str) -> ModuleType:
        try:
            return import_module(name)
        except ImportError:
            raise CommandError(
                f"Reading {self.place} needs {name.partition('.')[0]}. Install the extra: "
                'pip install "nsvb-mpc[logs]"'
            ) from None


def read_file(path: Path) -> Source:
    try:
        with path.open("rb") as file:  # a pipe can be read only once
            return Source(str(path), path if path.is_file() else read_within(str(path), file, 0))
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None


def read_within(place: str, file: io.BufferedIOBase, used: int) -> bytes:
    """All of a stream, unless that and the bytes already ``used`` pass the limit."""
    content = io.BytesIO()
    while block := file.read(min(2**24, limits.MAX_BYTES + 1)):
        check_size(place, n_bytes=used + content.tell() + len(block))
        content.write(block)
    return content.getvalue()
