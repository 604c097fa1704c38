"""An extended Kalman filter on the model's lags and on a disturbance in each output's equation.

The disturbance is a constant plus a slope on each measured input, so the feed-forward learns too.
It drifts slowly while the innovations look like noise and quickly once they lean to one side.
"""

import casadi as ca

from controllers._acados.routines import Updates
from controllers._nmpc.memory import SymbolicMemory, by_slot, clip, column, shifted

# Distances in scales.
ABSURD = 1e6  # from the center; such a reading counts as missing
LEAP = 10.0  # no signal moves this far in one sample unless its sensor does
JUMP = 0.5  # a reading that stays this far from the estimate restarts its level

ALARM = (3.0, 5.0)  # standard errors of the bias at which the faster drift begins and is 1
SPREAD_RATE = 0.02  # of the running mean square of the innovations
JITTER_SHARE = 0.6  # of the noise seen; below 1 so that chance alone seldom outdoes the model's


def predict(m: SymbolicMemory) -> Updates:
    """Move the estimate on by one sample, under the inputs at the head of the history."""
    layout = m.layout
    p, n_lags, n_variables = len(layout.outputs), len(layout.lags), len(layout.variables)
    known = by_slot(layout.lags, m.estimate) | by_slot(layout.history, m.history)
    variables = m.predict(known, _disturbance_in(m, m.estimate))
    estimate = ca.vertcat(shifted(layout.lags, known, variables), m.estimate[n_lags:])
    jacobian = ca.jacobian(estimate, m.estimate)
    estimate[:p] = clip(estimate[:p], m.saturation[0, :].T, m.saturation[1, :].T)

    outputs, constants, alarm = slice(p), slice(n_lags, n_lags + p), _alarm(m)
    covariance = jacobian @ _symmetric(m.covariance) @ jacobian.T
    covariance[:n_variables, :n_variables] += m.process_noise
    covariance[outputs, outputs] += alarm * m.alarm_noise
    covariance[constants, constants] += m.drift_noise + alarm * m.alarm_drift
    held = {signal: known[signal, 0] for signal in layout.inputs}
    return {
        "estimate": estimate,
        "covariance": _symmetric(covariance),
        "history": shifted(layout.history, known, held),
    }


def _alarm(m: SymbolicMemory) -> ca.SX:
    """From 0 to 9, how clearly some running mean of the innovations differs from zero."""
    variance_of_mean = (m.bias_rates / (2 - m.bias_rates)) @ m.spread.T
    score = ca.mmax(ca.fabs(m.bias) / ca.sqrt(variance_of_mean))
    return clip((score - ALARM[0]) / (ALARM[1] - ALARM[0]), 0, 3) ** 2


def correct(m: SymbolicMemory) -> Updates:
    """Take in the observation, one reading at a time, leaving out the missing and the wild."""
    layout = m.layout
    readings = m.scaled(layout.observed, m.observation)
    changing = (
        "estimate",
        "history",
        "bias",
        "spread",
        "innovation",
        "jitter",
        "surprises",
        "ignored",
    )
    new = {name: ca.SX(getattr(m, name)) for name in changing}
    new["covariance"] = _symmetric(m.covariance)
    for index, reading in enumerate(readings.elements()):
        read = _read_output if index in layout.outputs else _read_input
        read(m, new, index, reading)

    # Corrections carry the noise, so only they are smoothed: what the model foresees is not late.
    withheld = m.smoothing * (m.withheld + new["estimate"] - m.estimate)
    disturbance = _disturbance_in(m, new["estimate"] - withheld)
    covariance = _symmetric(new["covariance"])
    return new | {"covariance": covariance, "withheld": withheld, "disturbance": disturbance}


def _judge(new: Updates, index: int, reading: ca.SX, expected: ca.SX, gate: ca.SX) -> ca.SX:
    """Count the surprises in a row to one side, and ignore the first. Returns this one's size."""
    present = ca.fabs(reading) < ABSURD
    surprise = ca.if_else(present, reading - expected, 0)
    side, count = ca.sign(surprise) * (ca.fabs(surprise) > gate), new["surprises"][index]
    count = ca.if_else(present, side * (ca.fmax(side * count, 0) + 1), count)
    new["surprises"][index], new["ignored"][index] = count, 1 - present * (ca.fabs(count) != 1)
    return surprise


