"""The stability report, on models for which it can be worked out by hand."""

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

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
