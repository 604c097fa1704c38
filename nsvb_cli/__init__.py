"""The ``nsvb`` command (``docs/command.md``), and its reader of logs (``docs/logs.md``)."""

from typing import TYPE_CHECKING, Any

from nsvb_cli._main import main

if TYPE_CHECKING:
    from nsvb_cli._reader import read_log

__all__ = ["main", "read_log"]


def __getattr__(name: str) -> Any:
    """The reader is loaded when it is first used, so that ``nsvb --help`` answers at once."""
    if name == "read_log":
        from nsvb_cli._reader import read_log

        return read_log
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
