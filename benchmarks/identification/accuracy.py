"""The parts that measure the error of a free run."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.stats import gmean

from benchmarks._tables import report
from benchmarks.identification import ours, peers, records
from benchmarks.identification.cases import Case, Run, Test
from benchmarks.identification.generated import generate

N_GENERATED = 300
FIRST_SEED = 1000
"""The search was developed on seeds below this, and is measured on those from it on."""


def compare(case: Case, options: Namespace, *, with_peers: bool = True) -> pd.DataFrame:
    table = ours.scores(case)
    if with_peers and not options.ours_only:
        return table.join(peers.scores(case, quick=options.quick))
    return table


def official(name: str, options: Namespace) -> None:
    report(f"identification-{name}", compare(records.official(name, options.data), options))


def archived(options: Namespace) -> None:
    if paths := _find(options, "records/*.npz"):
        table = pd.concat([compare(records.archived(path), options) for path in paths])
        report("identification-records", table)
        ratios = table.filter(["ours", "fastcan", "SysIdentPy"]).div(table["ARX"], axis=0)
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
        rows = {name: _variations(case) for name, case in cases.items()}
        table = pd.DataFrame.from_dict(rows, orient="index")
        table["largest over least"] = table.max(axis=1) / table.min(axis=1)
        report("identification-steadiness", table)


def _variations(case: Case) -> dict[str, float]:
    changed = {
        "as given": case,
        "other units": _in_other_units(case),
        "first five rows fewer": case[5:],
        "last five rows fewer": case[:-5],
        "no feedthrough": replace(case, feedthrough=False),
    }
    return {name: ours.scores(each)["ours"].item() for name, each in changed.items()}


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
    table = pd.concat([ours.scores(case).assign(**case.traits) for case in map(generate, seeds)])
    report("identification-generated-seeds", table)
    groups = {"all": table}
    for trait in ("form", "noise", "loop"):
        groups |= {f"{trait}: {value}": part for value, part in table.groupby(trait)}
    summaries = {name: _summary(part) for name, part in groups.items()}
    report("identification-generated", pd.DataFrame.from_dict(summaries, orient="index"))


def _summary(table: pd.DataFrame) -> dict[str, float]:
    # ARX diverges on some plants. It then counts as no worse than their mean would be.
    ratios = table["ours"] / np.minimum(table["ARX"], 1)
    return {
        "cases": len(table),
        "over ARX, geometric mean": gmean(ratios),
        "share over 1.1": np.mean(ratios > 1.1),
        "worst": ratios.max(),
        "median cover": table["cover"].median(),
        "share with cover under 0.8": np.mean(table["cover"] < 0.8),
        "median fit, s": table["fit, s"].median(),
    }


def fuel_cell(options: Namespace) -> None:
    seeds, n_rows = (range(1), 1000) if options.quick else (range(20), 10_000)
    tables = [compare(records.fuel_cell(s, n_rows), options, with_peers=s < 5) for s in seeds]
    table = pd.concat(tables).set_axis(pd.Index(list(seeds), name="seed"))
    report("identification-fuel-cell-seeds", table)
    report("identification-fuel-cell", table.select_dtypes("number").agg(["median", "min", "max"]))


def tclab(options: Namespace) -> None:
    if logs := _find(options, "logs/tclab_*.txt"):
        tables = [compare(records.tclab(log), options) for log in logs]
        report("identification-tclab", pd.concat(tables))


def _find(options: Namespace, pattern: str) -> list[Path]:
    if not (paths := sorted((options.data or Path()).glob(pattern))):
        print(f"Left out: --data must name a folder with {pattern}.")
    return paths
