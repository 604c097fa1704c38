"""The quick ways to many generators give NumPy's own numbers, and seeded episodes never change."""

import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pemfc_gym._seeds import draw_starts, generators


@given(st.lists(st.integers(0, 2**64 - 1), min_size=20, max_size=30))
def test_the_generators_are_numpys(seeds):
    states = [rng.bit_generator.state for rng in generators(np.array(seeds, dtype=np.uint64))]
    assert states == [np.random.default_rng(seed).bit_generator.state for seed in seeds]


@pytest.mark.parametrize("kind", [np.random.PCG64, np.random.MT19937])
def test_the_starts_are_numpys_draws(kind):
    ours, theirs = (np.random.Generator(kind(7)) for _ in range(2))
    (share,), (seeds,) = draw_starts([ours], 50)
    assert share == theirs.random()
    assert seeds.tolist() == theirs.integers(2**63, size=50).tolist()


def test_a_plants_generator_spawns_as_gymnasiums_does():
    env = gym.make_vec("PemfcCooling-v0", 20)
    env.reset(seed=5)
    ours, theirs = env.np_random[19], gym.utils.seeding.np_random(24)[0]
    for _ in range(2):
        assert ours.spawn(1)[0].random() == theirs.spawn(1)[0].random()
    sequences = (rng.bit_generator.seed_seq for rng in (ours, theirs))
    np.testing.assert_array_equal(*(each.generate_state(4) for each in sequences), strict=True)


def test_odd_seeds_are_taken_or_refused_as_gymnasium_does():
    env, single = gym.make_vec("PemfcCooling-v0", 20), gym.make("PemfcCooling-v0")
    assert env.reset(seed=2**64 - 1)[0][1].tolist() == single.reset(seed=2**64)[0].tolist()
    with pytest.raises(gym.error.Error, match="Seed"):
        env.reset(seed=-1)


def test_an_environment_that_the_second_release_pickled_goes_on():
    env = pickle.loads(Path(__file__).with_name("released_env.pickle").read_bytes())
    for _ in range(400):
        observation, *_ = env.step([34.0, 0.5])
    assert observation == pytest.approx([331.921448878, 340.23331681, 208.429850597], rel=1e-10)


def test_a_seed_gives_the_episode_of_the_first_release():
    env = gym.make_vec("PemfcCooling-v0", 20)
    env.reset(seed=0)
    for _ in range(1100):
        observations, *_ = env.step(np.tile([34.0, 0.5], (20, 1)))
    assert observations[19] == pytest.approx([328.600158027, 336.449285059, 125.4542016], rel=1e-10)
