"""Two runs on one plant."""

import math
import threading
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from controllers import NMPCAgent
from nsvb_cli._runtime.config import read_plant
from nsvb_cli._runtime.writers import Heartbeat, SecondWriter, claim

BEAT = 'heartbeat = "ns=2;s=beat"\nstatus = "ns=2;s=state"'


def test_a_run_writes_nothing_while_anothers_heartbeat_moves(nsvb, plc, configure):
    def beat():
        for count in range(500, 60_000):
            if stop.wait(0.01):
                return
            plc.set(beat=count)

    file, stop = configure(plc.port, BEAT, "safe_action = 0"), threading.Event()
    (other := threading.Thread(target=beat)).start()
    try:
        result = nsvb("run", file, "--write", "--steps", 5)
    finally:
        stop.set()
        other.join()
    assert (result.code, "Another run writes to this plant" in result.err) == (1, True)
    assert not any("write" in event for event in plc.events())
    assert nsvb("run", file, "--write", "--steps", 2).code == 0  # a count that stands is no one's


def test_a_run_on_this_machine_is_noticed_with_no_heartbeat(nsvb, plc, configure):
    file = configure(plc.port)
    with claim(read_plant(file, NMPCAgent.from_file(file))):
        assert "holds flow" in nsvb("run", file, "--write", "--steps", 2).err
        assert nsvb("run", file, "--steps", 2).code == 0
    assert plc.written() == []


@given(st.integers(1, 40), st.integers(0, 1000))
def test_of_two_runs_that_write_the_later_gives_way(head_start, node):
    first, later, ended = Heartbeat(), Heartbeat(), []
    for k in range(head_start + 10):
        for run in (first, later)[: 1 + (k >= head_start + 5)]:
            if run not in ended:
                try:
                    run.see(node)
                    node = run.next()
                except SecondWriter:
                    ended.append(run)
    assert ended == [later]


@pytest.mark.parametrize(
    "shown",
    [
        lambda count: count % 2,
        lambda count: count % 256,
        lambda count: max(count - 2, 0),
        lambda count: 0,
        lambda count: {100: math.nan, 101: 17}.get(count, count),
    ],
    ids=["toggled", "wrapped", "late", "cleared by the PLC", "old after a restart"],
)
def test_what_a_plc_makes_of_our_own_count_is_no_second_writer(shown):
    heartbeat, count = Heartbeat(), 0
    with suppress(SecondWriter):
        while count < 600 and not heartbeat.shared:
            heartbeat.see(shown(count))
            count = heartbeat.next()
    assert count == 600
