"""The parts that measure the error of a free run."""

import warnings
from argparse import Namespace
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import gmean

from benchmarks._tables import report
from benchmarks.identification import ours, peers, records
from benchmarks.identification.arx import fit_arx
from benchmarks.identification.cases import Case, Run, Test
from benchmarks.identification.generated import generate
from nsvb_sklearn import DataWarning

N_GENERATED = 300
FIRST_SEED = 1000
"""The search was developed on seeds below this, and is measured on those from it on."""


def compare(case: Case, options: Namespace, *, with_peers: bool = True) -> pd.DataFrame:
    names = options.peers if with_peers and not options.ours_only else []
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        theirs = peers.scores(case, names, quick=options.quick)
    return theirs if options.peers_only else ours.scores(case, options.family).join(theirs)


def _compare_all(cases: Iterable[Case], options: Namespace) -> pd.DataFrame:
    return pd.concat(Parallel()(delayed(compare)(case, options) for case in cases))


def official(name: str, options: Namespace) -> None:
    report(f"identification-{name}", compare(records.official(name, options.data), options))


def archived(options: Namespace) -> None:
    if paths := _find(options, "records/*.npz"):
        cases = [records.archived(path) for path in paths]
        report("identification-records", table := _compare_all(cases, options))
        yardsticks = [test.rmse(fit_arx(case)) for case in cases for test in case.tests.values()]
        ratios = table.filter(["ours", "NARX", "NLSS", *options.peers]).div(yardsticks, axis=0)
        summary = {
            "geometric mean": gmean(ratios),
            "median": ratios.median(),
            "worst": ratios.max(),
        }
        report("identification-records-over-arx", pd.DataFrame(summary).T)


def steadiness(options: Namespace) -> None:
    """The error on each record after changes that should not matter."""
    cases = {path.stem: records.archived(path) for path in _find(options, "records/*.npz")}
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
        "no feedthrough": replace(case, feedthrough=False),
    }
    return {name: ours.scores(each, family)["ours"].item() for name, each in changed.items()}


def _in_other_units(case: Case) -> Case:
    def convert(run: Run) -> Run:
        y = 1.8 * run.y + 32
        return Run(run.u / 60 - 7, y, y)

    tests = {
        name: Test([*map(convert, test.runs)], test.given, 1.8 * test.unit)
        for name, test in case.tests.items()
    }
    return replace(case, train=convert(case.train), tests=tests)


def generated(options: Namespace) -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + (3 if options.quick else N_GENERATED))
    cases = [generate(seed) for seed in seeds]
    found = Parallel()(delayed(ours.scores)(case, options.family) for case in cases)
    table = pd.concat(own.assign(**case.traits) for own, case in zip(found, cases, strict=True))
    report("identification-generated-seeds", table)
    groups = {"all": table}
    for trait in ("form", "noise", "loop"):
        groups |= {f"{trait}: {value}": part for value, part in table.groupby(trait)}
    summaries = {name: _summary(part) for name, part in groups.items()}
    report("identification-generated", pd.DataFrame.from_dict(summaries, orient="index"))


def _summary(table: pd.DataFrame) -> dict[str, float]:
    # ARX diverges on some plants. It then counts as no worse than their mean would be.
    every = table.filter(["ours", "NARX", "NLSS"]).div(np.minimum(table["ARX"], 1), axis=0)
    ratios = every.pop("ours")
    return {
        "cases": len(table),
        "over ARX, geometric mean": gmean(ratios),
        **{f"{name} alone": gmean(own) for name, own in every.items()},
        "share over 1.1": np.mean(ratios > 1.1),
        "worst": ratios.max(),
        "median cover": table["cover"].median(),
        "share with cover under 0.8": np.mean(table["cover"] < 0.8),
        "median fit, s": table["fit, s"].median(),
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
