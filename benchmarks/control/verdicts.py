"""How well the verdict of ``nsvb fit`` foretells the closed loop, and how its gains' bars hold.

The rules were chosen on the seeds 0 to 299, which are not used here.
"""

import io
import json
import tempfile
from contextlib import redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from sklearn.metrics import roc_auc_score

import nsvb_cli
from benchmarks._tables import report
from benchmarks.control import trial
from benchmarks.control.generated import draw_log, draw_plant
from benchmarks.control.plants import Plant
from benchmarks.control.setup import Sizes
from benchmarks.control.unseen import closed_loop
from nsvb_sklearn import NARX, NLSS, load

FIRST_SEED = 1000
GOOD = 2
"""A good loop is not lost, and has under this many times the error of the tuned PID."""

VERDICTS = ["fit for control", "doubtful", "not fit for control"]


def run_command(u: trial.Array, y: trial.Array) -> tuple[dict[str, Any], NARX | NLSS] | None:
    """What ``nsvb fit --json`` prints and saves, unless it refuses."""
    numbers = [str(i + 1) for i in range(u.shape[1] + y.shape[1])]
    signals = ["--inputs", *numbers[: u.shape[1]], "--outputs", *numbers[u.shape[1] :]]
    with tempfile.TemporaryDirectory() as folder:
        log, model, printed = Path(folder, "log.txt"), Path(folder, "model.json"), io.StringIO()
        np.savetxt(log, np.hstack([u, y]))
        with redirect_stdout(printed), redirect_stderr(io.StringIO()), suppress(SystemExit):
            nsvb_cli.main(["fit", str(log), *signals, "--out", str(model), "--json"])
        return (json.loads(printed.getvalue()), load(model)) if model.exists() else None


def gains_within_bars(plant: Plant, model: NARX | NLSS) -> list[bool]:
    """For each effect that the model has, whether the plant's own gain lies in its 95% bar."""
    response = model.step_response()
    if plant.held or not response.settles:
        return []
    m = len(plant.pairs)
    steps = np.diag(response.size)
    inputs = response.u[:, None] + np.hstack([-steps, steps]) / 2
    calm = trial.Scene(*(np.zeros((40 * plant.time, *shape)) for shape in [(m,), (0,), (), (m,)]))
    ends = trial.simulate(plant, calm, lambda *_: inputs, 2 * m)[1][-1]
    true, table = ((ends[:, m:] - ends[:, :m]) / response.size).ravel(), response.table
    return [*(abs(table["gain"] - true) < 1.96 * table["gain_std"])[table["dead_time"].notna()]]


def one_trial(seed: int, generations: int) -> dict[str, Any]:
    plant = draw_plant(seed)
    if not (result := run_command(*draw_log(plant, seed))):
        return {"verdict": "refused", "lost": True, "error": np.inf, "fit": -np.inf, "within": []}
    said, model = result
    try:
        loop = closed_loop(plant, model, seed, trial.tune(plant, generations))
    except ValueError:  # the agent refuses a model in which no action has an effect
        loop = {"lost": True, "error": np.inf}
    fit = min(scores["fit"] for scores in said["scores"].values())
    return loop | {
        "verdict": said["verdict"],
        "fit": fit,
        "within": gains_within_bars(plant, model),
    }


def run(sizes: Sizes) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + sizes.n_generated)
    trials = pd.DataFrame(Parallel()(delayed(one_trial)(s, sizes.generations) for s in seeds))
    trials["good"] = ~trials["lost"] & (trials["error"] < GOOD)
    trials["score"] = np.where(trials["fit"] >= 50, "a fit of 50% or more", "a fit below 50%")
    rows = [
        {
            "Said": name,
            "Logs": len(group),
            "Good loop": f"{group['good'].mean():.0%}",
            "Lost": f"{group['lost'].mean():.0%}",
            "Median error over the PID's": group["error"].median(),
            "Gains within their bars": f"{within.mean():.0%} of {len(within)}"
            if len(within)
            else "",
        }
        for key in ("verdict", "score")
        for name, group in trials.groupby(key)
        for within in [np.array(group["within"].sum())]
    ]
    report("control-verdicts", pd.DataFrame(rows), ".2f")
    if trials["good"].nunique() > 1:
        grades = trials["verdict"].map([*VERDICTS, "refused"].index)
        ranks = {"verdict": -grades, "per cent fit": trials["fit"].rank()}
        areas = {name: roc_auc_score(trials["good"], rank) for name, rank in ranks.items()}
        report("control-verdicts-roc", pd.DataFrame([areas]), ".2f")
