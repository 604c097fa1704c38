"""The file of ``nsvb check --scenario``, with a row for each of the controller's samples."""

from pathlib import Path

import numpy as np
import pandas as pd

from controllers import NMPCAgent
from nsvb_cli._errors import CommandError
from nsvb_cli._reader import ReadOptions
from nsvb_cli._schedules import DAY, read_schedules

MOST_SAMPLES = 1_000_000


def read_scenario(path: Path, agent: NMPCAgent, options: ReadOptions) -> pd.DataFrame:
    """From the first time of any column to the last. Times of day make one day."""
    schedules = read_schedules(path, agent, options, agent.sample_time or 1)
    if not schedules:
        raise CommandError(f"{path} has no values.")
    start = min(0 if own.origin == "day" else own.times[0] for own in schedules.values())
    ends = [DAY if own.origin == "day" else own.end for own in schedules.values()]
    end = max(filter(np.isfinite, ends), default=start)
    step = agent.sample_time or min(own.step for own in schedules.values())
    if not 2 <= (count := round((end - start) / step)) <= MOST_SAMPLES:
        raise CommandError(
            f"{path} lasts for {count:,} of the controller's samples. A scenario needs 2 to "
            f"{MOST_SAMPLES:,}. Check the unit of its time."
        )
    times = start + step * np.arange(count, dtype=np.float64)
    return pd.DataFrame({str(key): own.at(times) for key, own in schedules.items()})
