"""The one reader of logs: from files as people have them to evenly sampled runs of numbers.

In the order of the work: `rows` cuts a file into cells, `table` finds the columns by their `names`,
`codes` empties the cells that stand for no value, `numbers` and `clock` read the rest, `sampling`
makes even runs, and `reader` joins the files.
"""

from nsvb_cli._log.options import ReadOptions
from nsvb_cli._log.reader import Log, read_logs
from nsvb_cli._log.sampling import same_sample_time

__all__ = ["Log", "ReadOptions", "read_logs", "same_sample_time"]
