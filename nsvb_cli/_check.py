"""``nsvb check``: a controller file tried in closed loop on its model, beside a PI."""

from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

from controllers import CheckReport, NMPCAgent, PIAgent, read_settings_file
from nsvb_cli._errors import CommandError, collect_warnings, controller_errors
from nsvb_cli._files import check_paths, replacing
from nsvb_cli._fit_options import Fitted
from nsvb_cli._model import load_model, verdict_document, verdict_lines
from nsvb_cli._overview import NoPairing, Pairs, PILoop, paired_loops
from nsvb_cli._reader import ReadOptions
from nsvb_cli._report import (
    EVIDENCE,
    Section,
    baseline_table,
    check_table,
    loop_section,
    render_check,
    render_scenario,
    scenario_table,
    stress_table,
)
from nsvb_cli._schedules import read_scenario
from nsvb_cli._terminal import bullets, remark, remark_warnings, say, say_json

EXIT_CODES = {"passes": 0, "doubtful": 3, "fails": 4}
THERMOSTATS = (
    "Each actuator was switched between its least and its most by the output that it moves most, "
    "just inside a limit or about a reference, and with no forecast."
)


def run_check(
    path: Path,
    report: Path | None,
    n_plants: int,
    as_json: bool,
    scenario: Path | None,
    options: ReadOptions,
) -> int:
    """Returns the exit code."""
    check_paths([path, *filter(None, [scenario])], {"--report": report})
    if report and report.is_file() and not report.read_bytes().startswith(b"<!doctype html>"):
        raise CommandError(f"--report {report} would overwrite a file that is no report.")
    with controller_errors(), collect_warnings([]):  # the check's reasons hold the agent's warnings
        agent = NMPCAgent.from_file(path)
        with collect_warnings(assumed := list[str]()):
            table = scenario and read_scenario(scenario, agent, options)
        remark_warnings(assumed)
        remark("Trying the controller")
        model = load_model(path.parent / read_settings_file(path)["model"])
        loops, why_none = _loops(model, agent)
        baseline = _as_agent(loops, agent) if loops else None
        result = agent.check(n_plants=n_plants, baseline=baseline, scenario=table)
    pi = loop_section("Beside a PI tuned by SIMC", loops, agent.sample_time)
    pi = pi._replace(remark=why_none)
    if scenario and not loops:
        pi = pi._replace(title="Beside thermostats", remark=f"{why_none} {THERMOSTATS}")
    if report:
        render = render_scenario if scenario else render_check
        title = f"{path.name} on {scenario.name}" if scenario else path.name
        with replacing(report) as file:
            file.write(render(result, model.verdict_, pi, title, agent.sample_time))
    if as_json:
        said = {"verdict": result.verdict, "reasons": result.reasons, "note": EVIDENCE}
        scores = result.baseline and _records(result.baseline.scores)
        beside = {"loops": [*map(asdict, loops)], "scores": scores, "note": why_none}
        say_json(
            said
            | {
                "scores": _records(result.scores),
                "stresses": _records(result.stresses),
                "pi": beside,
                "model": verdict_document(model),
            }
        )
    else:
        say(_text(result, pi, agent.sample_time))
        say("\n".join(["", *verdict_lines(model, "The model's own verdict")]))
        if report:
            say(f"\nWrote {report}")
    return EXIT_CODES[result.verdict]


def _loops(model: Fitted, agent: NMPCAgent) -> tuple[list[PILoop], str]:
    """PI loops for the agent's task, or else why there are none."""
    outputs = [name for name, weight in agent.weights["output_weights"].items() if weight > 0]
    if not outputs:
        return [], "No PI was tried, as no output has a reference."
    if agent.min_hold:
        return [], "No PI was tried, as it could not keep to the actuators' levels and holds."
    try:
        return paired_loops(Pairs.of(model), outputs, agent.action_names), ""
    except NoPairing as reason:
        return [], f"No PI was tried. {reason}"


def _as_agent(loops: list[PILoop], agent: NMPCAgent) -> PIAgent:
    outputs = agent.observation_names[: len(agent.reference)]
    kp, ki = (pd.DataFrame(0.0, agent.action_names, outputs) for _ in range(2))
    for loop in loops:
        kp.loc[loop.input, loop.output] = loop.gain
        ki.loc[loop.input, loop.output] = loop.gain / loop.integral_time
    low, high = ([*agent.limits[bound].values()] for bound in ("u_min", "u_max"))
    return PIAgent(
        np.nan_to_num(agent.reference), low, high, kp=kp, ki=ki, dt=agent.sample_time or 1
    )


def _records(scores: pd.DataFrame) -> list[dict[str, object]]:
    return scores.reset_index().to_dict("records")


def _text(result: CheckReport, pi: Section, sample_time: float | None) -> str:
    lines = [f"Verdict: {result.verdict}", *bullets(result.reasons), EVIDENCE, ""]
    lines += ["The median and the worst of the plants"]
    if result.scenario is not None:
        table = scenario_table(result, pi, sample_time).T.to_string(col_space=20)
        return "\n".join([*lines, table, "", pi.text()])
    lines += [check_table(result, sample_time).to_string(col_space=12), ""]
    lines += ["Changes and faults", stress_table(result).to_string(col_space=12), "", pi.text()]
    if (both := baseline_table(result)) is not None:
        lines += ["", both.to_string(col_space=20)]
    return "\n".join(lines)
