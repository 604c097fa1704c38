"""Every public function, class and method describes its arguments and results, as numpydoc asks."""

import inspect
import re
from dataclasses import fields, is_dataclass
from importlib import import_module

import pytest
from numpydoc.docscrape import NumpyDocString

PACKAGES = ["nsvb_sklearn", "controllers", "controllers.pemfc", "pemfc_gym", "nsvb_cli"]


def is_ours(function):
    is_function = inspect.isfunction(function) or inspect.ismethod(function)
    return is_function and function.__module__.partition(".")[0] in PACKAGES


def public():
    for package in PACKAGES:
        for name in import_module(package).__all__:
            if callable(value := getattr(import_module(package), name)):
                yield f"{package}.{name}", value
            for method, function in inspect.getmembers(value, is_ours):
                if inspect.isclass(value) and not method.startswith("_"):
                    yield f"{package}.{name}.{method}", function


PUBLIC = dict(public())


def named(entries):
    return [name.strip(" *") for entry in entries for name in entry.name.split(",")]


@pytest.mark.parametrize("name", PUBLIC)
def test_each_argument_and_result_is_described(name):
    value = PUBLIC[name]
    doc = NumpyDocString(inspect.cleandoc(value.__doc__))
    assert doc["Summary"]
    if is_dataclass(value) or hasattr(value, "_fields"):
        own = [field.name for field in fields(value)] if is_dataclass(value) else value._fields
        assert sorted(named(doc["Attributes"])) == sorted(own)
        return
    function = value.__init__ if inspect.isclass(value) else value
    if not is_ours(function):
        return
    signature = inspect.signature(function)
    assert sorted(named(doc["Parameters"])) == sorted(set(signature.parameters) - {"self"})
    assert bool(doc["Returns"]) == (signature.return_annotation is not None)
    for entry in doc["Parameters"] + doc["Returns"]:
        assert entry.desc, entry
        assert entry.type or entry.name.startswith("**"), entry
        assert "shape" in entry.type or not re.search("^(nd)?array|^DataFrame", entry.type), entry


def test_inherited_methods_are_among_them():
    assert {"nsvb_sklearn.NLSS.simulate", "nsvb_sklearn.FreeRunDisplay.from_estimator"} < {*PUBLIC}
