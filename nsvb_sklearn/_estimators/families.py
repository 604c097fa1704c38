"""Either family: the better one for a record, or the one in a file."""

from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.stats import gmean

from nsvb_sklearn._data.record import read_record
from nsvb_sklearn._estimators.learning import FamilyResult, learn
from nsvb_sklearn._estimators.narx import NARX
from nsvb_sklearn._estimators.nlss import NLSS
from nsvb_sklearn._models import storage


def identify(
    u: ArrayLike | None,
    y: ArrayLike,
    groups: ArrayLike | None = None,
    feedthrough: bool | Literal["auto"] = "auto",
    *,
    gains: Any = None,
    dead_times: Any = None,
    integrating: Any = None,
    measured: Any = None,
    sample_time: float | None = None,
    progress: bool | None = None,
    n_jobs: int | None = None,
) -> NARX | NLSS:
    """Fit both `NARX` and `NLSS`, and return the simpler unless the other forecasts better.

    Parameters
    ----------
    u : array-like of shape (n,) or (n, n_inputs), or None
        Row k holds the inputs applied from time k to k + 1.
    y : array-like of shape (n,) or (n, n_outputs)
        Row k holds the outputs measured at time k, with NaN for a missing reading.
    groups : array-like of shape (n,), default=None
        A new run begins wherever this label changes.
    feedthrough : "auto" or bool, default="auto"
        Whether ``u[k]`` may act on ``y[k]``. With "auto" it may, unless the log suggests that it is
        a controller's answer to ``y[k]``.
    gains : "+", "-", 0, (low, high), or a mapping by output and then by input, default=None
        What is known of each steady gain, in the record's units. 0 is no effect at all.
    dead_times : float, (low, high), or a mapping by output and then by input, default=None
        What is known of each dead time, in samples.
    integrating : list of str, default=None
        The outputs that integrate their inputs, as a level does. Their ``gains`` are slopes.
    measured : list of str, default=None
        The inputs that nobody can move. A controller and the advice leave them alone.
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
        the ``held_back`` error of forecasts from earlier rows, that plus a standard error as the
        ``risk``, and which was ``chosen``. Errors are in the outputs' standard deviations.
        The ``risk`` only informs, so the family with the higher one can be chosen.

    Examples
    --------
    >>> import numpy as np
    >>> u = np.sin(np.arange(100.0) ** 2)
    >>> identify(u[1:], u[:-1] ** 2)
    NARX()
    """
    record = read_record(u, y, groups)
    known = {
        "gains": gains,
        "dead_times": dead_times,
        "integrating": integrating,
        "measured": measured,
    }
    narx, nlss = families = [
        kind(
            feedthrough=feedthrough,
            **known,
            sample_time=sample_time,
            progress=progress,
            n_jobs=n_jobs,
        )
        for kind in (NARX, NLSS)
    ]
    settings = narx._settings(narx.get_params(), record.n_outputs, record.n_inputs)
    best, found, _ = learn(record, settings, narx.get_params(), [NARX._family, NLSS._family])
    for family, own in zip(families, found, strict=True):
        family._adopt(own.model)
    chosen, rival = (narx, nlss) if best is found[0].model else (nlss, narx)
    rows = [_row(own) | {"chosen": own.model is best} for own in found]
    chosen.comparison_ = pd.DataFrame(rows, pd.Index(["NARX", "NLSS"], name="family"))
    chosen.rival_ = rival
    return chosen


def _row(found: FamilyResult) -> dict[str, float]:
    model, candidate = found
    error = np.sqrt(gmean(candidate.forecasts.variance))
    return {
        "weights": int(np.count_nonzero(model.dynamics.weights)),
        "evidence": candidate.evidence,
        "held_back": error,
        "risk": error * np.exp(candidate.forecasts.standard_error()),
    }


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
