"""Servers that are killed, restarted and stalled in the middle of a run, and runs that are."""

import asyncio
import re
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from controllers import NMPCAgent, pemfc
from nsvb_cli._runtime.config import read_plant
from nsvb_cli._runtime.link import Connection
from nsvb_cli._runtime.opcua.client import OpcUaLink
from nsvb_sklearn import NARX, load
from pemfc_gym import INPUTS, OUTPUTS

pytestmark = pytest.mark.slow


def test_after_a_restart_it_resumes_from_the_actuators_new_values(
    new_plc, configure, log, run_through
):
    def story():
        log.until("control", 10)
        plc.kill()
        log.until("offline", 30)
        plc.notes.unlink()
        plc.start(flow=2.5, level=1.0)
        log.until("control", 30)

    plc = new_plc()
    configure(plc.port, "timeout = 0.3", "safe_action = 0", reference=10)
    result = run_through(story)
    first, *_, last, safe = plc.written()
    assert (result.code, first, safe) == (0, 2.5, 0)
    assert last == pytest.approx(7, abs=0.1)
    assert "the connection is lost" in result.err


def test_a_loss_between_two_slow_samples_is_mended_before_the_next(new_plc, configure):
    async def read_after_a_restart():
        connection = Connection(OpcUaLink(plant, may_write=False))
        await connection.open()
        try:
            await asyncio.to_thread(lambda: (plc.kill(), plc.start()))
            async with asyncio.timeout(30):
                while connection.trouble:
                    await asyncio.sleep(0.05)
            return await connection.read()
        finally:
            await connection.close()

    file = configure((plc := new_plc()).port)
    plant = replace(read_plant(file, NMPCAgent.from_file(file)), sample_time=900)
    assert asyncio.run(read_after_a_restart())[plant.outputs[0].point].value == 8


def test_a_stall_brings_no_burst_and_leaves_no_old_connection(plc, configure, log, run_through):
    def story():
        log.until("control", 5)
        for seconds in (0.4, 3.5):
            plc.process.send_signal(signal.SIGSTOP)
            time.sleep(seconds)
            plc.process.send_signal(signal.SIGCONT)
            log.until("control", 10)
        assert plc.clients(expected=1) == 1

    configure(plc.port, reference=10)
    result = run_through(story)
    rows = log.rows()
    begun = pd.to_datetime(rows["time"]).diff().dt.total_seconds()
    assert (result.code, "overrun" in result.err) == (0, True)
    assert begun.min() > 0.049
    assert int(re.search(r"Missed samples: (\d+)", result.out)[1]) > 30
    assert 0 < (rows["mode"] == "offline").sum() < 100
    assert len(plc.written()) <= (rows["mode"] == "control").sum()


def test_nodes_that_a_restart_has_renumbered_are_not_written(new_plc, configure, log, run_through):
    def story():
        log.until("control", 2)
        plc.kill()
        plc.notes.unlink()
        plc.start(namespace="urn:press")
        log.until("offline", 1, "another namespace")

    plc = new_plc()
    configure(plc.port, controller="safe_action = 0")
    result = run_through(story)
    assert (result.code, plc.written()) == (1, [])
    assert "The safe action was NOT written" in result.err


@contextmanager
def started(*arguments):
    command = [sys.executable, "-m", "nsvb_cli", *map(str, arguments)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_killed_shadow_run_leaves_a_log_for_the_next_model(nsvb, plc, configure, log):
    rng = np.random.default_rng(0)
    with started("run", configure(plc.port), "--log", log.path):
        log.until("shadow")
        assert "in use by another run" in nsvb("run", "controller.toml", "--log", log.path).err
        for k in range(24):
            plc.set(**{("flow", "drain")[k % 3 == 2]: rng.uniform(2, 8)})
            plc.set(quality="BadNoCommunication" if k == 12 else "Good")
            log.until("shadow", 5)
    signals = ["--inputs", "flow", "drain", "--outputs", "level"]
    fixed = ["--y-lags", 1, "--u-lags", 2, "--degree", 1]
    assert nsvb("fit", log.path, *signals, *fixed, "--out", "next.json").code == 0
    model = load("next.json")
    assert model.sample_time == 0.05
    assert model.steady_state([6, 4]) == pytest.approx(8, abs=0.5)


def test_the_manual_closes_the_loop_on_the_served_fuel_cell(nsvb, log, request):
    page = (request.config.rootpath / "docs/plant.md").read_text("utf-8")
    record = pemfc.run_experiment(seed=0)
    NARX(2, 2, 2, sample_time=0.1).fit(record[INPUTS], record[OUTPUTS]).save("demo-model.json")
    with started("serve", "--port", 0) as server:
        port = re.search(r":(\d+) ", server.stdout.readline())[1]
        assert "in use" in nsvb("serve", "--port", port).err
        file = re.search(r"```toml\n(.*?)```", page, re.DOTALL)[1].replace("4840", port)
        log.path.with_name("controller.toml").write_text(file, encoding="utf-8")
        lines = re.findall(r"(?m)^nsvb (run [^#\n]*)", page)
        assert [nsvb(*line.split()).code for line in lines] == [0, 0]
        server.terminate()
        assert server.wait(20) == 0
    rows = log.rows()
    assert list(rows["mode"].unique()) == ["shadow", "control"]
    assert rows[["T_in", "T_out"]][-40:].mean().tolist() == pytest.approx([336.15, 343.15], abs=0.6)
