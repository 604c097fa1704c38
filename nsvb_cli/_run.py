"""``nsvb run``: a controller file on a running plant."""

from pathlib import Path

from controllers import NMPCAgent
from nsvb_cli._errors import collect_warnings, controller_errors
from nsvb_cli._files import check_paths
from nsvb_cli._reader import ReadOptions
from nsvb_cli._runtime.config import read_plant
from nsvb_cli._runtime.forecasts import ForecastFeed
from nsvb_cli._runtime.modes import ModeLogic
from nsvb_cli._runtime.opcua import require_asyncua
from nsvb_cli._runtime.runner import Runner
from nsvb_cli._terminal import remark_warnings

UNABLE = 3  # the exit code of a run that could not control the plant at its end


def run_plant(
    path: Path,
    write: bool,
    steps: int | None,
    log: Path | None,
    forecast: Path | None,
    options: ReadOptions,
) -> int:
    """Returns the exit code."""
    require_asyncua()
    check_paths([path, *filter(None, [forecast])], {"--log": log})
    warnings: list[str] = []
    with controller_errors(), collect_warnings(warnings):
        agent = NMPCAgent.from_file(path)
    remark_warnings(warnings)
    plant = read_plant(path, agent)
    mode_logic = ModeLogic(agent, plant, write, ForecastFeed(agent, plant, forecast, options))
    counts = Runner(plant, mode_logic, log).run(lambda loop, *rest: loop.run(steps, *rest))
    return 0 if counts.able else UNABLE
