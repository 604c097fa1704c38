"""An extended Kalman filter on the model's lags and on a disturbance in each output's equation.

The disturbance is a constant plus a slope on each measured input, so the feed-forward learns too.
It drifts slowly while the innovations look like noise and quickly once they lean to one side.
"""

import casadi as ca

from controllers._acados.program import Updates
from controllers._nmpc.memory import SymbolicMemory, by_slot, clip, column, shifted

ABSURD = 1e6  # scales from the center; such a reading counts as missing
WILD_INPUT = 10.0  # scales; a measured input that jumps further must stay there to be believed
LEVEL_JUMP = 0.5  # scales; a lasting jump of a reading beyond this restarts its level
ALARM = (3.0, 5.0)  # standard errors of the bias at which the faster drift begins and is full
SLOPE_DRIFT = 1.0  # of a slope's variance when its input moves, against the constant's


def predict(m: SymbolicMemory) -> Updates:
    """Move the estimate on by one sample, under the inputs at the head of the history."""
    layout = m.layout
    p, n_lags = len(layout.outputs), len(layout.lags)
    known = by_slot(layout.lags, m.estimate) | by_slot(layout.history, m.history)
    variables = m.predict(known, disturbance_in(m, m.estimate))
    lags = shifted(
        layout.lags, known, dict(zip(layout.variables, variables.elements(), strict=True))
    )
    estimate = ca.vertcat(lags, m.estimate[n_lags:])
    jacobian = ca.jacobian(estimate, m.estimate)
    estimate[:p] = clip(estimate[:p], m.saturation[0, :].T, m.saturation[1, :].T)

    covariance = jacobian @ _symmetric(m.covariance) @ jacobian.T
    covariance[: len(layout.variables), : len(layout.variables)] += m.process_noise
    covariance[n_lags : n_lags + p, n_lags : n_lags + p] += m.drift_noise
    both = [*range(p), *range(n_lags, n_lags + p)]
    covariance[both, both] += _alarm(m) * m.alarm_noise
    held = {signal: known[signal, 0] for signal in layout.inputs}
    return {
        "estimate": estimate,
        "covariance": _symmetric(covariance),
        "history": shifted(layout.history, known, held),
    }


def _alarm(m: SymbolicMemory) -> ca.SX:
    """From 0 to 1, how clearly the mean of some output's innovations differs from zero."""
    variance_of_mean = m.spread * m.watch_rate / (2 - m.watch_rate)
    score = ca.mmax(ca.fabs(m.bias) / ca.sqrt(variance_of_mean))
    return clip((score - ALARM[0]) / (ALARM[1] - ALARM[0]), 0, 1) ** 2


def correct(m: SymbolicMemory) -> Updates:
    """Take in the observation, one reading at a time, leaving out the missing and the wild."""
    layout = m.layout
    p = len(layout.outputs)
    readings = m.scaled(layout.outputs + layout.measured, m.observation)
    present = ca.fabs(readings) < ABSURD
    estimate, covariance = ca.SX(m.estimate), _symmetric(m.covariance)
    history, bias, spread = ca.SX(m.history), ca.SX(m.bias), ca.SX(m.spread)
    wild, used = ca.SX(m.wild), ca.SX(m.ignored)

    def judge(j: int, surprising: ca.SX) -> None:
        """A surprising reading is believed only if the one before it surprised too."""
        wild[j] = ca.if_else(present[j], surprising, m.wild[j])
        used[j] = present[j] * (1 - surprising * (1 - m.wild[j]))

    for i, signal in enumerate(layout.measured):
        place = layout.history.index((signal, 0))
        judge(p + i, ca.fabs(readings[p + i] - history[place]) > WILD_INPUT)
        history[place] = ca.if_else(used[p + i], readings[p + i], history[place])
        covariance += _jump_noise(m, i, history[place], m.history[place])

    for j in range(p):
        expected = clip(estimate[j], m.sensor[0, j], m.sensor[1, j])
        innovation = ca.if_else(present[j], readings[j] - expected, 0)
        variance = covariance[j, j] + m.reading_variance[j]
        threshold = m.gate**2 * ca.fmax(variance, spread[j])
        judge(j, innovation**2 > threshold)

        jumped = used[j] * wild[j] * (ca.fabs(innovation) > LEVEL_JUMP)
        # A saturated sensor that was expected to be so says nothing new.
        saturated = (expected != estimate[j]) * (ca.fabs(innovation) < 1e-6)
        ordinary = used[j] * (1 - jumped) * (1 - saturated)
        gain, level = ordinary * covariance[:, j] / variance, jumped * _level(m, j)
        estimate += (gain + level) * ca.if_else(present[j], readings[j] - estimate[j], 0)
        covariance += m.reading_variance[j] * level @ level.T - gain @ covariance[j, :]
        covariance = _symmetric(covariance)

        rate = m.watch_rate * ordinary
        bounded = ca.sign(innovation) * ca.sqrt(ca.fmin(innovation**2, threshold))
        bias[j] += rate * (bounded - bias[j])
        spread[j] += rate * (bounded**2 + 1e-12 - spread[j])

    # Corrections carry the noise, so only they are smoothed: what the model foresees is not late.
    withheld = m.smoothing * (m.withheld + estimate - m.estimate)
    return {
        "estimate": estimate,
        "covariance": covariance,
        "withheld": withheld,
        "disturbance": disturbance_in(m, estimate - withheld),
        "history": history,
        "bias": bias,
        "spread": spread,
        "wild": wild,
        "ignored": 1 - used,
    }


def _jump_noise(m: SymbolicMemory, index: int, now: ca.SX, before: ca.SX) -> ca.SX:
    """A model's error differs between operating points, so a move makes the disturbance unsure."""
    constant, slope = ca.SX(m.disturbance.size1(), 1), ca.SX(m.disturbance.size1(), 1)
    constant[0] = 1
    slope[0], slope[1 + index] = -before, 1  # a new slope, about the point that is being left
    shape = constant @ constant.T + SLOPE_DRIFT * slope @ slope.T
    p, n_lags = len(m.layout.outputs), len(m.layout.lags)
    blocks = m.jump_noise[:p, :p], ca.SX(n_lags - p, n_lags - p), ca.kron(shape, m.jump_noise[p:, p:])
    return (now - before) ** 2 * ca.diagcat(*blocks)


def _level(m: SymbolicMemory, output: int) -> ca.SX:
    """The direction in which all lags of one output move together."""
    lags = [float(signal == output) for signal, _ in m.layout.lags]
    return ca.sparsify(column([*lags, ca.SX(m.disturbance.numel(), 1)]))


def disturbance_in(m: SymbolicMemory, estimate: ca.SX) -> ca.SX:
    return ca.reshape(estimate[len(m.layout.lags) :], len(m.layout.outputs), -1).T


def _symmetric(matrix: ca.SX) -> ca.SX:
    """The upper triangle mirrored, which also spares the compiled code the lower one."""
    return ca.triu2symm(ca.triu(ca.densify(matrix)))
