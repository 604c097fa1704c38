"""The parts that measure the error of a free run."""

import warnings
from argparse import Namespace
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks._tables import report
from benchmarks.identification import ours, peers, records
from benchmarks.identification.arx import fit_arx
from benchmarks.identification.cases import Case, Run, Test
from benchmarks.identification.short import bump_test
from nsvb_sklearn import DataWarning

UNDER_FEEDBACK = {"building", "cd_arm", "emps", "propeller_arm", "valve_flow"}
UNDER_FEEDBACK |= {"oven_feedback", "tank_feedback"}
N_GENERATED, N_BUMP_TESTS = 100, 60
FIRST_SEED = 1000
"""The search was developed on seeds below this, and is measured on those from it on."""


def compare(
    case: Case, options: Namespace, *, with_peers: bool = True, **keywords: Any
) -> pd.DataFrame:
    names = options.peers if with_peers and not options.ours_only else []
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        theirs = peers.scores(case, names, quick=options.quick)
    return (
        theirs if options.peers_only else ours.scores(case, options.family, **keywords).join(theirs)
    )


def _compare_all(cases: Iterable[Case], options: Namespace) -> pd.DataFrame:
    return pd.concat(Parallel()(delayed(compare)(case, options) for case in cases))


def official(name: str, options: Namespace) -> None:
    report(
        f"identification-{name}",
        compare(records.official(name, options.data), options),
    )


def archived(folder: str, options: Namespace) -> None:
    if paths := _find(options, f"{folder}/*.npz"):
        cases = [records.archived(path) for path in paths]
        report(f"identification-{folder}", table := _compare_all(cases, options))
        yardsticks = [test.rmse(fit_arx(case)) for case in cases for test in case.tests.values()]
        ratios = table.filter(["ours", "NARX", "NLSS", *options.peers]).div(yardsticks, axis=0)
        summary = {
            "geometric mean": gmean(ratios),
            "median": ratios.median(),
            "worst": ratios.max(),
            "records over 1.5": (ratios > 1.5).sum(),
        }
        report(f"identification-{folder}-over-arx", pd.DataFrame(summary).T)


def steadiness(options: Namespace) -> None:
    """The error on each record after changes that should not matter."""
    paths = _find(options, "records/*.npz") + _find(options, "short/*.npz")
    cases = {path.stem: records.archived(path) for path in paths}
    if cases:
        rows = Parallel()(delayed(_variations)(case, options.family) for case in cases.values())
        table = pd.DataFrame(rows, index=list(cases))
        table["largest over least"] = table.max(axis=1) / table.min(axis=1)
        report("identification-steadiness", table)


def _variations(case: Case, family: str) -> dict[str, float]:
    changed = {
        "as given": case,
        "other units": _in_other_units(case),
        "first five rows fewer": case[5:],
        "last five rows fewer": case[:-5],
    }
    errors = {name: ours.scores(each, family)["ours"].item() for name, each in changed.items()}
    if not UNDER_FEEDBACK & case.tests.keys():
        errors["feedthrough=True"] = ours.scores(case, family, feedthrough=True)["ours"].item()
    return errors


def _in_other_units(case: Case) -> Case:
    def convert(run: Run) -> Run:
        y = 1.8 * run.y + 32
        return Run(run.u / 60 - 7, y, y)

    tests = {
        name: Test([*map(convert, test.runs)], test.given, 1.8 * test.unit)
        for name, test in case.tests.items()
    }
    return replace(case, train=convert(case.train), tests=tests)


def generated(name: str, generate: Callable[[int], Case], options: Namespace) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (1 if options.quick else N_GENERATED))
    cases = [generate(seed) for seed in seeds]
    found = Parallel()(delayed(ours.scores)(case, options.family) for case in cases)
    table = pd.concat(own.assign(**case.traits) for own, case in zip(found, cases, strict=True))
    report(f"identification-{name}-seeds", table)
    groups = {"all": table}
    for trait in cases[0].traits:
        groups |= {f"{trait}: {value}": part for value, part in table.groupby(trait)}
    summaries = {name: _summary(part) for name, part in groups.items()}
    report(f"identification-{name}", pd.DataFrame.from_dict(summaries, orient="index"))


