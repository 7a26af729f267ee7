"""Learning caches for the tests, in a file that workers can load."""

import numpy as np

from d2demu.agents.protocols.learning import LearningCache


def rule(observation):
    held, asked, overheard, holders, _ = observation
    return (asked + overheard) / (1 + holders) + held - 0.7


class Rule(LearningCache):
    def decide(self, observation):
        return rule(observation)


class OneFile(LearningCache):
    """It has its own observation, action and reward."""

    def observe(self):
        return np.array([len(self.peers)], np.float32)

    def wanted(self, action):
        return [action]

    def reward(self):
        return -self.counts["misses"]
