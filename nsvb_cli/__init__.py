"""The ``nsvb`` command. ``docs/command.md`` is its manual."""

from nsvb_cli._main import main

__all__ = ["main"]
