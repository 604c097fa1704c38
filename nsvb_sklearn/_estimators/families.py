"""Either family: the better one for a record, or the one in a file."""

from os import PathLike
from pathlib import Path

import pandas as pd
from numpy.typing import ArrayLike

from nsvb_sklearn._data.record import read_record
from nsvb_sklearn._estimators.learning import learn
from nsvb_sklearn._estimators.narx import NARX
from nsvb_sklearn._estimators.nlss import NLSS
from nsvb_sklearn._models import storage
from nsvb_sklearn._search.comparison import compare
from nsvb_sklearn._search.conclusion import Found
from nsvb_sklearn._search.task import Task


def identify(
    u: ArrayLike | None,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    feedthrough: bool = False,
    *,
    sample_time: float | None = None,
    progress: bool | None = None,
    n_jobs: int | None = None,
) -> NARX | NLSS:
    """Fit both `NARX` and `NLSS` to a record, and return the one that should run free better.

    Parameters
    ----------
    u : array-like of shape (n,) or (n, n_inputs), or None
        Row k holds the inputs applied from time k to k + 1.
    y : array-like of shape (n,) or (n, n_outputs)
        Row k holds the outputs measured at time k, with NaN for a missing reading.
    groups : array-like of shape (n,), default=None
        A new run begins wherever this label changes.
    feedthrough : bool, default=False
        Whether ``u[k]`` may act on ``y[k]``. A controller refuses such a model.
    sample_time : float, default=None
        Seconds. It is only carried along, for controllers and plots.
    progress : bool, default=None
        Whether a long search shows progress. By default it does in a terminal or a notebook.
    n_jobs : int, default=None
        Workers, as in joblib. The model is the same for any number.

    Returns
    -------
    NARX or NLSS
        The same as that family's own fit. Its ``rival_`` is the other model. Its ``comparison_`` is
        a DataFrame with a row for each family: the number of ``weights``, the ``evidence`` in nats,
        the ``held_back`` error of the free run and its ``risk``, both in the outputs' standard
        deviations, and which was ``chosen``.

    Examples
    --------
    >>> import numpy as np
    >>> u = np.sin(np.arange(100.0) ** 2)
    >>> identify(u[1:], u[:-1] ** 2)
    NARX()
    """
    record = read_record(u, y, groups)
    families: dict[str, NARX | NLSS] = {
        kind.__name__: kind(
            feedthrough=feedthrough, sample_time=sample_time, progress=progress, n_jobs=n_jobs
        )
        for kind in (NARX, NLSS)
    }
    narx = families["NARX"]
    settings = narx._settings(narx.get_params(), record.n_outputs, record.n_inputs)
    table = pd.DataFrame()

    def better(task: Task) -> Found:
        nonlocal table
        found = {name: family._identify(task) for name, family in families.items()}
        for name, family in families.items():
            family._adopt(found[name].model)
        table = compare(found)
        return found[table["chosen"].idxmax()]

    learn(record, settings, better, progress)
    chosen = families.pop(table["chosen"].idxmax())
    chosen.comparison_, (chosen.rival_,) = table, families.values()
    return chosen


def load(path: str | PathLike[str]) -> NARX | NLSS:
    """Read the file that a model's ``save`` wrote. It holds data alone, and none of it is run.

    Parameters
    ----------
    path : str or path
        The file to read.

    Returns
    -------
    NARX or NLSS
        Fitted.

    Raises
    ------
    ValueError
        If the file is damaged, or of a newer format.
    """
    kind, document = storage.open_document(Path(path))
    return (NLSS if kind == storage.STATE_SPACE else NARX)._read(Path(path), document)
