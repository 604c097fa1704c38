"""The ``nsvb`` command (``docs/command.md``), and its reader of logs (``docs/logs.md``).

`_main` runs a command, whose flags are in `_commands`. Each command has a module of its own name.
They share `_errors`, `_terminal`, `_files`, `_system` and `_model`.

In ``nsvb fit``, a log goes from `_reader` to `_validation`, which fits what `_fit_options` asks
for. `_overview` reads gains and PI settings off the model, `_report` shows all that, and
`_controller_file` writes a file to start from. ``nsvb run`` and ``nsvb excite`` drive `_runtime`.
`_schedules` reads scenarios and forecasts.
"""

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
