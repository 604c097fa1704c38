"""The generators of ``numpy.random.default_rng`` for many seeds, at a tenth of its cost.

Nearly all of that is the hash from a seed to a state, which NumPy promises never to change
(O'Neill's ``seed_seq_fe``). Here it runs on all seeds at once.
"""

from typing import Any

import numpy as np
from numpy.random.bit_generator import ISeedSequence
from numpy.typing import NDArray

Seeds = NDArray[np.uint64]

_FEW = 16  # seeds, for which NumPy's own way is quicker


class _Hashed(ISeedSequence):
    def __init__(self, state: Seeds) -> None:
        self._state = state

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Seeds:
        return self._state


class _Scrambler:
    """Each use has the next of a fixed sequence of keys."""

    def __init__(self, key: int, factor: int) -> None:
        self._key, self._factor = key, factor

    def __call__(self, words: NDArray[np.uint32]) -> NDArray[np.uint32]:
        old, self._key = self._key, self._key * self._factor % 2**32
        return _folded((words ^ old) * self._key)


def generators(seeds: Seeds) -> list[np.random.Generator]:
    if len(seeds) < _FEW:
        return [np.random.default_rng(seed) for seed in seeds.tolist()]
    into, out_of = _Scrambler(0x43B0D7E5, 0x931E8875), _Scrambler(0x8B51F9DD, 0x58F38DED)
    pool = [into(word.astype(np.uint32)) for word in (seeds, seeds >> 32, 0 * seeds, 0 * seeds)]
    for source, target in np.argwhere(~np.eye(4, dtype=bool)):
        pool[target] = _folded(0xCA01F9DD * pool[target] - 0x4973F715 * into(pool[source]))
    words = np.column_stack([out_of(word) for word in 2 * pool]).astype(np.uint64)
    states = words[:, ::2] | words[:, 1::2] << 32
    sequences: list[Any] = [*map(_Hashed, states)]  # NumPy's stubs do not know of its interface
    return [np.random.Generator(np.random.PCG64(sequence)) for sequence in sequences]


def draw_seeds(rng: np.random.Generator, count: int) -> Seeds:
    """``rng.integers(2**63, size=count)``, whose checks take ten times as long as its draws."""
    if isinstance(rng.bit_generator, np.random.PCG64):
        return rng.bit_generator.random_raw(count) >> np.uint64(1)
    return rng.integers(2**63, size=count).astype(np.uint64)


def _folded(words: NDArray[np.uint32]) -> NDArray[np.uint32]:
    return words ^ words >> np.uint32(16)
