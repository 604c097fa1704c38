"""The generators of ``numpy.random.default_rng`` for many seeds, at a tenth of its cost.

Nearly all of that is the hash from a seed to a state, which NumPy promises never to change
(O'Neill's ``seed_seq_fe``). Here it runs on all seeds at once.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random.bit_generator import ISpawnableSeedSequence
from numpy.typing import NDArray

Seeds = NDArray[np.uint64]

_FEW = 16  # seeds, for which NumPy's own way is quicker


class _Hashed(ISpawnableSeedSequence):
    """A ``SeedSequence`` whose state for PCG64 is known. For all else it makes NumPy's own."""

    def __init__(self, entropy: int, state: Seeds) -> None:
        self.entropy, self._state = entropy, state

    @cached_property
    def _whole(self) -> np.random.SeedSequence:
        return np.random.SeedSequence(self.entropy)

    def generate_state(self, n_words: int, dtype: Any = np.uint32) -> Any:
        is_known = n_words == 4 and dtype is np.uint64
        return self._state if is_known else self._whole.generate_state(n_words, dtype)

    def spawn(self, n_children: int) -> list[Any]:
        return self._whole.spawn(n_children)


class _Scrambler:
    """Each use has the next of a fixed sequence of keys."""

    def __init__(self, key: int, factor: int) -> None:
        self._key, self._factor = key, factor

    def __call__(self, words: NDArray[np.uint32]) -> NDArray[np.uint32]:
        old, self._key = self._key, self._key * self._factor % 2**32
        return _folded((words ^ old) * self._key)


def generators(seeds: Seeds) -> Iterator[np.random.Generator]:
    """One at a time, so that each can take the memory of the one that it replaces."""
    if len(seeds) < _FEW:
        return map(np.random.default_rng, seeds.tolist())
    into, out_of = _Scrambler(0x43B0D7E5, 0x931E8875), _Scrambler(0x8B51F9DD, 0x58F38DED)
    pool = [into(word.astype(np.uint32)) for word in (seeds, seeds >> 32, 0 * seeds, 0 * seeds)]
    for source, target in np.argwhere(~np.eye(4, dtype=bool)):
        pool[target] = _folded(0xCA01F9DD * pool[target] - 0x4973F715 * into(pool[source]))
    words = np.column_stack([out_of(word) for word in 2 * pool]).astype(np.uint64)
    states = words[:, ::2] | words[:, 1::2] << 32
    sequences: Any = map(_Hashed, seeds.tolist(), states)  # NumPy's stubs lack its interface
    return map(np.random.Generator, map(np.random.PCG64, sequences))


def draw_starts(rngs: list[np.random.Generator], count: int) -> tuple[NDArray[np.float64], Seeds]:
    """Of each generator, ``random()`` and then ``integers(2**63, size=count)``.

    NumPy's checks take ten times as long as those draws, so PCG64's are made from its raw bits.
    """
    sources = [rng.bit_generator for rng in rngs]
    if all(type(source) is np.random.PCG64 for source in sources):
        bits = np.concatenate([source.random_raw(1 + count) for source in sources])
        bits = bits.reshape(len(rngs), -1)
        return (bits[:, 0] >> np.uint64(11)) * 2.0**-53, bits[:, 1:] >> np.uint64(1)
    shares = np.array([rng.random() for rng in rngs])
    return shares, np.array([rng.integers(2**63, size=count) for rng in rngs], dtype=np.uint64)


def _folded(words: NDArray[np.uint32]) -> NDArray[np.uint32]:
    return words ^ words >> np.uint32(16)
