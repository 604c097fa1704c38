"""A line that tells what a long search is doing."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_QUIET_SECONDS = 2.0


class _ProgressLine:
    def __init__(self, bar: tqdm | None = None) -> None:
        self._bar = bar

    def __call__(self, stage: str) -> None:
        if self._bar is not None:
            self._bar.set_description_str(stage, refresh=False)
            self._bar.update()

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return _ProgressLine, ()  # A worker in another process is silent.


@contextmanager
def show_progress(wanted: bool | None) -> Iterator[Callable[[str], None]]:
    """Yield a function to call with the name of each stage. None decides by who is watching."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    with tqdm(
        bar_format="Identifying [{elapsed}]: {desc}",
        disable=not (watched if wanted is None else wanted),
        delay=0 if wanted else _QUIET_SECONDS,
        leave=False,
        miniters=0,
    ) as bar:
        yield _ProgressLine(bar)