def _read_output(m: SymbolicMemory, new: Updates, j: int, reading: ca.SX) -> None:
    estimate, covariance, spread = new["estimate"], _symmetric(new["covariance"]), m.spread[j]
    expected = clip(estimate[j], m.sensor[0, j], m.sensor[1, j])
    noise = ca.fmax(m.reading_variance[j], JITTER_SHARE * m.jitter[j] - covariance[j, j])
    noise *= m.reading_variance[j] > 0  # readings that are the state stay so
    variance = covariance[j, j] + noise
    gate = m.gate * ca.sqrt(ca.fmax(variance, spread))
    innovation = _judge(new, j, reading, expected, gate)

    size, used = ca.fabs(innovation), 1 - new["ignored"][j]
    far = ca.if_else(ca.fabs(new["surprises"][j]) == 2, JUMP, LEAP)
    jumped = used * (size > ca.fmax(far, gate))
    # A saturated sensor that was expected to be so says nothing new.
    ordinary = used * (1 - jumped) * (1 - (expected != estimate[j]) * (size < 1e-6))
    gain, level = ordinary * covariance[:, j] / variance, jumped * _level(m, j)
    new["estimate"] = estimate + (gain + level) * (innovation + expected - estimate[j])
    new["covariance"] = covariance - gain @ covariance[j, :] + noise * level @ level.T

    # The spread is taken about the quickest mean, so that a disturbance does not pass for noise.
    scatter = ca.fmin((innovation - m.bias[0, j]) ** 2 * (1 - m.bias_rates[0] / 2), gate**2)
    least = m.reading_variance[j] + 1e-12
    new["spread"][j] = ca.fmax(spread + SPREAD_RATE * (size > 0) * (scatter - spread), least)
    new["bias"][:, j] += ordinary * m.bias_rates * (innovation - m.bias[:, j])

    # White noise changes sign every other sample, and this is then its variance on average. What a
    # wrong model or a disturbance adds keeps its sign.
    flip = ca.fmin(ca.pi * ca.fmax(-innovation * m.innovation[j], 0), gate**2)
    new["jitter"][j] += SPREAD_RATE * (size > 0) * (flip - m.jitter[j])
    new["innovation"][j] = ca.if_else(size > 0, innovation, m.innovation[j])


def _read_input(m: SymbolicMemory, new: Updates, index: int, reading: ca.SX) -> None:
    layout = m.layout
    p, n_lags = len(layout.outputs), len(layout.lags)
    place = layout.history.index((layout.measured[index - p], 0))
    before = m.history[place]
    move = _judge(new, index, reading, before, LEAP) * (1 - new["ignored"][index])
    new["history"][place] = ca.if_else(new["ignored"][index], before, reading)

    # A model's error differs between operating points, so a move makes the filter less sure: of
    # the outputs, of the constant, and of the slope about the point that is being left.
    constant, slope = (ca.SX(1 + len(layout.measured), 1) for _ in range(2))
    constant[0], slope[0], slope[1 + index - p] = 1, -clip(before, -LEAP, LEAP), 1
    drift = ca.kron(constant @ constant.T + slope @ slope.T, m.move_drift)
    older = ca.SX(n_lags - p, n_lags - p)
    new["covariance"] += ca.fmin(move**2, LEAP**2) * ca.diagcat(m.move_noise, older, drift)


def _level(m: SymbolicMemory, output: int) -> ca.SX:
    """The direction in which all lags of one output move together."""
    lags = [float(signal == output) for signal, _ in m.layout.lags]
    return ca.sparsify(column([*lags, ca.SX(m.disturbance.numel(), 1)]))


def _disturbance_in(m: SymbolicMemory, estimate: ca.SX) -> ca.SX:
    return ca.reshape(estimate[len(m.layout.lags) :], len(m.layout.outputs), -1).T


def _symmetric(matrix: ca.SX) -> ca.SX:
    """The upper triangle mirrored, which also spares the compiled code the lower one."""
    return ca.triu2symm(ca.triu(ca.densify(matrix)))
