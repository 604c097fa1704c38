"""``nsvb fit`` and its report."""

import base64
import json
import re
import subprocess
import sys
from html import unescape
from importlib.metadata import version
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from nsvb_sklearn import NARX

LINEAR = ["--y-lags", 1, "--u-lags", 1, "--degree", 1]
FIT = ["fit", "log.csv", "--inputs", "flow", "drain", "--outputs", "level", *LINEAR]
SAVE = ["--out", "model.json"]


@pytest.fixture(autouse=True)
def _log(plant, tmp_path):
    plant.to_csv(tmp_path / "log.csv", index=False)


def fit_json(nsvb, *arguments):
    result = nsvb(*FIT, *SAVE, "--json", *arguments)
    assert result.code == 0, result.err
    return json.loads(result.out)


def test_it_finds_the_plant_and_says_which_rows_served_for_what(nsvb):
    result = nsvb(*FIT, *SAVE)
    saved = NARX.load("model.json")
    assert result.code == 0
    assert saved.sample_time == 2
    assert saved.steady_state([6, 4]) == pytest.approx([(0.4 * 6 - 0.2 * 4) / 0.2], rel=0.01)
    assert saved.equation() in result.out
    assert "Fitted on:    log.csv, lines 2 to 211 (210 rows)" in result.out
    assert "Validated on: log.csv, lines 212 to 301 (90 rows)" in result.out
    assert "a new fit on all 300 rows" in result.out
    assert not re.search("poorly|band|errors in|no effect|settle", result.err)


@pytest.mark.filterwarnings("ignore:Outside the training range")
def test_scores_are_of_unseen_rows_and_the_saved_model_is_of_all(nsvb, plant, model):
    u, y = plant[["flow", "drain"]], plant[["level (m)"]]
    first = NARX(1, 1, 1).fit(u[:150], y[:150])
    document = fit_json(nsvb, "--holdout", 0.5)
    expected = first.validate(u[150:], y[150:]).scores["rmse"].item()
    assert document["scores"]["level (m)"]["rmse"] == pytest.approx(expected)
    assert document["validated"] == [
        {"file": "log.csv", "first_line": 152, "last_line": 301, "rows": 150}
    ]
    assert document["refitted"]
    assert document["equation"] == model.equation()


def test_validation_logs_are_never_fitted(nsvb, plant, model):
    plant.assign(**{"level (m)": 3 * plant["level (m)"]}).to_csv("other.csv", index=False)
    document = fit_json(nsvb, "--validate", "other.csv")
    assert not document["refitted"]
    assert document["equation"] == model.equation()
    warnings = "\n".join(document["warnings"])
    assert "predicted poorly" in warnings
    assert "The errors in 'level (m)' follow a pattern in time" in warnings
    assert "The 95% band of 'level (m)' holds only" in warnings


def test_no_holdout_is_called_no_validation(nsvb):
    document = fit_json(nsvb, "--holdout", 0, "--report", "report.html")
    assert (document["scores"], document["validated"]) == (None, [])
    assert "not validated" in Path("report.html").read_text(encoding="utf-8")


def test_a_model_that_diverges_in_its_validation_is_not_saved(nsvb, plant):
    growth = pd.DataFrame({"flow": plant["flow"][:40], "drain": plant["drain"][:40]})
    growth["level"] = lfilter([0, 1], [1, -1.2], growth["flow"])
    growth.to_csv("log.csv", index=False)
    plant.drop(columns="Time (s)").to_csv("other.csv", index=False)
    result = nsvb(*FIT, *SAVE, "--validate", "other.csv")
    assert result.code == 1
    assert "failed its validation, which began at other.csv, line 2" in result.err
    assert not Path("model.json").exists()


