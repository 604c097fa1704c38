"""How well each learner predicts: from little data, from noisy data, and as the log grows.

Errors are RMS over both outputs, against the true temperatures, which no learner sees.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import PolynomialFeatures, StandardScaler

from benchmarks._tables import report
from benchmarks.paper._show import COLORS, OUTPUT_LABELS, TRUE_OUTPUTS, median_and_range, save, wins
from benchmarks.paper._study import Model, Study, fit
from controllers import pemfc
from nsvb_sklearn import DataWarning, DivergenceError, NSVBRegressor, make_lagged
from pemfc_gym import INPUTS, OUTPUTS

LEARNERS = ("gp", "gp on increments", "paper", "paper, linear", "nsvb")
DUELS = (("paper", "gp"), ("paper, linear", "gp"), ("nsvb", "gp"))
HORIZONS = ["one step", "free run"]
N_START = 50  # rows before those that are scored, from which each model takes its state
N_VALIDATION = 750
N_TEST = 3000  # rows of the separate log that scores the learning curve
TEST_SEEDS = 500  # added to a training seed


class Predictions(NamedTuple):
    """Of the rows after `N_START`. A prediction that diverged is infinite."""

    one_step: np.ndarray
    free_run: np.ndarray

    def errors(self, log: pd.DataFrame) -> dict[str, float]:
        truth = log[TRUE_OUTPUTS].to_numpy()[N_START:]
        rms = [float(np.sqrt(np.mean((predicted - truth) ** 2))) for predicted in self]
        return dict(zip(HORIZONS, rms, strict=True))


def predict(model: Model, log: pd.DataFrame) -> Predictions:
    u, y = log[INPUTS], log[OUTPUTS]

    def attempt(method: Any, given: pd.DataFrame) -> np.ndarray:
        try:
            return np.asarray(method(u, given))[N_START:]
        except DivergenceError:
            return np.full(y[N_START:].shape, np.inf)

    with warnings.catch_warnings(action="ignore", category=DataWarning):  # they must extrapolate
        return Predictions(attempt(model.predict_ahead, y), attempt(model.simulate, y[:N_START]))


def hold(log: pd.DataFrame) -> Predictions:
    """What a model has to beat: the mean of the last three readings, held."""
    recent = log[OUTPUTS].rolling(3).mean().to_numpy()[N_START - 1 : -1]
    return Predictions(recent, np.broadcast_to(recent[0], recent.shape))


def limited_data(study: Study) -> None:
    _protocol(study, "paper-limited", n_training=250, noise_factor=1)


def triple_noise(study: Study) -> None:
    _protocol(study, "paper-noise", n_training=500, noise_factor=3)


def _protocol(study: Study, name: str, n_training: int, noise_factor: float) -> None:
    """Learn from the head of a log, with its noise scaled, and validate on the rows that follow."""
    sizes, sample_times = study.sizes, study.sizes.sample_times
    figure = Figure(figsize=(1 + 5 * len(sample_times), 5.5), layout="constrained")
    panels = figure.subplots(2, len(sample_times), sharex="col", squeeze=False).T
    rows = []
    for dt, pair in zip(sample_times, panels, strict=True):
        for seed in study.seeds:
            log = pemfc.run_experiment(seed, n_training + N_VALIDATION, dt=dt)
            training, validation = log[:n_training].copy(), log[n_training - N_START :]
            truth = training[TRUE_OUTPUTS].to_numpy()
            training[OUTPUTS] = truth + noise_factor * (training[OUTPUTS] - truth)

            predictions = {"hold": hold(validation)}
            for learner in LEARNERS:
                model = fit(learner, training, sizes.protocol_points, sizes).model
                predictions[learner] = predict(model, validation)
            rows += [
                {"dt": dt, "seed": seed, "model": learner} | predicted.errors(validation)
                for learner, predicted in predictions.items()
            ]
            if seed == study.seeds[0]:
                _draw_free_runs(pair, log, training, predictions)
                pair[0].set_title(f"Free runs at {dt:g} s, seed {seed}")

    errors = pd.DataFrame(rows).pivot(index=["model", "seed"], columns="dt", values=HORIZONS)
    errors = errors[[(horizon, dt) for dt in sample_times for horizon in HORIZONS]]
    errors.columns = [f"{horizon} at {dt:g} s" for horizon, dt in errors.columns]
    table = errors.groupby("model").agg(median_and_range).loc[["hold", *LEARNERS]]
    for learner, rival in DUELS:
        table.loc[f"{learner} beats {rival}"] = [
            wins(column[learner], column[rival]) for _, column in errors.items()
        ]
    report(name, table)
    save(figure, name)


def _draw_free_runs(
    panels: Any, log: pd.DataFrame, training: pd.DataFrame, predictions: dict[str, Predictions]
) -> None:
    later = log["time"][len(training) :]
    for j, panel in enumerate(panels):
        truth = log[TRUE_OUTPUTS[j]]
        panel.plot(training["time"], training[OUTPUTS[j]], ".", c="0.75", ms=2, label="training")
        panel.plot(log["time"], truth, "k", label="true")
        for learner in LEARNERS:
            panel.plot(later, predictions[learner].free_run[:, j], c=COLORS[learner], label=learner)
        panel.set(ylabel=OUTPUT_LABELS[j], ylim=(truth.min() - 6, truth.max() + 6))
    if lost := [name for name in LEARNERS if np.isinf(predictions[name].free_run).any()]:
        panels[0].text(0.02, 0.9, f"diverges: {'; '.join(lost)}", transform=panels[0].transAxes)
    panels[-1].set_xlabel("time, s")


def learning_curve(study: Study) -> None:
    rows = []
    for seed in study.seeds:
        test = _test_log(seed)
        for n_rows in study.sizes.rows:
            place = {"rows": n_rows, "seed": seed}
            rows.append(place | {"model": "hold"} | hold(test).errors(test))
            for learner in LEARNERS:
                model = study.fitted(learner, seed, n_rows).model
                rows.append(place | {"model": learner} | predict(model, test).errors(test))
    errors = pd.DataFrame(rows).groupby(["model", "rows"], sort=False)

    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for horizon, panel in zip(HORIZONS, figure.subplots(1, 2), strict=True):
        table = errors[horizon].agg(median_and_range).unstack("model")[["hold", *LEARNERS]]
        report(f"paper-curve-{horizon.replace(' ', '-')}", table)
        summary = errors[horizon].agg(["median", "min", "max"]).clip(upper=1e3)
        for learner, own in summary.groupby("model", sort=False):
            middle, low, high = own.to_numpy().T
            panel.loglog(study.sizes.rows, middle, "o-", c=COLORS[learner], label=learner)
            panel.fill_between(study.sizes.rows, low, high, fc=COLORS[learner], alpha=0.12)
        panel.set(title=horizon.capitalize(), xlabel="training rows", ylabel="RMS error, K")
        panel.set_ylim(0.05, 20)
        panel.set_xticks(study.sizes.rows, map(str, study.sizes.rows))
        panel.set_xticks([], minor=True)
        panel.yaxis.set_major_formatter("{x:g}")
    save(figure, "paper-curve")


def _test_log(seed: int) -> pd.DataFrame:
    return pemfc.run_experiment(TEST_SEEDS + seed, N_START + N_TEST)


def uncertainty(study: Study) -> None:
    """The paper's regression for the outlet: its terms, and its one-step error bars on new rows."""

    def lagged(log: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
        regressors, targets = make_lagged(log[INPUTS], log[OUTPUTS], y_lags=3, u_lags=1)
        return regressors, targets[:, 1]

    rows = []
    for seed in study.seeds:
        regressors, readings = lagged(_test_log(seed))
        for n_rows in study.sizes.rows:
            regressor = NSVBRegressor()
            features = make_pipeline(StandardScaler(), PolynomialFeatures(2, include_bias=False))
            training, target = lagged(study.log(seed)[:n_rows])
            regressor.fit(features.fit_transform(training), target)
            terms = features.transform(regressors)
            std = regressor.predict(terms, return_std=True)[1]
            lower, upper = regressor.predict_interval(terms, coverage=0.95)
            of_weights = np.sqrt(np.mean(std**2) - regressor.noise_std_**2)
            rows.append(
                {
                    "rows": n_rows,
                    f"terms kept of {terms.shape[1]}": np.count_nonzero(regressor.coef_),
                    "spread from the weights, K": of_weights,
                    "cover of the 95% interval": np.mean((lower < readings) & (readings < upper)),
                    "largest fall of the bound": max(0, -np.diff(regressor.elbo_).min(initial=0)),
                }
            )
    by_rows = pd.DataFrame(rows).groupby("rows")
    table = by_rows.median()
    table["largest fall of the bound"] = by_rows["largest fall of the bound"].max()
    report("paper-uncertainty", table)
