"""The verdict, and the command's advice, which each test follows."""

import json
import re
import shlex
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from nsvb_sklearn import NARX, load

HOLD_OUT = ["--holdout", 0.3]
LINEAR = ["--y-lags", 1, "--u-lags", 1, "--degree", 1]


def steps(span, hold, count, seed=0):
    levels = np.random.default_rng(seed).permutation(np.linspace(-span / 2, span / 2, count))
    return np.repeat(levels, hold)


def tank(name="log.csv", *, noise=0.02, seed=0, load=0, curve=lambda u: u, **inputs):
    """A gain of 2 from ``flow``, with a time constant of 10 rows. No other input has an effect."""
    level = lfilter([0, 0.2], [1, -0.9], curve(inputs["flow"]) + load)
    level += np.random.default_rng([9, seed]).normal(0, noise, len(level))
    table = pd.DataFrame({"time (s)": np.arange(len(level)), **inputs, "level": level})
    table.to_csv(name, index=False)
    return table


@pytest.fixture
def fit(nsvb):
    """The verdict is that of the fit on all rows, so none are held out unless a test asks."""

    def run(*flags, inputs=("flow",), outputs=("level",), form=LINEAR):
        flags += () if {"--holdout", "--validate"} & {*flags} else ("--holdout", 0)
        signals = ["--inputs", *inputs, "--outputs", *outputs]
        result = nsvb("fit", "log.csv", *signals, *form, "--out", "m.json", "--json", *flags)
        assert result.code == 0, result.err
        said = json.loads(result.out)
        return said | {key: "\n".join(said[key]) for key in ("reasons", "log_next", "warnings")}

    return run


def test_the_terminal_the_page_and_json_say_the_same(nsvb):
    tank(flow=steps(2, 30, 10))
    command = ["fit", "log.csv", "--inputs", "flow", "--outputs", "level", "--out", "m.json"]
    text = nsvb(*command, *LINEAR, "--report", "report.html").out
    said = json.loads(nsvb(*command, *LINEAR, "--json").out)
    page = Path("report.html").read_text(encoding="utf-8").replace("&#39;", "'")
    assert said["verdict"] == "fit for control"
    assert text.startswith("Verdict: fit for control\n")
    assert page.index("Verdict: fit for control") < page.index("<dl>")
    for sentence in said["reasons"] + said["log_next"]:
        assert sentence in text
        assert sentence in page
    (step,) = said["step_responses"]
    assert step["gain"] == pytest.approx(2, abs=3 * step["gain_std"])
    assert step["settling_time"] == pytest.approx(np.log(0.02) / np.log(0.9), abs=2)
    shown = re.search(r"level +flow +(\S+) ± (\S+)", text)
    assert float(shown[1]) == pytest.approx(step["gain"], abs=1e-3)
    assert float(shown[2]) == pytest.approx(1.96 * step["gain_std"], abs=1e-3)


def test_calm_validation_rows_do_not_condemn_a_good_model(fit):
    tank(flow=np.r_[steps(2, 30, 8), 0.1 * steps(0.1, 30, 6)[:150]], noise=0.05)
    said = fit(*HOLD_OUT)
    assert said["scores"]["level"]["fit"] < 20
    assert said["verdict"] != "not fit for control"
    assert "poorly" not in said["warnings"]


def test_the_steps_that_are_advised_mend_a_log_that_drowns_in_noise(fit):
    tank(flow=steps(0.6, 30, 5), noise=0.8)
    said = fit()
    assert said["verdict"] != "fit for control"
    pattern = r"(\d+) steps of 'flow' between (\S+) and (\S+)\. .* about (\S+) s"
    count, low, high, hold = map(float, re.search(pattern, said["log_next"]).groups())
    assert (low, high) == (-0.3, 0.3)
    tank(flow=np.repeat(np.resize([low, high, 0, high, low, high], int(count)), hold), noise=0.8)
    assert fit()["verdict"] == "fit for control"


