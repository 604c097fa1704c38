"""What a model raises and warns of."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple


class _Setting(NamedTuple):
    name: str
    value: Any

    def __str__(self) -> str:
        if self.value is None:
            return self.name
        if isinstance(self.value, float):
            return f"{self.name}={self.value:g}"
        return f"{self.name}={'...' if self.value is ... else repr(self.value)}"


class _Rows(NamedTuple):
    phrase: str
    stretches: tuple[Sequence[int], ...]

    def __str__(self) -> str:
        return f"{self.phrase} {self.listed(str)}"

    def listed(self, name: Callable[[int], str]) -> str:
        ends = (dict.fromkeys([rows[0], rows[-1]]) for rows in self.stretches)
        return ", ".join(" to ".join(map(name, each)) for each in ends)


class Message(str):
    """The text of an error or a warning, which keeps the settings and rows that it names as data.

    A front end can word those in its own terms, as the command does with flags and a file's lines.
    Joining with ``+`` keeps the data, and all else that a string can do gives plain text.

    Examples
    --------
    >>> advice = "Fit with " + Message.setting("degree", 1) + "."
    >>> advice, advice.settings
    ('Fit with degree=1.', {'degree': 1})
    >>> advice.worded(setting=lambda name, value: f"--{name} {value}")
    'Fit with --degree 1.'
    """

    _parts: tuple[str | _Setting | _Rows, ...]

    def __new__(cls, *parts: str | _Setting | _Rows) -> "Message":
        message = super().__new__(cls, "".join(map(str, parts)))
        message._parts = tuple(
            own for part in parts for own in (part._parts if isinstance(part, cls) else [part])
        )
        return message

    def __add__(self, other: str) -> "Message":
        return Message(self, other)

    def __radd__(self, other: str) -> "Message":
        return Message(other, self)

    @classmethod
    def setting(cls, name: str, value: Any = None) -> "Message":
        """The mention of a keyword.

        Parameters
        ----------
        name : str
            The keyword.
        value : object, default=None
            The value that is advised. ``...`` leaves it to the user, and None gives the name alone.

        Returns
        -------
        Message
            Such as ``degree=1``.
        """
        return cls(_Setting(name, value))

    @classmethod
    def rows(cls, phrase: str, stretches: Sequence[Sequence[int]]) -> "Message":
        """The mention of some rows.

        Parameters
        ----------
        phrase : str
            What comes before their numbers.
        stretches : list of lists of int
            Each holds rows that follow each other, counted from 0.

        Returns
        -------
        Message
            Such as ``in rows 3, 8 to 12``.
        """
        return cls(_Rows(phrase, tuple(stretches)))

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords that it names, with the values that it advises."""
        return {part.name: part.value for part in self._parts if isinstance(part, _Setting)}

    def worded(
        self, setting: Callable[[str, Any], str], line: Callable[[int], str] | None = None
    ) -> str:
        """The text in a front end's terms.

        Parameters
        ----------
        setting : callable
            Gives the words for a keyword and its value.
        line : callable, default=None
            Gives the line of a file that a row came from. By default rows stay rows.

        Returns
        -------
        str
            Plain text.
        """

        def words(part: str | _Setting | _Rows) -> str:
            if isinstance(part, _Setting):
                return setting(*part)
            if isinstance(part, _Rows) and line:
                several = sum(map(len, part.stretches)) > 1
                return f"on line{'s' * several} {part.listed(line)}"
            return str(part)

        return "".join(map(words, self._parts))


class DivergenceError(ArithmeticError):
    """A free run grew without bound.

    Parameters
    ----------
    step : int
        The first row with no usable value.
    """

    def __init__(self, step: int) -> None:
        super().__init__(step)
        self.step = step

    @property
    def message(self) -> Message:
        """Its text, with the step as data."""
        step = Message.rows("at step", [[self.step]])
        return "The free run diverged " + step + ": the model is unstable there."

    def __str__(self) -> str:
        return str(self.message)


class DataWarning(UserWarning):
    """The data do not support what was asked, such as a signal far outside the training range."""
