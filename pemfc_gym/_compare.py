"""Agents compared over scenarios and seeds."""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd
from joblib import Parallel, delayed

from pemfc_gym._env import make
from pemfc_gym._rollout import Policy, rollout, score
from pemfc_gym._scenarios import SCENARIOS

Keywords = Mapping[str, Any]


def compare(
    agents: Mapping[str, Callable[..., Policy]],
    scenarios: Iterable[str] | Mapping[str, Keywords] = SCENARIOS,
    seeds: int | Iterable[int] = 5,
    *,
    n_jobs: int | None = None,
    **keywords: Any,
) -> pd.DataFrame:
    """Score each agent on each scenario with each seed.

    All agents meet the same starts, loads and noise. One joblib task makes one agent for one seed
    and runs it through the scenarios, so a learning agent trains once for each seed, and its
    ``reset()`` must forget the episode before. The backend is the one of `joblib.parallel_config`.

    Parameters
    ----------
    agents : mapping from name to factory
        ``factory(seed=seed)`` returns what `rollout` takes.
    scenarios : iterable of str, or mapping, default=SCENARIOS
        Names, or labels with keywords for `make`.
    seeds : int or iterable of int, default=5
        The seeds, or how many from 0 on.
    n_jobs : int, default=None
        Workers, as in joblib.
    **keywords
        For `make`, in every scenario that does not set them itself.

    Returns
    -------
    DataFrame of shape (episodes, 9)
        ``agent``, ``scenario``, ``seed``, the three `Scores`, the summed ``reward``, the mean
        ``power`` of pump and fan in kW, and whether it ended ``overheated``.

    Examples
    --------
    >>> agents = {"idle": lambda seed: lambda observation: [0.0, 0.0]}
    >>> compare(agents, ["constant"], seeds=2)[["agent", "seed", "error", "overheated"]]
      agent  seed  error  overheated
    0  idle     0    inf        True
    1  idle     1    inf        True
    """
    _check_factories(agents)
    settings = _check_scenarios(scenarios, keywords)
    seeds = list(map(operator.index, seeds if isinstance(seeds, Iterable) else range(seeds)))
    if not (agents and settings and seeds) or min(seeds) < 0:
        raise ValueError("compare needs an agent, a scenario and a seed, and no negative seed.")

    results = Parallel(n_jobs=n_jobs)(
        delayed(_evaluate)(name, factory, settings, seed)
        for name, factory in agents.items()
        for seed in seeds
    )
    return pd.DataFrame([row for rows in results for row in rows])


def _check_factories(agents: Mapping[str, Callable[..., Policy]]) -> None:
    if not (isinstance(agents, Mapping) and all(map(callable, agents.values()))):
        raise TypeError(
            "agents must map each name to a function that makes the agent, such as "
            f"{{'mine': lambda seed: MyAgent()}}, got {agents!r}."
        )


def _check_scenarios(
    scenarios: Iterable[str] | Mapping[str, Keywords], shared: Keywords
) -> dict[str, Keywords]:
    """Each scenario's keywords, tried once so that a slip shows before any agent trains."""
    if isinstance(scenarios, str):
        scenarios = [scenarios]
    if not isinstance(scenarios, Mapping):
        scenarios = {name: {"scenario": name} for name in scenarios}
    settings: dict[str, Keywords] = {label: {**shared, **own} for label, own in scenarios.items()}
    for label, keywords in settings.items():
        with _noting(f"In scenario {label!r}."):
            make(**keywords).close()
    return settings


def _evaluate(
    name: str, factory: Callable[..., Policy], settings: dict[str, Keywords], seed: int
) -> list[dict[str, Any]]:
    with _noting(f"While making agent {name!r} by factory(seed={seed})."):
        agent = factory(seed=seed)
    rows = []
    for label, keywords in settings.items():
        with _noting(f"Agent {name!r}, scenario {label!r}, seed {seed}."), make(**keywords) as env:
            table = rollout(agent, env, seed=seed)
        rows.append(
            {
                "agent": name,
                "scenario": label,
                "seed": seed,
                **score(table)._asdict(),
                "reward": table["reward"].sum(),
                "power": (table["pump_power"] + table["fan_power"]).mean(),
                "overheated": table["overheated"].any(),
            }
        )
    return rows


@contextmanager
def _noting(place: str) -> Iterator[None]:
    """Add to any error the place where it arose."""
    try:
        yield
    except Exception as error:
        error.add_note(place)
        raise
