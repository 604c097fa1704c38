"""`NSVBRegressor`: the scikit-learn shell."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted, validate_data

from nsvb_sklearn._regression import checks
from nsvb_sklearn._regression.linalg import Array
from nsvb_sklearn._regression.solution import Solution, solve
from nsvb_sklearn._regression.summary import Summary, summarize


class NSVBRegressor(MultiOutputMixin, RegressorMixin, BaseEstimator):
    """Sparse linear regression by variational Bayes, with a posterior and error bars.

    Each weight has its own Gamma-distributed precision, as has the noise (Zhang and others, 2024,
    arXiv 2404.09519). A term is kept if it raises the evidence lower bound by more than a penalty.
    No result depends on the units of ``X`` or ``y``.

    Parameters
    ----------
    sparsity : float, default=1.0
        Scales the penalty of a term. At 1, about one fit in a hundred keeps a false term, and the
        penalty falls by itself when many weak terms carry signal. At 0, every term with any support
        is kept, as by ``ARDRegression``. From 2 on, weak terms are always pruned.
    fit_intercept : bool, default=True
        The intercept has a flat prior and is never pruned.
    forgetting : float in (0, 1], default=1.0
        Each row multiplies the weight of all earlier rows by this, in `fit` and `partial_fit`.
        The memory is about ``1 / (1 - forgetting)`` rows.
    max_iter : int, default=1000
        Reaching it gives a ``ConvergenceWarning``.
    tol : float, default=1e-6
        Stop when the paper's updates would change no precision by more than this share, and no
        change of terms pays.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Posterior mean of the weights (mu). Pruned terms are exactly 0.
    intercept_ : float
    covariance_ : ndarray of shape (1 + n_features, 1 + n_features)
        Posterior covariance of the intercept, which comes first, and the weights (Sigma).
    coef_std_ : ndarray of shape (n_features,)
        Posterior standard deviation of each weight.
    precisions_ : ndarray of shape (n_features,)
        Posterior mean of each weight's precision (alpha). It is infinite for pruned terms.
    noise_precision_ : float
        Posterior mean of the noise's precision (beta), ``c / d``.
    noise_std_ : float
        Root of the noise's expected variance, ``d / (c - 1)``.
    degrees_of_freedom_ : float
        Of the predictive Student-t distribution, ``2 c``.
    elbo_ : ndarray of shape (iterations,)
        The bound after each iteration. It never falls. The last entry is the paper's bound for
        the kept terms; earlier ones include the log prior odds of their terms against those.
    n_iter_ : int
        The most that any output took.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only when ``X`` has string column names.

    With a 2-D ``y``, each output has its own terms. The attributes from ``coef_`` to
    ``degrees_of_freedom_`` then gain a first axis over the outputs, and ``elbo_`` is a list.

    Examples
    --------
    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 4))
    >>> y = 1 + 2 * X[:, 0] + rng.normal(scale=0.1, size=200)
    >>> NSVBRegressor().fit(X, y).coef_.round(1)
    array([2., 0., 0., 0.])
    """

    def __init__(
        self,
        *,
        sparsity: float = 1.0,
        fit_intercept: bool = True,
        forgetting: float = 1.0,
        max_iter: int = 1000,
        tol: float = 1e-6,
    ) -> None:
        self.sparsity = sparsity
        self.fit_intercept = fit_intercept
        self.forgetting = forgetting
        self.max_iter = max_iter
        self.tol = tol

    def fit(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> Self:
        """Choose the terms, and infer their weights and the noise. A failed call changes nothing.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The terms, in any units.
        y : array-like of shape (n,) or (n, n_outputs)
            The targets.
        sample_weight : array-like of shape (n,), default=None
            A weight of 2 counts a row twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._unchanged_on_failure():
            self._learn(X, y, sample_weight, earlier=None)
        return self

    def partial_fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> Self:
        """Add rows to those seen so far. The result is that of one `fit` on all of them.

        Memory does not grow with the rows, and every term is considered anew.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The terms, in any units.
        y : array-like of shape (n,) or (n, n_outputs)
            The targets.
        sample_weight : array-like of shape (n,), default=None
            A weight of 2 counts a row twice.

        Returns
        -------
        self
            The fitted estimator.
        """
        with self._unchanged_on_failure():
            self._learn(X, y, sample_weight, earlier=getattr(self, "_summary", None))
        return self

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """The predictive mean.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The terms, in any units.
        return_std : bool, default=False
            Whether to return ``std`` too.

        Returns
        -------
        mean : ndarray of shape (n,) or (n, n_outputs)
            In the units of ``y``.
        std : ndarray of shape (n,) or (n, n_outputs)
            The standard deviation of a new observation, noise included.
        """
        rows = self._check_rows(X)
        mean = self._by_column(Solution.mean, rows)
        return (mean, self._by_column(Solution.std, rows)) if return_std else mean

    def predict_interval(self, X: ArrayLike, coverage: float = 0.95) -> tuple[Array, Array]:
        """The central Student-t interval for new observations.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The terms, in any units.
        coverage : float in (0, 1), default=0.95
            The share of them that it should hold.

        Returns
        -------
        lower, upper : ndarray of shape (n,) or (n, n_outputs)
            In the units of ``y``.
        """
        checks.check_setting("coverage", coverage, 0 < checks.as_number(coverage) < 1, "in (0, 1)")
        mean, scale = self._student(X)
        half_width = scale * stats.t.isf((1 - coverage) / 2, self.degrees_of_freedom_)
        return mean - half_width, mean + half_width

    def log_predictive_density(self, X: ArrayLike, y: ArrayLike) -> Array:
        """The log density of each value of ``y`` under the predictive Student-t distribution.

        Parameters
        ----------
        X : array-like of shape (n, n_features)
            The terms, in any units.
        y : array-like of shape (n,) or (n, n_outputs)
            The targets.

        Returns
        -------
        ndarray of shape (n,) or (n, n_outputs)
            In nats.
        """
        mean, scale = self._student(X)
        values = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        if len(values) != len(mean) or values.size != mean.size:
            raise ValueError(f"y has shape {values.shape}, but the predictions have {mean.shape}.")
        return stats.t.logpdf(values.reshape(mean.shape), self.degrees_of_freedom_, mean, scale)

    def sample_posterior(
        self, n_draws: int = 1, random_state: int | np.random.RandomState | None = None
    ) -> tuple[Array, Array]:
        """Joint draws of ``coef_`` and ``intercept_`` from the posterior.

        Parameters
        ----------
        n_draws : int, default=1
            How many.
        random_state : int or RandomState, default=None
            As in scikit-learn.

        Returns
        -------
        coef : ndarray of shape (n_draws, n_features) or (n_draws, n_outputs, n_features)
            The weights.
        intercept : ndarray of shape (n_draws,) or (n_draws, n_outputs)
            In the units of ``y``.
        """
        check_is_fitted(self)
        checks.check_count("n_draws", n_draws)
        rng = check_random_state(random_state)

        def deviations(solution: Solution) -> Array:
            root = solution.joint_root()
            return root @ rng.standard_normal((root.shape[1], n_draws))

        draws = np.moveaxis(self._by_output(deviations), -1, 0)
        return self.coef_ + draws[..., 1:], self.intercept_ + draws[..., 0]

    @property
    def covariance_(self) -> Array:
        """Built on request, because it is large and mostly zero when there are many terms."""
        check_is_fitted(self)
        return self._by_output(lambda s: (root := s.joint_root()) @ root.T)

    def _learn(self, X: Any, y: Any, sample_weight: Any, earlier: Summary | None) -> None:
        checks.check_settings(
            self.sparsity, self.fit_intercept, self.forgetting, self.max_iter, self.tol
        )
        plain = checks.are_plain_arrays(X, y)
        X, y = validate_data(
            self,
            X,
            y,
            reset=earlier is None,
            skip_check_array=plain,
            multi_output=True,
            ensure_all_finite=False,  # check_summary sees to that
        )
        if not plain:
            y = check_array(y, ensure_2d=False, dtype=np.float64, input_name="y")
        if earlier is None:
            self._flat_target = y.ndim == 1
        weights = checks.check_weights(sample_weight, len(y))
        self._summary = self._accumulate(earlier, X, y.reshape(len(y), -1), weights)
        self._solutions = [
            solve(
                self._summary,
                self.n_features_in_,
                output,
                fit_intercept=bool(self.fit_intercept),
                sparsity=self.sparsity,
                max_iter=self.max_iter,
                tol=self.tol,
            )
            for output in range(y.size // len(y))
        ]
        self._publish()
        self._warn_if_unsure()

    def _accumulate(
        self, earlier: Summary | None, X: np.ndarray, Y: Array, weights: Array | None
    ) -> Summary:
        if self.forgetting < 1:
            recency = self.forgetting ** np.arange(len(Y) - 1.0, -1.0, -1.0)
            weights = recency if weights is None else weights * recency
        weightless = weights is not None and not weights.any()
        summary = summarize(X, Y, None if weightless else weights)
        checks.check_summary(summary, X, Y)
        if earlier is not None:
            if Y.shape[1] != len(self._solutions):
                raise ValueError(
                    f"y has {Y.shape[1]} outputs, but the earlier rows had {len(self._solutions)}."
                )
            earlier = earlier.discounted(self.forgetting ** len(Y))
        if not weightless:
            return summary if earlier is None else earlier.merged(summary)
        if earlier is None or earlier.count == 0:
            raise ValueError("sample_weight is zero for every row that is remembered.")
        return earlier

    def _publish(self) -> None:
        each = self._by_output
        self.coef_ = each(lambda s: s.on_all_terms(s.weights, pruned=0.0))
        self.intercept_ = each(lambda s: s.intercept)
        self.coef_std_ = each(lambda s: s.on_all_terms(np.linalg.norm(s.root, axis=1), pruned=0.0))
        self.precisions_ = each(lambda s: s.on_all_terms(s.precisions, pruned=np.inf))
        self.noise_precision_ = each(lambda s: s.noise_shape / s.noise_rate)
        self.noise_std_ = each(lambda s: s.noise_variance**0.5)
        self.degrees_of_freedom_ = each(lambda s: s.degrees_of_freedom)
        bounds = [solution.bounds for solution in self._solutions]
        self.elbo_: Any = bounds[0] if self._flat_target else bounds
        self.n_iter_ = max(map(len, bounds))

    def _warn_if_unsure(self) -> None:
        if not all(solution.converged for solution in self._solutions):
            message = f"The bound had not converged after max_iter={self.max_iter} iterations."
            warnings.warn(message, ConvergenceWarning, stacklevel=4)
        if self._summary.count - self.fit_intercept < 3:
            message = (
                f"There are too few rows ({self._summary.count:g}) to estimate the noise or to "
                "choose terms. Note that a row counts as many times as its weight."
            )
            warnings.warn(message, UserWarning, stacklevel=4)

    @contextmanager
    def _unchanged_on_failure(self) -> Iterator[None]:
        before = dict(vars(self))
        try:
            yield
        except BaseException:
            self.__dict__ = before
            raise

    def _check_rows(self, X: ArrayLike) -> Array:
        check_is_fitted(self)
        return validate_data(self, X, reset=False)

    def _student(self, X: ArrayLike) -> tuple[Array, Array]:
        """The location and the scale of the predictive distribution."""
        rows = self._check_rows(X)
        return self._by_column(Solution.mean, rows), self._by_column(Solution.student_scale, rows)

    def _by_output(self, read: Callable[[Solution], Any], axis: int = 0) -> Any:
        values = [read(solution) for solution in self._solutions]
        return values[0] if self._flat_target else np.stack(values, axis)

    def _by_column(self, evaluate: Callable[[Solution, Array], Array], rows: Array) -> Array:
        return self._by_output(lambda solution: evaluate(solution, rows), axis=1)
