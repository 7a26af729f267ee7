"""One agent. Its state comes as spans over the whole run, so that the page can follow it while the map plays."""

import pyarrow as pa

from d2demu.runs.explain.store import Between
from d2demu.runs.explain.wording import effects_text, input_text, is_routine
from d2demu.runs.record.limits import Limits
from d2demu.runs.view.records import agent_records
from d2demu.runs.view.scene import Scene
from d2demu.runs.view.spans import holdings, listed, spans, where
from d2demu.world.errors import InputError

_LOOK_BACK, _SHOWN, _MOST_EFFECTS = 240, 30, 8


def agent_page(scene: Scene, id: int, time: float = 0.0, around: int = 0) -> dict[str, object]:
    """Return an agent's cache, peers, links, station and requests at all times, and its records around one.

    `around` is how many records of each name to give on either side, if not the usual number.
    """
    scene.outline.check_agent(id)
    requests = scene.store.select("requests", agent=id).select(["id", "time", "file", "served", "delay"])
    answer: dict[str, object] = {"requests": requests.to_pydict(), "records": agent_records(scene, id, time, around)}
    files = set(requests["file"].to_pylist())
    if scene.has(Limits(agents=(id,), kinds=("cache", "peers", "links"))):
        changes = scene.store.select("changes", agent=id)
        cache = holdings(changes, "subject")
        peers = where(spans(where(changes, "change", ["found", "lost"]), "subject"), "change", ["found"])
        links = where(scene.links, "a", [id]), where(scene.links, "b", [id])
        near = pa.concat_tables(links) if scene.has("links") else _own_links(scene, id)
        near = near.append_column("subject", pa.array(near["a"].to_numpy() + near["b"].to_numpy() - id))
        cells = spans(scene.store.select("events", agent=id, kind="StationChanged"))
        answer["state"] = {
            "cache": listed(cache, "subject", "detail", "event", "partial"),
            "peers": listed(peers, "subject"),
            "near": listed(near, "subject"),
            "station": listed(cells, "detail"),
        }
        files.update(cache["subject"].to_pylist())
    return answer | {"labels": {file: label for file in sorted(files) if (label := scene.file_label(file))}}


def timeline(scene: Scene, id: int, time: float, beacons: bool = False) -> dict[str, object]:
    """Return an agent's last inputs up to a moment, with what it did about each, as sentences."""
    scene.outline.check_agent(id)
    require_messages(scene, Limits(agents=(id,)))
    until = Between(high=time)
    own = scene.store.select("events", agent=id, time=until)["event"].to_numpy()
    heard = scene.store.select("copies", receiver=id, settled=until).select(["settled", "event"])
    last = int(max(own.max(initial=0), heard["event"].to_numpy().max(initial=0)))
    first = max(1, last - (_SHOWN if beacons else _LOOK_BACK) + 1)
    # Knowing when the first of them came saves reading the files before it.
    since = scene.log.input(id, first, until).time if last else 0.0
    entries = scene.log.entries(scene.log.inputs(id, Between(since, time), Between(first)))
    lines = []
    for entry in [entry for entry in entries if beacons or not is_routine(entry)][-_SHOWN:]:
        effects = list(effects_text(entry, scene.outline))
        if len(effects) > _MOST_EFFECTS:
            effects[_MOST_EFFECTS - 1 :] = [f"and {len(effects) - _MOST_EFFECTS + 1:,} more"]
        given = entry.input
        lines.append({"time": given.time, "event": given.event, "text": input_text(given), "effects": effects})
    return {"since": since, "lines": lines}


def require_messages(scene: Scene, need: Limits) -> None:
    if not scene.has(need):
        raise InputError("this recording lacks those messages. Ask d2demu explain, or run with --record all.")


def _own_links(scene: Scene, agent: int) -> pa.Table:
    return where(spans(scene.log.link_changes(agent, Between()), "a", "b"), "up", [True])
