"""In which trial `check` finds each bug of tests/runs/check/deep.py, and how many faults that failure needs.

Arguments name the bugs to try. Without any, all are tried.
"""

import sys
from pathlib import Path

from d2demu.runs import Scenario, load_scenario
from d2demu.runs.check.batch import run_batch, scenario_of
from d2demu.runs.check.feedback import Feedback
from d2demu.runs.check.shrinking import needed_faults
from d2demu.world.plugins import find

ROOT = Path(__file__).resolve().parents[1]
PLANTED = ROOT / "tests" / "runs" / "check" / "deep.py"
SEEDS, TRIALS = (1, 101, 201, 301, 401), 1000


def search(scenario: Scenario) -> str:
    """Run the trials of a check, without its search for cheats and its story."""
    feedback, done = Feedback(scenario, TRIALS), 0
    for plan in feedback.plans():
        batch = run_batch(scenario, plan)
        feedback.take(batch)
        done += batch.trials
        if batch.verdict:
            trial = batch.reached[-1].trial
            faults = needed_faults(scenario_of(scenario, trial), batch.verdict, trial.style)
            return f"trial {done}, {batch.verdict.name}, by {len(faults)}: {' '.join(f.kind for f in faults)}"
    return "not found"


if __name__ == "__main__":
    examples = find(f"{PLANTED}:EXAMPLE_OF", "table", {})
    for bug in sys.argv[1:] or examples:
        for seed in SEEDS:
            planted = {"groups.nodes.protocols": [f"{PLANTED}:{bug}"]}
            scenario = load_scenario(ROOT / "examples" / f"{examples[bug]}.toml", planted, seed)
            print(f"{bug} from seed {seed}: {search(scenario)}", flush=True)
