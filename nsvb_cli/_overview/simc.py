"""PI settings by Skogestad's SIMC rule, in the improved form of Grimholt and Skogestad (2012).

The rule sees a lag or an integrator behind a dead time. Its one knob, the closed loop's time
constant, starts at that dead time, and is raised until the loops are robust on the whole response.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.optimize import linear_sum_assignment

from nsvb_cli._overview.pairs import Pair, Pairs

MOST_SENSITIVITY = 1.8
"""The peak of a loop's sensitivity. The rule's tight setting has 1.6 to 1.7 on its own model."""

MOST_ACTION = 5.0
"""Spreads by which an input may move for an error of one spread."""

MOST_NOISE = 0.2
"""Spreads by which the readings' noise may move an input."""

_SLOWER = 1.1 ** np.arange(120)


class NoPairing(Exception):
    """Says why single loops cannot do the task."""


@dataclass(frozen=True)
class PILoop:
    """``u = gain * (e + integral of e / integral_time)``, where ``e`` is reference less output."""

    output: str
    input: str
    gain: float
    integral_time: float
    closed_loop_time: float


def single_loop(pairs: Pairs, pair: Pair) -> PILoop | None:
    """With all other loops open. None if the pair is not plain, or no setting is robust."""
    if not pairs.shapes[pair].plain:
        return None
    tight = _rule(pairs, pair, _effective_delay(pairs, pair))
    # The gain is inversely proportional to the closed loop's time plus the delay.
    slower = max(2 * abs(tight.gain) / _most_gain(pairs, pair) - 1, 1)
    loops = _detuned(pairs, {pair: slower * tight.closed_loop_time})
    return loops[0] if loops else None


def paired_loops(pairs: Pairs, outputs: Sequence[str], inputs: Sequence[str]) -> list[PILoop]:
    """As many loops as these signals allow, with relative gains nearest 1, and robust together."""
    single = {(y, u): single_loop(pairs, (y, u)) for y in outputs for u in inputs}
    times = {pair: loop.closed_loop_time for pair, loop in single.items() if loop}
    if not times:
        raise NoPairing("No pair is like a lag or an integrator with a known sign.")
    if (relative := pairs.relative_gains(outputs, inputs)) is None:
        raise NoPairing("There is no relative gain array to pair the signals by.")
    usable = (relative.to_numpy() > 0) & [[(y, u) in times for u in inputs] for y in outputs]
    costs = np.where(usable, np.abs(np.log(np.where(usable, relative, 1))), np.inf)
    try:
        chosen = [(outputs[j], inputs[i]) for j, i in np.transpose(linear_sum_assignment(costs))]
    except ValueError:
        raise NoPairing(
            "Every pairing needs a pair that has no settings, or a negative relative gain."
        ) from None
    if not (loops := _detuned(pairs, {pair: times[pair] for pair in chosen})):
        raise NoPairing("The loops upset each other, however slowly they are tuned.")
    return loops


def _effective_delay(pairs: Pairs, pair: Pair) -> float:
    """Holding an action for a sample delays it by half of one, and a lag delays a ramp."""
    figures = pairs.table.loc[pair]
    lag = 0 if np.isnan(figures["slope"]) else figures["time_constant"]
    return figures["dead_time"] + lag + (pairs.model.sample_time or 1) / 2


def _rule(pairs: Pairs, pair: Pair, closed_loop_time: float) -> PILoop:
    figures, delay = pairs.table.loc[pair], _effective_delay(pairs, pair)
    lag, slope = np.inf, figures["slope"]
    if np.isnan(slope):
        lag = figures["time_constant"] + delay / 3
        slope = figures["gain"] / lag
    time = closed_loop_time + delay
    return PILoop(*pair, 1 / (slope * time), min(lag, 4 * time), closed_loop_time)


def _most_gain(pairs: Pairs, pair: Pair) -> float:
    """With little dead time, the tight setting would throw the actuator from bound to bound."""
    output, name = pair
    noise = pairs.model.dynamics_.measurement_std[pairs.model.output_names_.index(output)]
    return pairs.spread[name] / pairs.spread[output] / max(1 / MOST_ACTION, noise / MOST_NOISE)


def _detuned(pairs: Pairs, times: dict[Pair, float]) -> list[PILoop]:
    """With these closed-loop times all raised by the least factor that is robust, if any is."""
    step = pairs.model.sample_time or 1
    frequencies = np.geomspace(1e-5 / len(pairs.response.time), np.pi, 1000)
    back = np.exp(-1j * frequencies)
    plant = _frequency_response(pairs, list(times), back)
    for factor in _SLOWER:
        loops = [_rule(pairs, pair, factor * time) for pair, time in times.items()]
        laws = [loop.gain * (1 + step / loop.integral_time / (1 - back)) for loop in loops]
        if _is_robust(plant * np.transpose(laws)[:, None], frequencies):
            return loops
    return []


def _frequency_response(pairs: Pairs, paired: list[Pair], back: np.ndarray) -> np.ndarray:
    """From the loops' inputs to their outputs (frequencies, loops, loops), at ``back = 1 / z``.

    It comes from the step responses, as the slopes at one point may be those of a deadband.
    """
    model, (n, p, q) = pairs.model, pairs.response.mean.shape
    rows, columns = np.ix_(
        [model.output_names_.index(output) for output, _ in paired],
        [model.input_names_.index(name) for _, name in paired],
    )
    steps = pairs.response.mean[:, rows, columns]
    steps[0] = 0  # A controller reads before it acts, and so sees a direct effect a sample later.
    slopes = pairs.table["slope"].fillna(0).to_numpy().reshape(p, q)
    ramps = slopes[rows, columns] * (model.sample_time or 1)
    pulses = np.diff(steps, axis=0, prepend=0)
    return np.moveaxis(polyval(back, pulses) + ramps[..., None] * back**n / (1 - back), -1, 0)


def _is_robust(open_loop: np.ndarray, frequencies: np.ndarray) -> bool:
    """By Nyquist's criterion, the phase must win back a quarter turn for each integrator."""
    difference = np.eye(open_loop.shape[1]) + open_loop
    logs = np.log(np.linalg.det(difference))
    integrators = (logs[0] - logs[1]).real / np.log(frequencies[1] / frequencies[0])
    phase = np.unwrap(logs.imag)
    stable = round((phase[-1] - phase[0]) / (np.pi / 2)) == round(integrators)
    sensitivities = np.diagonal(np.linalg.inv(difference), axis1=1, axis2=2)
    return stable and np.abs(sensitivities).max() <= MOST_SENSITIVITY
