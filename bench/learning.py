"""What an episode costs beside the same run with a plain cache. The target is 1.5 times, the policy's time aside."""

from time import process_time

from d2demu.agents.protocols.learning import LearningCache
from d2demu.runs import parallel_env, run


def episode_s(scenario: str, overrides: dict[str, object], every: str) -> float:
    env = parallel_env(scenario, overrides=overrides, every=every)
    began, policy_s = process_time(), 0.0
    observations, _ = env.reset()
    while env.agents:
        paused = process_time()
        actions = {agent: LearningCache.decide(None, seen) for agent, seen in observations.items()}  # type: ignore[arg-type]
        policy_s += process_time() - paused
        observations, *_ = env.step(actions)
    return process_time() - began - policy_s


def cost(scenario: str, overrides: dict[str, object], every: str) -> None:
    plain_s, learning_s = [], []
    for _ in range(2):
        began = process_time()
        run(scenario, overrides=overrides)
        plain_s.append(process_time() - began)
        learning_s.append(episode_s(scenario, overrides, every))
    print(f"  {scenario}, a turn every {every}: {min(plain_s):.1f} CPU s plain, {min(learning_s) / min(plain_s):.2f}x")


if __name__ == "__main__":
    print("An episode against a run with a plain cache")
    cost("campus", {}, "10s")
    static = {"groups.phones.protocols": ["lru"], "duration": "20min", "results.warm_up": 0}
    cost("static", static, "10s")
    cost("static", static, "2min")
