"""What a command raises and warns of."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager


class CommandError(Exception):
    """A fault that the user can mend. The message names its cause and, if there is one, the fix."""


class Caveat(UserWarning):
    """Something that a command assumed, left out or doubts."""


def warn(message: str) -> None:
    warnings.warn(message, Caveat, stacklevel=2)


@contextmanager
def collect_warnings(messages: list[str], prefix: str = "") -> Iterator[None]:
    """Add to ``messages`` what the block warns a user of, the libraries' warnings included."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("ignore")
        warnings.simplefilter("always", UserWarning)
        yield
    for text in (str(warning.message) for warning in caught):
        if text not in messages and prefix + text not in messages:
            messages.append(prefix + text)


@contextmanager
def controller_errors() -> Iterator[None]:
    """For a block that makes a controller: a fault in its settings, or a missing extra or tool."""
    try:
        yield
    except (ValueError, ImportError, RuntimeError) as error:
        raise CommandError(" ".join(str(error).split())) from None
