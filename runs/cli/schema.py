"""`d2demu schema`."""

from d2demu.runs.cli.terminal import print_json


def command() -> None:
    """Print the JSON Schema of scenarios, with which an editor completes and checks keys."""
    from d2demu.runs.scenario.json_schema import scenario_schema

    print_json(scenario_schema())
