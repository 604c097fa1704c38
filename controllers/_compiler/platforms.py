"""All that differs between systems when C is built. A platform has its name in FMI 2.0."""

import platform
import shlex
import sys
import sysconfig
from collections.abc import Sequence

from controllers._problem.arguments import nearest

ZIG_TARGETS = {
    "win64": "x86_64-windows-gnu",
    "linux64": "x86_64-linux-gnu.2.17",  # an old glibc, so that old systems load it too
    "darwin64": "x86_64-macos",
    "aarch64-linux": "aarch64-linux-gnu.2.17",
    "aarch64-darwin": "aarch64-macos",
}


def check_platforms(names: str | Sequence[str]) -> list[str]:
    """Each of them once."""
    platforms = [names] if isinstance(names, str) else list(dict.fromkeys(names))
    for name in platforms:
        if name not in ZIG_TARGETS:
            raise ValueError(
                f"The platform {name!r} is not known.{nearest(name, ZIG_TARGETS)} The platforms "
                f"are {', '.join(ZIG_TARGETS)}."
            )
    return platforms


def this_platform() -> str:
    """FMI 2.0 has names of its own for x86, and takes those of FMI 3.0 for other processors."""
    system, processor = platform.system().lower(), platform.machine().lower()
    wide = sys.maxsize > 2**32
    if sysconfig.get_platform() == "win-amd64":  # such a Python runs on Windows for Arm too
        return "win64"
    if processor in ("x86_64", "amd64", "x86", "i386", "i686"):
        return ("win" if system == "windows" else system) + ("64" if wide else "32")
    if processor.startswith(("arm", "aarch")):
        processor = "aarch64" if wide else "aarch32"
    return f"{processor}-{system}"


def library_suffix(name: str) -> str:
    return ".dylib" if "darwin" in name else ".dll" if "win" in name else ".so"


SUFFIX = library_suffix(this_platform())


def runs_acados() -> bool:
    """Its build needs symbolic links and a POSIX shell, and its loading needs ``dlopen``."""
    return sys.platform != "win32"


def trusts_own_compiler() -> bool:
    """macOS has a ``cc`` even with no compiler, and one on Windows may be Cygwin's or 32-bit."""
    return sys.platform not in ("win32", "darwin")


def split_command(text: str) -> list[str]:
    """Into words. On Windows a backslash is part of a path, and a whole path needs no quotes."""
    if sys.platform != "win32":
        return shlex.split(text)
    if text.lower().endswith(".exe") and " -" not in text and '"' not in text:
        return [text]
    return [word.strip('"') for word in shlex.split(text, posix=False)]
