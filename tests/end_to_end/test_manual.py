"""The examples of the manual run as they stand, and its links lead somewhere."""

import os
import re
import runpy
import shlex
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import nsvb_cli
from nsvb_sklearn import NARX, DataWarning

ROOT = Path(__file__).parents[2]
MANUAL = {f"docs/{path.name}" for path in (ROOT / "docs").glob("*.md")} - {"docs/index.md"}
PAGES = ["README.md", *sorted(MANUAL)]
BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
SHOWN = re.compile(r"^ *print\(.*\)  # (.*)", re.MULTILINE)


def run_page(page):
    """Run the Python blocks in order, and between them each ``nsvb`` line whose file is there.

    A block reads the names of those before it, except in the README, where each stands alone.
    """
    text, names = (ROOT / page).read_text("utf-8"), {}
    for block in BLOCK.finditer(text):
        language, code = block.groups()
        if language == "python":
            above = "\n" * text.count("\n", 0, block.start(2))  # so that errors name the line
            own = {} if page == "README.md" else names
            exec(compile(above + code, ROOT / page, "exec"), own)
            names |= own
        elif language == "toml":
            Path("controller.toml").write_text(code, encoding="utf-8")
        elif language == "sh":
            for line in code.replace("\\\n", "").splitlines():
                words = shlex.split(line, comments=True)
                if words[:1] in (["cc"], ["echo"]):
                    names["printed"] = subprocess.check_output(line, shell=True)
                elif words[:2] == ["python", "examples/cascaded_tanks.py"]:
                    runpy.run_path(str(ROOT / words[1]), run_name="__main__")
                elif words[:1] == ["nsvb"] and any(Path(word).is_file() for word in words[2:3]):
                    with mock.patch.dict(os.environ), pytest.raises(SystemExit, match=r"^0$"):
                        nsvb_cli.main(words[1:])
    return names


def readme(names):
    assert Path("controller.toml").exists()
    agent, level, rise = names["agent"], 4.8, 0.0
    for _ in range(300):  # the plant of `tanks`
        (pump,) = agent.act([level])
        rise = 0.81 * rise - 0.01 * (level - 5) + 0.02 * (pump - 3)
        level += rise
    assert level == pytest.approx(5, abs=0.02)


def command(names):
    run = pd.read_csv("run.csv")
    assert (run["level (V) free run"] - run["level (V) measured"]).std() < 0.1


def control(names):
    assert names["info"]["state"][::2] == pytest.approx([336.15, 343.15], abs=0.5)


def knowledge(names):
    heater, fan, _ = names["model"].step_response().table.itertuples()
    assert heater.gain == pytest.approx(20, rel=0.05)
    assert heater.dead_time == 8
    assert -0.5 <= fan.gain <= -0.1


def verdict(names):
    assert "does not show its sign" in names["verdict"].reasons[0]
    assert "go further" in names["verdict"].log_next[0]


def plant_test(names):
    gain = names["test"].model.step_response().table["gain"].item()
    assert gain == pytest.approx(0.3, rel=0.03)
    assert names["tank"].model.verdict_.grade == "fit for control"


def tutorial(names):
    assert names["level"] == pytest.approx(6, abs=0.05)
    assert "Verdict: fit for control" in Path("report.html").read_text("utf-8")
    assert "Verdict: passes" in Path("check.html").read_text("utf-8")


def tanks():
    """In place of the download: two simulated tests of the same size and range."""
    for rng in map(np.random.default_rng, range(2)):
        pump = np.repeat(rng.uniform(0.5, 6, 64), 16)
        level = 5 + lfilter([0, 0.02], [1, -1.8, 0.81], pump - 3) + rng.normal(0, 0.05, 1024)
        yield SimpleNamespace(u=pump, y=level)


def environment(names):
    assert len(names["results"]) == 8
    assert list(Path("videos").glob("*.mp4"))


def identification(names):
    assert NARX.load("model.json").u_lags_ == [[1, 2]]
    inside = (names["lower"] < names["y"][700:]) & (names["y"][700:] < names["upper"])
    assert inside[20:].mean() > 0.9
    levels = [names["valve"].steady_state(u)[0] for u in (-0.8, 0.2, 0.8)]
    assert names["valve"].n_curves_ == 1
    assert levels == pytest.approx([-0.5, 0, 0.5], abs=0.02)
    plt.close("all")


def export(names):
    assert float(names["printed"]) == pytest.approx(6, abs=0.05)
    assert {"check.html", "tank.fmu"} <= {path.name for path in Path().iterdir()}


def economics(names):
    assert "Verdict: passes" in Path("house.html").read_text("utf-8")
    pushed, short = (names[name][names["outputs"]].tolist() for name in ("pushed", "short"))
    assert pushed == pytest.approx([0, 0, -0.38], abs=0.025)
    assert short[0] == pytest.approx(0, abs=0.02)
    assert names["agent"].status in (ROOT / "docs/economics.md").read_text("utf-8")


CLAIMS = {
    "README.md": readme,
    "docs/tutorial.md": tutorial,
    "docs/plant-test.md": plant_test,
    "docs/environment.md": environment,
    "docs/identification.md": identification,
    "docs/export.md": export,
    "docs/economics.md": economics,
    "docs/command.md": command,
    "docs/control.md": control,
    "docs/knowledge.md": knowledge,
    "docs/verdict.md": verdict,
}
WITH_EXAMPLES = {page for page in PAGES if "```python" in (ROOT / page).read_text("utf-8")}


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(WITH_EXAMPLES | set(CLAIMS)))
def test_the_examples_run_and_do_what_the_page_says(page, tmp_path, monkeypatch, capsys):
    """A comment behind a ``print`` is the line that it prints."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "nonlinear_benchmarks", SimpleNamespace(Cascaded_Tanks=tanks))
    with pytest.warns(DataWarning, match="noise") if page == "docs/verdict.md" else nullcontext():
        names = run_page(page)
    printed = capsys.readouterr().out.splitlines()
    shown = SHOWN.findall((ROOT / page).read_text("utf-8"))
    assert [line for line in shown if line not in printed] == []
    if page in CLAIMS:
        CLAIMS[page](names)


def prose(path):
    return BLOCK.sub("", path.read_text("utf-8"))


def anchors(path):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(path), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links(page):
    """The file and the anchor of each relative link."""
    path = ROOT / page
    for file, anchor in re.findall(r"\]\((?!\w+:)([^)#]*)#?([^)]*)\)", prose(path)):
        yield (path.parent / file).resolve() if file else path.resolve(), anchor


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for target, anchor in links(page):
        assert target.exists()
        assert not anchor or anchor in anchors(target)


@pytest.mark.parametrize("page", PAGES)
def test_the_source_files_that_are_named_exist(page):
    pattern = r"`((?:nsvb_\w+|pemfc_gym|controllers|benchmarks|tests)/[\w/.]*)`"
    named = re.findall(pattern, prose(ROOT / page))
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_readme_leads_to_every_page():
    linked = {target for target, _ in links("README.md")}
    assert [page for page in PAGES[1:] if (ROOT / page).resolve() not in linked] == []
