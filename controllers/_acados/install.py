"""Where acados is: the user's own installation if there is one, or else the wheel."""

import importlib.util
import os
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from controllers._compiler.platforms import SUFFIX, runs_acados

INSTALL = 'pip install "nsvb-mpc[acados]"'


@dataclass(frozen=True)
class Installation:
    """The folder that holds ``include`` and ``lib``, the Python interface, and its renderer."""

    root: Path
    templates: Path
    renderer: Path

    @property
    def libraries(self) -> list[Path]:
        """In an order in which they load: they carry no run path, so none finds another."""
        names = ("blasfeo", "hpipm", "qpOASES_e", "daqp", "qdldl", "osqp", "qpdunes", "acados")
        paths = [self.root / "lib" / f"lib{name}{SUFFIX}" for name in names]
        return [path for path in paths if path.exists()]

    @property
    def dialect(self) -> list[str]:
        """Compiler flags that say which of the changing C signatures this version has."""
        header = (self.root / "include/acados_c/ocp_nlp_interface.h").read_text(encoding="utf-8")
        arguments = {
            "OUT_SET_TAKES_IN": r"ocp_nlp_out_set\([^)]*ocp_nlp_in",
            "CONSTRAINTS_SET_TAKES_OUT": r"ocp_nlp_constraints_model_set\([^)]*ocp_nlp_out",
            "GET_TAKES_CONFIG": r"ocp_nlp_get\([^)]*ocp_nlp_config",
        }
        return [f"-D{flag}" for flag, pattern in arguments.items() if re.search(pattern, header)]


@cache
def find_acados() -> Installation:
    """The installation to use, found without importing its Python interface."""
    if not runs_acados():
        raise ImportError("NMPCAgent can use acados only on Linux and macOS.")
    own, wheel = _package("acados_template"), _package("acados")
    if wheel and not (wheel / "acados_template").is_dir():
        wheel = None  # some folder that happens to be called acados
    if not (_package("casadi") and (own or wheel)):
        raise ImportError(
            f"NMPCAgent needs acados and CasADi. Install both with: {INSTALL}\n"
            "That wheel replaces the casadi package with a slim copy. To keep a full CasADi, "
            "install it again afterwards, or install acados and acados_template from source."
        )
    if own is None:
        assert wheel is not None
        return Installation(
            wheel / "install", wheel / "acados_template", wheel / "install/bin/t_renderer"
        )

    root = Path(os.environ.get("ACADOS_SOURCE_DIR") or own.parent.parent.parent).absolute()
    if not (root / "lib" / f"libacados{SUFFIX}").exists():
        raise ImportError(
            f"Found acados_template in {own}, but no lib/libacados{SUFFIX} in {root}. Build acados "
            "and set ACADOS_SOURCE_DIR to its folder, or remove acados_template and run: "
            f"{INSTALL}"
        )
    renderer = Path(os.environ.get("TERA_PATH") or root / "bin/t_renderer").absolute()
    if not renderer.exists() and wheel:
        renderer = wheel / "install/bin/t_renderer"
    return Installation(root, own, renderer)


def _package(name: str) -> Path | None:
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).parent if spec and spec.origin else None
