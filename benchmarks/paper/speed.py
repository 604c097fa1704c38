"""The running time of each controller: the CPU time of its steps through an episode."""

import time

import pandas as pd

import pemfc_gym
from benchmarks._tables import report
from benchmarks.paper._show import mean_and_interval, median_and_range
from benchmarks.paper._study import AGENTS, Study, fit, make_agent
from controllers import NMPCAgent, PIAgent

ROUNDS = 2


def replay(agent: NMPCAgent | PIAgent, episode: pd.DataFrame) -> float:
    """CPU seconds to answer the observations of the agent's own episode again, plant aside."""
    observations = episode[[*pemfc_gym.OUTPUTS, "current"]].to_numpy().copy()
    agent.reset()
    begin = time.process_time()
    for observation in observations:
        agent.act(observation)
    return time.process_time() - begin


def _time_seed(study: Study, seed: int) -> pd.DataFrame:
    agents = {name: study.agent(name, seed) for name in AGENTS}
    episodes = {name: study.episode(name, "steps", seed) for name in AGENTS}
    fits = {name: study.fitted(learner, seed) for name, (_, learner) in AGENTS.items() if learner}
    for points in study.sizes.timed_points:
        name = f"gp, {points} points"
        fits[name] = fit("gp", study.log(seed), points, study.sizes)
        agents[name] = make_agent("gp", fits[name].model)
        episodes[name] = pemfc_gym.rollout(agents[name], seed=seed, duration=study.sizes.duration)

    # The agents take turns, so that a busy moment of the machine falls on none alone.
    rounds = [
        {name: replay(agents[name], episodes[name]) for name in agents} for _ in range(ROUNDS)
    ]
    seconds = pd.DataFrame(rounds).min()
    columns = {
        "step": 1e3 * seconds / pd.Series({name: len(e) for name, e in episodes.items()}),
        "fit": pd.Series({name: fitted.seconds for name, fitted in fits.items()}),
        "error": pd.Series({name: pemfc_gym.score(e).error for name, e in episodes.items()}),
    }
    return pd.DataFrame(columns, index=list(agents))


def running_time(study: Study) -> None:
    times = pd.concat(
        {seed: _time_seed(study, seed) for seed in study.seeds}, names=["seed", "agent"]
    )
    steps = times["step"].unstack("agent", sort=False)
    by_agent = times.groupby("agent", sort=False)
    columns = {
        "step, ms": by_agent["step"].agg(mean_and_interval),
        "over nsvb's": steps.div(steps["nsvb"], axis=0).agg(median_and_range),
        "over paper's": steps.div(steps["paper"], axis=0).agg(median_and_range),
        "fit, s": by_agent["fit"].mean().fillna(0).round(2),
        "error, K": by_agent["error"].agg(mean_and_interval),
    }
    report("paper-speed", pd.DataFrame(columns))
