"""One whole test, which several files look at."""

import pytest

from controllers import ExcitationAgent
from tests.controllers.excitation.plants import ARGUMENTS, Lag


@pytest.fixture(scope="session")
def finished():
    plant = Lag()
    return plant.run(ExcitationAgent(**ARGUMENTS, max_move=1.5, sample_time=2)), plant
