"""Pickling the classes and functions of a script or a notebook, which no other process can import.

They are rebuilt in a module that stands in for `__main__`, with the variables that they use. cloudpickle does much the
same, but it cannot rebuild a message's class, and its bytes cannot show that code is unchanged: they differ each time.
"""

import copyreg
import dataclasses
import dis
import enum
import functools
import importlib
import inspect
import marshal
import pickle
import re
import sys
import types
import typing
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import IO, Any

import msgspec
from pydantic import BaseModel
from xxhash import xxh3_128_hexdigest

MAIN = "__main__"
_MADE_WITH_A_CLASS = re.compile(
    r"_abc_impl|__(dict|weakref|module|slots|slotnames|firstlineno|classdictcell|annotat\w+|struct_\w+|msgspec_\w+|signature"
    r"|pydantic_(core_schema|validator|serializer|complete|parent_namespace|setattr_handlers))__"
)
_STRUCT_OPTIONS = ("frozen", "eq", "order", "array_like", "omit_defaults", "tag", "tag_field", "dict", "weakref", "gc")
_SENTINELS = {id(value): name for name, value in vars(dataclasses).items() if re.match("_FIELD|MISSING$", name)}
_CACHED_FUNCTION = type(functools.cache(len))
_HEAP_TYPE = 1 << 9


