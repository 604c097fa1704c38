"""A build cache of the tests' own, and the models that several files share."""

import os

import pytest

from controllers import NMPCAgent
from nsvb_sklearn import NARX
from tests.controllers.plants import heater_log


@pytest.fixture(autouse=True, scope="session")
def _own_build_cache(tmp_path_factory):
    base = tmp_path_factory.getbasetemp()
    shared = base.parent if "PYTEST_XDIST_WORKER" in os.environ else base
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("NSVB_CACHE_DIR", str(shared / "builds"))
        yield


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