def test_a_missing_input_is_asked_for_and_mends_the_verdict(fit):
    drain = steps(4, 20, 20, seed=1)
    tank(flow=steps(2, 40, 10), drain=drain, load=-drain)
    said = fit()
    assert said["verdict"] != "fit for control"
    assert "add it to the inputs" in said["log_next"]
    assert fit(inputs=["flow", "drain"])["verdict"] == "fit for control"


def test_an_input_with_no_effect_may_be_left_out(fit):
    tank(flow=steps(2, 30, 10), spare=1.0)
    said = fit(inputs=["flow", "spare"])
    assert said["verdict"] == "doubtful"
    assert "no effect of 'spare'" in said["reasons"]
    assert "leave out any that are idle" in said["log_next"]
    assert fit()["verdict"] == "fit for control"
    assert fit(inputs=["spare"])["verdict"] == "not fit for control"


def test_an_input_that_nobody_moves_gets_no_advice_no_pi_and_no_bounds(fit):
    sun = steps(2, 20, 15, seed=1)
    tank(flow=steps(2, 30, 10), sun=sun, load=0.01 * sun, noise=0.1)
    assert (
        "steps of 'flow' between -1 and 1, and of 'sun'" in fit(inputs=["flow", "sun"])["log_next"]
    )
    said = fit("--measured", "Sun", "--controller", "c.toml", inputs=["flow", "sun"])
    assert said["verdict"] == "fit for control"
    assert [loop["input"] for loop in said["pi"]] == ["flow"]
    controller = tomllib.loads(Path("c.toml").read_text())["controller"]
    assert controller["manipulated"] == [*controller["u_min"]] == ["flow"]


def test_what_is_known_goes_by_flags_into_the_model(fit):
    tank(flow=steps(2, 30, 10), spare=steps(2, 20, 15, seed=1))
    gains = "--gain", 2, "level", "1:", "--gain", "spare", "level", 0
    fit(*gains, "--dead-time", "flow", "level", "0:3", inputs=[2, "spare"])
    known = load("m.json").get_params()
    assert known["gains"] == {"level": {"flow": (1, None), "spare": 0}}
    assert known["dead_times"] == {"level": {"flow": (0, 3)}}
    said = fit("--gain", "flow", "level", "-", "--integrating", "level")
    assert "contradicts what was given for 'level'" in said["reasons"]


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--gain", "flow", "level"], "--gain takes an input, an output and a value"),
        (["--gain", "level", "flow", "+"], "--gain names 'level', but --inputs are ['flow']"),
        (["--gain", "flow", "level", "up"], "takes +, -, 0 or a range"),
        (["--gain", "flow", "level", "-1:-2"], "is an empty range"),
        (["--gain", "flow", "level", "+", "flow", "level", "-"], "given twice"),
        (["--measured", "sun"], "--measured names 'sun'"),
    ],
)
def test_bad_knowledge_is_refused(nsvb, flags, message):
    tank(flow=steps(2, 30, 10))
    result = nsvb("fit", "log.csv", "--inputs", "flow", "--outputs", "level", "--out", "m", *flags)
    assert (result.code, message in result.err) == (1, True)


def test_a_second_test_counts_for_the_model_and_against_it(fit):
    tank(flow=np.r_[np.zeros(30), np.ones(200)])
    assert fit()["verdict"] != "fit for control"
    tank(flow=steps(2, 30, 10))
    tank("second.csv", flow=steps(2, 30, 7, seed=1), seed=1)
    assert fit("--validate", "second.csv")["verdict"] == "fit for control"
    tank("second.csv", flow=steps(2, 30, 7, seed=1), curve=lambda u: -u)
    assert fit("--validate", "second.csv")["verdict"] == "not fit for control"
    assert load("m.json").verdict_.grade == "not fit for control"


