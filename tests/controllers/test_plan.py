"""The plan against solutions that share no code with the controller."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq, minimize

from controllers import NMPCAgent
from controllers._design.riccati import solve_riccati, spectral_radius
from nsvb_sklearn import NARX
from tests.controllers.plants import exact_model

EXACT = {"tolerance": 1e-7, "max_iterations": 300}


def equation(y1, y2, y3, u):
    return 1.2 * y1 - 0.45 * y2 + 0.1 * y3 + 0.3 * u + 0.08 * u * y1 - 0.03 * y1 * y2


def three_lags(past, parameters):
    return [equation(past(0, 1), past(0, 2), past(0, 3), past(1, 1))]


def papers_plan(lags, reference, bounds, band, barrier, weight, n_c, n_p=10, q=50.0, r=1.0):
    """Equations (42) and (62) as printed, by single shooting with SciPy."""
    rest = brentq(lambda u: equation(*[reference] * 3, u) - reference, -5, 5)
    point = np.array([reference] * 3 + [rest])
    slopes = [equation(*(point + 1e-20j * unit)).imag / 1e-20 for unit in np.eye(4)]
    a, b = np.vstack([slopes[:3], np.eye(2, 3)]), np.array([[slopes[3]], [0], [0]])
    p = solve_discrete_are(a, b, q * np.eye(3), [[r]])
    gain = np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a)[0]

    def run(free):
        x, actions, outputs, cost = np.array(lags), [], [], 0.0
        for k in range(n_p):
            u = free[k] if k < n_c else np.clip(rest - gain @ (x - reference), *bounds)
            cost += q * np.sum((x - reference) ** 2) + r * (u - rest) ** 2
            x = np.array([equation(*x, u), *x[:2]])
            actions.append(u)
            outputs.append(x[0])
        return cost + weight * (x - reference) @ p @ (x - reference), actions, np.array(outputs)

    # The distance beyond the band is an unknown too, which keeps the problem smooth.
    def total(unknowns):
        eta, rho = barrier
        return (run(unknowns)[0] + np.sum(eta * (1 - np.exp(-unknowns[n_c:] / rho)))) / 100

    def slack(unknowns):
        y, beyond = run(unknowns)[2][:-1], unknowns[n_c:]
        return np.concatenate([band[1] + beyond - y, y - band[0] + beyond])

    found = minimize(
        total,
        np.concatenate([np.full(n_c, rest), np.zeros(n_p - 1)]),
        bounds=[bounds] * n_c + [(0, None)] * (n_p - 1),
        constraints={"type": "ineq", "fun": slack},
        method="SLSQP",
        jac="3-point",
        options={"ftol": 1e-13, "maxiter": 500},
    )
    return run(found.x)[1:]


@pytest.mark.parametrize(
    ("readings", "bounds", "band", "barrier", "weight", "n_c"),
    [
        pytest.param([0.9, 0.95, 0.98], (-3, 3), (-9, 9), (100, 1), 1, 10, id="no bound met"),
        pytest.param([-1.0, -0.8, -0.5], (-1, 1), (-9, 9), (100, 1), 1, 10, id="input bounds"),
        pytest.param([-0.5, 0.0, 0.5], (-0.2, 1), (0, 1.001), (100, 1), 1, 10, id="at the barrier"),
        pytest.param([0.0, 0.6, 1.1], (-9, 3), (0, 1.01), (0.5, 0.1), 1, 10, id="over the barrier"),
        pytest.param([-2.0, -2.0, -2.0], (-1, 0.9), (-9, 9), (100, 1), 30, 10, id="lambda"),
        pytest.param([-0.5, 0.0, 0.2], (-3, 3), (-9, 9), (100, 1), 2, 2, id="terminal law"),
        pytest.param([-1.0, -0.8, -0.5], (-1, 1), (-9, 9), (100, 1), 2, 2, id="saturated law"),
    ],
)
def test_the_papers_problem_agrees_with_scipy(readings, bounds, band, barrier, weight, n_c):
    agent = NMPCAgent(
        exact_model(three_lags, scale=0.7),
        1.0,
        *bounds,
        y_min=band[0],
        y_max=band[1],
        output_weights=3 * 50,
        input_weights=1,
        horizon=10,
        control_horizon=n_c,
        terminal_weight=weight,
        barrier=barrier,
        estimator=False,
        **EXACT,
    )
    for reading in readings:
        action = agent.act([reading])
    actions, outputs = papers_plan(readings[::-1], 1.0, bounds, band, barrier, weight, n_c)
    assert agent.status == "solved"
    assert_allclose(agent.plan.actions[:, 0], actions, atol=1e-3)
    assert_allclose(agent.plan.outputs[1:, 0], outputs, atol=1e-3)
    assert_allclose(action, agent.plan.actions[0])


def fit_exactly(step, sample_time=None, **lags):
    u, y = np.random.default_rng(0).uniform(-1, 1, 200), np.zeros(200)
    for k in range(2, 200):
        y[k] = step(y, u, k)
    return NARX(degree=1, sample_time=sample_time, progress=False, **lags).fit(u, y)


@pytest.mark.parametrize("sample_time", [0.1, 10])
def test_the_first_move_is_the_least_squares_answer_at_any_sample_time(sample_time):
    a, b, q, r, start = 0.9, 0.5, 2.0, 3.0, 0.7
    model = fit_exactly(
        lambda y, u, k: a * y[k - 1] + b * u[k - 1], sample_time, y_lags=1, u_lags=1
    )
    agent = NMPCAgent(
        model, 0, -9, 9, horizon=3, output_weights=q, input_weights=r, terminal_weight=4
    )

    p = solve_discrete_are([[a]], [[b]], [[q]], [[r]]).item()
    roots = np.sqrt([q, q, 4 * p])
    forced = b * np.array([[1, 0, 0], [a, 1, 0], [a * a, a, 1]])
    rows = np.vstack([roots[:, None] * forced, np.sqrt(r) * np.eye(3)])
    free = np.concatenate([roots * start * a ** np.arange(1, 4), np.zeros(3)])
    assert_allclose(agent.act([start]), np.linalg.lstsq(rows, -free)[0][0], atol=1e-4)


def test_a_pure_delay_shows_in_the_plan_at_its_sample():
    model = fit_exactly(lambda y, u, k: u[k - 2], y_lags=1, u_lags=3)
    agent = NMPCAgent(model, 0, -9, 9, horizon=10, input_weights=1e-6)
    agent.act([0.0], reference_preview=np.arange(1, 11) == 7)
    assert_allclose(agent.plan.actions[:, 0], np.arange(10) == 5, atol=1e-3)
    assert_allclose(agent.plan.outputs[:, 0], np.arange(11) == 7, atol=1e-3)
    assert agent.n_init == model.n_init_ == 3


def first_order(past, parameters):
    return [0.9 * past(0, 1) + 0.5 * past(1, 1)]


def test_move_weights_and_rate_limits_agree_with_scipy():
    q, r, s, last, start = 1.0, 0.1, 2.0, 0.3, 2.0
    agent = NMPCAgent(
        exact_model(first_order, scale=3.0),
        0,
        -9,
        9,
        max_move=0.4,
        output_weights=q,
        input_weights=r,
        move_weights=s,
        horizon=6,
        estimator=False,
        **EXACT,
    )
    agent.act([start], applied=last)

    a, b = np.diag([0.9, 0]), np.array([[0.5], [1]])
    p = solve_discrete_are(a, b, np.diag([q, s]), [[r + s]], s=np.array([[0], [-s]]))

    def moves(u):
        return np.diff(u, prepend=last)

    def cost(u):
        y = [start]
        for action in u:
            y.append(0.9 * y[-1] + 0.5 * action)
        end = np.array([y[-1], u[-1]])
        return q * np.sum(np.square(y[:-1])) + r * u @ u + s * moves(u) @ moves(u) + end @ p @ end

    limit = {"type": "ineq", "fun": lambda u: np.concatenate([0.4 - moves(u), 0.4 + moves(u)])}
    found = minimize(cost, np.zeros(6), constraints=limit, options={"ftol": 1e-12})
    assert moves(found.x)[0] == pytest.approx(-0.4)
    assert_allclose(agent.plan.actions[:, 0], found.x, atol=1e-4)


@given(st.integers(0, 1000), st.integers(1, 5), st.floats(0.1, 1.5))
def test_the_riccati_solver_agrees_with_scipy(seed, n, radius):
    rng = np.random.default_rng(seed)
    a, b, c = rng.standard_normal((n, n)), rng.standard_normal((n, 2)), rng.standard_normal((n, n))
    a *= radius / spectral_radius(a)
    expected = solve_discrete_are(a, b, c.T @ c, np.eye(2))
    assert_allclose(solve_riccati(a, b @ b.T, c.T @ c), expected, rtol=1e-6, atol=1e-8)


def bending_back(past, parameters):
    """The effect of the input is at its largest at 1.83."""
    return [0.95 * past(0, 1) + 0.1 * (past(1, 1) - 0.1 * past(1, 1) ** 3)]


def test_a_curve_that_bends_back_before_a_bound_does_not_hold_the_action_there():
    agent = NMPCAgent(
        exact_model(bending_back),
        1.5,
        -2,
        2,
        horizon=10,
        input_weights=1e-3,
        move_weights=1e-3,
        backend="c",
    )
    level, actions = -3.0, []
    for _ in range(100):
        actions.append(agent.act([level])[0])
        level = 0.95 * level + 0.1 * (actions[-1] - 0.1 * actions[-1] ** 3)
        if len(actions) == 3:
            agent.set_reference(-1.5)
            level = 0.0
    assert level == pytest.approx(-1.5, abs=0.01)
