"""The C compiler of this machine, for any back end."""

import os
import shlex
import shutil
import subprocess
from pathlib import Path


def find_compiler(need: str) -> list[str]:
    command = shlex.split(os.environ.get("CC", "")) or ["cc"]
    if not shutil.which(command[0]):
        raise RuntimeError(
            f"{need}, but found no C compiler {command[0]!r}. Install one "
            "(Debian: apt-get install build-essential; macOS: xcode-select --install) or set CC."
        )
    return command


def run(command: list[str], folder: Path, **variables: str) -> None:
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | variables,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        errors="replace",
        check=False,
    )
    if done.returncode:
        raise RuntimeError(
            f"Building the controller failed at: {shlex.join(command)}\n{done.stdout[-3000:]}"
        )
