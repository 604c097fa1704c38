"""The one reader of logs: from files as people have them to evenly sampled runs of numbers.

In the order of the work:

- `formats` makes one kind of `table` of any file within the `limits`, and `tags` gives each of a
  historian's tags a column. `names` and `cells` say what those look like.
- `own_clocks` tells which of several time columns goes with which signal.
- `columns` reads the chosen ones: `bad_values` empties the cells that hold no reading,
  `numbers` reads the rest, and `clock` the time, with `stamps` and `zones` for dates.
- `signals` brings them to one clock: `on_change` does so for a historian's values, and
  `alignment` for signals with clocks of their own. `sampling` makes even runs, with `spacing` for
  stamps that repeat or are rounded, and `resampling`.
- `reader` joins the files, less any `overlap`, and `frame` hands the result to Python. `contents`
  lists what a file holds.
"""

from nsvb_cli._reader.contents import ChannelSummary, list_contents
from nsvb_cli._reader.frame import read_log
from nsvb_cli._reader.options import ReadOptions
from nsvb_cli._reader.reader import Log, read_logs
from nsvb_cli._reader.sampling import same_sample_time

__all__ = [
    "ChannelSummary",
    "Log",
    "ReadOptions",
    "list_contents",
    "read_log",
    "read_logs",
    "same_sample_time",
]
