"""The search for the weights, the filters and the horizon, on plants drawn from the model.

The cost of a loop is its absolute error plus a price on its actions' travel, in geometric mean over
the plants. A plant that it loses weighs heavily, as does a high peak sensitivity. But one draw that
no useful law can hold must not make the loop useless on all the others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache, partial

import numpy as np

from controllers._compiler.cache import digest
from controllers._design.draws import draw_plants, own_plant, stressed, widened
from controllers._design.kalman import FilterTuning, kalman, noises_of
from controllers._design.operating_point import OperatingPoint
from controllers._design.pattern_search import descend
from controllers._design.riccati import spectral_radius
from controllers._design.simulation import ControlLaw, LinearResponses, LoopSimulator
from controllers._problem.layout import SignalLayout
from controllers._problem.model import Array, PredictionModel
from controllers._step.equations import FAR, KEPT
from controllers._step.optimal_control import RootWeights
from controllers._step.steady_state import TargetCost

# What a loop is for. Times are in response times, and sizes in scales.
TRAVEL_PRICE = 0.006  # moving an action by a scale costs as much as a scale of error for this long
# The fast filter passes noise on after each disturbance. More noise keeps it in use for longer:
# this long at least, plus this for each scale of noise, and this long at most.
FAST_TIME = 5.0, 60.0, 30.0
DISTURBANCE = 0.5  # the size of a disturbance, where a step in the reference is 1
DRIFT = 0.007  # of a load in one response time, while the plant is at rest
PEAK_SENSITIVITY = 2.0, 3.0  # the usual margin for what no log shows, and for an unstable plant
LONG_RUN = 5.0  # what changes more slowly than this is as good as constant
LOOK_AHEAD = 1.0  # of a target, if the model has no sound equilibrium
PATIENCE = 20, 2.0  # samples, plus response times

N_DRAWS, SMALL = 16, 55  # a larger loop gets fewer draws
STEP = 10**0.25  # the factor between two values that the search tries
LOST = 20.0  # as the logarithm of a cost; one lost plant of 16 is then worth a factor of about 3
# Added to that for too high a peak sensitivity: once, and times the logarithm of its excess.
SENSITIVITY_PENALTY = 0.2, 5.0


@dataclass(frozen=True)
class EstimatorTuning:
    """The filter is ``slow`` at rest, and adapts towards ``fast`` when a disturbance shows.

    ``smoothing`` is the pole with which the slow one's corrections reach the plan, and
    ``lookahead_rate`` is that of the target.
    """

    fast: FilterTuning
    slow: FilterTuning
    smoothing: float
    lookahead_rate: float


@dataclass(frozen=True, eq=False)
class Tuning:
    """What the search on drawn plants settled, besides the weights and the horizon."""

    response: float
    estimation: EstimatorTuning
    variance: Array  # of the true outputs at rest

    @property
    def patience(self) -> int:
        """The samples for which the sign of a fault must last, unless the user says."""
        return round(PATIENCE[0] + PATIENCE[1] * self.response)


class Tuner:
    """Tries laws on the drawn plants."""

    def __init__(
        self, point: OperatingPoint, model: PredictionModel, target_cost: TargetCost, calm: float
    ) -> None:
        self.point, self.target_cost = point, target_cost
        self.response = point.response_time(target_cost.output_roots > 0)
        self.noises = noises_of(model, point.layout.variables)
        # The work grows with the cube of the loop's size, and a design should take seconds at most.
        size = len(point.state) + len(point.layout.lags) + 6 * len(point.layout.outputs)
        n_draws = int(np.clip(N_DRAWS * (SMALL / size) ** 3, 4, N_DRAWS))
        # A good filter is either slow and goes by the model, or quick and goes by the readings.
        self._fast_starts = [(-1, 0, 0), (-4, 3, 0)][: 1 + (size <= SMALL)]
        plants = stressed(draw_plants(point, widened(model), n_draws), point, self.response)
        self.simulator = LoopSimulator(point, plants, self.noises, self.response)
        self._own = LoopSimulator(point, own_plant(point), self.noises, self.response)
        # By Bode's integral, an unstable pole raises the sensitivity of any loop that holds it.
        self._peak = PEAK_SENSITIVITY[is_unstable(point, self.response)]
        # Priorities are about rest. A target that looks less far may give up what could be had.
        has_slow_zero = point.has_zero_near_rest(LONG_RUN * self.response)
        may_look_ahead = has_slow_zero and not point.layout.ranked
        self._fast_box = (-9, 6), (-4, 6), (0, int(may_look_ahead))
        self._price = calm * TRAVEL_PRICE * self.response
        self._shares = target_cost.output_roots / target_cost.output_roots.sum()
        noise = self._shares @ np.sqrt(self.noises.reading)
        self._fast_time = min(FAST_TIME[0] + FAST_TIME[1] * noise, FAST_TIME[2]) * self.response
        self.target = cache(lambda lookahead_rate: point.target_map(target_cost, lookahead_rate))
        self._filter_gain = cache(
            lambda filter_tuning: kalman(point, self.noises, filter_tuning).gain
        )
        # A step that would need the actions to move over two scales for good is made smaller.
        needed = np.abs(self.target(0.0)[len(point.state) :, -len(self._shares) :]).max(axis=0)
        self._steps = len(self._shares) * self._shares * 2 / np.maximum(needed, 2)
        targets = [
            self.target(self._lookahead_rate(looks_ahead))
            for looks_ahead in range(1 + may_look_ahead)
        ]
        facts = [*plants, *self.noises, *targets, point.a, point.b, self._shares, self._price]
        self._tried = _tried_on(
            point.layout, digest(b"".join(np.array(x).tobytes() for x in facts))
        )

    def _fast_law(
        self, gain: Array, filter_tuning: FilterTuning, lookahead_rate: float
    ) -> ControlLaw:
        return ControlLaw(gain, self.target(lookahead_rate), self._filter_gain(filter_tuning))

    def _slow_law(
        self, gain: Array, filter_tuning: FilterTuning, lookahead_rate: float, smoothing: float
    ) -> ControlLaw:
        filter_gain = kalman(self.point, self.noises.at_rest, filter_tuning).gain
        return ControlLaw(gain, self.target(lookahead_rate), filter_gain, smoothing)

    def weights(self, roots: Callable[[float, float], RootWeights]) -> tuple[float, float]:
        """The best sizes of the input and move weights, which ``roots`` turns into weights."""
        gain = cache(
            lambda i, j: self.point.regulator(roots(STEP ** (2 * i), STEP ** (2 * j))).gain
        )

        def cost(i: int, j: int, *others: int) -> float:
            return self._memoised(self._fast_cost, gain(i, j), *others)

        gain(-3, -2)  # a model that cannot be stabilised is refused here
        box = [(-8, 6), (-8, 10), *self._fast_box]
        starts = [(-3, -2, *start) for start in self._fast_starts]
        # With several loops the margin parts quick laws from calm ones, which no descent joins.
        if len(self._shares) > 1 and len(starts) > 1:
            starts.append((-5, -5, 0, 2, self._fast_box[-1][1]))
        i, j, *_ = descend(cost, starts, box)
        return STEP ** (2 * i), STEP ** (2 * j)

    def estimation(self, gain: Array, disturbance_time: float | None) -> EstimatorTuning:
        """The best for this regulator. The user may have set the slow one's time constant."""
        found = descend(
            partial(self._memoised, self._fast_cost, gain),
            self._fast_starts,
            self._fast_box,
        )
        fast, lookahead_rate = self._filter_tuning(*found[:2]), self._lookahead_rate(found[2])

        def slow(slower: int, process_noise: int, lag: int) -> tuple[FilterTuning, float]:
            filter_tuning = FilterTuning(
                disturbance_time or fast.time_constant * STEP**slower, STEP ** (2 * process_noise)
            )
            return filter_tuning, math.exp(-(STEP ** (2 - lag))) if lag else 0.0

        def cost(*at: int) -> float:
            return self._memoised(self._slow_cost, gain, *slow(*at), lookahead_rate)

        longest = 2 + int(math.log(self.response, STEP))  # smoothing, which is a response time
        box = (0, 12), (-6, 6), (0, longest)
        filter_tuning, smoothing = slow(*descend(cost, [(2, found[1], 2)], box))
        return EstimatorTuning(
            fast._replace(time_constant=min(fast.time_constant, filter_tuning.time_constant)),
            filter_tuning,
            smoothing,
            lookahead_rate,
        )

    def _filter_tuning(self, time: int, process_noise: int) -> FilterTuning:
        return FilterTuning(max(self.response * STEP**time, 0.5), STEP ** (2 * process_noise))

    def _lookahead_rate(self, looks_ahead: int) -> float:
        return looks_ahead / (LOOK_AHEAD * self.response)

    def _memoised(self, cost: Callable[..., float], gain: Array, *place: object) -> float:
        if (key := (gain.tobytes(), *place)) not in self._tried:
            self._tried[key] = cost(gain, *place)
        return self._tried[key]

    def _slow_cost(
        self, gain: Array, filter_tuning: FilterTuning, smoothing: float, lookahead_rate: float
    ) -> float:
        law = self._slow_law(gain, filter_tuning, lookahead_rate, smoothing)
        runs = self.simulator.run(law)
        return _mean_log(
            self._noise_cost(runs, self._slow_variance), runs
        ) + self._sensitivity_penalty(law)

    def _fast_cost(self, gain: Array, time: int, process_noise: int, looks_ahead: int) -> float:
        """Of a step in the reference and a disturbance, with the noise that comes in meanwhile."""
        law = self._fast_law(
            gain, self._filter_tuning(time, process_noise), self._lookahead_rate(looks_ahead)
        )
        runs = self.simulator.run(law)
        columns = self.simulator.columns
        costs = self._priced(*(_summed(np.abs(x), runs) for x in (runs.errors, runs.moves)))
        references = (self._steps * costs[:, columns["references"]]).mean(axis=1)
        offsets = (self._steps * costs[:, columns["offsets"]]).mean(axis=1)
        disturbances = (costs[:, columns["loads"]].mean(axis=1) + offsets) / 2
        noise = self._fast_time * self._noise_cost(runs, self._fast_variance)
        return _mean_log(
            references + DISTURBANCE * (disturbances + noise), runs
        ) + self._sensitivity_penalty(law)

    def _sensitivity_penalty(self, law: ControlLaw) -> float:
        """A steep price and no bar, since some plants allow no such margin."""
        (peak,) = self._own.peak_sensitivities(law)
        excess = math.log(peak / self._peak)
        return SENSITIVITY_PENALTY[0] + SENSITIVITY_PENALTY[1] * excess if excess > 0 else 0.0

    def _noise_cost(self, runs: LinearResponses, variance: Callable[[Array], Array]) -> Array:
        """For one sample. A Gaussian's mean size is 0.8 of its standard deviation."""
        spreads = (np.sqrt(variance(_summed(x**2, runs))) for x in (runs.errors, runs.moves))
        return 0.8 * self._priced(*(spread[..., None] for spread in spreads))[:, 0]

    def _fast_variance(self, squares: Array) -> Array:
        """(plants, signals), under all the noises of the log."""
        columns = self.simulator.columns
        return squares[..., np.r_[columns["readings"], columns["process_noise"]]].sum(axis=2)

    def _slow_variance(self, squares: Array) -> Array:
        """Under the noise of the readings, and a load that is a random walk."""
        columns = self.simulator.columns
        walk = sum(squares[..., columns[kind]].mean(axis=2) for kind in ("loads", "offsets")) / 2
        return squares[..., columns["readings"]].sum(axis=2) + DRIFT**2 / self.response * walk

    def output_variance(self, gain: Array, estimation: EstimatorTuning) -> Array:
        """Of the true outputs at rest, on the median plant."""
        runs = self.simulator.run(
            self._slow_law(gain, estimation.slow, estimation.lookahead_rate, estimation.smoothing)
        )
        with np.errstate(all="ignore"):
            variances = self._slow_variance(_summed(runs.errors**2, runs))
        return np.median(np.where(runs.stable[:, None], variances, FAR), axis=0)

    def _priced(self, errors: Array, moves: Array) -> Array:
        return self._shares @ errors + self._price * moves.mean(axis=1)

    def tracking_horizon(
        self, gain: Array, estimation: EstimatorTuning, room: Array, max_move: Array
    ) -> int:
        """Long enough for a step's actions to come off their bounds, where the terminal law
        takes over. It is coarse, since each horizon is another build."""
        runs = self.simulator.run(self._fast_law(gain, estimation.fast, estimation.lookahead_rate))
        columns = self.simulator.columns["references"]
        actions, moves = (
            self._steps * x[runs.stable][..., columns] for x in (runs.actions, runs.moves)
        )
        if not runs.stable.any():
            return self.point.layout.longest_delay + 30
        strain = np.maximum(
            np.abs(actions - actions[:, -1:]) / room[:, None], np.abs(moves) / max_move[:, None]
        )
        samples = np.median(_summed(strain * (strain > 1), runs).max(axis=(1, 2)))
        return self.point.layout.longest_delay + 10 * int(np.clip(np.round(samples / 10), 1, 3))


@lru_cache(KEPT)
def _tried_on(layout: SignalLayout, problem: str) -> dict[tuple[object, ...], float]:
    """The costs of laws. Agents that pose the same problem spare each other the search."""
    return {}


def is_unstable(point: OperatingPoint, response: float) -> bool:
    return spectral_radius(point.a) > 1 + 1 / (LONG_RUN * response)


def _summed(signals: Array, runs: LinearResponses) -> Array:
    return np.einsum("ptse,t->pse", signals, runs.spans)


def _mean_log(costs: Array, runs: LinearResponses) -> float:
    return float(np.where(runs.stable & (costs < np.inf), np.log(costs + 1e-12), LOST).mean())
