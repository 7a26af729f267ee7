"""The pytest plugin. Every test session on the machine imports it, so the emulator is imported only when used."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from d2demu.runs.check.finding import Finding
    from d2demu.runs.scenario import ScenarioSource


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("d2demu")
    group.addoption("--d2demu-trials", type=int, metavar="N", help="Run this many trials in every d2demu_check.")
    group.addoption("--d2demu-seed", type=int, metavar="S", help="Start every d2demu_check from this seed.")


@pytest.fixture
def d2demu_check(request: pytest.FixtureRequest, tmp_path: Path) -> Callable[..., "Finding"]:
    """`d2demu.runs.check`, which fails the test with the shrunk story. A file is looked for beside the test first."""

    def run_check(scenario: "ScenarioSource", trials: int = 200, seed: int | None = None, **options: Any) -> "Finding":
        from d2demu.runs.check.checker import check

        if isinstance(scenario, str) and (beside := request.path.parent / scenario).is_file():
            scenario = beside
        asked_trials, asked_seed = map(request.config.getoption, ("--d2demu-trials", "--d2demu-seed"))
        trials, seed = trials if asked_trials is None else asked_trials, seed if asked_seed is None else asked_seed
        finding = check(scenario, trials, seed, **{"out": tmp_path / "check", **options})
        if not finding.passed:
            pytest.fail(str(finding), pytrace=False)
        return finding

    return run_check
