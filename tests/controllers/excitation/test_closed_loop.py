"""The test under the controller that the plant has now."""

import numpy as np
import pytest

from controllers import ExcitationAgent, NMPCAgent, PIAgent
from controllers._excite.generator import SignalGenerator
from controllers._excite.trust_region import DesignSpace
from tests.controllers.excitation.plants import ARGUMENTS, FIT, Lag, without_fits


def test_a_pi_does_not_wind_up_while_the_operator_has_the_plant():
    test = without_fits(controller=PIAgent([10], [0], [10], kp=[[1]], ki=[[0.05]], dt=1, bias=[5]))
    actions = [test.act([9.0], applied=[4]).item() for _ in range(100)]
    assert actions[-1] == pytest.approx(4.05)


@pytest.mark.parametrize("kind", ["function", "pi"])
def test_an_unstable_plant_is_tested_under_its_controller(kind):
    plant, pi = (
        Lag([[0.1]], pole=1.05),
        PIAgent([10], [0], [10], kp=[[3]], ki=[[0.2]], dt=1, bias=[5]),
    )
    test = plant.run(ExcitationAgent(**ARGUMENTS, controller=pi if kind == "pi" else pi.act))
    assert test.status == f"done: the model is {FIT}"
    assert test.gains.index[0] == ("y", "reference of y" if kind == "pi" else "dither on u")
    assert 0.5 < np.abs(np.ravel(plant.outputs) - 10).max() < 3
    assert np.abs(np.linalg.eigvals(test.model.linearize(5, 10).A)).max() == pytest.approx(
        1.05, abs=0.005
    )
    for _ in range(100):
        plant.step(test.act(plant.read()))
    assert (pi.reference.item(), plant.outputs[-1].item()) == (10, pytest.approx(10, abs=0.1))


def test_a_predictive_controller_is_tested_by_its_references(finished):
    plant, agent = Lag(), NMPCAgent(finished[0].model, 10, **finished[0].limits)
    test = plant.run(without_fits(controller=agent), 200)
    assert 0.7 < np.abs(np.ravel(plant.outputs) - 10).max() < 3
    assert (test.sample_time, agent.health.code.is_fault) == (2, False)
    test.reset()
    assert agent.reference.item() == 10


@pytest.mark.parametrize(("reference", "lowest"), [(10, 8.875), (20, 7.875)])
def test_the_back_off_from_a_limit_counts_from_a_reference_within_the_limits(reference, lowest):
    """The output waits at 8. It may go half of the way from its start to the backed-off limit."""
    bounds, limits, one = np.array([[-0.5], [0.5]]), np.array([[7.0], [13]]), np.ones(1)
    space = DesignSpace(bounds, one, one, (np.zeros(0),), limits, 1, 0, reference * one, True)
    generator = SignalGenerator(space, np.random.default_rng(0))
    for _ in range(20):
        generator.observe(0 * one, 8 * one, np.zeros(0))
    assert 8 + generator.region.signal_bounds[0] == pytest.approx(lowest)
