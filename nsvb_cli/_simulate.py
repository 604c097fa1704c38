"""``nsvb simulate``: a model's free run on the inputs of a log."""

import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TextIO

import numpy as np
import pandas as pd
from scipy.stats import norm

from nsvb_cli._errors import CommandError, collect_warnings, warn
from nsvb_cli._files import check_paths, replacing
from nsvb_cli._fit_options import Fitted
from nsvb_cli._model import load_model
from nsvb_cli._reader import Log, ReadOptions, read_logs, same_sample_time
from nsvb_cli._terminal import printable, remark_warnings, say_json
from nsvb_sklearn import DivergenceError

_START_ROWS = 50
_PARTS = ("free run", "lower 95%", "upper 95%", "measured")


def run_simulate(
    model_path: Path, path: Path, options: ReadOptions, out: Path | None, as_json: bool
) -> None:
    check_paths([model_path, path], {"--out": out})
    model = load_model(model_path)
    warnings: list[str] = []
    with collect_warnings(warnings):
        if options.sample_time:
            _check_sample_time("--sample-time", options.sample_time, model)
        log = read_logs(
            [path], model.input_names_, model.output_names_, options, need_outputs=False
        )
        _check_sample_time(f"The sample time of {path}", log.sample_time, model)
        table = _free_run(model, log)
    remark_warnings(warnings)
    if out:
        with replacing(out) as file:
            _write_csv(table, file)
    if as_json:
        say_json({"columns": table.to_dict("list"), "warnings": warnings})
    elif not out:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")
        _write_csv(table, sys.stdout)


def _check_sample_time(subject: str, given: float | None, model: Fitted) -> None:
    if given and model.sample_time:
        if not same_sample_time(given, model.sample_time):
            fix = f"Resample the log with --sample-time {model.sample_time:g}."
            raise CommandError(
                f"{subject} is {given:g} s, but the model's is {model.sample_time:g} s. "
                + (fix if given < model.sample_time else f"Fit a model at {given:g} s.")
            )
    elif model.sample_time:
        warn(
            f"The log has no time column. Its rows were taken to be {model.sample_time:g} s apart."
        )
    elif given:
        warn(f"The model has no sample time. It holds only if it was fitted at {given:g} s.")


def _free_run(model: Fitted, log: Log) -> pd.DataFrame:
    u, y = log.u.to_numpy(), log.y.to_numpy()
    mean, std = np.full_like(y, np.nan), np.full_like(y, np.nan)
    for rows in _runs(log):
        run, line = log[rows[0] : rows[-1] + 1], log.locate(rows[0])
        said: list[str] = []
        try:
            with collect_warnings(said, f"In the run from line {line}: ", run.worded):
                mean[rows], std[rows] = _simulate_run(model, u[rows], y[rows])
        except DivergenceError as error:
            raise CommandError(
                f"In the run from line {line}: {run.worded(error.message)}"
            ) from None
        for message in said:
            warn(message)
    if np.isnan(mean).all():
        raise CommandError(f"No run has more than the {model.n_init_} rows that start this model.")

    half = norm.ppf(0.975) * std
    columns = {"line": log.origin["line"], "elapsed (s)": log.origin["time"].round(9)}
    for j, name in enumerate(model.output_names_):
        for part, values in zip(_PARTS, (mean, mean - half, mean + half, y), strict=True):
            columns[f"{name} {part}"] = values[:, j]
    return pd.DataFrame(columns)


def _runs(log: Log) -> Iterator[np.ndarray]:
    """The rows of each stretch that has every input. A free run needs no outputs to go on."""
    broken = log.u.isna().any(axis=1)
    for _, rows in log.origin[~broken].groupby(["run", broken.cumsum()[~broken]]):
        yield rows.index.to_numpy()


def _simulate_run(model: Fitted, u: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The free run and its spread, both NaN in the rows that start it, as in `NARX.validate`."""
    mean, std = np.full_like(y, np.nan), np.full_like(y, np.nan)
    n = max(model.n_init_, min(_START_ROWS, len(u) // 10), 1)
    if np.isnan(y[:n]).all(axis=0).any():
        warn("There are no outputs to start from, so it starts at rest and has no band.")
        mean[:] = model.predict(u).reshape(y.shape)
    elif len(u) > n:
        result = model.simulate(u, y[:n], return_std=True)
        mean[n:], std[n:] = (values.reshape(y.shape)[n:] for values in result)
    return mean, std


def _write_csv(table: pd.DataFrame, file: TextIO) -> None:
    # A spreadsheet would run a name that begins like a formula.
    names = [printable(name) for name in table.columns]
    header = ["'" + name if name.lstrip()[:1] in "=+-@" else name for name in names]
    table.to_csv(file, header=header, index=False, lineterminator="\n")
    file.flush()
