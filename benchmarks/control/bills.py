"""What a learned controller saves on the `stores`, beside thermostats and the true model's."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.control.stores import DAY, SAMPLE_TIME, STORES, Store, weather
from controllers import NMPCAgent
from controllers._problem.model import Array
from nsvb_sklearn import NARX

COMFORT = 0.1  # unit-hours outside the band in a day, beyond the least of any thermostat
COMPRESSOR = {"u_least": 0.9, "min_hold": 4}

Policy = Callable[[int, Array], Any]


@dataclass(frozen=True, eq=False)
class Season:
    """The first ``logged`` rows are for learning, and the last day is only ever previewed."""

    store: Store
    table: pd.DataFrame
    logged: int
    seed: int

    @classmethod
    def of(cls, name: str, seed: int, days: tuple[int, int], file: Path | None) -> "Season":
        table = weather(sum(days) + 1, seed, file)
        table = STORES[name].schedule(table, np.random.default_rng([seed, 1]))
        return cls(STORES[name], table, days[0] * DAY, seed)

    @property
    def rows(self) -> range:
        return range(self.logged, len(self.table) - DAY)

    def run(self, policy: Policy, rows: range, n_loops: int = 1) -> tuple[Array, Array, Array]:
        """The true outputs and the readings (rows, loops), and the actions (rows, m, loops)."""
        store, rng = self.store, np.random.default_rng([self.seed, rows.start])
        measured, loads = self.table[[*store.measured]].to_numpy(), self.table["load"].to_numpy()
        state, record = [np.full(n_loops, float(x)) for x in store.start], []
        for k in rows:
            reading = state[0] + store.noise * rng.standard_normal()
            actions = np.reshape(policy(k, reading), (len(store.actions), n_loops))
            record.append((state[0], reading, actions))
            state = store.advance(state, list(actions), measured[k], loads[k])
        outputs, readings, actions = map(np.array, zip(*record, strict=True))
        return outputs, readings, actions

    def thermostats(self, margins: Array, widths: Array, leads: Array) -> Policy:
        """Each heats from its margin above the lower limit until it is its width higher, and cools
        likewise. It takes the limits that lie its lead ahead, if they are tighter."""
        store, (low, high) = self.store, self.table[["low", "high"]].to_numpy().T
        on, sides = np.zeros((2, len(margins)), bool), np.array([[1], [-1]])
        since, hold = np.full(len(margins), np.inf), store.rules.get("min_hold", 1)

        def policy(k: int, reading: Array) -> Array:
            limits = np.fmax(low[k], low[k + leads]), np.fmin(high[k], high[k + leads])
            inside = sides * (reading - np.array(limits)) - margins
            wish = np.where(since >= hold, (inside < 0) | (on & (inside < widths)), on)
            since[:] = np.where(wish[0] != on[0], 1, since + 1)
            on[:] = wish
            return store.u_max * on[: len(store.actions)]

        return policy

    def log(self) -> pd.DataFrame:
        """Under a thermostat that switches half a unit and one and a half inside the band."""
        store, rows = self.store, range(self.logged)
        usual = self.thermostats(np.array([0.5]), np.array([1.0]), np.array([4]))
        _, readings, actions = self.run(usual, rows)
        own = dict(zip(store.actions, actions[..., 0].T, strict=True))
        return self.table.iloc[rows].assign(**own, **{store.output: readings[:, 0]})

    def score(self, outputs: Array, actions: Array) -> pd.DataFrame:
        """A row for each loop."""
        low, high, price = (
            self.table.iloc[self.rows][["low", "high", "price"]].to_numpy().T[..., None]
        )
        hours, running = SAMPLE_TIME / 3600, actions > 1e-3
        return pd.DataFrame(
            {
                "cost": hours * (price * actions.sum(axis=1)).sum(axis=0),
                "outside": hours * np.abs(outputs - outputs.clip(low, high)).sum(axis=0),
                "travel": np.abs(np.diff(actions, axis=0)).sum(axis=(0, 1)) / self.store.u_max,
                "fights": (running.sum(axis=1) > 1).sum(axis=0),
            }
        )

    def best_thermostat(self) -> pd.Series:
        """The cheapest of those that are about as good at keeping the band as any is."""
        grid = np.array([*product(np.arange(0, 1.5, 0.05), [0.1, 0.2, 0.5, 1], [0, 2, 4, 8, 12])]).T
        policy = self.thermostats(grid[0], grid[1], grid[2].astype(int))
        outputs, _, actions = self.run(policy, self.rows, grid.shape[1])
        scores = self.score(outputs, actions)
        allowed = scores["outside"].min() + COMFORT * len(self.rows) / DAY
        return scores[scores["outside"] <= allowed].nsmallest(1, "cost").iloc[0]

    def control(self, model: Any, **keywords: Any) -> pd.Series:
        """With a day's forecast of the measured inputs, the prices and the limits."""
        store, table, seconds, faults = self.store, self.table, [], []
        keywords = store.rules | keywords
        measured, price = (
            table[[*store.measured]].to_numpy(),
            table[["price"] * len(store.actions)].to_numpy(),
        )
        low, high = table["low"].to_numpy(), table["high"].to_numpy()
        with warnings.catch_warnings(action="ignore"):
            agent = NMPCAgent(
                model,
                None,
                0,
                store.u_max,
                y_min=low.max(),
                y_max=high.min(),
                input_cost=1,
                **keywords,
            )

        def policy(k: int, reading: Array) -> Array:
            later, begin = slice(k + 1, k + 1 + DAY), time.thread_time()
            action = agent.act(
                np.append(reading, measured[k]),
                input_preview=measured[later],
                cost_preview=price[k : k + DAY],
                y_min_preview=low[later],
                y_max_preview=high[later],
            )
            seconds.append(time.thread_time() - begin)
            faults.append(agent.health.code.is_fault)
            return action

        outputs, _, actions = self.run(policy, self.rows)
        more = {
            "breaches": breaches(actions[:, 0, 0], keywords),
            "faults": np.mean(faults),
            "horizon": agent.horizon,
            "ms": 1e3 * np.median(seconds),
            "worst ms": 1e3 * max(seconds),
        }
        return pd.concat([self.score(outputs, actions).iloc[0], pd.Series(more)])


