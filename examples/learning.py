"""Train a caching policy in the PettingZoo environment, and then run it as an ordinary protocol on new seeds.

    python examples/learning.py

The policy scores each file with four weights, which all devices share. The cross-entropy method tunes them,
starting from the rule "keep the files that are asked for most".
"""

import numpy as np

from d2demu.agents.protocols.learning import LearningCache
from d2demu.runs import compare, parallel_env

SCENARIO = {
    "duration": "20min",
    "world": {"area": [100, 100]},
    "radio": {"range": 35, "discovery": "link"},
    "library": {"files": 60, "zipf": 0.9, "file_size": "1MB"},
    "groups": {
        # The ids are shuffled, so that they say nothing of a file's popularity.
        "phones": {"count": 20, "cache": 3, "request_every": "20s", "demand": {"order": "shuffled"}},
        "cell": {"role": "base_station"},
    },
}


def score(observation, weights, random):
    """Return a score for each file, or mostly `None`: neighbours that all act at once make the same choice."""
    if random.random() < 0.75:
        return None
    held, asked, overheard, holders, _ = observation
    wanted, nearby = asked + overheard, holders > 0
    features = np.array([np.log1p(wanted), held, nearby * (1 - held), nearby * held])
    return np.where(wanted > 0, np.exp(weights @ features), 0)


def play(env, weights, seed):
    """Return the sum of all devices' rewards in one episode."""
    (observations, _), total = env.reset(seed=seed), 0.0
    random = np.random.default_rng(seed)
    while env.agents:
        actions = {agent: score(seen, weights, random) for agent, seen in observations.items()}
        observations, rewards, *_ = env.step(actions)
        total += sum(rewards.values())
    return total


def train(rounds=5, tries=12, kept=3):
    """Return the weights. Each round tries some on one new seed, and moves to the best of them."""
    env = parallel_env(SCENARIO, record="summary")
    random, mean, spread = np.random.default_rng(0), np.array([1.0, 0, 0, 0]), np.ones(4)
    for seed in range(rounds):
        candidates = random.normal(mean, spread, (tries, len(mean)))
        totals = np.array([play(env, weights, seed) for weights in candidates])
        best = candidates[np.argsort(-totals)[:kept]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.2
        print(f"round {seed + 1}: mean reward {totals.mean():.0f}, best {totals.max():.0f}")
    return mean


if __name__ == "__main__":
    WEIGHTS = train()
    print("weights:", WEIGHTS.round(2))

    class Trained(LearningCache):
        def decide(self, observation):
            return score(observation, WEIGHTS, self.random)

    found = compare(
        SCENARIO,
        [Trained, "lru", "complement"],
        seed=2000,
        replications=10,
        baseline="Trained",
        references=False,
        workers=0,
    )
    print(found.ranking[["protocol", "net_offloading", "offloading"]].to_string(index=False))
    print(found.differences.query("metric == 'net_offloading'").to_string(index=False))
