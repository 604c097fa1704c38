"""The plant test from no model at all, and the loop that its model gives, beside a tuned PID.

The outputs' limits are three spreads of the usual log from where they rest.
"""

import logging
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from scipy.stats import gmean

import pemfc_gym
from benchmarks._plants import load_plants
from benchmarks._tables import report
from benchmarks.control import trial
from benchmarks.control.plants import PLANTS
from benchmarks.control.rigs import Rig, further_rig, own_rig
from benchmarks.control.setup import Sizes
from benchmarks.control.trial import Array
from controllers import ExcitationAgent, pemfc
from controllers._excite.fitting import fit_model
from nsvb_sklearn import NARX, NLSS

SPREADS, TOLERANCE = 3, 1.05
FIRST_SEED = 10  # those before it informed the test's rules
CUTS, NEVER = (55, 80, 110, 160, 230, 320, 450, 640, 900), 1500
"""The rows at which a log is cut, and those that count if no cut matches the test's loop."""

FIT = "fit for control"

TREACHEROUS = {
    "ringing": ((6, 60), (0.02, 0.25), (25, 400)),
    "slow ringing under noise": ((20, 60), (0.02, 0.06), (25, 60)),
    "dead time": ((6, 60), (0.02, 0.25), (25, 400)),
}
"""The ranges of a resonance's period and damping, and of the limit over the noise."""


