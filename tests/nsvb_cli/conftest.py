"""A small plant with a known law, its log, and ways to run the reader and the command."""

import os
from typing import NamedTuple
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from nsvb_cli import main
from nsvb_cli._errors import collect_warnings
from nsvb_cli._reader import ReadOptions, read_logs
from nsvb_sklearn import NARX


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture
def nsvb(capsys, tmp_path, monkeypatch):
    """Runs the command in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with mock.patch.dict(os.environ), pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code, *capsys.readouterr())

    return run


@pytest.fixture
def read(tmp_path):
    """Reads files of the given contents, and returns the log and all warnings as one text."""

    def run(*contents, inputs=("flow",), outputs=("level",), **options):
        paths = [tmp_path / f"log{k}" for k in range(len(contents))]
        for path, content in zip(paths, contents, strict=True):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        warnings = []
        with collect_warnings(warnings):
            log = read_logs(paths, inputs, outputs, ReadOptions(**options))
        return log, "\n".join(warnings)

    return run


@pytest.fixture(scope="session")
def plant():
    """level[k] = 0.8 level[k-1] + 0.4 flow[k-1] - 0.2 drain[k-1] every 2 s, with noisy readings."""
    rng = np.random.default_rng(0)
    flow, drain = (np.repeat(rng.uniform(0, 10, 300 // hold), hold) for hold in (10, 15))
    level = lfilter([0, 1], [1, -0.8], 0.4 * flow - 0.2 * drain) + rng.normal(0, 0.05, 300)
    columns = {"Time (s)": 2.0 * np.arange(300), "flow": flow, "drain": drain, "level (m)": level}
    return pd.DataFrame(columns).round(4)


@pytest.fixture(scope="session")
def model(plant):
    return NARX(1, 1, 1, sample_time=2.0).fit(plant[["flow", "drain"]], plant[["level (m)"]])
