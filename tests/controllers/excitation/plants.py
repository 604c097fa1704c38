"""A plant whose law is known, and what the plant test's tests share."""

from concurrent.futures import Future

import numpy as np

from controllers import ExcitationAgent

FIT = "fit for control"
ARGUMENTS = {"u_start": 5, "u_min": 0, "u_max": 10, "y_min": 7, "y_max": 13}


class Lag:
    """y[k + 1] = pole y[k] + gains (u[k - delay] - 5), about a level of 10."""

    def __init__(self, gains=((0.2,),), pole=0.9, delay=0, noise=0.02, start=5):
        self.gains, self.pole, self.noise, self.start = np.array(gains), pole, noise, start
        self.rng, self.state = np.random.default_rng(0), np.zeros(len(self.gains))
        self.actions, self.outputs = [np.full(self.gains.shape[1], start)] * delay, []
        self.delay = delay

    def read(self):
        return 10 + self.state + self.noise * self.rng.normal(size=len(self.state))

    def step(self, action):
        self.actions.append(action)
        acting = self.actions[-1 - self.delay] - self.start
        self.state = self.pole * self.state + self.gains @ acting
        self.outputs.append(10 + self.state)
        return action

    def run(self, test, n=2000):
        for _ in range(n):
            if not test.done:
                self.step(test.act(self.read()))
        return test


class NeverDone:
    """An executor whose fits never end, for the tests that need no model."""

    def __init__(self):
        self.futures = []

    def submit(self, *job):
        self.futures.append((Future(), job))
        return self.futures[-1][0]


def without_fits(**keywords):
    return ExcitationAgent(**ARGUMENTS | keywords, executor=NeverDone())


def gain(model):
    return model.step_response().table["gain"].to_numpy()
