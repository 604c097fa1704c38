"""``nsvb demo`` as a user runs it."""

import os
import re
import subprocess
import sys

import matplotlib.image
import pytest

from nsvb_sklearn import NARX

pytestmark = pytest.mark.slow


def demo(folder, prelude, **variables):
    program = f"import sys, nsvb_cli; {prelude}nsvb_cli.main()"
    return subprocess.run(
        [sys.executable, "-c", program, "demo", "--out", "results"],
        cwd=folder,
        env=os.environ | variables,
        capture_output=True,
        text=True,
        check=False,
    )


def test_the_learned_controller_holds_the_stack(tmp_path):
    # Imported before the command sets its cache folder, they reuse the suite's compiled code.
    done = demo(tmp_path, "import matplotlib.figure, nsvb_sklearn, pemfc_gym; ")
    assert done.returncode == 0, done.stderr
    assert [line[:5] for line in done.stderr.splitlines()] == ["[1/4]", "[2/4]", "[3/4]", "[4/4]"]

    def scores(name):
        return [float(text) for text in re.search(f"{name}(.*)", done.stdout)[1].split()]

    error, whole_error, travel = scores("NMPC, learned model")
    assert error < scores("PI baseline")[0] < 0.2
    assert whole_error < 1
    assert travel < 0.3

    results = tmp_path / "results"
    written = {path.name for path in tmp_path.rglob("*")}
    assert written == {"results", "demo.png", "demo-model.json", "demo-log.csv"}
    model = NARX.load(results / "demo-model.json")
    assert model.equation() in done.stdout
    assert model.verdict_.reasons[0] in done.stdout
    assert matplotlib.image.imread(results / "demo.png").std() > 0.05


@pytest.mark.parametrize(
    ("prelude", "message"),
    [
        ("sys.modules['casadi'] = None; ", "nsvb-mpc[acados]"),
        ("", "no C compiler"),
    ],
)
def test_a_missing_tool_is_named_before_any_work(tmp_path, prelude, message):
    caches = {"NSVB_CACHE_DIR": str(tmp_path / "cache"), "MPLCONFIGDIR": matplotlib.get_cachedir()}
    done = demo(tmp_path, prelude, CC="absent-cc", NUMBA_CACHE_DIR="", **caches)
    line, *advice = done.stderr.splitlines()
    assert (line[:7], len(advice)) == ("error: ", 2 * bool(prelude))
    assert (done.returncode, done.stdout) == (1, "")
    assert message in line
    assert not (tmp_path / "results").exists()
    assert (tmp_path / "cache" / "numba").is_dir()
