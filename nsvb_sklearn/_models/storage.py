"""The model file: versioned JSON that holds data alone. ``docs/model-format.md`` describes it."""

import json
import os
import secrets
from collections.abc import Collection
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from nsvb_sklearn._arrays import Array
from nsvb_sklearn._data.lags import MAX_LAG, is_whole
from nsvb_sklearn._data.settings import MAX_DEGREE, read_settings
from nsvb_sklearn._models.model import Model, Signals, Structure
from nsvb_sklearn._models.polynomial.dynamics import ADDED_IN_FORMAT_2, Dynamics
from nsvb_sklearn._models.polynomial.start import StartPrior
from nsvb_sklearn._models.polynomial.terms import N_ORDERS, Factor, Term, depths
from nsvb_sklearn._models.streaming import Stream, from_format_1

FORMAT = "nsvb-narx"
VERSION = 2
MAX_BYTES = 2**30


def save(path: Path, keywords: dict[str, Any], model: Model) -> None:
    """Write beside ``path`` and then rename, so that a failure leaves an existing file whole."""
    document = {"format": FORMAT, "version": VERSION, "keywords": keywords}
    for part in fields(model):
        value = getattr(model, part.name)
        document[part.name] = {field.name: getattr(value, field.name) for field in fields(value)}
    lines = (
        f" {json.dumps(key)}: {json.dumps(value, default=_plain, allow_nan=False)}"
        for key, value in document.items()
    )
    text = "{\n" + ",\n".join(lines) + "\n}\n"

    target = path.resolve()
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        if target.is_file():
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, str(path)) from None
    finally:
        draft.unlink(missing_ok=True)


def _plain(value: Any) -> Any:
    """NumPy values as JSON's own, with null for an absent bound or reading."""
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"A model file cannot hold {value!r}.")
    return np.ma.masked_invalid(array).tolist()