def _summary(table: pd.DataFrame) -> dict[str, float]:
    # ARX diverges on some plants. It then counts as no worse than their mean would be.
    every = table.filter(["ours", "NARX", "NLSS"]).div(np.minimum(table["ARX"], 1), axis=0)
    ratios = every.pop("ours")
    return {
        "cases": len(table),
        "over ARX, geometric mean": gmean(ratios),
        **{f"{name} alone": gmean(own) for name, own in every.items()},
        "share over 1.5": np.mean(ratios > 1.5),
        "worst": ratios.max(),
        "median cover": table["cover"].median(),
        "share with cover under 0.8": np.mean(table["cover"] < 0.8),
        "median fit, s": table["fit, s"].median(),
    }


def gains(name: str, options: Namespace, **known: Any) -> None:
    """Whether the bars hold the true gains of two heaters, after a few moves of each."""
    seeds = range(FIRST_SEED, FIRST_SEED + (1 if options.quick else N_BUMP_TESTS))
    table = pd.concat(Parallel()(delayed(_gains)(seed, options.family, known) for seed in seeds))
    rows = {
        kind: {
            "share of the wrong sign": np.mean(own["wrong sign"]),
            "share within 1.96 gain_std": np.mean(own["error"] <= 1.96 * own["std"]),
            "median error, share of the gain": own["error"].median(),
            "median gain_std, share of the gain": own["std"].median(),
        }
        for kind, own in [("all", table), *table.groupby("kind")]
    }
    report(f"identification-{name}", pd.DataFrame.from_dict(rows, orient="index"))


def _gains(seed: int, family: str, known: dict[str, Any]) -> pd.DataFrame:
    rig, run = bump_test(seed)
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        response = ours.fit(family, run.u, run.y, **known).step_response()
    true, table = rig.gains(response.u, response.size).ravel(), response.table
    shares = {"error": abs(table["gain"] / true - 1), "std": table["gain_std"] / true}
    shares["wrong sign"] = table["gain"].fillna(table["slope"]) * true < 0
    return pd.DataFrame(shares).assign(kind=["main", "cross", "cross", "main"])


def signs(options: Namespace) -> None:
    """The short records, without and with the signs that physics makes plain."""
    if paths := _find(options, "short/*.npz"):
        rows = Parallel()(delayed(_with_signs)(path, options.family) for path in paths)
        table = pd.DataFrame(rows, index=[path.stem for path in paths])
        table["with over without"] = table["with"] / table["without"]
        table.loc["geometric mean"] = gmean(table)
        report("identification-signs", table)


def _with_signs(path: Path, family: str) -> dict[str, float]:
    with np.load(path) as file:
        known = [[{1: "+", -1: "-"}.get(sign) for sign in own] for own in file["signs"].tolist()]
    case, tried = records.archived(path), {"without": None, "with": known}
    return {
        key: ours.scores(case, family, gains=own)["over ARX"].item() for key, own in tried.items()
    }


def fuel_cell(options: Namespace) -> None:
    """With the polynomial, which the fuel cell's controller uses."""
    options = Namespace(**vars(options) | {"family": "NARX"})
    seeds, n_rows = (range(1), 1000) if options.quick else (range(20), 10_000)
    tables = [compare(records.fuel_cell(s, n_rows), options, with_peers=s < 5) for s in seeds]
    table = pd.concat(tables).set_axis(pd.Index(list(seeds), name="seed"))
    report("identification-fuel-cell-seeds", table)
    report("identification-fuel-cell", table.select_dtypes("number").agg(["median", "min", "max"]))


def tclab(options: Namespace) -> None:
    if logs := _find(options, "logs/tclab_*.txt"):
        report("identification-tclab", _compare_all(map(records.tclab, logs), options))


def _find(options: Namespace, pattern: str) -> list[Path]:
    if not (paths := sorted((options.data or Path()).glob(pattern))):
        print(f"Left out: --data must name a folder with {pattern}.")
    return [path for path in paths if not options.records or path.stem in options.records]
