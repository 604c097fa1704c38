"""The cooling loop of a PEM fuel-cell stack. Importing this registers ``PemfcCooling-v0``."""

import gymnasium

from pemfc_gym._compare import compare
from pemfc_gym._env import ENV_ID, EPISODE_STEPS, PemfcCoolingEnv, make
from pemfc_gym._parameters import Parameters
from pemfc_gym._physics import ACTION_MAX, ACTION_MIN, BAND, REFERENCE, derivatives
from pemfc_gym._rollout import INPUTS, OUTPUTS, Scores, rollout, score
from pemfc_gym._scenarios import SCENARIOS

__all__ = [
    "ACTION_MAX",
    "ACTION_MIN",
    "BAND",
    "INPUTS",
    "OUTPUTS",
    "REFERENCE",
    "SCENARIOS",
    "Parameters",
    "PemfcCoolingEnv",
    "Scores",
    "compare",
    "derivatives",
    "make",
    "rollout",
    "score",
]

gymnasium.register(
    ENV_ID,
    entry_point="pemfc_gym:PemfcCoolingEnv",
    vector_entry_point="pemfc_gym._vector:PemfcCoolingVectorEnv",
    max_episode_steps=EPISODE_STEPS,
)
