"""Where built libraries are kept. One appears whole or not at all, named by a hash of its bytes."""

import atexit
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from filelock import FileLock
from platformdirs import user_cache_path

from controllers._compiler.platforms import SUFFIX

CACHE_VARIABLE = "NSVB_CACHE_DIR"


def digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]


def cached(key: str, make: Callable[[], bytes]) -> Path:
    """The library of this key, which ``make`` builds if the cache has none."""
    chosen = os.environ.get(CACHE_VARIABLE)
    folder = Path(chosen or user_cache_path("nsvb-mpc")).expanduser().absolute()
    try:
        if not chosen and not (_find(folder, key) or _is_writable(folder)):
            folder = _temporary_folder()
        if found := _find(folder, key):
            return found
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / f"{key}.lock"):
            return _find(folder, key) or _store(make(), folder, key)
    except OSError as error:
        raise RuntimeError(
            f"Could not build the controller into the cache folder {folder}: {error}. "
            f"Set {CACHE_VARIABLE} to use another folder."
        ) from error


def unloadable(path: Path, error: OSError) -> RuntimeError:
    return RuntimeError(
        f"The controller was built, but cannot be loaded: {error}. If {path.parent} is on a "
        f"file system mounted noexec, set {CACHE_VARIABLE} to a folder that is not."
    )


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(parents=True, exist_ok=True)
    return folder.is_dir() and os.access(folder, os.W_OK)


@cache
def _temporary_folder() -> Path:
    """For a process with no home to write to. It builds anew each time that it is started."""
    folder = tempfile.mkdtemp(prefix="nsvb-cache-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    return Path(folder)


def _find(folder: Path, key: str) -> Path | None:
    # Loading a library that was cut short would crash the process, so check it first.
    with suppress(FileNotFoundError, NotADirectoryError, PermissionError):
        for path in folder.glob(f"{key}-*{SUFFIX}"):
            if path.stem.endswith(digest(path.read_bytes())):
                return path
    return None


def _store(library: bytes, folder: Path, key: str) -> Path:
    folder.mkdir(parents=True, exist_ok=True)  # it may have been deleted, and the lock with it
    partial = folder / f"{key}.{os.getpid()}.partial"
    partial.write_bytes(library)
    return partial.replace(folder / f"{key}-{digest(library)}{SUFFIX}")
