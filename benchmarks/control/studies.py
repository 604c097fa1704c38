"""What the posterior and streaming do for the controller: tightened limits and online learning."""

import copy

import numpy as np
import pandas as pd
from scipy.optimize import fsolve

import pemfc_gym
from benchmarks._tables import report
from benchmarks.control.setup import Sizes, make
from controllers import pemfc
from nsvb_sklearn import NARX
from pemfc_gym import INPUTS, OUTPUTS, REFERENCE

LIMIT = 342.5  # K; below the outlet's reference, so that the controller presses against it
FORGETTING, CHUNK = 0.999, 100


def tightening(model: NARX, sizes: Sizes, seeds: range) -> pd.DataFrame:
    rows = []
    for probability in (None, 0.9, 0.99):
        agent = pemfc.make_agent(model=model, y_max={"T_out": LIMIT}, probability=probability)
        tables = pd.concat(sizes.episode(agent, seed=seed) for seed in seeds)
        outlet = tables.loc[tables["time"] >= 60, "true_T_out"]
        rows.append(
            (probability or "none", f"{(outlet > LIMIT).mean():.1%}", LIMIT - outlet.mean())
        )
    columns = ["`probability`", "Share of samples beyond the limit", "Mean margin, K"]
    return pd.DataFrame(rows, columns=columns)


class OnlineLearner:
    """Streams what it sees and does into its model, and hands that to the running agent."""

    def __init__(self, model: NARX) -> None:
        self.model = copy.deepcopy(model).set_params(forgetting=FORGETTING)
        self.agent = make(self.model)

    def reset(self) -> None:
        self.agent.reset()
        self._rows: list[list[float]] = []
        self._new_run = True

    def act(self, observation: np.ndarray) -> np.ndarray:
        action = self.agent.act(observation)
        self._rows.append([*observation[:2], *action, observation[2]])
        if len(self._rows) == CHUNK:
            chunk = pd.DataFrame(self._rows, columns=OUTPUTS + INPUTS)
            self.model.partial_fit(chunk[INPUTS], chunk[OUTPUTS], new_run=self._new_run)
            self.agent.set_model(self.model)
            self._rows, self._new_run = [], False
        return action


def fan_error(model: NARX, radiator_area: float) -> float:
    """By what share the model alone misjudges the air flow that holds the reference."""
    plant = pemfc_gym.Parameters(radiator_area=radiator_area)
    state = REFERENCE[0], REFERENCE[1], REFERENCE[1]
    true = fsolve(lambda u: pemfc_gym.derivatives(state, [*u, 160], plant)[::2], [30, 0.5])
    agent = make(model)
    agent.act([*REFERENCE, 160])
    assert agent.plan is not None
    return agent.plan.target_action[1] / true[1] - 1


def fouling(model: NARX, sizes: Sizes, seeds: range) -> pd.DataFrame:
    """The radiator loses 40% of its area in 600 s."""
    rows, area = [], 0.16 / (1 + (sizes.duration or 600) / 900)
    for seed in seeds:
        learner = OnlineLearner(model)
        agents = {
            "pi": pemfc.make_agent("pi"),
            "fixed model": make(model),
            "streamed model": learner,
        }
        scores = {
            name: pemfc_gym.score(sizes.episode(agent, "fouling", seed=seed))
            for name, agent in agents.items()
        }
        fans = np.nan, fan_error(model, area), fan_error(learner.model, area)
        for (name, score), fan in zip(scores.items(), fans, strict=True):
            rows.append((name, score.error, score.travel, fan))
    columns = ["Agent", "Error, K", "Travel, 1/s", "Air flow"]
    table = pd.DataFrame(rows, columns=columns).groupby("Agent", sort=False).mean()
    table["Air flow"] = table["Air flow"].map("{:+.0%}".format, na_action="ignore").fillna("")
    return table


def quiet_stretch(model: NARX, sizes: Sizes, seeds: range) -> pd.DataFrame:
    """Stream at a constant load, which teaches next to nothing, and see what the model keeps."""
    learner, log = OnlineLearner(model), pemfc.run_experiment(99, 3000)
    pemfc_gym.rollout(learner, "constant", seed=0, duration=sizes.quiet)
    rows = {}
    for name, fitted in {"before": model, f"after {sizes.quiet:,g} s": learner.model}.items():
        start = log[["true_T_in", "true_T_out"]].set_axis(OUTPUTS, axis=1)
        free_run = np.asarray(fitted.simulate(log[INPUTS], start[: fitted.n_init_]))
        agent = make(fitted)
        errors = [pemfc_gym.score(sizes.episode(agent, seed=seed)).error for seed in seeds]
        rows[name] = np.sqrt(np.mean((free_run - start.to_numpy()) ** 2)), np.mean(errors)
    columns = ["Free-run error on a fresh log, K", "Closed-loop error, K"]
    return pd.DataFrame(rows, index=columns).T.rename_axis("Model")


def run(model: NARX, sizes: Sizes) -> None:
    seeds = range(2 * sizes.n_episodes)
    report("control-tightening", tightening(model, sizes, seeds), ".2f")
    report("control-fouling", fouling(model, sizes, seeds), ".3f")
    report("control-quiet", quiet_stretch(model, sizes, seeds), ".3f")
