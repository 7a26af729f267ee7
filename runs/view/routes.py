"""The questions that the page may ask. A route is a function of a scene, and its other parameters are the query's keys.

They serve the page of the same release, and are no public interface.
"""

import inspect
import math
from collections.abc import Callable, Mapping
from typing import Any

from d2demu.runs.view import agent_page, charts, chunks, records, sequences
from d2demu.runs.view.overview import overview
from d2demu.runs.view.source import Source
from d2demu.runs.view.streets import streets
from d2demu.world.errors import InputError

ROUTES: dict[str, Callable[..., object]] = {
    "run": overview,
    "chunk": chunks.chunk,
    "reel": chunks.chunk,  # its name in release 0.1
    "streets": streets,
    "file": chunks.holders,
    "charts": charts.charts,
    "misses": charts.misses,
    "fields": records.fields,
    "marks": records.marks,
    "agent": agent_page.agent_page,
    "timeline": agent_page.timeline,
    "request": sequences.story,
    "exchange": sequences.exchange,
    "message": sequences.message_causes,
    "transfer": sequences.transfer_causes,
    "input": sequences.input_causes,
    "root": sequences.root,
}


def answer(source: Source, route: str, query: Mapping[str, str]) -> Any:
    """Return the answer as data, or raise `InputError`. Only `run` has an answer while there is no run to show."""
    state = source.look()
    scene = state.scene
    status = scene.status if scene else "broken" if state.broken else "waiting"
    news: dict[str, object] = {
        "version": state.version,
        "status": status,
        "problem": state.problem,
        "repeating": source.progress,
    }
    if status == "live":
        news |= {"silent": source.silent_s, "killed": source.seems_killed}
    if route == "run" and (scene is None or query.get("known") == str(state.version)):
        return news
    if scene is None:
        raise InputError(state.problem)
    arguments = _arguments(route, query)
    try:
        found = ROUTES[route](scene, **arguments)
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, StopIteration, ArithmeticError) as error:
        # A folder may come from anybody, and its tables need not agree with each other.
        raise InputError(f"{source.folder} is not as a run writes it, so this cannot be shown ({error!r}).") from error
    return news | found if route == "run" and isinstance(found, dict) else found


def _arguments(route: str, query: Mapping[str, str]) -> dict[str, object]:
    arguments = {}
    for name, parameter in list(inspect.signature(ROUTES[route]).parameters.items())[1:]:
        noun, parse = _PARSERS[parameter.annotation]
        if name in query or parameter.default is parameter.empty:
            try:
                arguments[name] = parse(query[name])
            except (KeyError, ValueError):
                raise InputError(f'{route}: {name} must be {noun}, but is "{query.get(name, "")[:40]}".') from None
    return arguments


def _whole(text: str) -> int:
    if abs(number := int(text)) >= 1 << 62:
        raise ValueError(text)
    return number


def _seconds(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(text)
    return number


_PARSERS: dict[object, tuple[str, Callable[[str], object]]] = {
    int: ("a whole number", _whole),
    float: ("a number of seconds", _seconds),
    str: ("a name", str),
    bool: ("0 or 1", {"0": False, "1": True}.__getitem__),
    tuple[int, ...]: ("ids with commas between", lambda text: tuple(dict.fromkeys(map(_whole, text.split(","))))),
}
