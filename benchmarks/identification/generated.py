"""A seeded generator of plants and their logs, on which the search is developed.

A seed draws the plant's order, dead times and nonlinearity, the kind of input, the colour and size
of the noise, the length of the log, and whether it was taken under feedback. Few of the plants are
polynomials, and some have a fast mode that the noise hides, so that no model is exactly right.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag, expm, solve_discrete_are
from scipy.signal import butter, lfilter

from benchmarks.identification.cases import Array, Case, Run, Test

FORMS = ("linear", "linear", "input", "output", "middle", "spring", "bilinear", "tanks")
INPUTS = ("steps", "steps", "slow steps", "binary", "smooth", "white")
NOISES = ("white", "white", "coloured", "drift", "load", "coarse", "ageing", "jitter")
LOOPS = ("open",) * 13 + ("stable", "integrating", "unstable")

_CURVES: list[Callable[[Array], Array]] = [
    lambda z: z + 0.3 * z**2,
    lambda z: z + 0.2 * z**3,
    lambda z: 1.5 * np.tanh(z),
    lambda z: np.exp(0.6 * z) / 0.6 - 1 / 0.6,
    lambda z: z - np.clip(z, -0.4, 0.4),
    lambda z: np.clip(z, -2, 0.8),
    lambda z: np.hypot(z + 0.5, 0.2) - 0.54,
]
_GIVEN = 30
_WARM_UP = 100


@dataclass(frozen=True)
class Plant:
    """``x[k+1] = a x[k] + b u[k - delay]`` and ``y = c x``, with a ``curve`` as ``form`` says."""

    a: Array
    b: Array
    c: Array
    delays: NDArray[np.int64]
    form: str
    curve: Callable[[Array], Array]
    gain: Array | None = None  # Of the feedback, on the state of an observer.
    observer: Array | None = None
    lag: float = 0.0  # The pole of a lag before the curve, as in a Wiener-Hammerstein plant.

    def respond(self, drive: Array, load: Array, noise: Array) -> tuple[Array, Array]:
        """The inputs and true outputs. Under feedback the ``drive`` is added to the action."""
        u, y = lfilter([1 - self.lag], [1, -self.lag], drive, axis=0), np.zeros_like(noise)
        x, estimate = np.zeros((2, len(self.a)))
        inputs = np.arange(u.shape[1])
        for k in range(len(u)):
            y[k] = self.curve(self.c @ x) if self.form == "output" else self.c @ x
            if self.gain is not None:
                estimate += self.observer @ (y[k] + noise[k] - self.c @ estimate)
                u[k] -= self.gain @ estimate
                estimate = self.a @ estimate + self.b @ u[k]
            x = self._advance(x, u[np.maximum(k - self.delays, 0), inputs] + load[k])
        return drive if self.lag else u, y

    def _advance(self, x: Array, u: Array) -> Array:
        if self.form == "input":
            u = self.curve(u)
        if self.form == "bilinear":
            return self.a @ x + self.b @ u + 0.3 * np.tanh(u[-1]) * (self.a @ x - x)
        if self.form == "tanks":
            return (
                x
                + (self.a - np.eye(len(x))) @ (6 * np.sqrt(np.maximum(1 + x / 3, 0)) - 6)
                + self.b @ u
            )
        if self.form == "spring":
            z = self.c[0] @ x
            u = u - 0.8 * np.tanh(self.curve(z) - z) * (np.arange(len(u)) == 0)
        return self.a @ x + self.b @ u


def _modes(rng: np.random.Generator, time: float, resonant: bool) -> Array:
    """A chain of lags and resonances in continuous time, each with a gain of one."""
    blocks = []
    for _ in range(rng.integers(1, 4)):
        if resonant and rng.random() < 0.35:
            rate, damping = min(2.5 / time, 2.0), rng.uniform(0.08, 0.6)
            blocks.append(rate * np.array([[-2 * damping, -1], [1, 0]]))
        else:
            blocks.append(np.array([[-1 / time]]))
        time /= rng.uniform(1.3, 6)
    chain = block_diag(*blocks)
    for first, block in zip(np.cumsum([len(b) for b in blocks]), blocks[1:], strict=False):
        chain[first, first - 1] = -block[0, -1]
    return chain


def _plant(rng: np.random.Generator, form: str, loop: str, time: float) -> Plant:
    q, p = [(1, 1), (1, 1), (1, 1), (2, 1), (3, 1), (2, 2), (1, 2)][rng.integers(7)]
    q, p = (q, p) if loop == "open" else (1, 1)
    rates = _modes(rng, time, resonant=form not in ("tanks", "bilinear"))
    n = len(rates)
    b, c = np.zeros((n, q)), np.eye(n)[[n - 1, *rng.integers(0, n, p - 1)]]
    b[0, 0] = np.abs(rates[0]).max() if n == 1 or not rates[0, 1] else -rates[0, 1]
    for i in range(1, q):
        row = rng.integers(n)
        b[row, i] = rng.uniform(-1, 1) * np.abs(rates[row]).max()
    if n > 1 and rng.random() < 0.3:
        c[0, 0] += rng.uniform(-0.5, 0.5)  # A zero, on either side.
    if loop in ("integrating", "unstable"):
        rates = block_diag(rates, (loop == "unstable") * 0.15 / time)
        rates[-1, :-1] = 0.3 * c[0] / time
        b, c, n = np.vstack([b, [0]]), np.eye(n + 1)[-1:], n + 1
    held = expm(np.block([[rates, b], [np.zeros((q, n + q))]]))
    a, b = held[:n, :n], held[:n, n:]
    delays = rng.integers(0, 25, q) * (rng.random(q) < 0.3) * (loop == "open")
    curve = _CURVES[rng.integers(len(_CURVES) if loop == "open" else 3)]
    if loop == "open":
        return Plant(a, b, c, delays, form, curve)
    cost = solve_discrete_are(a, b, 4 * c.T @ c, np.eye(1))
    doubt = solve_discrete_are(a.T, c.T, 20 * b @ b.T, np.eye(1))
    gain, observer = b.T @ cost @ a / (1 + b.T @ cost @ b), doubt @ c.T / (1 + c @ doubt @ c.T)
    return Plant(a, b, c, delays, form, curve, gain, observer)


def _excite(rng: np.random.Generator, kind: str, n: int, time: float) -> Array:
    if kind == "white":
        return rng.uniform(-1.7, 1.7, n)
    if kind == "smooth":
        signal = lfilter(*butter(3, min(1.2 / time, 0.5)), rng.normal(size=n))
        return 0.8 * signal / signal.std() + 0.01 * rng.normal(size=n)
    levels = rng.choice([-1.0, 1.0], n) if kind == "binary" else rng.uniform(-1.7, 1.7, n)
    hold = time * {"steps": 2, "slow steps": 6, "binary": 1}[kind]
    return np.repeat(levels, np.ceil(hold * rng.uniform(0.3, 1.7, n)).astype(int))[:n]


def wander(rng: np.random.Generator, shape: tuple[int, ...], time: float) -> Array:
    """A first-order disturbance with a spread of one."""
    pole = np.exp(-1 / time)
    return lfilter([np.sqrt(1 - pole**2)], [1, -pole], rng.normal(size=shape), axis=0)


def generate(seed: int) -> Case:
    """A log, and new runs of the same plant with their true outputs."""
    rng = np.random.default_rng([12, seed])
    form, kind, colour, loop = (str(rng.choice(own)) for own in (FORMS, INPUTS, NOISES, LOOPS))
    if loop != "open":
        form, kind = ("input" if loop == "stable" and form == "input" else "linear"), "slow steps"
    n_rows = int(np.exp(rng.uniform(np.log(200), np.log(3000))))
    time = float(np.exp(rng.uniform(np.log(2), np.log(min(40, n_rows / 30)))))
    level = float(np.exp(rng.uniform(np.log(0.005), np.log(0.3))))
    plant = _plant(rng, "input" if form == "middle" else form, loop, time)
    (p, _), q = plant.c.shape, plant.b.shape[1]
    if form == "middle":
        plant = replace(plant, lag=np.exp(-3 / time))

    def drive(n: int) -> Array:
        return np.column_stack([_excite(rng, kind, n, time) for _ in range(q)])

    spread = plant.respond(drive(1000), np.zeros((1000, q)), np.zeros((1000, p)))[1].std(axis=0)

    def log(n: int, size: float, *, disturbed: bool) -> Run:
        n += _WARM_UP
        noise, load = rng.normal(size=(n, p)), np.zeros((n, q))
        if colour in ("coloured", "drift"):
            noise = 0.3 * noise + wander(rng, (n, p), 3 if colour == "coloured" else 10 * time)
        if colour == "load":
            noise, load[:, 0] = 0.3 * noise, level * wander(rng, (n,), 5 * time)
        noise *= level * spread * (0.1 if colour == "coarse" else 1)
        signal = size * drive(n)
        u, truth = plant.respond(signal, load * disturbed, noise * disturbed)
        y = truth + noise
        if not disturbed and colour == "load":
            y += plant.respond(signal, load, 0 * noise)[1] - truth if loop == "open" else 0
        if colour == "ageing":
            y = 0.3 * noise + truth * (1 + level * wander(rng, (n, p), 20 * time))
        if colour == "jitter":  # The inputs are measured with noise too.
            u = u + 0.5 * level * rng.normal(size=u.shape)
        if colour == "coarse":
            y = np.round(y / (level * spread)) * level * spread
        return Run(u, y, truth)[_WARM_UP:]

    train, new = log(n_rows, 1.0, disturbed=True), log(1000, rng.uniform(0.8, 1.2), disturbed=False)
    # A plant that does not settle can be followed for a short while only.
    length = _GIVEN + round(4 * time) if loop in ("integrating", "unstable") else len(new.u)
    runs = [new[k : k + length] for k in range(0, len(new.u) - length + 1, length)]
    traits = {"form": form, "input": kind, "noise": colour, "loop": loop}
    return Case(train, {str(seed): Test(runs, _GIVEN, train.y.std(axis=0))}, traits=traits)