def load(path: Path, known: Collection[str]) -> tuple[dict[str, Any], Model]:
    """The keywords and the model in a file, all checked: the compiled code trusts its indices.

    Keywords must be among those ``known``.
    """
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"{path} is not a model file: it is larger than {MAX_BYTES:,} bytes.")
    try:
        document = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged or is not a model file: not JSON ({error}).") from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise ValueError(f'{path} is not a model file: its "format" is not "{FORMAT}".')
    version: Any = document.get("version")
    if is_whole(version) and version > VERSION:
        raise ValueError(
            f"{path} has format version {version}, newer than the {VERSION} that this release "
            "reads. Upgrade nsvb-mpc."
        )
    try:
        _require("version", _within(version, 1, VERSION))
        _require("keywords", set(document["keywords"]) <= set(known))
        model = _read_model(document)
        read_settings(document["keywords"], model.signals.n_outputs, model.signals.n_inputs)
    except KeyError as error:
        raise ValueError(f"{path} is damaged: {error} is missing.") from None
    except (ValueError, TypeError, OverflowError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    return document["keywords"], model


def _read_model(document: dict[str, Any]) -> Model:
    signals = Signals(**document["signals"])
    p, q = signals.n_outputs, signals.n_inputs
    _require("n_outputs", _within(p, 1, 10_000) and (p == 1 or not signals.flat))
    _require("n_inputs", _within(q, 0, 10_000))
    for names, count in [(signals.given_outputs, p), (signals.given_inputs, q)]:
        named = isinstance(names, list) and [type(name) for name in names] == [str] * count
        _require("signals", names is None or named)

    lags = tuple(tuple(own) for own in document["structure"]["lags"])
    structure = Structure(**{**document["structure"], "lags": lags})
    _require("lags", len(lags) == p + q and all(_within(k, 0, MAX_LAG) for ks in lags for k in ks))
    _require("degree", _within(structure.degree, 1, MAX_DEGREE))
    _require("n_candidates", _within(structure.n_candidates, 1, np.inf))
    _require("horizon", structure.horizon is None or _within(structure.horizon, 1, np.inf))

    old = document["version"] == 1
    absent = dict.fromkeys(ADDED_IN_FORMAT_2, [0] * p) if old else {}
    dynamics = _read_dynamics({**document["dynamics"], **absent}, p, p + q)
    n_init, m, n = structure.n_init, len(dynamics.terms), dynamics.n_states
    _require("terms", max(depths(dynamics.terms, p + q)) <= n_init)

    size = len(document["prior"]["covariance"])
    sizes = range(n // p * (p + q), n_init * (p + q) + 1, p + q)
    _require("prior", document["prior"]["n_rows"] == n_init and size in sizes)
    prior = StartPrior(n_init, _array(document["prior"], "covariance", (size, size)))

    part = document["stream"]
    started, n_rows = part["covariance"] is not None, len(part["rows"])
    _require("stream", n_rows == n_init if started else n_rows < n_init)
    _require("n_rows", _within(part["n_rows"], 1, np.inf))
    rows = _array(part, "rows", (n_rows, p + q), absent=[np.nan])
    size = n + m if old else n + p + m
    covariance = _array(part, "covariance", (size, size)) if started else None
    rest = covariance, _array(part, "row_covariance", (m, m)), part["n_rows"]
    if old:
        stream = from_format_1(dynamics, rows, *rest)
    else:
        stream = Stream(rows, _array(part, "state", (n + p,)) if started else None, *rest)
    return Model(signals, structure, dynamics, prior, stream)


def _read_dynamics(part: dict[str, Any], p: int, s: int) -> Dynamics:
    terms = tuple(Term(j, tuple(Factor(*f) for f in factors)) for j, factors in part["terms"])
    for output, factors in terms:
        _require("terms", _within(output, 0, p - 1) and len(factors) <= MAX_DEGREE)
        for signal, lag, order in factors:
            _require("terms", _within(signal, 0, s - 1) and _within(order, 0, N_ORDERS - 1))
            _require("terms", _within(lag, int(signal < p), MAX_LAG))
    _require("terms", all(Term(output) in terms for output in range(p)))
    m = len(terms)
    shapes = {"weights": (m,), "covariance": (m, m), "center": (s,), "scale": (s,)}
    noises = ("measurement_std", "process_std", *ADDED_IN_FORMAT_2)
    shapes |= dict.fromkeys(noises, (p,))
    arrays = {name: _array(part, name, shape) for name, shape in shapes.items()}
    for name, width in {"seen": s, "hold": N_ORDERS * s, "limits": p, "sensor": p}.items():
        arrays[name] = _array(part, name, (2, width), absent=[[-np.inf], [np.inf]])
        _require(name, np.all(arrays[name][0] <= arrays[name][1]))
    _require("scale", np.all(arrays["scale"] > 0))
    for name in noises:
        _require(name, np.all(arrays[name] >= 0))
    _require("disturbance_pole", np.all(arrays["disturbance_pole"] < 1))
    return Dynamics(terms, **arrays)


def _array(part: dict[str, Any], name: str, shape: tuple[int, ...], absent: Any = None) -> Array:
    """Numbers of a given shape. Null is allowed only where ``absent`` says what it stands for."""
    cells = np.array(part[name], dtype=object)
    _require(name, cells.shape == shape or cells.size == np.prod(shape) == 0)
    _require(name, set(map(type, cells.flat)) <= {int, float, type(None)})
    array = cells.astype(np.float64).reshape(shape)
    if absent is None:
        _require(name, np.isfinite(array).all())
        return array
    return np.where(np.isnan(array), absent, array)


def _within(value: Any, least: int, most: float) -> bool:
    return is_whole(value) and least <= value <= most


def _require(name: str, valid: Any) -> None:
    if not valid:
        raise ValueError(f'"{name}" is not valid or does not match the rest of the file.')
