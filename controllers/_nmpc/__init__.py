"""The agent around a design and a step.

`agent` is the public shell, with what it is told in `sample` and what it tells in `view`. `loop`
holds a running controller's records, bound to one of the `backends`.
`handover` carries them over to another model, and `released` from the pickles of old
releases. `document` is what a pickle holds of the design. `plan` and `status` read the records.
"""

import sys
from importlib import import_module

# Where released pickles look for their classes.
_MOVED = {
    "_nmpc.model": "_problem.families",
    "_nmpc.settings": "_problem.settings",
    "_nmpc.stability": "_design.report",
    "_nmpc.layout": "_nmpc.released",
    "_nmpc.linear": "_nmpc.released",
    "_acados.routines": "_nmpc.released",
    "_task.families": "_problem.families",
    "_task.layout": "_problem.layout",
    "_task.model": "_problem.model",
    "_task.settings": "_problem.settings",
    "_trial.report": "_check.report",
}
for _old, _new in _MOVED.items():
    sys.modules[f"controllers.{_old}"] = import_module(f"controllers.{_new}")