def test_inputs_that_moved_together_are_to_be_stepped_apart(fit):
    def log(first, second):
        table = tank(flow=first, heat=second, load=0.7 * second, noise=0.05)
        other = tank(flow=0.7 * first + second, noise=0.05, seed=1)["level"]
        table.assign(warmth=other).to_csv("log.csv", index=False)
        return fit(inputs=["flow", "heat"], outputs=["level", "warmth"])

    said = log(steps(2, 30, 10), steps(2, 30, 10) + steps(0.03, 20, 15, seed=1))
    assert said["verdict"] != "fit for control"
    assert "each at its own times" in said["log_next"]
    assert log(steps(4, 30, 10), steps(4, 20, 15, seed=1))["verdict"] == "fit for control"


def test_a_gain_that_turns_round_is_named_and_one_side_of_it_is_fit(fit):
    form = ["--y-lags", 1, "--u-lags", 1, "--degree", 2]
    tank(flow=steps(3, 30, 14), curve=lambda u: u - 0.6 * u**2)
    said = fit(form=form)
    assert float(re.search(r"changes its sign near (\S+)\.", said["reasons"])[1]) > 1 / 1.2
    tank(flow=steps(2, 30, 14) - 0.5, curve=lambda u: u - 0.6 * u**2)
    assert fit(form=form)["verdict"] == "fit for control"


def test_inputs_logged_a_row_late_are_to_be_moved_up(fit):
    table = tank(flow=steps(2, 10, 30), noise=0.001)
    table.assign(flow=table["flow"].shift()).dropna().to_csv("log.csv", index=False)
    said = fit("--no-feedthrough")
    assert "Fit with --feedthrough" in said["warnings"]
    assert "Fit with --feedthrough" in said["log_next"]
    assert "Fit with feedthrough=True" in " ".join(load("m.json").verdict_.log_next)
    assert "move them up by one row" in fit()["reasons"]
    late = pd.read_csv("log.csv")
    late.assign(flow=late["flow"].shift(-1)).dropna().to_csv("log.csv", index=False)
    assert fit()["verdict"] == "fit for control"


def test_other_flags_are_advised_only_if_they_do_better_and_then_not_again(fit, monkeypatch):
    real = NARX.fit

    def spoil_all_but_linear(self, u, y, groups):
        return real(self, u, y * (1 if self.degree == 1 else 3), groups)

    tank(flow=steps(2, 30, 10))
    monkeypatch.setattr(NARX, "fit", spoil_all_but_linear)
    said = fit(*HOLD_OUT, form=["--y-lags", 1, "--u-lags", 1, "--degree", 2])
    flags = shlex.split(re.search("does better there: (.*)", said["warnings"])[1])
    assert "poorly" not in fit(*HOLD_OUT, *flags)["warnings"]

    tank("other.csv", flow=steps(2, 30, 10), curve=lambda u: -u)
    said = fit("--validate", "other.csv")
    assert "poorly" in said["warnings"]
    assert "--degree" not in said["warnings"]


def test_later_rows_that_raise_a_doubt_are_not_dropped(fit):
    flow = steps(2, 30, 10)
    tank(flow=flow, curve=lambda u: np.where(np.arange(300) < 215, u, -u))
    said = fit(*HOLD_OUT)
    assert said["refitted"]
    assert said["verdict"] == load("m.json").verdict_.grade == "not fit for control"


def test_a_copy_is_no_validation_and_an_overlap_is_left_out(nsvb, fit):
    table = tank(flow=steps(2, 30, 14))
    table[:300].to_csv("log.csv", index=False)
    table[50:250].to_excel("copy.xlsx", index=False)
    signals = ["--inputs", "flow", "--outputs", "level", "--out", "m.json"]
    result = nsvb("fit", "log.csv", *signals, "--validate", "copy.xlsx")
    assert result.code == 1
    assert "only a copy" in result.err
    table[200:].to_csv("later.csv", index=False)
    (span,) = fit("--validate", "later.csv")["validated"]
    assert (span["first_line"], span["rows"]) == (102, 120)


def test_a_warning_names_the_line_of_the_file(fit):
    table = tank(flow=steps(2, 30, 10))
    table.loc[200, "level"] = 50
    Path("log.csv").write_text("A title\n" + table.to_csv(index=False))
    assert "were left out of the fit, on line 203." in fit(*HOLD_OUT)["warnings"]
