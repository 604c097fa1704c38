"""What every benchmark needs: a timer and a way to show its tables."""

import tracemalloc
from collections.abc import Callable
from pathlib import Path
from timeit import repeat

import pandas as pd

OUTPUT = Path("benchmark-output")


def best_time(call: Callable[[], object], repeats: int = 5) -> float:
    """The shortest wall-clock time of ``repeats`` calls, in seconds."""
    return min(repeat(call, number=1, repeat=repeats))


def peak_megabytes(call: Callable[[], object]) -> float:
    """The most that Python and NumPy allocate during a call."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def report(name: str, table: pd.DataFrame, float_format: str = ".3g") -> None:
    """Print ``table`` as Markdown and save it as ``benchmark-output/NAME.md``.

    The index is shown unless it merely numbers the rows.
    """
    numbered = isinstance(table.index, pd.RangeIndex)
    text = table.to_markdown(index=not numbered, floatfmt=float_format)
    print(f"\n## {name}\n\n{text}", flush=True)
    OUTPUT.mkdir(exist_ok=True)
    (OUTPUT / f"{name}.md").write_text(f"{text}\n", encoding="utf-8")