def test_weak_tests_are_warned_of(nsvb, plant):
    flow = plant["flow"].where(plant.index < 200, 5.0)
    tank = {"flow": flow, "drain": 1.0, "level (m)": (flow - 4).cumsum().shift(fill_value=0)}
    plant.assign(**tank).drop(columns="Time (s)").to_csv("log.csv", index=False)
    warnings = "\n".join(fit_json(nsvb)["warnings"])
    assert "'flow' barely moves in the validation rows" in warnings
    assert "no effect of 'drain'" in warnings
    assert "integrates or is unstable" in warnings
    assert "no sample time" in warnings


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--inputs", "speed"], "no column 'speed'. Its columns are"),
        (["--outputs", "Flow"], "'flow' is given twice"),
        (["--y-lags", 250], "The fit on 210 rows failed"),
        (["--dead-time", "flow", "level", "9:5"], "--dead-time from 'flow' to 'level (m)' is an"),
        (["--holdout", 0.99], "3 rows to fit"),
        (["--holdout", 30], "--holdout is a share"),
        (["--sample-time", "nan"], "--sample-time must be"),
        (["--encoding", "klingon"], "--encoding klingon"),
        (["--validate", "absent.csv"], "Cannot read absent.csv"),
        (["--validate", "link.csv"], "given twice"),
        (["--out", "link.csv"], "would overwrite"),
        (["--report", "log.csv"], "would overwrite"),
        (["--report", "model.json"], "would overwrite"),
        (["--report", "absent/report.html"], "there is no folder"),
        (["--out", "."], "not a plain file"),
    ],
)
def test_a_mistake_gets_a_message_and_changes_no_file(nsvb, arguments, message):
    Path("model.json").write_text("an earlier model")
    Path("link.csv").symlink_to("log.csv")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    result = nsvb(*FIT, *SAVE, *arguments)
    assert (result.code, result.out) == (1, "")
    assert message in result.err.splitlines()[-1]
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_the_report_stands_alone_and_keeps_names_as_text(nsvb, plant):
    names = {"flow": "<script>alert(1)</script>", "level (m)": r"水位 $\oops$ {{ 7 * 7 }}"}
    gapped = plant.drop(index=np.r_[100:110]).rename(columns=names)
    gapped.to_csv("log.csv", index=False)
    signals = ["--inputs", names["flow"], "drain", "--outputs", names["level (m)"]]
    assert nsvb("fit", "log.csv", *signals, *LINEAR, *SAVE, "--report", "report.html").code == 0

    page = Path("report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert NARX.load("model.json").equation() in unescape(page)
    assert "time jumps by up to 22 s before line 102" in page
    addresses = re.findall(r'(?:src|href)="([^"]*)"', page)
    assert len(addresses) == 5
    for address in addresses:
        image = base64.b64decode(address.removeprefix("data:image/svg+xml;base64,"), validate=True)
        assert names["level (m)"] in "".join(ElementTree.fromstring(image).itertext())


def test_the_command_and_a_model_file_tell_the_release(nsvb, model):
    release = f"nsvb-mpc {version('nsvb-mpc')}"
    assert nsvb("--version")[:2] == (0, release + "\n")
    model.save("model.json")
    assert json.loads(Path("model.json").read_text())["written_by"] == release


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "nsvb_cli", "fit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--inputs NAME..." in done.stdout
    assert "typer" in done.stderr
    assert not re.search("numpy|pandas|matplotlib", done.stderr)


def test_feedthrough_lets_an_input_act_within_its_row(nsvb, plant):
    direct = plant.assign(**{"level (m)": plant["level (m)"] + 0.5 * plant["flow"]})
    direct.to_csv("log.csv", index=False)
    without = fit_json(nsvb, "--no-feedthrough")
    document = fit_json(nsvb, "--feedthrough", "--report", "report.html")
    weights = {term["term"]: term["weight"] for term in document["terms"]}
    assert weights["flow[k]"] == pytest.approx(0.5, abs=0.02)
    assert "flow[k]" in fit_json(nsvb, "--holdout", 0)["equation"]
    assert "flow[k]" not in without["equation"]
    assert document["scores"]["level (m)"]["rmse"] < without["scores"]["level (m)"]["rmse"] / 3
    assert nsvb("simulate", "model.json", "log.csv").code == 0
