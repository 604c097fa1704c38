"""The models that several files share."""

import pytest

from controllers import NMPCAgent
from controllers._acados import build
from nsvb_sklearn import NARX
from tests.controllers.plants import heater_log


@pytest.fixture(scope="session")
def heater_model():
    return NARX(1, 1, 1, progress=False).fit(*heater_log(noise=0.02))


@pytest.fixture
def heater_agent(heater_model):
    """Makes agents for the heater. Those that differ in numbers alone share one build."""

    def make(reference=0.5, model=heater_model, **keywords):
        keywords = {"manipulated": ["heat"], "horizon": 10} | keywords
        return NMPCAgent(model, reference, keywords.pop("u_min", -2), 2, **keywords)

    return make


@pytest.fixture(autouse=True, scope="module")
def _quick_builds(request):
    """Optimising takes a third of a build, and changes no result. Some files still have it."""
    with pytest.MonkeyPatch.context() as patch:
        if request.path.stem not in {"test_backends", "test_builds"}:
            patch.setattr(build, "LARGE_SOURCE", 0)
        yield
