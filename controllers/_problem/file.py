"""The controller file: TOML that names a model and holds the agent's arguments."""

import inspect
import tomllib
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from controllers._problem.arguments import nearest
from controllers._problem.families import Fitted
from nsvb_sklearn import load

VERSION = 2
MAX_BYTES = 1_000_000
_NONE = "none"  # TOML has no word of its own for it
_MAY_BE_NONE = ("reference", "priority", "input_cost", "input_target", "u_least", "min_hold")
_TOP = ("version", "model", "controller", "plant", "test")


@dataclass(frozen=True, eq=False)
class ControllerFile:
    """``keywords`` are all those of the agent, with defaults for any that the file leaves out."""

    path: Path
    model: Fitted
    keywords: dict[str, Any]

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """For a block that checks the keywords' values."""
        try:
            yield
        except ValueError as error:
            raise ValueError(f"{self.path}: {error}") from None


def read_controller_file(path: Path, agent: Callable[..., object]) -> ControllerFile:
    """The keys of ``[controller]`` are the parameters of ``agent``, so the two cannot part."""
    document = read_settings_file(path)
    _, *parameters = inspect.signature(agent).parameters.values()
    defaults = {parameter.name: parameter.default for parameter in parameters}
    _refuse_unknown(path, document, _TOP, dict.fromkeys(defaults, "under [controller]"))
    if not isinstance(given := document.get("controller"), dict):
        raise ValueError(f"{path} needs a table [controller], with reference, u_min and u_max.")
    _refuse_unknown(path, given, defaults, dict.fromkeys(_TOP[:2], "above [controller]"))
    if {"y_min", "y_max"} & set(given):
        defaults["reference"] = None
    if missing := [
        k for k, value in (defaults | given).items() if value is inspect.Parameter.empty
    ]:
        raise ValueError(f"{path}: [controller] lacks {' and '.join(missing)}.")
    given = {key: convert_setting(path, key, value) for key, value in given.items()}
    return ControllerFile(path, _load_model(path, document.get("model")), defaults | given)


def read_settings_file(path: Path) -> dict[str, Any]:
    """Read a controller's or a test's file, and check its size and version.

    Parameters
    ----------
    path : Path
        The TOML file.

    Returns
    -------
    dict
        All that it holds.
    """
    document = _read_toml(path)
    version = document.get("version", VERSION)
    if type(version) is not int or version < 1:
        raise ValueError(f"{path}: version must be a whole number from 1, got {version!r}.")
    if version > VERSION:
        raise ValueError(
            f"{path} has version {version}, newer than the {VERSION} that this release reads. "
            "Upgrade nsvb-mpc."
        )
    return document


def convert_setting(path: Path, key: str, value: Any) -> Any:
    """Check the type of an entry of a controller's or a test's file.

    Parameters
    ----------
    path : Path
        The file, which an error names.
    key : str
        The name of an agent's keyword.
    value : object
        As `read_settings_file` gives it.

    Returns
    -------
    object
        The value as the agent takes it.
    """
    value = _with_none(value) if key in _MAY_BE_NONE else value
    _check_type(path, key, value)
    return value


def _read_toml(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(MAX_BYTES + 1)
    if len(content) > MAX_BYTES:
        raise ValueError(f"{path} is no controller file: it has over {MAX_BYTES:,} bytes.")
    wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))  # as PowerShell writes text
    try:
        return tomllib.loads(content.decode("utf-16" if wide else "utf-8-sig"))
    except UnicodeError:
        raise ValueError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (ValueError, RecursionError) as error:
        hint = " Write a path with / or in 'single quotes'." * (b"\\" in content)
        raise ValueError(f"{path} is not valid TOML: {error}.{hint}") from None


def _refuse_unknown(
    path: Path, table: Mapping[str, Any], known: Collection[str], elsewhere: Mapping[str, str]
) -> None:
    for key in table:
        if key in elsewhere:
            raise ValueError(f"{path}: the key {key!r} belongs {elsewhere[key]}.")
        if key not in known:
            hint = nearest(key, known) or f" The keys there are {', '.join(known)}."
            raise ValueError(f"{path}: the key {key!r} is not known.{hint}")


def _with_none(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: None if each == _NONE else each for key, each in value.items()}
    if isinstance(value, list):
        return [None if each == _NONE else each for each in value]
    return None if value == _NONE else value


def _check_type(path: Path, key: str, value: Any) -> None:
    """Python would take true for 1, and "no" for true. The agent checks shapes and ranges."""
    entries = [*value.values()] if isinstance(value, dict) else value
    kinds = {*map(type, entries)} if isinstance(entries, list) else {type(value)}
    if key == "estimator":
        fits, wanted = type(value) is bool, "true or false"
    elif key in ("backend", "dither", "start_from"):
        fits, wanted = type(value) is str, "a name in quotes"
    elif key in ("valid", "u_levels"):
        pairs = entries if kinds == {list} else [entries]
        fits = all(type(pair) is list and {*map(type, pair)} <= {int, float} for pair in pairs)
        wanted = {
            "valid": "a pair [low, high], or such pairs in a list or by signal",
            "u_levels": "a list of numbers, or such lists by signal",
        }[key]
    elif key in ("kp", "ki", "feedforward"):
        rows = entries if kinds == {list} else [entries if type(entries) is list else [value]]
        fits = all(type(row) is list and {*map(type, row)} <= {int, float} for row in rows)
        wanted = "a list of rows of numbers"
    elif key in ("inputs", "outputs"):
        fits, wanted = type(value) is list and kinds <= {str}, "a list of names"
    elif key == "manipulated":
        fits, wanted = (
            kinds <= {str, int} and not isinstance(value, dict),
            "a list of inputs' names",
        )
    else:
        fits = kinds <= {int, float, type(None)}
        wanted = "a number, or numbers in a list or by signal"
        wanted += f', where "{_NONE}" stands for none' * (key in _MAY_BE_NONE)
    if not fits:
        raise ValueError(f"{path}: {key} must be {wanted}, got {value!r}.")


def _load_model(path: Path, name: object) -> Fitted:
    if not isinstance(name, str):
        raise ValueError(f'{path} needs the path of a model on top, as in model = "model.json".')
    try:
        return load(path.parent / name)
    except OSError as error:
        raise ValueError(
            f"{path}: cannot read the model {path.parent / name}: {error.strerror}. Its path is "
            "relative to this file."
        ) from None
