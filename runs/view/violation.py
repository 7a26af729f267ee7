"""The failure that `check` found, if the run is its replay. `check` keeps it beside the run's folder."""

import re
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from d2demu.runs.explain.opening import is_replay_of
from d2demu.runs.explain.store import Between, ids_of
from d2demu.runs.record.limits import Limits
from d2demu.runs.record.names import REPLAY, RUN, VIOLATION
from d2demu.runs.view.scene import Scene
from d2demu.world.errors import InputError

_HEADING = re.compile(r"# Written by d2demu check\. It breaks (.*)\.")


class Step(Struct):
    """One step of the failure's story, as `check` tells it."""

    time: float
    kind: str
    agents: Annotated[tuple[int, ...], Meta(min_length=1, max_length=2)]
    text: str
    label: str
    struck: bool
    state: str
    after_gap: bool
    cause: str | None = None
    """The message or input that it is, as the page's address names one."""


class Violation(Struct):
    """What the page shows of a finding. The rest of the file, such as its paths, is not passed on."""

    violation: str
    time: float | None = None
    mode: str | None = None
    detail: str = ""
    trials: int | None = None
    seed: int | None = None
    faults: list[dict[str, Any]] = []
    fault_texts: list[str] = []
    agents: tuple[int, ...] = ()
    steps: list[Step] = []
    story: list[str] = []


def violation_of(scene: Scene) -> dict[str, object] | None:
    """Return the property, faults, agents and story of the failure, or `None` if this run is no check's replay.

    If the finding is damaged, the answer has only `problem`.
    """
    folder = scene.log.result.folder.resolve()
    if folder.name != RUN or not is_replay_of(folder.with_name(REPLAY), scene.log.result):
        return None
    faults = scene.scenario.get("faults", [])
    try:
        found = _read(folder)
    except InputError as error:
        return {"problem": str(error)}
    # The replay may have been edited, and run into the same folder.
    if found is None or (found.seed is not None and (found.seed, found.faults) != (scene.scenario["seed"], faults)):
        return None
    named = {*found.agents, *(agent for step in found.steps for agent in step.agents)}
    if not all(0 <= agent < scene.outline.agents for agent in named):
        return {"problem": f"{folder.with_name(VIOLATION)} is damaged: it names an agent that this run lacks."}
    for step in found.steps:
        step.cause = _cause(scene, step) if scene.has(Limits()) else None
    # After its last step, a story gives the verdict and the state of the agents that it is about.
    verdicts = [place for place, line in enumerate(found.story) if f" s  {found.violation} is false" in line]
    return {
        "name": found.violation,
        "time": found.time,
        "mode": found.mode,
        "detail": found.detail,
        "trial": found.trials,
        "faults": found.fault_texts,
        "agents": found.agents or sorted({a for fault in faults for a in fault.get("agents") or fault.get("link", ())}),
        "steps": found.steps,
        "ending": [line.strip() for line in found.story[verdicts[-1] + 1 :]] if verdicts else [],
    }


def _read(folder: Path) -> Violation | None:
    path = folder.with_name(VIOLATION)
    try:
        if path.is_file() and not path.is_symlink():
            return msgspec.json.decode(path.read_bytes(), type=Violation)
        # Release 0.1 kept only the property's name.
        heading = _HEADING.match(folder.with_name(REPLAY).read_text("utf-8"))
    except (OSError, ValueError, msgspec.DecodeError) as error:
        raise InputError(f"{path} is damaged, so the failure cannot be shown: {error}") from None
    return Violation(heading[1]) if heading else None


def _cause(scene: Scene, step: Step) -> str | None:
    """Return the message or input behind a step. A step has no id, so one with several candidates gets none."""
    now, agent, kind = Between(step.time, step.time), step.agents[-1], step.label.partition(" ")[0]
    if step.kind == "lost":
        sent = scene.log.messages(id=ids_of(step.agents[0]), time=now, kind=kind)
        found = {f"message:{copy.id}" for copy in scene.log.copies(sent) if copy.receiver == agent}
    elif step.kind == "message":
        inputs = scene.log.inputs(agent, now)
        found = {f"input:{agent}:{i.event}" for i in inputs if (i.other, i.name) == (step.agents[0], kind)}
    elif step.kind == "local":
        events = [record.event for record in scene.log.records(agent=agent, time=now, name=step.label)]
        events += [i.event for i in scene.log.inputs(agent, now) if i.name.rpartition(".")[2] == step.label]
        found = {f"input:{agent}:{event}" for event in events}
    else:
        return None
    return found.pop() if len(found) == 1 else None
