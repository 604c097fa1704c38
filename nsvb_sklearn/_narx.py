"""The module names under which released pickles look for `NARX` and its parts."""

import sys
from importlib import import_module

_MOVED = {
    "displays": "_diagnostics.displays",
    "dynamics": "_models.polynomial.dynamics",
    "estimator": "_estimators.narx",
    "exceptions": "_data.exceptions",
    "filtering": "_models.polynomial.start",
    "lags": "_data.lags",
    "model": "_models.model",
    "operating_point": "_models.interface",
    "streaming": "_models.streaming",
    "terms": "_models.polynomial.terms",
    "validation": "_diagnostics.validation",
}
for _old, _new in _MOVED.items():
    sys.modules[f"{__name__}.{_old}"] = import_module(f"nsvb_sklearn.{_new}")
