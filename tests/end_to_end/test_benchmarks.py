"""``python -m benchmarks``, on small scripts in place of the benchmarks. CI runs the real ones."""

import pkgutil
import sys
from pathlib import Path

import pytest

import benchmarks
from benchmarks import __main__ as runner


def test_every_benchmark_is_run():
    folder = Path(benchmarks.__file__).parent
    runnable = {
        module.name
        for module in pkgutil.iter_modules([str(folder)])
        if (folder / module.name / "__main__.py").exists()
        or (not module.ispkg and "--quick" in (folder / f"{module.name}.py").read_text("utf-8"))
    }
    assert set(runner.commands(False, None, None)) == runnable - {"__main__"}


def test_a_failure_is_named_and_stops_no_other_benchmark(tmp_path, monkeypatch):
    scripts = {"first": "raise SystemExit(3)", "second": "open('ran', 'w').close()"}
    commands = {name: [sys.executable, "-c", script] for name, script in scripts.items()}
    monkeypatch.setattr(runner, "commands", lambda *_: commands)
    monkeypatch.setattr(runner, "PEERS", ())
    monkeypatch.chdir(tmp_path)
    with pytest.raises(SystemExit, match=r"failed: first\.$"):
        runner.main([])
    assert Path("ran").exists()
    assert "False" in Path("benchmark-output/run.md").read_text("utf-8")


def test_a_missing_peer_is_named_before_any_work(monkeypatch):
    monkeypatch.setattr(runner, "PEERS", ("absent-peer",))
    with pytest.raises(SystemExit, match="absent-peer is missing"):
        runner.main([])


@pytest.mark.parametrize("flag", ["--data", "--do-mpc"])
def test_a_wrong_path_is_named_before_any_work(flag, tmp_path, capsys):
    with pytest.raises(SystemExit, match="2"):
        runner.main([flag, str(tmp_path / "absent")])
    assert f"{flag}: there is no" in capsys.readouterr().err
