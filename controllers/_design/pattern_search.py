"""Pattern search on whole numbers (Hooke and Jeeves, 1961), where rounding cannot steer it."""

import math
from collections.abc import Callable, Sequence
from functools import cache
from itertools import combinations, product

import numpy as np

Place = tuple[int, ...]
LEAST_GAIN = 1e-3


def descend(
    cost: Callable[..., float], starts: Sequence[Place], box: Sequence[tuple[int, int]]
) -> Place:
    """The best place within the box that a descent from one of the starts finds."""
    low, high = np.transpose(box)

    @cache
    def tried(at: Place) -> float:
        try:
            with np.errstate(all="ignore"):
                return cost(*at)
        except (ValueError, np.linalg.LinAlgError):  # a Riccati equation with no solution
            return math.inf

    def follow(best: Place, moves: Sequence[np.ndarray]) -> Place:
        start = best
        for move in moves:
            while True:
                at = tuple((best + move).clip(low, high).tolist())
                if not tried(at) < tried(best) - LEAST_GAIN:
                    break
                best = at
        return best if best == start else follow(best, moves)

    # Long strides first, and last those along two axes at once.
    axes = np.eye(len(box), dtype=int)
    single = [sign * axis for axis in axes for sign in (1, -1)]
    signs = list(product((1, -1), repeat=2))
    double = [s * a + t * b for a, b in combinations(axes, 2) for s, t in signs]
    for moves in ([4 * move for move in single], [2 * move for move in single], single + double):
        starts = [follow(start, moves) for start in starts]
    return min(starts, key=tried)
