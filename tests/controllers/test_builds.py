"""The build cache, pickling, and machines that lack acados or a compiler."""

import gc
import os
import pickle
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from controllers._acados import install
from controllers._compiler import build as compiler
from controllers._compiler import platforms
from tests.controllers.plants import run_heater

WORKER = """
import pickle, sys
agent = pickle.load(sys.stdin.buffer)
print([agent.act([0.1 * k, 0.2]).item() for k in range(5)])
"""


def python(code, folder, **variables):
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    root = str(Path(__file__).parents[2])
    environment = os.environ | {"PYTHONPATH": root} | variables
    return subprocess.Popen([sys.executable, "-c", code], cwd=folder, env=environment, **pipes)


@pytest.mark.slow
def test_two_fresh_workers_with_one_empty_cache_act_as_their_parent(heater_agent, tmp_path):
    agent = heater_agent()
    run_heater(agent, 20, gain=0.1)
    cache, work, scratch = (tmp_path / f"{name} it's $(odd) [x]" for name in ("a", "b", "c"))
    work.mkdir()
    scratch.mkdir()
    workers = [python(WORKER, work, NSVB_CACHE_DIR=str(cache), TMPDIR=str(scratch)) for _ in "12"]
    for worker in workers:
        worker.stdin.write(pickle.dumps(agent))
        worker.stdin.flush()
    results = [worker.communicate() for worker in workers]

    expected = [agent.act([0.1 * k, 0.2]).item() for k in range(5)]
    assert results == [(f"{expected}\n".encode(), b"")] * 2, "and they print nothing else"
    assert len(list(cache.glob(f"*{install.SUFFIX}"))) == 1
    assert not list(work.iterdir())


def test_a_cached_build_needs_no_compiler(heater_agent, monkeypatch):
    heater_agent()
    monkeypatch.setenv("CC", "no-such-compiler")
    assert heater_agent(-0.3, u_min=-1, output_weights=7).act([0, 0]) < 0
    with pytest.raises(RuntimeError, match=r"no C compiler.*build-essential"):
        heater_agent(horizon=17)


def test_a_failed_or_damaged_build_is_made_again(heater_agent, monkeypatch, tmp_path):
    expected = heater_agent().act([0, 0])
    for library in Path(os.environ["NSVB_CACHE_DIR"]).glob(f"*{install.SUFFIX}"):
        (tmp_path / library.name).write_bytes(library.read_bytes()[:5000])
        (tmp_path / f"{library.name.split('-')[0]}.partial").write_bytes(b"cut short")
    monkeypatch.setenv("NSVB_CACHE_DIR", str(tmp_path))

    with monkeypatch.context() as patch:
        patch.setenv("CC", "false")
        with pytest.raises(RuntimeError, match="failed at: false"):
            heater_agent()
    assert_array_equal(heater_agent().act([0, 0]), expected)


def test_a_cache_that_cannot_be_made_names_the_way_out(heater_agent, monkeypatch, tmp_path):
    (tmp_path / "file").touch()
    monkeypatch.setenv("NSVB_CACHE_DIR", str(tmp_path / "file" / "cache"))
    with pytest.raises(RuntimeError, match="Set NSVB_CACHE_DIR"):
        heater_agent()


def test_many_agents_keep_apart(heater_agent):
    references = np.linspace(-1, 1, 3)
    alone = [run_heater(heater_agent(reference), 5)[1] for reference in references]
    agents = [heater_agent(reference) for reference in references]
    others = [heater_agent(1, y_max=0.6) for _ in references]
    together = []
    for agent in agents:
        others.pop().act([3, 1])
        gc.collect(0)
        together.append(run_heater(agent, 5)[1])
    assert_array_equal(together, alone)


@pytest.mark.slow
def test_without_acados_the_rest_works_and_the_agent_says_what_to_install(tmp_path):
    code = """
import sys
sys.modules.update(acados=None, acados_template=None, casadi=None)
import controllers, nsvb_sklearn, pemfc_gym
log = pemfc_gym.rollout(controllers.pemfc.make_agent("pi"), seed=0, duration=40)
model = nsvb_sklearn.NARX(1, 1, 1, method="one_step").fit(log[pemfc_gym.INPUTS], log["T_out"])
controllers.NMPCAgent(model, 343, 0, 60)
"""
    _, errors = python(code, tmp_path).communicate()
    assert errors.count(b"Traceback") == 1
    assert b"ImportError: NMPCAgent needs acados and CasADi" in errors
    assert b'pip install "nsvb-mpc[acados]"' in errors
    assert not list(tmp_path.iterdir())


def test_a_users_own_acados_comes_first(monkeypatch, tmp_path):
    own = tmp_path / "interfaces/acados_template/acados_template"
    own.mkdir(parents=True)
    (own / "__init__.py").touch()
    monkeypatch.syspath_prepend(own.parent)
    monkeypatch.delenv("ACADOS_SOURCE_DIR", raising=False)
    find = install.find_acados.__wrapped__
    with pytest.raises(ImportError, match="set ACADOS_SOURCE_DIR"):
        find()

    (tmp_path / "lib").mkdir()
    (tmp_path / "lib" / f"libacados{install.SUFFIX}").touch()
    assert (find().root, find().templates) == (tmp_path, own)


def pretend(monkeypatch, system):
    monkeypatch.setattr(platforms, "sys", SimpleNamespace(platform=system, maxsize=sys.maxsize))


@pytest.mark.parametrize(
    ("system", "text", "words"),
    [
        ("win32", r"C:\mingw64\bin\gcc -O1", [r"C:\mingw64\bin\gcc", "-O1"]),
        ("win32", r"C:\Program Files\bin\gcc.exe", [r"C:\Program Files\bin\gcc.exe"]),
        ("win32", r'"C:\Program Files\gcc.exe" -m64', [r"C:\Program Files\gcc.exe", "-m64"]),
        ("linux", r"/my\ tools/cc '-DA=b c'", ["/my tools/cc", "-DA=b c"]),
    ],
)
def test_cc_is_split_as_its_system_writes_it(monkeypatch, system, text, words):
    pretend(monkeypatch, system)
    assert platforms.split_command(text) == words


@pytest.mark.parametrize(("system", "zig"), [("linux", False), ("darwin", True), ("win32", True)])
def test_zig_comes_before_a_cc_that_may_be_no_compiler_but_after_cc(monkeypatch, system, zig):
    pretend(monkeypatch, system)
    monkeypatch.delenv("CC", raising=False)
    assert compiler.own_compiler("").is_zig is zig
    monkeypatch.setenv("CC", "cc -O1")
    assert compiler.own_compiler("").command == ("cc", "-O1")


def test_on_windows_acados_is_not_sought(monkeypatch):
    pretend(monkeypatch, "win32")
    with pytest.raises(ImportError, match="only on Linux and macOS"):
        install.find_acados.__wrapped__()
