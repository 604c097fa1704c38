import pickle
import subprocess

import gymnasium as gym
import matplotlib.pyplot as plt
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

import pemfc_gym


def outlet_height(frame):
    """The mean height, in pixels, of what is drawn in the outlet's colour below the legend."""
    rows, _ = np.nonzero((frame[70:] == (0xD5, 0x5E, 0x00)).all(axis=2))
    return -rows.mean()


def test_a_hotter_outlet_is_drawn_higher():
    env = pemfc_gym.make(render_mode="rgb_array", dt=1, duration=20)
    frames = []
    for start in (330, 350):
        pemfc_gym.rollout(lambda _: [34, 0.5], env, seed=0, options={"state": [start] * 3})
        frames.append(env.render())
    assert frames[0].shape == (544, 720, 3)
    assert frames[0].dtype == np.uint8
    assert outlet_height(frames[1]) > outlet_height(frames[0]) + 50


def test_a_reset_clears_the_picture_and_a_copy_draws_the_same():
    env = pemfc_gym.make("dropouts", render_mode="rgb_array", dt=5)
    env.reset(seed=0)
    first = env.render()
    pemfc_gym.rollout(lambda _: [50, 1], env, seed=1)
    assert (env.render() != first).any()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(env)).render(), env.render())
    env.reset(seed=0)
    np.testing.assert_array_equal(env.render(), first)


def test_the_vector_environment_draws_what_single_ones_draw():
    frames = []
    for mode in ("vector_entry_point", "sync"):
        envs = gym.make_vec("PemfcCooling-v0", 2, mode, render_mode="rgb_array", dt=10.0)
        envs.reset(seed=0)
        for _ in range(9):
            envs.step(np.array([[0.0, 0.0], [40.0, 1.0]]))
        frames.append(envs.render())
    np.testing.assert_array_equal(*frames)


def test_human_mode_says_when_there_is_no_screen_and_closes_its_figure(caplog):
    before = plt.get_fignums()
    with pemfc_gym.make(render_mode="human") as env:
        env.reset(seed=0)
        env.step([30, 1])
        assert env.render() is None
        assert len(plt.get_fignums()) == len(before) + 1
    assert plt.get_fignums() == before
    assert caplog.text.count("No window can open") == 1


def test_rendering_needs_a_reset_and_a_known_mode():
    with pytest.raises(ResetNeeded):
        pemfc_gym.PemfcCoolingEnv(render_mode="rgb_array").render()
    with pytest.raises(ValueError, match="render_mode"):
        pemfc_gym.PemfcCoolingEnv(render_mode="ansi")


def test_record_video_writes_every_frame(tmp_path):
    ffmpeg = pytest.importorskip("moviepy.config").FFMPEG_BINARY
    env = pemfc_gym.make(render_mode="rgb_array", dt=5, duration=70)
    with gym.wrappers.RecordVideo(env, str(tmp_path / "videos"), fps=1) as recorder:
        pemfc_gym.rollout(lambda _: [40, 0.6], recorder, seed=0)
    (path,) = (tmp_path / "videos").glob("*.mp4")
    decode = [ffmpeg, "-v", "error", "-i", path, "-f", "rawvideo", "-pix_fmt", "rgb24", "-"]
    frames = np.frombuffer(subprocess.check_output(decode), np.uint8).reshape(-1, 544, 720, 3)
    assert len(frames) == 15
    differences = np.abs(frames.astype(np.int16) - env.render()).mean(axis=(1, 2, 3))
    assert differences.argmin() == 14
    assert differences[14] < 3
