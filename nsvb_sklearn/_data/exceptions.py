"""What a model raises and warns of."""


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

    def __str__(self) -> str:
        return f"The free run diverged at step {self.step}: the model is unstable there."


class DataWarning(UserWarning):
    """The data do not support what was asked, such as a signal far outside the training range."""
