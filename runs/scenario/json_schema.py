"""The JSON Schema of a scenario file, derived from the classes that validate one.

pydantic's own schema describes values after validation, in draft 2020. An editor needs what may be written ("10min",
"waypoint", one number for a range), in draft 7. Where this schema cannot be exact, it accepts too much.
"""

import re
from collections.abc import Iterable
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, TypeAdapter
from pydantic.fields import FieldInfo
from pydantic_core import to_jsonable_python

from d2demu.agents import Scheme
from d2demu.agents.protocols import BUILT_IN
from d2demu.runs.scenario.schema import Battery, Group, Scenario
from d2demu.world import plugins
from d2demu.world.demand import Demand, Drawn, Sizes
from d2demu.world.movement.placements import Points
from d2demu.world.movement.roads import OnStreets
from d2demu.world.parts import Choices, Part
from d2demu.world.traces import TraceFile
from d2demu.world.traces.formats import FORMATS
from d2demu.world.traces.headings import ROLES
from d2demu.world.units import Bytes, Dimension, Joules

Json = dict[str, Any]

_OWN_CLASS = {"type": "string", "pattern": "^.+:[^:]+$", "description": 'A class of your own, as "mine.py:Name".'}
_BOUNDS = {"ge": "minimum", "gt": "exclusiveMinimum", "le": "maximum", "lt": "exclusiveMaximum"}
_NUMBER = r"^\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*"
_LONE_ENTRY = ((Drawn, "hours"), (Drawn, "flash"), (Points, "at"))
"""Lists that a validator of their class lets one entry stand for."""


def scenario_schema() -> Json:
    """Return the schema, with every built-in model's and protocol's keys."""
    writer = _Writer()
    root = writer.table(Scenario)
    root["properties"]["protocols"]["properties"] = {
        name: _with_groups(writer.table(_scheme(name).params)) for name in BUILT_IN
    }
    head = {"$schema": "http://json-schema.org/draft-07/schema#", "title": "d2demu scenario"}
    return head | root | {"definitions": writer.definitions}


def first_sentence(text: str | None) -> str:
    """Return the first sentence of a docstring or a comment, on one line."""
    paragraph = " ".join((text or "").strip().partition("\n\n")[0].split())
    return re.split(r"(?<=\.)(?<!al\.) (?=[A-Z`])| (?=See )", paragraph)[0]


def _with_groups(params: Json) -> Json:
    groups = {"type": "object", "additionalProperties": {"type": "object"}, "description": "Each group's own values."}
    return params | {"properties": {"groups": groups} | params["properties"]}


def _scheme(name: str) -> Scheme:
    found: Any = plugins.find(name, "protocol", BUILT_IN)
    return found if isinstance(found, Scheme) else Scheme.of(found)


def _either(*forms: Json) -> Json:
    return forms[0] if len(forms) == 1 else {"anyOf": list(forms)}


def _list_or_entry(listed: Json) -> Json:
    return _either(listed, *(listed["items"] if isinstance(listed["items"], list) else [listed["items"]])[:1])


