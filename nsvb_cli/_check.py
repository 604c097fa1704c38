"""``nsvb check``: a controller file tried in closed loop on its model."""

from pathlib import Path

from controllers import NMPCAgent
from nsvb_cli._errors import CommandError, collect_warnings, controller_errors
from nsvb_cli._files import check_paths, replacing
from nsvb_cli._report import EVIDENCE, check_table, render_check
from nsvb_cli._terminal import bullets, remark, say, say_json

EXIT_CODES = {"passes": 0, "doubtful": 3, "fails": 4}


def run_check(path: Path, report: Path | None, n_plants: int, as_json: bool) -> int:
    """Returns the exit code."""
    check_paths([path], {"--report": report})
    if report and report.is_file() and not report.read_bytes().startswith(b"<!doctype html>"):
        raise CommandError(f"--report {report} would overwrite a file that is no report.")
    with controller_errors(), collect_warnings([]):  # the check's reasons hold the agent's warnings
        agent = NMPCAgent.from_file(path)
        remark("Trying the controller")
        result = agent.check(n_plants=n_plants)
    if report:
        with replacing(report) as file:
            file.write(render_check(result, path.name, agent.sample_time))
    if as_json:
        scores = result.scores.reset_index().to_dict("records")
        said = {"verdict": result.verdict, "reasons": result.reasons, "note": EVIDENCE}
        say_json(said | {"scores": scores})
    else:
        table = check_table(result, agent.sample_time).to_string(col_space=12)
        lines = [f"Verdict: {result.verdict}", *bullets(result.reasons), EVIDENCE, ""]
        lines += ["The median and the worst of the plants", table]
        say("\n".join(lines + [f"\nWrote {report}"] * bool(report)))
    return EXIT_CODES[result.verdict]
