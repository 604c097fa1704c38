"""The process around a command: its caches, its errors and its exit code."""

import os
import sys
from pathlib import Path

from platformdirs import user_cache_path

from nsvb_cli._commands import app
from nsvb_cli._errors import CommandError


def main(arguments: list[str] | None = None) -> None:
    """Run ``nsvb`` with these arguments, by default those of the process, and exit."""
    _keep_caches_together()
    try:
        app(arguments, prog_name="nsvb")
    except CommandError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1)


def _keep_caches_together() -> None:
    """Numba would write beside the installed sources, and Matplotlib among the user's settings."""
    cache = Path(os.environ.get("NSVB_CACHE_DIR") or user_cache_path("nsvb-mpc")).expanduser()
    for variable, folder in {"NUMBA_CACHE_DIR": "numba", "MPLCONFIGDIR": "matplotlib"}.items():
        if not os.environ.get(variable):
            os.environ[variable] = str(cache.absolute() / folder)
