"""Move weights high enough that no plan gains by shaking the actions.

A product of two signals of different ages does not average out when they oscillate, so the model
predicts a lasting effect from shaking. In a fitted model that is nearly always a flaw: the record
held steps and could not tell. The plan's gain from it grows with the distance from the target and
the price of a move does not, so far enough away any fixed weight gives in.
"""

import casadi as ca
import numpy as np

from controllers._acados.routines import Memory
from controllers._nmpc.layout import Layout, Slot
from controllers._nmpc.linear import Linearisation
from controllers._nmpc.memory import N_FREQUENCIES, SymbolicMemory, column
from controllers._nmpc.model import Array

MARGIN = 2.0  # the price of shaking over the most that it could gain


def _frequencies(layout: Layout) -> Array:
    """In radians per sample, from one period in the horizon to one in two samples."""
    return np.geomspace(2 * np.pi / max(layout.horizon, 2), np.pi, N_FREQUENCIES)


def tune_responses(memory: Memory, layout: Layout, point: Linearisation) -> None:
    """Set the complex amplitudes with which the variables follow each oscillating action."""
    unit, n_variables = np.eye(len(point.a)), len(layout.variables)
    responses = [
        np.linalg.lstsq(np.exp(1j * frequency) * unit - point.a, point.b)[0][:n_variables].ravel()
        for frequency in _frequencies(layout)
    ]
    memory.real_responses, memory.imaginary_responses = np.real(responses), np.imag(responses)


def least_move_weights(m: SymbolicMemory, known: dict[Slot, ca.SX], costate: ca.SX) -> ca.SX:
    """For each action, at the signals in ``known``. Zero if the model has no such product.

    ``costate`` is half the slope of the cost to go in the variables. Actions that oscillate with
    complex amplitudes v add ``v* G v`` to the cost, beyond what they would if all factors had one
    age. The weights outdo G at each frequency, by Gershgorin's bound on its eigenvalues.
    """
    layout, n = m.layout, len(m.layout.manipulated)
    least = ca.SX(n, 1)
    # A model that reads no change of an action is spared the second derivatives.
    if len({age for signal, age in layout.read if signal in layout.manipulated}) == 1:
        return least
    slots = [slot for slot in layout.read if slot[0] in layout.at_rest]
    curvature = _curvature(m, slots, known, costate)
    rows, ages = [layout.at_rest.index(signal) for signal, _ in slots], np.array(slots)[:, 1]

    for k, frequency in enumerate(_frequencies(layout)):
        phase = frequency * (ages[:, None] - ages)
        c, s = (curvature * ca.sparsify(ca.DM(part)) for part in (np.cos(phase) - 1, np.sin(phase)))
        x = ca.vertcat(m.real_responses[k, :].reshape((n, -1)).T, ca.SX.eye(n))[rows, :]
        y = ca.vertcat(m.imaginary_responses[k, :].reshape((n, -1)).T, ca.SX(n, n))[rows, :]
        p, q = c @ x - s @ y, c @ y + s @ x  # G = (x + iy)* (c + is) (x + iy) = (x + iy)* (p + iq)
        real, imaginary = x.T @ p + y.T @ q, x.T @ q - y.T @ p
        sizes = ca.sqrt(real**2 + imaginary**2)
        gain = ca.sum2(sizes) - ca.diag(sizes) - ca.diag(real)
        least = ca.fmax(least, (MARGIN * gain - m.input_roots**2) / (2 - 2 * np.cos(frequency)))
    return least


def _curvature(
    m: SymbolicMemory, slots: list[Slot], known: dict[Slot, ca.SX], costate: ca.SX
) -> ca.SX:
    """The Hessian in these slots of the equations, weighted by the costate."""
    signals, weights = ca.SX.sym("signals", len(slots)), ca.SX.sym("weights", costate.numel())
    after = m.predict(known | dict(zip(slots, signals.elements(), strict=True)), m.disturbance)
    hessian = ca.hessian(ca.dot(weights, column(after.values())), signals)[0]
    values = column([*(known[slot] for slot in slots), costate])
    return ca.substitute(hessian, ca.vertcat(signals, weights), values)
