import dataclasses

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

import pemfc_gym
from pemfc_gym import INPUTS, Parameters, derivatives

STATES = ["true_T_in", "true_T_tank", "true_T_out"]
ODD_PLANT = Parameters(cells=150, stack_mass=1, tank_mass=7, radiator_mass=0.5, ambient=305)

temperatures = st.tuples(*[st.floats(290, 363)] * 3)
inputs = st.tuples(st.floats(0, 60), st.floats(0, 2), st.floats(0, 300))


def heat_released(outlet, current, cells):
    j, k = current / 285, 8.314462618 * outlet / (2 * 96485.33212)
    voltage = 1.229 - 0.00085 * (outlet - 298.15) - 0.0923 * j
    voltage += -k / 0.3419 * np.log(max(j, 1.93e-5) / 1.93e-5) + 1.4672 * k * np.log(1 - j / 1.12)
    return cells * current * (1.254 - voltage) / 1000


def test_the_stack_releases_its_design_heat():
    warming = derivatives([336.15, 343.15, 343.15], [0.0, 0.0, 160.0])[2]
    assert warming * 4.186 * 4 == pytest.approx(16.55, abs=0.005)


def test_the_plant_settles_at_the_reference_with_its_design_flows():
    table = pemfc_gym.rollout(lambda _: [33.89, 0.461], "constant", seed=0, dt=10, duration=2000)
    assert table[STATES].iloc[-1].tolist() == pytest.approx([336.15, 343.15, 343.15], abs=0.05)


@given(temperatures, inputs, st.sampled_from([Parameters(), ODD_PLANT]))
def test_stored_energy_grows_by_heat_released_less_heat_rejected(state, inputs, p):
    assume(state[0] - p.ambient >= 0.1 * (state[1] - p.ambient) >= 0)
    _, air, current = inputs
    masses = [p.radiator_mass, p.tank_mass, p.stack_mass]
    stored = p.heat_capacity * np.dot(masses, derivatives(state, inputs, p))
    h = max(0, -1.4495 * air**2 + 5.9045 * air - 0.1147)
    rejected = p.radiator_area * h * (state[1] - p.ambient)
    assert stored == pytest.approx(heat_released(state[2], current, p.cells) - rejected, abs=1e-9)


@pytest.mark.parametrize(("dt", "plant"), [(0.1, Parameters()), (5, Parameters()), (5, ODD_PLANT)])
def test_an_episode_stays_with_a_tight_reference_solution(dt, plant):
    hold = round(5 / dt)
    levels = np.random.default_rng(0).uniform([15, 0], [60, 1.4], (60, 2))
    actions = iter(np.repeat(levels, hold, axis=0))
    table = pemfc_gym.rollout(lambda _: next(actions), seed=0, dt=dt, parameters=plant)
    assert len(table) == 60 * hold

    state = table[STATES].iloc[0].to_numpy()
    for _, row in table.iloc[::hold].iterrows():
        np.testing.assert_allclose(row[STATES].to_numpy(float), state, rtol=0, atol=1e-4)
        state = solve_ivp(
            lambda _, x, u: derivatives(x, u, plant),
            (0, 5),
            state,
            "DOP853",
            args=(row[INPUTS].to_numpy(float),),
            rtol=1e-11,
            atol=1e-11,
        ).y[:, -1]


def test_arrays_give_what_numbers_give():
    rng = np.random.default_rng(0)
    states, flows = rng.uniform(320, 350, (3, 5)), rng.uniform(0, [60, 2, 300], (5, 3)).T
    one_by_one = [derivatives(x, u) for x, u in zip(states.T, flows.T, strict=True)]
    np.testing.assert_allclose(np.transpose(derivatives(states, flows)), one_by_one)


@pytest.mark.parametrize("kind", ["SX", "MX"])
@pytest.mark.parametrize("inputs", [[30.0, 0.5, 160.0], [0.0, 0.0, 0.0]])
def test_casadi_symbols_give_what_numbers_give(kind, inputs):
    import casadi

    x, u = (getattr(casadi, kind).sym(name, 3) for name in "xu")
    rates = casadi.vertcat(*derivatives(x, u, ODD_PLANT))
    function = casadi.Function("f", [x, u], [rates, casadi.jacobian(rates, u)])
    state = [335.0, 341.0, 344.0]
    value, slope = function(state, inputs)
    np.testing.assert_allclose(value.full().ravel(), derivatives(state, inputs, ODD_PLANT))
    assert np.isfinite(slope.full()).all()


def test_parameters_are_frozen():
    with pytest.raises(dataclasses.FrozenInstanceError):
        Parameters().ambient = 300


@pytest.mark.parametrize("value", [0, -1, np.nan, np.inf, "5", None])
def test_a_bad_parameter_is_named(value):
    with pytest.raises(ValueError, match="tank_mass"):
        Parameters(tank_mass=value)


def test_an_ambient_in_celsius_is_refused():
    with pytest.raises(ValueError, match="kelvin"):
        Parameters(ambient=25)
