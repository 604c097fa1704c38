"""What a command raises and warns of, and how it words the settings and rows that those name."""

import re
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

_FLAGS = {"gains": "gain", "dead_times": "dead-time", "n_curves": "curves"}
"""Those that are not spelled as their keywords are."""


class CommandError(Exception):
    """A fault that the user can mend. The message names its cause and, if there is one, the fix."""

    def __init__(self, message: str) -> None:
        super().__init__(message)
        self.message = message

    def __str__(self) -> str:
        return worded(self.message)


class CommandWarning(UserWarning):
    """Something that a command assumed, left out or doubts."""


def warn(message: str) -> None:
    warnings.warn(message, CommandWarning, stacklevel=2)


def message_of(problem: BaseException) -> str:
    """Unlike ``str``, it keeps the data of a `Message`."""
    message = getattr(problem, "message", problem.args[0] if len(problem.args) == 1 else None)
    return message if isinstance(message, str) else str(problem)


def worded(message: str, line: Callable[[int], str] | None = None) -> str:
    """A `Message` with flags for its settings and, given each row's ``line``, lines for rows."""
    # Importing that class would make `nsvb --help` wait for scikit-learn.
    return message.worded(as_flag, line) if hasattr(message, "worded") else message


def as_flag(keyword: str, value: Any = None) -> str:
    name = _FLAGS.get(keyword, "-".join(keyword.split("_")))
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    if value is None or value is ...:
        return f"--{name}"
    if not isinstance(value, str):
        return f"--{name} {value:g}"
    return f"--{name} {value}" if re.fullmatch(r"[\w/]+", value) else f'--{name} "{value}"'


@contextmanager
def collect_warnings(
    messages: list[str], prefix: str = "", wording: Callable[[str], str] = worded
) -> Iterator[None]:
    """Add to ``messages`` what the block warns a user of, the libraries' warnings included."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield
    for text in (wording(message_of(each.message)) for each in caught):  # type: ignore[arg-type]
        if text not in messages and prefix + text not in messages:
            messages.append(prefix + text)


@contextmanager
def controller_errors() -> Iterator[None]:
    """For a block that makes a controller: a fault in its settings, or a missing extra or tool."""
    try:
        yield
    except ImportError as error:  # a command to copy ends its line
        raise CommandError(str(error)) from None
    except (ValueError, RuntimeError) as error:
        raise CommandError(" ".join(str(error).split())) from None
