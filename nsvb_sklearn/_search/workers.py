"""Independent parts of a search, side by side. Each computes what it would have alone."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import nullcontext
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from threadpoolctl import threadpool_limits

Item = TypeVar("Item")
Result = TypeVar("Result")

_in_worker: ContextVar[bool] = ContextVar("in_worker", default=False)


def parallel_map(
    function: Callable[[Item], Result], items: Sequence[Item], n_jobs: int | None
) -> Iterator[Result]:
    """As `map`, which with one worker computes no result that is not asked for."""
    if len(items) < 2 or _in_worker.get() or effective_n_jobs(n_jobs) == 1:
        return map(function, items)
    errors, caller = np.geterr(), os.getpid()  # now, as joblib takes later jobs in other threads
    jobs = (delayed(_work)(function, item, errors, caller) for item in items)
    # The kernels release the interpreter's lock, and would compile anew for a memory map.
    return iter(Parallel(n_jobs, prefer="threads", batch_size=1, max_nbytes=None)(jobs))


def _work(function: Callable[[Item], Result], item: Item, errors: Any, caller: int) -> Result:
    """Under the caller's settings, as more BLAS threads would sum in another order."""
    token = _in_worker.set(True)
    limit = nullcontext() if os.getpid() == caller else threadpool_limits(1, user_api="blas")
    try:
        with limit, np.errstate(**errors):
            return function(item)
    finally:
        _in_worker.reset(token)