class ByValue(pickle.Pickler):
    """A pickler that also lists what the things that it has seen need."""

    def __init__(self, stream: IO[bytes]) -> None:
        super().__init__(stream, pickle.HIGHEST_PROTOCOL)
        self.variables: dict[str, None] = {}
        """The names that they look up in `__main__`."""
        self.modules: dict[str, types.ModuleType | None] = {}
        """The other modules that they use, by name. One that they hold in a variable is given too."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, type | types.FunctionType | _CACHED_FUNCTION):
            if _is_importable(thing):
                self.modules.setdefault(thing.__module__)
                return NotImplemented
            if isinstance(thing, type):
                return self._class(thing) if thing.__flags__ & _HEAP_TYPE else NotImplemented
            if isinstance(thing, types.FunctionType):
                return self._function(thing)
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        match thing:
            case types.ModuleType():
                self.modules.update({} if thing.__name__ == MAIN else {thing.__name__: thing})
                return importlib.import_module, (thing.__name__,)
            case types.CodeType():
                return marshal.loads, (marshal.dumps(thing),)
            case types.CellType():
                with suppress(ValueError):  # It is empty.
                    return _cell, (), {"cell_contents": thing.cell_contents}, None, None, _set
                return _cell, ()
            case types.MethodType():
                return _method, (thing.__func__, thing.__self__)
            case types.MappingProxyType():
                return _read_only, (dict(thing),)
            case property():
                return type(thing), (thing.fget, thing.fset, thing.fdel)
            case classmethod() | staticmethod():
                return type(thing), (thing.__func__,)
            case functools.cached_property():
                return type(thing), (thing.func,), {"attrname": thing.attrname}
        if id(thing) in _SENTINELS:
            return getattr, (dataclasses, _SENTINELS[id(thing)])
        if (kind := type(thing)).__module__ == "typing" and kind.__name__ in ("NewType", "TypeVar"):
            return kind, (thing.__name__, *([thing.__supertype__] if kind.__name__ == "NewType" else ()))
        return NotImplemented

    def checksum(self, thing: Any, seen: dict[int, tuple[int, object]]) -> str:
        """Return a checksum of what would be pickled. It is the same in every process, and ignores line numbers."""
        if thing is None or type(thing) in (bool, int, float, complex, str, bytes, bytearray, type(...)):
            return _checksum(repr(thing))
        if id(thing) in seen:
            return str(seen[id(thing)][0])
        if type(thing) not in (tuple, frozenset, types.CodeType):  # Python shares these or not, as it likes.
            seen[id(thing)] = len(seen), thing
        if type(thing) in (set, frozenset):
            return _checksum(type(thing).__name__, *sorted(self.checksum(entry, dict(seen)) for entry in thing))
        if type(thing) in (tuple, list):
            parts = thing
        elif type(thing) is dict:
            parts = [entry for entry in thing.items() if entry[0] != "cls_ref"]  # pydantic keeps an address there.
        elif isinstance(thing, types.CodeType):
            names = "code consts names varnames freevars argcount kwonlyargcount flags exceptiontable"
            parts = [getattr(thing, f"co_{name}") for name in names.split()]
        elif (parts := self.reducer_override(thing)) is NotImplemented:
            named = isinstance(thing, type | types.FunctionType)
            if named or (isinstance(thing, types.BuiltinFunctionType) and _is_importable(thing)):
                return _checksum(thing.__module__, thing.__qualname__)
            reduced = copyreg.dispatch_table.get(type(thing), lambda _: thing.__reduce_ex__(4))(thing)
            parts = [list(part) if isinstance(part, Iterator) else part for part in reduced]
        return _checksum(type(thing).__name__, *(self.checksum(part, seen) for part in parts))

    def _function(self, function: types.FunctionType) -> Any:
        namespace, codes = function.__globals__, list(_nested(function.__code__))
        steps = [step for code in codes for step in dis.get_instructions(code)]
        used = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
        home: object = sys.modules.get(namespace.get("__name__", ""))
        if getattr(home, "__dict__", None) is not namespace:
            home = {name: namespace[name] for name in ("__name__", *used) if name in namespace}
        elif namespace["__name__"] == MAIN:
            if hidden := {"globals", "eval", "exec"}.intersection(used):
                raise pickle.PicklingError(f"{function.__qualname__} calls {min(hidden)}, which hides what it uses")
            self.variables |= dict.fromkeys(used)
            imported = [step.argval for step in steps if step.opname == "IMPORT_NAME"]
            attributes = sorted({name for code in codes for name in code.co_names})
            # `from package import name` and `package.name` may each mean a module.
            inner = [module for name in used for module in _submodules(namespace.get(name), attributes)]
            inner += [f"{package}.{name}" for package in imported for name in attributes]
            self.modules = dict.fromkeys([*imported, *inner]) | self.modules
        kept = ("__name__", "__qualname__", "__module__", "__defaults__", "__kwdefaults__", "__dict__")
        state = {name: getattr(function, name) for name in kept}
        return _function, (function.__code__, home, function.__closure__), state, None, None, _set

    def _class(self, cls: type) -> Any:
        hints = inspect.get_annotations(cls)
        body: dict[str, Any] = {"__module__": cls.__module__, "__qualname__": cls.__qualname__}
        options: dict[str, Any] = {} if type(cls) in map(type, cls.__bases__) else {"metaclass": type(cls)}
        state = {
            name: value
            for name, value in vars(cls).items()
            if not _MADE_WITH_A_CLASS.fullmatch(name) and not isinstance(value, types.MemberDescriptorType)
        }
        # A hint in quotes names variables too.
        self.variables |= dict.fromkeys(re.findall(r"\w+", " ".join(map(_quoted, hints.values()))))
        if issubclass(cls, msgspec.Struct):
            fields = [field for field in msgspec.structs.fields(cls) if field.name in hints]
            body["__annotations__"] = hints
            body |= {field.name: _Field(field.default, field.default_factory, field.encode_name) for field in fields}
            options |= {name: getattr(cls.__struct_config__, name) for name in _STRUCT_OPTIONS}
            options["kw_only"] = any(field.name not in cls.__match_args__ for field in fields)
        elif issubclass(cls, enum.Enum):
            body |= {name: member.value for name, member in cls.__members__.items()}
            body |= {name: state[name] for name in ("__init__",) if name in state}
            state = {name: value for name, value in state.items() if name not in body and not _is_enums_own(name)}
        else:
            state["__annotations__"] = hints
            body |= {"__slots__": vars(cls)["__slots__"]} if "__slots__" in vars(cls) else {}
            # The copied fields make its validator, when it is first used.
            body |= {"model_config": {"defer_build": True}} if issubclass(cls, BaseModel) else {}
        bases = cls.__bases__ if issubclass(cls, tuple) else vars(cls).get("__orig_bases__", cls.__bases__)
        state.pop("__orig_bases__", None)
        return _class, (cls.__name__, bases, options, body), state, None, None, _set


@dataclasses.dataclass(frozen=True)
class _Field:
    default: object
    default_factory: object
    name: str


def _is_importable(thing: Any) -> bool:
    with suppress(AttributeError, KeyError):
        found = functools.reduce(getattr, thing.__qualname__.split("."), sys.modules[thing.__module__])
        return found is thing and thing.__module__ != MAIN
    return False


def _is_enums_own(name: str) -> bool:
    return name == "__new__" or (name != "_missing_" and re.fullmatch(r"_[a-z]\w*_", name) is not None)


def _quoted(hint: object) -> str:
    return hint if isinstance(hint, str) else " ".join(re.findall(r"'(.*?)'", repr(typing.get_args(hint))))


def _nested(code: types.CodeType) -> Iterator[types.CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _nested(inner)


def _submodules(package: object, attributes: list[str]) -> Iterator[str]:
    """Yield the imported modules that code could reach from a package, as `scipy.stats` from `scipy`."""
    for attribute in attributes if isinstance(package, types.ModuleType) else ():
        if (name := f"{vars(package)['__name__']}.{attribute}") in sys.modules:
            yield name
            yield from _submodules(sys.modules[name], attributes) if hasattr(sys.modules[name], "__path__") else ()


def _checksum(*parts: str) -> str:
    return xxh3_128_hexdigest(" ".join(parts).encode())


def _function(code: types.CodeType, home: Any, closure: tuple[types.CellType, ...] | None) -> types.FunctionType:
    return types.FunctionType(code, home if isinstance(home, dict) else vars(home), closure=closure)


def _class(name: str, bases: tuple[type, ...], options: dict[str, object], body: Mapping[str, object]) -> type:
    def fill(namespace: dict[str, object]) -> None:
        for key, value in body.items():
            namespace[key] = msgspec.field(**vars(value)) if isinstance(value, _Field) else value

    return types.new_class(name, bases, options, fill)


def _set(thing: Any, state: Mapping[str, object]) -> None:
    for name, value in state.items():
        setattr(thing, name, value)


def _cell() -> types.CellType:
    return types.CellType()


def _method(function: Any, owner: object) -> types.MethodType:
    return types.MethodType(function, owner)


def _read_only(table: dict[object, object]) -> Mapping[object, object]:
    return types.MappingProxyType(table)


def _cached(function: Any, parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)
