"""Sparse variational Bayesian linear regression.

In reading order: `summary` and `factoring` reduce the rows to a small matrix, `problem` scales it
for one output, `posterior` holds the paper's updates and bound, `pruning` sets the penalty of a
term, `stepwise`, `starts` and `moves` propose sets of terms, `search` climbs the bound, `solution`
returns to the user's units, and `estimator` is the scikit-learn shell.
"""

from nsvb_sklearn._regression.estimator import NSVBRegressor

__all__ = ["NSVBRegressor"]
