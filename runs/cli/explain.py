"""`d2demu explain`."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from d2demu.broker.printable import printable
from d2demu.runs.cli.options import AsJson, RunFolderArgument, Trust, option
from d2demu.runs.cli.terminal import progress_bar, say, say_notes
from d2demu.runs.record.terms import term_note, terms_of
from d2demu.world.errors import InputError

if TYPE_CHECKING:
    from d2demu.runs.explain import Inquiry


def command(
    folder: RunFolderArgument,
    request: Annotated[int | None, option("ID", "Tell the story of this request.")] = None,
    agent: Annotated[int | None, option("ID", "Give this agent's timeline.")] = None,
    file: Annotated[int | None, option("ID", "With --agent: say why it holds this file, or gave it up.")] = None,
    window: Annotated[
        str | None, option("FROM..TO", "With --agent: only this time, as in 1min..90s. --file looks from TO.")
    ] = None,
    trust: Trust = False,
    as_json: AsJson = False,
) -> None:
    """Say what happened in a run, and why. With no option, count its misses by reason."""
    if request is not None and agent is not None:
        raise InputError("--request and --agent are two questions. Ask one at a time.")
    if agent is None and (file is not None or window is not None):
        raise InputError(f"{'--window' if file is None else '--file'} is about one agent. Add --agent ID.")

    import msgspec

    from d2demu.runs.explain import explain
    from d2demu.runs.record.limits import parse_limits

    span = parse_limits(None, None, window)
    with progress_bar("Repeating the run to record this", "s") as progress:
        inquiry = explain(folder, trust=trust, progress=progress)
        answer, lines = _ask(inquiry, request, agent, file, span.start, math.inf if span.end is None else span.end)
    if inquiry.repeats:
        say("note: the folder did not hold this, so the run was repeated. Its inputs and digest match.")
    if not inquiry.recorded.result.complete:
        say("note: this run is incomplete, so its last moments may be missing.")
    say_notes([term_note(term) for term in terms_of(inquiry.recorded.result.summary)])
    if as_json:
        print(msgspec.json.format(msgspec.json.encode(answer)).decode())
    else:
        print("\n".join(printable(line, keep="") for line in lines))  # Recorded text must not forge a line.


def _ask(
    inquiry: "Inquiry", request: int | None, agent: int | None, file: int | None, start: float, end: float
) -> tuple[object, Iterable[str]]:
    """Return the answer as data, and as lines of text."""
    from d2demu.runs.explain import pages
    from d2demu.runs.explain.misses import first_of_each

    outline = inquiry.recorded.outline
    if request is not None:
        story = inquiry.request(request)
        return story, pages.story_page(story)
    if agent is None:
        misses = inquiry.misses()
        examples = first_of_each(misses)
        totals = {"requests": misses.requests, "hits": misses.hits, "open": misses.open, "misses": len(misses.misses)}
        return totals | {"by_reason": misses.by_reason, "examples": examples}, pages.misses_page(misses, examples)
    if start > outline.duration_s:
        raise InputError(f"--window starts at {start:g} s, but the run ends at {outline.duration_s:g} s.")
    if file is not None:
        holding, until = inquiry.holding(agent, file, end), min(end, inquiry.recorded.known_until(agent))
        return holding, pages.holding_page(holding, until if until < outline.duration_s else None)
    entries, state = inquiry.timeline(agent, start, end), inquiry.state(agent, end)
    return {"agent": agent, "timeline": entries, "state": state}, pages.timeline_page(entries, state, outline)
