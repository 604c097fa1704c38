"""Steps that raise the bound faster than the paper's updates, and that change the kept terms.

Given all else, the data say of one weight that it lies near ``pull / information`` with precision
``information``: the q and s of Tipping and Faul (2003). The bound's dependence on that term's
precision, and so its worth, is then in closed form.
"""

from collections.abc import Iterator

import numpy as np

from nsvb_sklearn._regression.linalg import Array, Indices, first_best, row_squares
from nsvb_sklearn._regression.posterior import (
    PRIOR_RATE,
    PRIOR_SHAPE,
    Posterior,
    noise_prior_rate,
    update_noise,
    update_precisions,
    update_weights,
)
from nsvb_sklearn._regression.problem import RegressionProblem

# Nats that a change of terms must gain, so that equally good sets do not take turns.
LEAST_GAIN = 1e-3


def worth(information: Array, pull: Array, precisions: Array) -> Array:
    """The rise in the bound from having each term, at these precisions, before its penalty."""
    fit = pull**2 / (information + precisions) - np.log1p(information / precisions)
    return fit / 2 + PRIOR_SHAPE * np.log(precisions) - PRIOR_RATE * precisions


def best_precisions(information: Array, pull: Array, current: Array | None = None) -> Array:
    """Where each term's `worth` is nearly largest. Corollary 2 has the same fixed points."""
    inflation = 1.0 if current is None else (1 + current / information) ** 2
    variance = (pull / information) ** 2 - 1 / information + 2 * PRIOR_RATE * inflation
    # A term with no support is on its way out; its precision only has to stay finite.
    return (1 + 2 * PRIOR_SHAPE * inflation) / np.maximum(variance, 0.01 / information)


def reestimates(problem: RegressionProblem, posterior: Posterior) -> Iterator[Posterior]:
    """New precisions for the same terms, boldest first. The last cannot lower the bound."""
    kept = posterior.kept
    each_alone = best_precisions(*_evidence_for_kept(posterior), posterior.precisions)
    yield update_weights(problem, kept, each_alone, _best_noise(problem, posterior))
    yield steady_reestimate(problem, posterior)
    yield update_weights(
        problem, kept, update_precisions(posterior), update_noise(problem, posterior)
    )


def steady_reestimate(problem: RegressionProblem, posterior: Posterior) -> Posterior:
    """MacKay's rearrangement of the paper's updates: the same fixed points, in longer steps."""
    precisions = (posterior.determined + 2 * PRIOR_SHAPE) / (posterior.mean**2 + 2 * PRIOR_RATE)
    return update_weights(problem, posterior.kept, precisions, _best_noise(problem, posterior))


def changes_of_terms(
    problem: RegressionProblem, posterior: Posterior, penalty: float
) -> Iterator[Posterior]:
    """Other sets of terms that promise to pay: fewer, or else more, or else one exchanged."""
    loss = worth(*_evidence_for_kept(posterior), posterior.precisions)
    for leaving in _batches(penalty - loss, len(loss)):
        yield _exchange(problem, posterior, leaving, leaving[:0], loss[:0])

    pruned = _all_but(posterior.kept, problem.n_terms)
    if not pruned.size:
        return
    information, pull, overlap = _evidence_for_pruned(problem, posterior, pruned)
    precisions = best_precisions(information, pull)
    gain = worth(information, pull, precisions) - penalty
    for entering in _batches(gain, 1 + len(loss) // 4):
        yield _exchange(problem, posterior, entering[:0], pruned[entering], precisions[entering])

    if loss.size:
        # Row i holds the evidence for each pruned term once kept term i has left.
        freed = overlap / posterior.variances[:, None]
        information, pull = information + overlap * freed, pull + posterior.mean[:, None] * freed
        precisions = best_precisions(information, pull)
        gain = worth(information, pull, precisions) - loss[:, None]
        if gain.max() > LEAST_GAIN:
            old, new = np.unravel_index([first_best(gain)], gain.shape)
            yield _exchange(problem, posterior, old, pruned[new], precisions[old, new])


def _best_noise(problem: RegressionProblem, posterior: Posterior) -> float:
    """Corollary 3, solved for the noise's precision on both of its sides."""
    spare = max(problem.count - float(posterior.determined.sum()), 0.0)
    return (spare + 2 * PRIOR_SHAPE) / (posterior.squared_error + 2 * noise_prior_rate(problem))


def _evidence_for_kept(posterior: Posterior) -> tuple[Array, Array]:
    """The information and the pull of each kept term, with its own prior taken out."""
    return posterior.determined / posterior.variances, posterior.mean / posterior.variances


def _evidence_for_pruned(
    problem: RegressionProblem, posterior: Posterior, pruned: Indices
) -> tuple[Array, Array, Array]:
    """The information and the pull of each pruned term, and its regression on the kept ones.

    The part of a term that is new is formed outright. The usual difference of squared lengths
    would lose it when the terms are nearly collinear.
    """
    beta, alpha, root = posterior.noise_precision, posterior.precisions, posterior.root
    kept, terms = problem.design[:, posterior.kept], problem.design[:, pruned]
    overlap = root @ (beta * (kept @ root).T @ terms)
    new = terms - kept @ overlap
    information = beta * row_squares(new.T) + alpha @ overlap**2
    pull = beta * posterior.residual @ new + (alpha * posterior.mean) @ overlap
    return information, pull, overlap


def _batches(gains: Array, most: int) -> Iterator[Indices]:
    """Ever fewer of the best moves that pay. Their gains only add up if they are unrelated."""
    size = min(int(np.count_nonzero(gains > LEAST_GAIN)), most)
    if size:
        ranked = np.argsort(-gains.round(6), kind="stable")
        while size > 1:
            yield ranked[:size]
            size //= 3
        yield ranked[:1]


def _exchange(
    problem: RegressionProblem,
    posterior: Posterior,
    leaving: Indices,
    entering: Indices,
    precisions: Array,
) -> Posterior:
    """Drop the kept terms at the positions ``leaving``, and add ``entering``."""
    stays = _all_but(leaving, len(posterior.kept))
    return update_weights(
        problem,
        np.concatenate([posterior.kept[stays], entering]),
        np.concatenate([posterior.precisions[stays], precisions]),
        posterior.noise_precision,
    )


def _all_but(excluded: Indices, count: int) -> Indices:
    included = np.ones(count, dtype=bool)
    included[excluded] = False
    return included.nonzero()[0]
