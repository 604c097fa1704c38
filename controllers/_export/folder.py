"""Writing an export without losing anything of the user's."""

import hashlib
import json
from collections.abc import Mapping
from pathlib import Path

from controllers._compiler.build import write_files

_MANIFEST = ".nsvb-export.json"


def check_folder(folder: Path, files: Mapping[str, str]) -> None:
    """A file may be replaced only if an export wrote it, and it has not been changed since."""
    try:
        written = set(json.loads((folder / _MANIFEST).read_bytes())["sha256"])
    except (OSError, ValueError, KeyError, TypeError):
        written = set()
    ours = written | {_digest(text.encode()) for text in files.values()}
    for path in (folder / name for name in files):
        if path.is_symlink() or (path.exists() and _digest(path.read_bytes()) not in ours):
            raise ValueError(
                f"{path} is not as an export left it, and would be overwritten. Move it away, or "
                "export to another folder."
            )


def write_folder(folder: Path, files: Mapping[str, str]) -> None:
    write_files(folder, files)
    digests = sorted(_digest(text.encode()) for text in files.values())
    (folder / _MANIFEST).write_text(json.dumps({"sha256": digests}, indent=1), encoding="utf-8")


def _digest(content: bytes) -> str:
    """Whatever git or an editor has made of the line ends."""
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()