def own_test(rig: Rig, seed: int) -> tuple[dict[str, Any], Array, Array]:
    """Its figures, and the inputs and readings of its log."""
    m, limits = len(rig.u_start), rig.y_start + SPREADS * np.outer([-1, 1], rig.spreads)
    test = ExcitationAgent(
        rig.u_start,
        *rig.bounds,
        y_min=limits[0],
        y_max=limits[1],
        inputs=[f"u{i}" for i in range(m + rig.n_measured)],
        manipulated=range(m),
        max_samples=rig.rows // 2,
        controller=rig.controller(),
        seed=seed,
    )
    u, y, outputs = rig.run(test.act, seed, rig.rows // 2, lambda: test.done)
    error, lost = _score(rig, test.model, seed)
    held = test.status.endswith(FIT) and not lost
    return {"peak": _peak(rig, outputs), "rows": len(u), "error": error, "held": held}, u, y


def rows_to_reach(rig: Rig, seed: int, u: Array, y: Array, error: float) -> int:
    """The first cut of a log whose model is fit, and whose loop is within 5% of this error."""
    inputs, outputs = pd.DataFrame(u).add_prefix("u"), pd.DataFrame(y).add_prefix("y")
    measured = [*inputs.columns[len(rig.u_start) :]]
    for n in CUTS:
        if n <= len(u):
            result = fit_model(inputs[:n], outputs[:n], measured, None, None)
            if result.is_fit and _score(rig, result.model, seed)[0] <= TOLERANCE * error:
                return n
    return NEVER


def _largest_steps(rig: Rig, seed: int, in_turn: bool) -> tuple[Array, Array]:
    """With the holds of the usual log, and as large as the true plant's limits allow.

    So the rival is told the time scale and the size, which the test has to find out.
    """
    rng, n, m = np.random.default_rng([4, seed]), CUTS[-1], len(rig.u_start)
    steps = [np.repeat(rng.uniform(-1, 1, n), rng.integers(*rig.holds, n))[:n] for _ in range(m)]
    turns = np.arange(n)[:, None] // (2 * rig.holds[1]) % m == np.arange(m)
    moves = np.transpose(steps) * (turns | (not in_turn)) * np.ptp(rig.bounds, axis=0) / 2
    for size in 0.85 ** np.arange(40):
        rows, base = iter(size * moves), rig.controller() or (lambda _: rig.u_start)
        u, y, outputs = rig.run(partial(_dithered, rig, base, rows), seed, n)
        if _peak(rig, outputs) <= 1:
            break
    return u, y


def _dithered(
    rig: Rig, base: Callable[[Array], Array], moves: Iterator[Array], observation: Array
) -> Array:
    return (base(observation) + next(moves)).clip(*rig.bounds)


def _peak(rig: Rig, outputs: Array) -> float:
    return float(np.max(np.abs(outputs - rig.y_start) / (SPREADS * rig.spreads)))


def _score(rig: Rig, model: NARX | NLSS | None, seed: int) -> tuple[float, bool]:
    logging.getLogger("controllers").setLevel(logging.ERROR)
    try:
        return rig.score(model, seed) if model else (np.nan, True)
    except ValueError:  # The agent refuses a model with no effect.
        return np.nan, True


def one_trial(name: str, make: Callable[[], Rig], seed: int, rivals: bool) -> dict[str, Any]:
    """With ``rivals``, the test's log and those of random steps are all cut in the same way."""
    found, u, y = own_test(rig := make(), seed)
    if rivals:
        reach = partial(rows_to_reach, rig, seed, error=found["error"])
        found["own"] = min(reach(u, y), found["rows"] if found["held"] else NEVER)
        found["random"] = reach(*_largest_steps(rig, seed, in_turn=False))
        if len(rig.u_start) > 1:
            found["in turn"] = reach(*_largest_steps(rig, seed, in_turn=True))
    return {"Plant": name} | found


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    def row(group: pd.DataFrame) -> dict[str, Any]:
        times = {
            f"{title} over {rival}": gmean((group[ours] / group[rival]).dropna())
            for rival in ("random", "in turn")
            for ours, title in (("own", "Time to quality"), ("rows", "Whole test"))
            if rival in group and group[rival].notna().any()
        }
        return {
            "Farthest, of the limit": group["peak"].max(),
            "Rows": group["rows"].median(),
            "Ended and held": f"{group['held'].sum()} of {len(group)}",
            "Error": gmean(group["error"].dropna()),
            "Worst error": group["error"].max(),
            "Over 1.3": int((group["error"] > 1.3).sum()),
        } | times

    groups = [*trials.groupby("Plant", sort=False), ("all", trials)]
    return pd.DataFrame([{"Plant": name} | row(group) for name, group in groups])


def treacherous(kind: str, n_plants: int = 30) -> dict[str, Any]:
    """The first 450 samples on generated plants, whose limits are at -1 and 1."""
    peaks, (periods, dampings, clarities) = [], TREACHEROUS[kind]
    for seed in range(n_plants):
        rng = np.random.default_rng([5, seed])
        ranges = np.log([periods, dampings, (3, 20), (0.11, 0.3), clarities])
        period, damping, lag, share, clarity = np.exp(rng.uniform(*ranges.T))
        pole = np.exp(2 * np.pi / period * (1j - damping))
        below = np.poly([pole, pole.conjugate()] if "ringing" in kind else [np.exp(-1 / lag)]).real
        delay = 0 if "ringing" in kind else rng.integers(85, 130)
        above = np.r_[np.zeros(delay), below.sum() / share]
        test, actions, outputs = ExcitationAgent(0, -0.5, 0.5, y_min=-1, y_max=1), [], [0.0]
        for _ in range(450):
            actions.append(test.act([outputs[-1] + rng.normal() / clarity]).item())
            outputs = lfilter(above, below, actions)
        peaks.append(np.abs(outputs).max())
    passed = f"{np.sum(np.array(peaks) > TOLERANCE)} of {n_plants}"
    return {"Plants": kind, "Farthest, of the limit": max(peaks), "Past it by over 5%": passed}


def fuel_cell(seed: int, under_pi: bool, sizes: Sizes) -> dict[str, Any]:
    """For ten minutes. With no feedback the load alone would break the band's lower end."""
    n, (low, high) = min(sizes.rows, 6000), pemfc_gym.BAND
    test = ExcitationAgent(
        [34, 0.5],
        pemfc_gym.ACTION_MIN,
        pemfc_gym.ACTION_MAX,
        y_min=low if under_pi else low - 20,
        y_max=high,
        inputs=pemfc_gym.INPUTS,
        outputs=pemfc_gym.OUTPUTS,
        manipulated=pemfc_gym.INPUTS[:2],
        min_samples=n,
        max_samples=n,
        controller=pemfc.make_agent("pi") if under_pi else None,
        sample_time=0.1,
        seed=seed,
    )
    pemfc_gym.rollout(test, seed=100 + seed, duration=n / 10)
    assert test.model
    with warnings.catch_warnings(action="ignore"):
        episode = sizes.episode(pemfc.make_agent(model=test.model), seed=seed)
    return {
        "Test": "under the PI" if under_pi else "open",
        "Error, K": pemfc_gym.score(episode).error,
        "Verdict": test.model.verdict_.grade,
    }


def run(sizes: Sizes, further: Path | None) -> None:
    """The rivals take ten times as long as the test, so they run on the first seed alone."""
    names = [*PLANTS][: sizes.n_plants]
    gains = Parallel()(delayed(trial.tune)(PLANTS[name], sizes.generations) for name in names)
    rigs = {name: partial(own_rig, name, own) for name, own in zip(names, gains, strict=True)}
    if further:
        rigs |= {name: partial(further_rig, further, name) for name in load_plants(further).PLANTS}
    seeds = range(FIRST_SEED, FIRST_SEED + sizes.n_plant_seeds)
    found = Parallel()(
        delayed(one_trial)(name, make, seed, sizes.search and seed == FIRST_SEED)
        for name, make in rigs.items()
        for seed in seeds
    )
    report("control-excitation", summary(pd.DataFrame(found)), ".2f")
    if sizes.search:
        found = Parallel()(delayed(treacherous)(kind) for kind in TREACHEROUS)
        report("control-excitation-limits", pd.DataFrame(found), ".2f")
        seeds = seeds[:3]
        found = Parallel()(delayed(fuel_cell)(s, pi, sizes) for pi in (True, False) for s in seeds)
        report("control-excitation-fuel-cell", pd.DataFrame(found), ".3f")
