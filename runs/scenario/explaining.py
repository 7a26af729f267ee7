"""Turning pydantic's account of a bad table into one sentence for the person who wrote it."""

import re
from collections.abc import Mapping, Sequence

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from d2demu.world.errors import InputError, suggest

_PLAIN = {
    "missing": "this key is required, and missing.",
    "model_type": "expected a table of keys, but got {input!r}.",
    "dict_type": "expected a table of keys, but got {input!r}.",
    "tuple_type": "expected a list in square brackets, but got {input!r}.",
    "list_type": "expected a list in square brackets, but got {input!r}.",
    "int_type": "expected a whole number, with no quotes or decimal point, but got {input!r}.",
    "float_type": "expected a number, with no quotes, but got {input!r}.",
    "path_type": "expected a file name in quotes, but got {input!r}.",
}


def explain(error: ValidationError, origin: str, table: object, prefix: Sequence[str] = ()) -> InputError:
    """Return the first fault as `origin: key: cause`. `table` is what was validated, found under the keys `prefix`."""
    faults = error.errors()
    place = _place(faults[0], table)
    rivals = [fault for fault in faults if _place(fault, table)[: len(place)] == place]
    # Each branch of a union reports its own fault. The one that got furthest into the value says the most.
    fault = max(rivals, key=lambda f: (len(_place(f, table)), f["type"] in ("value_error", "literal_error")))
    steps = [*prefix, *_place(fault, table)]
    key = "".join(f"[{step}]" if isinstance(step, int) else f".{step}" for step in steps).lstrip(".")
    return InputError(f"{origin}: {key}: {_cause(fault)}" if key else f"{origin}: {_cause(fault)}")


def _place(fault: ErrorDetails, table: object) -> list[str | int]:
    """Return the fault's location without the steps that pydantic adds for unions and shorthands."""
    place: list[str | int] = []
    for step in fault["loc"]:
        entries = dict(enumerate(table)) if isinstance(table, list | tuple) else table
        if isinstance(entries, Mapping) and step in entries:
            table = entries[step]
        elif isinstance(table, Mapping | None) and re.fullmatch(r"[a-z_]+", str(step)):
            table = None
        elif fault["type"] != "missing" or step != fault["loc"][-1]:
            continue
        place.append(step)
    return place


def _cause(fault: ErrorDetails) -> str:
    context, given = fault.get("ctx", {}), fault["input"]
    if fault["type"] == "value_error":
        if fault["loc"][1:] and fault["loc"][-1] in ("seed", "duration") and "unknown key. Choose" in fault["msg"]:
            return f"{context['error']} The run's own {fault['loc'][-1]} goes above the first [table]."
        return str(context["error"])
    if fault["type"] == "literal_error" and (names := re.findall(r"'([^']*)'", context["expected"])):
        return f"{given!r} is not a choice here. {suggest(str(given), names)}"
    if fault["type"] == "missing" and isinstance(given, list | tuple):
        return f"{given!r} has too few entries."
    if fault["type"] in _PLAIN:
        return _PLAIN[fault["type"]].format(input=given)
    message = fault["msg"].replace("Input should", "it should").replace("Tuple should", "the list should")
    return f"{message.replace(' after validation', '')}, but got {given!r}."
