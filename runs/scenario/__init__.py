"""Scenarios: their keys, how they are read, and what they resolve to."""

from d2demu.runs.scenario.loading import ScenarioSource, bundled_scenarios, load_scenario
from d2demu.runs.scenario.overrides import parse_override
from d2demu.runs.scenario.schema import Scenario

__all__ = ["Scenario", "ScenarioSource", "bundled_scenarios", "load_scenario", "parse_override"]
