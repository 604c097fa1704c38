"""``nsvb fit --family``, and the other commands on a state-space model."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest

from nsvb_sklearn import NLSS, load
from tests.nsvb_sklearn.nlss.plants import log, sandwich

FIT = ["fit", "log.csv", "--inputs", "u", "--outputs", "y", "--sample-time", 1, "--out", "m.json"]


@pytest.fixture(autouse=True)
def _log(tmp_path):
    u, y, _ = log(sandwich, 0, n=300)
    pd.DataFrame({"u": u, "y": y}).to_csv(tmp_path / "log.csv", index=False)


def test_auto_says_what_it_compared_and_its_model_can_be_shown_and_simulated(nsvb):
    result = nsvb(*FIT, "--family", "auto", "--holdout", 0, "--report", "report.html")
    assert result.code == 0, result.err
    assert isinstance(model := load("m.json"), NLSS)
    rows = {line.split()[0]: line.split()[-1] for line in result.out.splitlines() if line}
    assert (rows["NARX"], rows["NLSS"]) == ("no", "yes")
    page = Path("report.html").read_text(encoding="utf-8")
    assert "<h2>Families</h2>" in page
    assert "<h2>Curves</h2>" in page

    assert model.equation() in nsvb("show", "m.json").out
    assert json.loads(nsvb("show", "m.json", "--json").out)["family"] == "nlss"
    table = pd.read_csv(io.StringIO(nsvb("simulate", "m.json", "log.csv").out))
    assert (table.iloc[:, 2] - table.iloc[:, -1]).std() == pytest.approx(0.01, rel=0.2)


def test_the_order_and_the_curves_can_be_given(nsvb):
    found = json.loads(nsvb(*FIT, "--family", "nlss", "--order", 1, "--curves", 0, "--json").out)
    assert (found["family"], found["comparison"]) == ("nlss", None)
    assert (load("m.json").order_, load("m.json").n_curves_) == (1, 0)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--order", 2], "--order needs --family nlss"),
        (["--family", "auto", "--degree", 2], "--degree needs --family narx"),
        (["--family", "nlss", "--order", 99], '--order must be "auto" or a whole'),
        (["--family", "lstm"], "'narx', 'nlss', 'auto'"),
    ],
)
def test_flags_that_do_not_suit_the_family_are_refused(nsvb, flags, message):
    result = nsvb(*FIT, *flags)
    assert result.code != 0
    assert message in result.err
    assert not Path("m.json").exists()
