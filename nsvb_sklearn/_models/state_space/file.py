"""A state-space model from its file."""

from math import isfinite
from typing import Any

import numpy as np

from nsvb_sklearn._data.lags import MAX_LAG
from nsvb_sklearn._data.settings import MAX_CURVES
from nsvb_sklearn._models.document import (
    Document,
    read_array,
    read_common,
    read_stream,
    require,
    within,
)
from nsvb_sklearn._models.model import Model, Signals, StateSpaceStructure
from nsvb_sklearn._models.state_space.dynamics import StateSpaceDynamics
from nsvb_sklearn._models.state_space.form import GAIN, SHAPES, STRETCH, Entry, Form, Part, Piece
from nsvb_sklearn._models.state_space.start import N_EXAMPLES, StateSpaceStart

_MAX_STATES = 5_000
"""More than any order that can be asked for, as states may also hold delayed inputs."""


def read_state_space(document: Document, signals: Signals) -> Model:
    outline = StateSpaceStructure(**document["structure"])
    require("horizon", outline.horizon is None or within(outline.horizon, 1, np.inf))

    part = document["dynamics"]
    form = _read_form(part["form"], signals)
    if keywords := document["keywords"]:  # A pickle keeps them apart from its document.
        require("feedthrough", keywords["feedthrough"] or not form.direct_inputs)
    n, r = form.order, form.n_curves
    shapes: dict[str, tuple[int, ...]]
    shapes = {"bounds": (3, r), "quantiles": (101, r), "usual": (2, n), "gain": (n, form.n_outputs)}
    arrays = {name: read_array(part, name, shape) for name, shape in shapes.items()}
    require("bounds", np.all(arrays["bounds"][0] <= arrays["bounds"][1]))
    require("usual", np.all(arrays["usual"][1] > 0))
    dynamics = StateSpaceDynamics(form, **arrays, **read_common(part, signals, len(form.terms)))

    part, size = document["prior"], n + signals.n_inputs
    least = max([0, *form.delays]) + 1
    require("prior", within(part["n_rows"], least, least + n))
    shapes = {"mean": (size,), "covariance": (size, size), "examples": (N_EXAMPLES, n)}
    prior = StateSpaceStart(part["n_rows"], *(read_array(part, *each) for each in shapes.items()))
    require("prior", np.linalg.eigvalsh(prior.covariance).min() > 0)
    stream = read_stream(document["stream"], dynamics, prior.n_rows)
    return Model(signals, outline, dynamics, prior, stream)


def _read_form(part: Document, signals: Signals) -> Form:
    terms = tuple(map(_read_part, part["terms"]))
    fixed = tuple((_read_part(each), number) for each, number in part["fixed"])
    form = Form(**{**part, "delays": tuple(part["delays"]), "terms": terms, "fixed": fixed})
    require("order", within(form.order, 1, _MAX_STATES))
    require("n_curves", within(form.n_curves, 0, MAX_CURVES))
    require("n_outputs", within(form.n_outputs, signals.n_outputs, signals.n_outputs))
    require("delays", len(form.delays) == signals.n_inputs)
    require("delays", all(within(delay, 0, MAX_LAG) for delay in form.delays))
    require("fixed", all(_is_number(number) for _, number in fixed))
    require("terms", terms and len(known := set(form.parts)) == len(form.parts))
    curves = range(form.order, form.n_inner)
    for each in form.parts:
        if isinstance(each, Entry):
            require("terms", all(map(within, each, (0, 0), np.subtract(form.shape, 1))))
            require("terms", each.row not in curves or each.column not in curves)
        else:
            kinds, most = (*each[:2], each.role), (form.n_curves - 1, len(SHAPES) - 1, STRETCH)
            require("terms", all(map(within, kinds, (0, 0, 0), most)))
            require("terms", _is_number(each.centre) and _is_number(each.width) and each.width)
            require("terms", each._replace(role=GAIN) in known)
    # The compiled code finds the curves on its way to the outputs.
    require("terms", any(isinstance(e, Entry) and e.row >= form.n_inner for e in form.parts))
    return form


def _read_part(cells: Any) -> Part:
    return Entry(*cells) if len(cells) == len(Entry._fields) else Piece(*cells)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and isfinite(value)
