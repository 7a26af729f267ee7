"""One file that holds the page and the answers to its questions, as many as fit in a mail."""

import base64
import gzip
import hashlib
import json
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any
from urllib.parse import urlencode

import msgspec

from d2demu.runs.record.atomic import write_whole
from d2demu.runs.view.routes import answer
from d2demu.runs.view.server import PAGE
from d2demu.runs.view.source import Source
from d2demu.world.errors import InputError

_MAP_BYTES, _AGENT_BYTES, _OTHER_BYTES = 4_000_000, 2_500_000, 500_000
"""Compressed. In Base64 they make a file of under 10 MB."""
_STREET_BYTES = 2_000_000
"""The part of the map's bytes that its streets may take."""
_MOST_AGENTS, _SAMPLE, _MOST_FILES = 1_000, 100, 50
_MOST_RECORDS = 3_000
"""Of one name at one agent."""
_MARK = '<meta name="generator" content="d2demu view">'
_Question = tuple[str, dict[str, object]]


class _Answers(dict[str, str]):
    """Each answer by its address, compressed by itself so that the page unpacks only those that it needs."""

    def __init__(self, source: Source) -> None:
        self._source = source
        self.cut_records: set[str] = set()
        """The names of which some agent has more records than are kept."""

    def ask(self, route: str, **query: object) -> Any:
        """Keep an answer and return it, or return `None` if the recording has none."""
        with suppress(InputError):
            asked = query | {"time": -1, "around": _MOST_RECORDS} if route == "agent" else query
            found = answer(self._source, route, {key: str(value) for key, value in asked.items()})
            if route == "agent":
                self.cut_records |= {own["name"] for own in found["records"]["series"] if own["count"] > _MOST_RECORDS}
            self.keep(f"{route}?{urlencode(query)}", found)
            return found
        return None

    def keep(self, address: str, found: object) -> None:
        self[address] = base64.b64encode(gzip.compress(msgspec.json.encode(found), 6, mtime=0)).decode()

    def fill(self, budget: int, questions: Iterable[_Question]) -> int:
        """Ask questions until their answers pass a size, and return how many were asked."""
        count, before = 0, self._size()
        for route, query in questions:
            if self._size() - before > budget:
                break
            self.ask(route, **query)
            count += 1
        return count

    def _size(self) -> int:
        return sum(map(len, self.values())) * 3 // 4


def claim(path: Path) -> None:
    """Refuse a file that a report must not replace, or cannot be written to, before any work is spent."""
    try:
        if not path.absolute().parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {path.parent}. Create it, or choose another.")
        if path.exists():
            with path.open("rb") as file:
                if (head := file.read(2_000)) and _MARK.encode() not in head:
                    raise InputError(f"{path} exists, and is no report of d2demu view. Choose another name.")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another file.") from None


