"""From ``nsvb fit --controller`` through ``nsvb check`` to ``nsvb export``."""

import json
import re
import subprocess
import sys
import tomllib
from html import unescape
from pathlib import Path

import pytest

from controllers import NMPCAgent

NAME = 'fl"ow \\ # <b>水'
FIT = ["fit", "log.csv", "--inputs", NAME, "drain", "--outputs", "level", "--out", "model.json"]
FIT += ["--y-lags", 1, "--u-lags", 1, "--degree", 1, "--holdout", 0]
FILE = Path("loops/controller.toml")


@pytest.fixture
def started(nsvb, plant):
    plant.rename(columns={"flow": NAME}).to_csv("log.csv", index=False)
    FILE.parent.mkdir()
    assert nsvb(*FIT, "--controller", FILE).code == 0
    return FILE.read_text(encoding="utf-8")


def test_the_starting_file_works_with_all_its_comments_and_is_never_overwritten(
    nsvb, plant, started
):
    document = tomllib.loads(started)
    assert (document["version"], document["model"]) == (2, "../model.json")
    assert document["controller"]["u_max"][NAME] == pytest.approx(plant["flow"].max(), abs=0.01)
    FILE.write_text(opened := re.sub(r'(?m)^# (\w+ = |\[|")', r"\1", started), encoding="utf-8")
    assert NMPCAgent.from_file(FILE).action_names == [NAME, "drain"]
    result = nsvb(*FIT, "--controller", FILE)
    assert (result.code, FILE.read_text(encoding="utf-8")) == (1, opened)
    assert "may hold your own settings" in result.err


def test_the_check_tells_its_verdict_by_its_exit_code(nsvb, started):
    result = nsvb("check", FILE, "--plants", 2, "--report", "check.html")
    page = Path("check.html").read_text(encoding="utf-8")
    assert result.code == 0
    for text in ("Verdict: passes", "evidence on the model", "ettling, s", "vershoot", "ravel"):
        assert text in result.out
        assert text in page
    assert page.count("<img") == 1
    assert "Beside a PI" in page
    assert NAME in unescape(page)
    errors = re.findall(r"(?m)^(?:this controller|PI) +(\S+) / .* 0$", result.out)
    assert [0 < float(error) < 0.1 for error in errors] == [True, True]

    FILE.write_text(re.sub(r"(?m)^reference = .*", "reference = 40", started), encoding="utf-8")
    result = nsvb("check", FILE, "--plants", 1, "--json")
    assert (result.code, json.loads(result.out)["verdict"]) == (4, "fails")
    pi = json.loads(result.out)["pi"]
    assert [loop["input"] for loop in pi["loops"]] == [NAME]
    assert pi["scores"][0].keys() == json.loads(result.out)["scores"][0].keys()
    assert "no report" in nsvb("check", FILE, "--report", "model.json").err


@pytest.mark.parametrize("command", [["check"], ["export", "--out", "c"]])
def test_a_wrong_key_gets_one_line(nsvb, started, command):
    FILE.write_text(started + "clam = 2\n", encoding="utf-8")
    result = nsvb(*command, FILE)
    assert (result.code, result.out) == (1, "")
    assert result.err.endswith("the key 'clam' is not known. Did you mean 'calm'?\n")


def test_a_missing_extra_gets_one_line(nsvb, started, monkeypatch):
    monkeypatch.setitem(sys.modules, "osqp", None)
    (line,) = nsvb("export", FILE, "--out", "c").err.splitlines()
    assert line.endswith('pip install "nsvb-mpc[export]"')


@pytest.mark.slow
def test_export_needs_no_acados(started):
    blocked = (
        "import sys, nsvb_sklearn, nsvb_cli; sys.modules.update(acados=None, acados_template=None)"
    )
    command = [sys.executable, "-c", f"{blocked}; nsvb_cli.main()", "export", FILE, "--out", "c"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.stdout.startswith("Wrote c\n"), done.stderr
    assert "Apache License" in Path("c/src/osqp/LICENSE").read_text(encoding="utf-8")
