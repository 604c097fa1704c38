"""The stability report, on models for which it can be worked out by hand."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are
from scipy.stats import norm

from controllers import NMPCAgent
from tests.controllers.plants import exact_model, heater_log

A, B, Q, R = 1.2, 0.5, 3.0, 2.0
P = solve_discrete_are([[A]], [[B]], [[Q]], [[R]]).item()
K = A * B * P / (R + B * B * P)
GRID = 10**0.1  # the ratio between the levels that are tried


def bent(past, parameters):
    return [A * past(0, 1) + B * past(1, 1) + parameters[0] * past(0, 1) ** 2]


def report(bend, bound):
    model = exact_model(bent, [bend], scale=0.4)
    return NMPCAgent(model, 0, -bound, bound, output_weights=Q, input_weights=R).stability_report()


def test_on_a_linear_model_the_region_ends_where_the_law_saturates():
    found = report(0.0, bound=1.0)
    assert found.eigenvalues == pytest.approx([A - B * K])
    assert found.limited_by == "input bounds"
    assert P / K**2 / GRID <= found.level <= P / K**2
    assert found.extent == pytest.approx(np.sqrt(found.level / P))
    assert "not proof" in str(found)


def test_on_a_bent_model_it_ends_where_the_cost_stops_falling():
    found = report(0.5, bound=100.0)
    edge = (np.sqrt(1 - (Q + R * K**2) / (2 * P)) - (A - B * K)) / 0.5
    assert found.limited_by == "cost decrease"
    assert P * edge**2 / GRID <= found.level <= P * edge**2


def test_at_a_bound_no_region_is_found():
    agent = NMPCAgent(exact_model(bent, [0.0], scale=0.4), 0, 0, 1)
    assert "none found, limited by input bounds" in str(agent.stability_report())


def test_the_prediction_error_comes_from_the_record_or_from_the_noise(heater_agent):
    agent, (u, y) = heater_agent(), heater_log(n=2000, noise=0.02, seed=7)
    from_noise = agent.stability_report().prediction_error
    assert from_noise == pytest.approx(3.29 * 0.02 * np.hypot(1, 0.8), rel=0.15)
    assert agent.stability_report(u, y).prediction_error == pytest.approx(from_noise, rel=0.3)

    y.loc[1000, "level"] += 1
    shuffled = u[["load", "heat"]]
    assert agent.stability_report(shuffled, y).prediction_error == pytest.approx(1, abs=0.1)
    with pytest.raises(ValueError, match="same number of rows"):
        agent.stability_report(u[:10], y)


def test_the_margins_are_those_of_the_pole():
    model = exact_model(bent, [0.0], scale=0.4)
    agent = NMPCAgent(model, 0, -9, 9, output_weights=Q, input_weights=R, estimator=False)
    found, grid = agent.stability_report(), 20 ** (1 / 31)
    low, high = (A - 1) / (B * K), (A + 1) / (B * K)  # where the pole A - g B K is 1 and -1
    assert low <= found.gain_margin[0] <= low * grid
    assert high / grid <= found.gain_margin[1] <= high
    # With a lag of L samples the poles' product is A L / (1 + L).
    assert 0.75 / (A - 1) <= found.lag_margin <= 1 / (A - 1)
    assert found.stable_share == 1


def straight(past, parameters):
    return [A * past(0, 1) + parameters[0] * past(1, 1)]


@pytest.mark.filterwarnings("ignore:The model is too doubtful")
def test_the_share_of_stable_draws_is_the_posteriors_mass_within_the_margins():
    model = exact_model(straight, [B], scale=0.4, covariance=np.array([[(0.7 * B) ** 2]]))
    agent = NMPCAgent(model, 0, -9, 9, output_weights=Q, input_weights=R, estimator=False)
    (mass,) = np.diff(norm(1, 0.7).cdf([(A - 1) / (B * K), (A + 1) / (B * K)]))
    assert agent.stability_report().stable_share == pytest.approx(mass, abs=0.05)