def export(source: Source, path: Path) -> list[str]:
    """Write the report, and return a sentence for each thing that did not fit."""
    answers, run = _Answers(source), answer(source, "run", {})
    if "agents" not in run:
        raise InputError(run["problem"])
    charts = answer(source, "charts", {})
    answers.keep("charts?", charts)
    examples = [*charts["examples"].values(), *(row["example"] for row in answers.ask("misses") or ())]
    steps = (run["violation"] or {}).get("steps", ())
    causes = (_cause_question(step.cause) for step in steps if step.cause)
    answers.fill(_OTHER_BYTES, chain(causes, _stories(answers, examples)))
    answers.fill(
        _OTHER_BYTES // 2, (("marks", {"name": name, "field": key}) for name, key in answers.ask("fields") or ())
    )
    files = dict.fromkeys([*(row["file"] for row in charts["popular"]), *range(min(run["files"] or 0, _MOST_FILES))])
    answers.fill(_OTHER_BYTES // 2, (("file", {"id": file}) for file in files))

    notes, chunks = [], int(run["reached"] / run["chunk"]) + 1
    if run["has"]["streets"]:
        answers.ask("streets")
        if len(answers.get("streets?", "")) > _STREET_BYTES:
            del answers["streets?"]
            run["has"]["streets"] = False
            notes.append("This report leaves out the streets, which are too many.")
    if (
        kept := answers.fill(
            _MAP_BYTES - len(answers.get("streets?", "")), (("chunk", {"index": index}) for index in range(chunks))
        )
    ) < chunks:
        run["reached"] = kept * run["chunk"] - 1e-6
        notes.append(f"The map of this report ends at {kept * run['chunk']:g} s.")
    # The few helpers and stations are asked about more than any one phone.
    groups = sorted(run["groups"], key=lambda group: group["count"])
    agents = [group["first"] + place for group in groups for place in range(min(group["count"], _MOST_AGENTS))]
    agents = list(dict.fromkeys([*(run["violation"] or {}).get("agents", ()), *agents]))
    most = _MOST_AGENTS if run["agents"] <= _MOST_AGENTS else _SAMPLE
    kept = answers.fill(_AGENT_BYTES, (("agent", {"id": agent}) for agent in agents[:most]))
    if kept < run["agents"]:
        notes.append(f"This report has the details of {kept:,} of the {run['agents']:,} agents.")
    if answers.cut_records:
        names = ", ".join(sorted(answers.cut_records))
        notes.append(f"This report keeps only an agent's first {_MOST_RECORDS:,} records of {names}.")
    problem = "The run was not recorded in full, so the map lacks positions and links." if run["problem"] else ""
    status = "incomplete" if run["status"] == "live" else run["status"]
    answers.keep("run?", run | {"status": status, "problem": " ".join([problem, *notes]).strip()})

    try:
        write_whole(path, _page(answers).encode())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another file.") from None
    return notes


def _stories(answers: _Answers, requests: Iterable[int]) -> Iterator[_Question]:
    """Keep some requests' stories, and yield the questions that a click on their arrows and lines asks."""
    stories = list(filter(None, (answers.ask("request", id=request) for request in dict.fromkeys(requests))))
    causes = [f"{arrow.kind}:{arrow.id}" for story in stories for arrow in story["arrows"][:20]]
    for line in (line for story in stories for line in story["lines"][:20]):
        causes.append(f"message:{line.message}" if line.message else f"input:{line.agent}:{line.event}")
    yield from map(_cause_question, dict.fromkeys(causes))


def _cause_question(cause: str) -> _Question:
    """Return the question for a cause as the page's address names it, such as "input:3:17"."""
    kind, *ids = cause.split(":")
    return kind, dict(zip(("agent", "event") if kind == "input" else ("id",), ids, strict=True))


def _page(answers: dict[str, str]) -> str:
    """Return the page with everything inside. Recorded text is in it only as Base64, or escaped in an address."""
    modules = {
        path.name: _data_url("text/javascript", re.sub(r'from "\./([\w.]+)"', r'from "\1"', path.read_text("utf-8")))
        for path in sorted(PAGE.glob("[!.]*.js"))
    }
    imports = json.dumps({"imports": modules})
    digest = base64.b64encode(hashlib.sha256(imports.encode()).digest()).decode()
    policy = f"default-src 'none'; script-src data: 'sha256-{digest}'; style-src data:; img-src data:"
    head = f'{_MARK}\n<meta http-equiv="Content-Security-Policy" content="{policy}">\n<title>'
    scripts = (
        f'<script type="application/json" id="answers">{json.dumps(answers)}</script>\n'
        f'<script type="importmap">{imports}</script>\n<script type="module" src="{modules["main.js"]}">'
    )
    page = (PAGE / "index.html").read_text("utf-8").replace("<title>", head, 1)
    page = page.replace('"style.css"', f'"{_data_url("text/css", (PAGE / "style.css").read_text("utf-8"))}"')
    return page.replace('<script type="module" src="main.js">', scripts)


def _data_url(kind: str, text: str) -> str:
    return f"data:{kind};charset=utf-8;base64,{base64.b64encode(text.encode()).decode()}"