def breaches(actions: Array, rules: dict[str, Any]) -> int:
    """Values that the rules forbid, and switches that came too soon."""
    if "u_levels" in rules:
        wrong, levels = ~np.isin(actions, rules["u_levels"]), actions
    else:
        wrong, levels = (actions != 0) & (actions < rules.get("u_least", 0)), actions != 0
    holds = np.diff(np.flatnonzero(np.diff(levels)))
    return int(wrong.sum() + (holds < rules.get("min_hold", 1)).sum())


def learn(season: Season, **keywords: Any) -> NARX:
    store, log = season.store, season.log()
    model = NARX(sample_time=SAMPLE_TIME, measured=[*store.measured], progress=False, **keywords)
    with warnings.catch_warnings(action="ignore"):
        return model.fit(log[[*store.actions, *store.measured]], log[[store.output]])


def compare(season: Season, model: NARX, has_compressor: bool) -> pd.DataFrame:
    """A row for each controller."""
    rows = {
        "best thermostat": season.best_thermostat(),
        "true model": season.control(season.store.true_model(season.log()), horizon=DAY),
        "learned": season.control(model),
    }
    if has_compressor:
        rows["learned, compressor"] = season.control(model, **COMPRESSOR)
    return savings(rows)


def savings(rows: dict[str, pd.Series]) -> pd.DataFrame:
    """With what each saves of the thermostat's bill, and its share of the true model's saving."""
    table = pd.DataFrame(rows).T.rename_axis("controller")
    saved = 1 - table["cost"] / table["cost"]["best thermostat"]
    return table.assign(saved=saved, share=saved / saved.get("true model", np.nan))
