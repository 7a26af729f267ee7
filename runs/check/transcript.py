"""The rows of engines that recorded everything, as lines of text for each input of each agent."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec

from d2demu.agents.messages import kind_of, message_classes
from d2demu.broker.printable import printable
from d2demu.runs.engine.engine import Engine
from d2demu.runs.engine.state_changes import STATE
from d2demu.runs.record.tables import TABLES
from d2demu.world.ids import agent_of

_LONGEST = 100


class Send(NamedTuple):
    time_us: int
    sender: int
    event: int
    kind: str
    text: str
    broadcast: bool


class Line(NamedTuple):
    """One input of one agent, and what the agent did on it."""

    time_us: int
    agent: int
    event: int
    input: str
    deeds: tuple[str, ...]


def rows(engines: Sequence[Engine], table: str) -> Iterator[dict[str, Any]]:
    """Yield the rows that are still in memory, by column name. Times are in microseconds."""
    columns = list(TABLES[table].types)
    return (dict(zip(columns, row, strict=True)) for engine in engines for row in engine.writer.rows[table])


def clip(text: str, longest: int = _LONGEST) -> str:
    """Return text on one line, and no longer than this."""
    text = printable(text, keep="")
    return text if len(text) <= longest else f"{text[: longest - 3]}..."


def sends(engines: Sequence[Engine]) -> dict[int, Send]:
    """Return each transmission by its id."""
    classes, found = message_classes(), {}
    for row in rows(engines, "sends"):
        text = repr(kind_of(classes[row["path"]]).decode(row["fields"]))
        found[row["id"]] = Send(row["time"], agent_of(row["id"]), row["cause"], row["kind"], text, row["broadcast"])
    return found


def record_text(row: dict[str, Any]) -> str:
    fields = msgspec.msgpack.decode(row["fields"])
    return f"records {row['name']}({', '.join(f'{name}={value!r}' for name, value in fields.items())})"


def transcribe(engines: Sequence[Engine]) -> list[Line]:
    """Return every input in order of time, agent and count. It does not depend on how the agents are shared out."""
    sent = sends(engines)
    inputs = {(row["agent"], row["event"]): (row["time"], input_text(row)) for row in rows(engines, "events")}
    receivers: dict[int, set[int]] = {}
    for row in rows(engines, "copies"):
        if row["fate"] == "delivered":
            send = sent[row["id"]]
            inputs[row["receiver"], row["event"]] = row["settled"], f"{send.text} from agent {send.sender}"
        receivers.setdefault(row["id"], set()).add(row["receiver"])
    deeds: dict[tuple[int, int], list[str]] = {}
    for message_id, send in sent.items():
        to = ", ".join(map(str, sorted(receivers.get(message_id, ()))))
        deeds.setdefault((send.sender, send.event), []).append(f"sends {send.text}{to and ' to '}{to}")
    for row in rows(engines, "records"):
        deeds.setdefault((row["agent"], row["event"]), []).append(record_text(row))
    for row in (row for row in rows(engines, "changes") if row["change"] != STATE):
        deeds.setdefault((row["agent"], row["event"]), []).append(
            f"{row['change']} {row['subject']} {row['detail']}".strip()
        )
    for row in rows(engines, "orders"):
        deeds.setdefault((agent_of(row["id"]), row["cause"]), []).append(f"orders a {row['kind']}")
    return sorted(Line(time_us, *key, text, tuple(deeds.get(key, ()))) for key, (time_us, text) in inputs.items())


def input_text(row: dict[str, Any]) -> str:
    if row["kind"] == "timer":
        return f"the timer {row['detail']}"
    about = f" about agent {row['other']}" if row["other"] not in (-1, row["agent"]) else ""
    return f"{row['kind']} {row['detail']}".strip() + about
