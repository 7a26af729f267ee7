"""Small scenarios that cover every scheme, channel and kind of fault, and what the first release made of them.

`summaries.json` was written by running this file with the first release's Python. Never write it again.
"""

import json
from pathlib import Path

import pytest

from d2demu.runs import run

SCENARIOS = sorted(Path(__file__).with_name("scenarios").glob("*.toml"))
PINNED = Path(__file__).with_name("summaries.json")


def figures(value, path=""):
    """Return a summary's figures by their dotted paths."""
    if not isinstance(value, dict | list):
        return {path[1:]: value}
    parts = value.items() if isinstance(value, dict) else enumerate(value)
    return {name: figure for key, part in parts for name, figure in figures(part, f"{path}.{key}").items()}


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda path: path.stem)
def test_a_scenario_keeps_its_digest_and_its_figures(scenario):
    then = figures(json.loads(PINNED.read_text(encoding="utf-8"))[scenario.stem])
    now = figures(run(scenario, workers=0).summary)
    assert now["digest"] == then["digest"]
    for name, figure in then.items():
        assert now[name] == (pytest.approx(figure, rel=1e-9) if isinstance(figure, float) else figure), name


if __name__ == "__main__":
    lines = []
    for path in SCENARIOS:
        summary = run(path, workers=0).summary
        kept = {key: summary[key] for key in summary if key not in ("wall_s", "notes", "by_time", "by_role")}
        lines.append(f'"{path.stem}": {json.dumps(kept)}')
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
