"""The paper's fit: each output regressed on its candidate terms, computed from the readings."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import block_diag

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._estimation.polynomial.predictor import Ranges
from nsvb_sklearn._estimation.windows import Windows
from nsvb_sklearn._models.polynomial.kernels import evaluate, tabulate
from nsvb_sklearn._models.polynomial.terms import Term
from nsvb_sklearn._regression import NSVBRegressor

_MOST_CELLS = 20_000_000


def regress(
    windows: Windows, ranges: Ranges, candidates: Sequence[Term]
) -> tuple[list[Term], Array, Array]:
    """The terms kept, their weights and their covariance. Each output's constant comes first."""
    terms: list[Term] = []
    weights, covariances = [], []
    for output in range(windows.n_outputs):
        own = tuple(term for term in candidates if term.output == output)
        rows, regressor = np.flatnonzero(windows.scored[:, output]), NSVBRegressor()
        for part in np.array_split(rows, 1 + len(rows) * len(own) // _MOST_CELLS):
            columns = evaluate(tabulate(own), ranges.hold, windows.buffer, part)
            regressor.partial_fit(columns, windows.readings[part, output])
        # The regressor treats the constant as its intercept.
        kept = np.flatnonzero(regressor.coef_[1:]) + 1
        terms += [own[index] for index in [0, *kept]]
        weights += [regressor.intercept_, *regressor.coef_[kept]]
        covariances.append(regressor.covariance_[np.ix_([0, *kept + 1], [0, *kept + 1])])
    return terms, np.array(weights), block_diag(*covariances)
