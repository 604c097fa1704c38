"""A polynomial model from its file, in any version."""

import numpy as np

from nsvb_sklearn._data.lags import MAX_LAG
from nsvb_sklearn._data.settings import MAX_DEGREE
from nsvb_sklearn._models.document import (
    Document,
    read_array,
    read_common,
    read_range,
    read_stream,
    require,
    within,
)
from nsvb_sklearn._models.model import Model, Signals, Structure
from nsvb_sklearn._models.polynomial.dynamics import ADDED_IN_FORMAT_2, Dynamics
from nsvb_sklearn._models.polynomial.start import StartPrior
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term


def read_polynomial(document: Document, signals: Signals) -> Model:
    p, s = signals.n_outputs, len(signals.names)
    lags = tuple(tuple(own) for own in document["structure"]["lags"])
    structure = Structure(**{**document["structure"], "lags": lags})
    require("lags", len(lags) == s and all(within(k, 0, MAX_LAG) for ks in lags for k in ks))
    require("degree", within(structure.degree, 1, MAX_DEGREE))
    require("n_candidates", within(structure.n_candidates, 1, np.inf))
    require("horizon", structure.horizon is None or within(structure.horizon, 1, np.inf))

    old, n_init = document["version"] == 1, structure.n_init
    absent = dict.fromkeys(ADDED_IN_FORMAT_2, [0] * p) if old else {}
    dynamics = _read_dynamics({**document["dynamics"], **absent}, signals)
    require("terms", dynamics.lead <= n_init)

    size = len(document["prior"]["covariance"])
    sizes = range(dynamics.n_states // p * s, n_init * s + 1, s)
    require("prior", document["prior"]["n_rows"] == n_init and size in sizes)
    prior = StartPrior(n_init, read_array(document["prior"], "covariance", (size, size)))
    stream = read_stream(document["stream"], dynamics, n_init, old=old)
    return Model(signals, structure, dynamics, prior, stream)


def _read_dynamics(part: Document, signals: Signals) -> Dynamics:
    p, s = signals.n_outputs, len(signals.names)
    terms = tuple(Term(j, tuple(Factor(*f) for f in factors)) for j, factors in part["terms"])
    for output, factors in terms:
        require("terms", within(output, 0, p - 1) and len(factors) <= MAX_DEGREE)
        for signal, lag, order in factors:
            require("terms", within(signal, 0, s - 1) and within(order, 0, N_ORDERS - 1))
            require("terms", within(lag, int(signal < p), MAX_LAG))
    require("terms", all(Term(output) in terms for output in range(p)))
    hold, limits = read_range(part, "hold", N_ORDERS * s), read_range(part, "limits", p)
    return Dynamics(terms, hold=hold, limits=limits, **read_common(part, signals, len(terms)))
