"""Further plants, from a Python file that the command line names."""

import importlib.util
import sys
from pathlib import Path
from typing import Any


def load_plants(path: Path) -> Any:
    name = f"further_{path.stem}"
    if name not in sys.modules:
        spec = importlib.util.spec_from_file_location(name, path)
        if not (spec and spec.loader):
            raise ValueError(f"{path} is no Python file.")
        sys.modules[name] = importlib.util.module_from_spec(spec)
        spec.loader.exec_module(sys.modules[name])
    return sys.modules[name]
