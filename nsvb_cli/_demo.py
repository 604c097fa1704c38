"""``nsvb demo``: the whole loop on the simulated fuel cell."""

from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import pemfc_gym
from controllers import ExcitationAgent, NMPCAgent, PIAgent, pemfc
from nsvb_cli._errors import CommandError, controller_errors
from nsvb_cli._terminal import bullets, remark, say
from nsvb_sklearn import NARX, NLSS
from pemfc_gym import ACTION_MAX, ACTION_MIN, BAND, INPUTS, OUTPUTS, REFERENCE

SEED = 0
SAMPLE_TIME, TEST_TIME = 0.1, 600  # seconds
COOLEST = BAND[0] - 5  # K; a stack that is a little cold comes to no harm
LEARNED, EXACT, BASELINE = "NMPC, learned model", "NMPC, true equations", "PI baseline"
COLORS = {BASELINE: "#d55e00", LEARNED: "#0072b2"}


def run_demo(folder: Path) -> None:
    # This agent needs no data, so a missing solver or compiler shows before the slow steps.
    exact = _make_agent("ode")
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise CommandError(f"Cannot make the folder {folder}: {error.strerror}.") from None

    _step(1, "Testing the simulated fuel cell, with no model to begin with")
    test = _run_test()
    log, model = test.log.rename_axis("time"), test.model
    if model is None:
        raise CommandError(f"The plant test gave no model: {test.status}")
    log.set_axis(log.index * SAMPLE_TIME).round(6).to_csv(folder / "demo-log.csv")
    model.save(folder / "demo-model.json")
    say(f"\nThe test took {len(log) * SAMPLE_TIME / 60:.1f} minutes of the plant's time.")
    say("\n".join([f"Its model is {model.verdict_.grade}.", *bullets(model.verdict_.reasons)]))
    say(f"\n{model.equation()}\n")

    _step(2, "Tuning and compiling the controller")
    learned = _make_agent("nsvb", model)

    _step(3, "Checking it on plants drawn from the model")
    assert isinstance(learned, NMPCAgent)
    checked = learned.check()
    say("\n".join(["", f"The check: {checked.verdict}.", *bullets(checked.reasons), ""]))

    _step(4, "Controlling an episode of new loads and new noise")
    agents = {LEARNED: learned, EXACT: exact, BASELINE: _make_agent("pi")}
    episodes = {
        name: pemfc_gym.rollout(agent, seed=SEED, dt=SAMPLE_TIME) for name, agent in agents.items()
    }
    scores = pd.DataFrame(
        [pemfc_gym.score(episode) for episode in episodes.values()], index=list(episodes)
    ).set_axis(["error, K", "whole error, K", "travel, 1/s"], axis=1)
    say(f"\n{scores.to_string(float_format='{:.3f}'.format, col_space=16)}\n")
    say("Error is the RMS distance of the true temperatures from the reference after 60 s.")
    say("Whole error includes the start. Travel is how much the pump and the fan move.")
    say("This is one episode, so small differences are chance.\n")

    _draw(episodes).savefig(folder / "demo.png", dpi=100)
    say(f"Wrote demo.png, demo-model.json and demo-log.csv to {folder}")


def _run_test() -> ExcitationAgent:
    """Under the PI, as the load alone would take the open plant past its limits."""
    test = ExcitationAgent(
        [34, 0.5],
        ACTION_MIN,
        ACTION_MAX,
        y_min=COOLEST,
        y_max=BAND[1],
        inputs=INPUTS,
        outputs=OUTPUTS,
        manipulated=INPUTS[:2],
        min_samples=round(TEST_TIME / SAMPLE_TIME),
        max_samples=round(TEST_TIME / SAMPLE_TIME),
        controller=_make_agent("pi"),
        seed=SEED,
    )
    with pemfc_gym.make(dt=SAMPLE_TIME, duration=TEST_TIME) as env:
        observation, _ = env.reset(seed=SEED + 1)
        while not test.done:
            observation, *_ = env.step(test.act(observation))
    return test


def _make_agent(name: str, model: NARX | NLSS | None = None) -> NMPCAgent | PIAgent:
    with controller_errors():
        return pemfc.make_agent(name, model=model, dt=SAMPLE_TIME)


def _step(number: int, text: str) -> None:
    remark(f"[{number}/4] {text}")


def _draw(episodes: dict[str, pd.DataFrame]) -> Figure:
    figure = Figure(figsize=(9, 7.6), layout="constrained")
    rows = figure.subplots(5, sharex=True, height_ratios=[3.2, 1.5, 1.1, 1.1, 0.9])
    heat, error, pump, fan, load = rows
    learned = episodes[LEARNED]

    for name, color in COLORS.items():
        table, style = episodes[name], {"color": color, "linewidth": 1.1}
        time, true = table["time"], table[["true_T_in", "true_T_out"]]
        heat.plot(time, true, label=[name, None], **style)
        error.plot(time, ((true - list(REFERENCE)) ** 2).mean(axis=1) ** 0.5, **style)
        pump.plot(time, table["coolant_flow"], **style)
        fan.plot(time, table["air_flow"], **style)
    readings, label = learned[OUTPUTS], ["NMPC's readings", None]
    heat.plot(learned["time"], readings, ".", c="0.75", ms=1, zorder=0, label=label)
    span = 0, learned["time"].iloc[-1]
    heat.hlines(REFERENCE, *span, "black", "--", linewidth=0.7, label="reference", zorder=3)
    heat.hlines(BAND, *span, "#a00000", ":", linewidth=1.2, label="limits")
    for text, level in zip(("inlet", "outlet"), REFERENCE, strict=True):
        heat.text(1.005, level, text, va="center", transform=heat.get_yaxis_transform())
    for axes, top in zip((pump, fan), ACTION_MAX, strict=True):
        axes.hlines([0, top], *span, "#a00000", ":", linewidth=1.2)
    load.step(learned["time"], learned["current"], where="post", color="0.25", linewidth=1.1)

    heat.set(ylabel="stack temperature, K", xlim=span)
    error.set(ylabel="distance from\nreference, K", ylim=(0, 0.6))
    pump.set(ylabel="coolant,\nkg/min")
    fan.set(ylabel="air,\nkg/s")
    load.set(ylabel="load, A", xlabel="time, s")
    figure.legend(loc="outside upper center", ncols=5, frameon=False, markerscale=6)
    figure.align_ylabels()
    return figure