class _Writer:
    def __init__(self) -> None:
        self.definitions: dict[str, Json] = {}

    def table(self, model: type[BaseModel]) -> Json:
        keys = {field.alias or name: self._key(model, name, field) for name, field in model.model_fields.items()}
        table: Json = {"type": "object", "properties": keys, "additionalProperties": False}
        if required := [field.alias or name for name, field in model.model_fields.items() if field.is_required()]:
            table["required"] = required
        return table | ({"description": first_sentence(model.__doc__)} if model.__doc__ else {})

    def _key(self, model: type[BaseModel], name: str, field: FieldInfo) -> Json:
        schema = self._value(field.annotation, field.metadata)
        if any(issubclass(model, owner) and name == key for owner, key in _LONE_ENTRY):
            schema = _list_or_entry(schema)
        elif (model, name) == (Group, "cache"):
            size = self._value(Bytes)
            schema = _either(schema, size | {"type": "string", "pattern": size["pattern"].replace(r")?\s*$", r")\s*$")})
        elif (model, name) == (Group, "protocols"):
            schema = _list_or_entry({"type": "array", "items": _either({"enum": sorted(BUILT_IN)}, _OWN_CLASS)})
        elif issubclass(model, OnStreets) and name == "file":
            schema = _list_or_entry({"type": "array", "items": schema})
        elif issubclass(model, TraceFile) and name == "format":
            schema = {"enum": list(FORMATS)}
        elif issubclass(model, TraceFile) and name == "columns":
            schema["propertyNames"] = {"enum": list(ROLES)}
        if isinstance(field.default, int | float | str | tuple) and field.default != ():
            schema = schema | {"default": to_jsonable_python(field.default)}
        return schema

    def _value(self, annotation: Any, notes: Iterable[object] = ()) -> Json:
        """Return the schema of a type. `notes` are its constraints and validators."""
        origin, arguments = get_origin(annotation), get_args(annotation)
        if origin is Annotated:
            return self._value(arguments[0], [*arguments[1:], *notes])
        notes = [part for note in notes for part in (note.metadata if isinstance(note, FieldInfo) else [note])]
        if origin in (Union, UnionType):
            forms = [form for form in arguments if form is not NoneType]
            return _either(*(self._value(form, notes if len(forms) == 1 else ()) for form in forms))
        for note in notes:
            if isinstance(note, Choices):
                return self._choice(note)
        lenient = any(isinstance(note, BeforeValidator) for note in notes)
        if origin in (tuple, list):
            listed = self._list(arguments, repeats=origin is list or arguments[-1] is Ellipsis)
            return _list_or_entry(listed) if lenient else listed
        if origin is dict:
            entry = self._value(arguments[1])
            table = {"type": "object", "additionalProperties": entry}
            return _either(table, {"type": "array", "items": entry}) if lenient else table
        if annotation in (int, float):
            return _number(annotation, notes, lenient)
        return self._plain(annotation)

    def _list(self, entries: tuple[Any, ...], *, repeats: bool) -> Json:
        if repeats:
            return {"type": "array", "items": self._value(entries[0])}
        items = [self._value(entry) for entry in entries]
        alike = items.count(items[0]) == len(items)
        return {"type": "array", "items": items[0] if alike else items, "minItems": len(items), "maxItems": len(items)}

    def _plain(self, annotation: Any) -> Json:
        if get_origin(annotation) is Literal:
            return {"enum": list(get_args(annotation))}
        if annotation is Path:
            return {"type": "string", "description": "A file, relative to the scenario."}
        if annotation is Battery:
            return _either(self.table(annotation), self._value(Joules))
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            table = self.table(annotation)
            return _either(table, self._plain(Path)) if issubclass(annotation, TraceFile) else table
        return TypeAdapter(annotation).json_schema()

    def _choice(self, choices: Choices) -> Json:
        name = choices.noun.replace(" ", "_")
        if name not in self.definitions:
            self.definitions[name] = {}  # A model may hold others of its kind.
            models: list[Json] = [{"enum": list(choices.built_in)}, _OWN_CLASS]
            forms: list[Json] = [*models, *(self._model(choices, model) for model in choices.built_in)]
            forms.append({"type": "object", "properties": {"model": _OWN_CLASS}, "required": ["model"]})
            if choices.base is Sizes:
                forms += self._value(Bytes), self._value(tuple[Bytes, ...])
            self.definitions[name] = _either(*forms)
        return {"allOf": [{"$ref": f"#/definitions/{name}"}]}

    def _model(self, choices: Choices, name: str) -> Json:
        part = plugins.find(name, choices.noun, choices.built_in)
        assert isinstance(part, type)
        assert issubclass(part, Part)
        table = self.table(part)
        table["properties"]["model"] = {"const": name}
        if (choices.base, name) != (Demand, "zipf"):
            table["required"] = ["model", *table.get("required", ())]
        return table


def _number(kind: type, notes: list[object], lenient: bool) -> Json:
    bounds = {key: getattr(note, name) for note in notes for name, key in _BOUNDS.items() if hasattr(note, name)}
    if not lenient:
        return {"type": "integer" if kind is int else "number", **bounds}
    schema = {"type": ["number", "string"], **bounds, "pattern": _NUMBER}
    for note in notes:
        if isinstance(note, Dimension):
            schema["pattern"] = rf"{_NUMBER}({'|'.join(note.units).replace('us', '[uµμ]s')})?\s*$"
            schema["description"] = f'{note.noun.capitalize()}, such as "{note.example}": {", ".join(note.units)}.'
    return schema
