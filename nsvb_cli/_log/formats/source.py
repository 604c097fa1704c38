"""The bytes of a log, and what every format needs to read them with a library."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from importlib import import_module
from pathlib import Path
from types import ModuleType

from nsvb_cli._errors import CommandError
from nsvb_cli._log import limits
from nsvb_cli._log.limits import check_size


@dataclass(frozen=True)
class Source:
    """A file, or a ``member`` of an archive. ``place`` names it in messages."""

    place: str
    content: bytes
    member: str = ""

    def open(self) -> io.BytesIO:
        return io.BytesIO(self.content)

    @cached_property
    def zipped(self) -> list[str]:
        """The names within it if it is a zip archive, as most workbooks are."""
        if not self.content.startswith((b"PK\x03\x04", b"PK\x05\x06")):
            return []
        with self.reading("a zip archive or a workbook"), zipfile.ZipFile(self.open()) as archive:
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
        check_size(str(path), n_bytes=(size := path.stat().st_size))
        with path.open("rb") as file:
            content = file.read(size)
            content += read_within(str(path), file, size)  # a pipe has no size beforehand
    except OSError as error:
        raise CommandError(f"Cannot read {path}: {error.strerror}.") from None
    return Source(str(path), content)


def read_within(place: str, file: io.BufferedIOBase, used: int) -> bytes:
    """All of a stream, unless that and the bytes already ``used`` pass the limit."""
    content = io.BytesIO()
    while block := file.read(min(2**24, limits.MAX_BYTES + 1)):
        check_size(place, n_bytes=used + content.tell() + len(block))
        content.write(block)
    return content.getvalue()
