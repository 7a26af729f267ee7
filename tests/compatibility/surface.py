"""What users may rely on: Python names and signatures, commands and flags, and scenario keys.

`python tests/compatibility/surface.py` writes today's into the surface.json of the newest release's folder. Earlier
releases keep theirs. A default that was changed on purpose is listed in `CHANGED_DEFAULTS`.

The surface maps each owner (a module, class, function, command or table) to its members, and each member to its
position, if that matters, and its default.
"""

import inspect
import json
import re
import runpy
from importlib import import_module
from pathlib import Path

import typer

PINNED = runpy.run_path(str(Path(__file__).with_name("releases.py")))["RELEASES"][-1] / "surface.json"
REQUIRED = "required"
PRESENT = [None, ""]

MODULES = {
    "d2demu.runs": None,
    "d2demu.agents": None,
    "d2demu.agents.testing": "Harness Sent",
    "d2demu.agents.coordination": None,
    "d2demu.agents.policies": "Fifo Lfu Lru Policy Popular RandomReplacement",
    "d2demu.agents.protocols.learning": "LearningCache LearningParams",
    "d2demu.agents.protocols.plain": "plain_scheme",
    "d2demu.runs.explain": None,
    "d2demu.runs.outside": None,
    "d2demu.runs.study.paper": None,
    "d2demu.runs.study.papers.ccsb": "PAPER",
    "d2demu.runs.study.papers.dgpa": "PAPER",
    "d2demu.runs.study.papers.partition": "PAPER six_parts",
    "d2demu.runs.study.papers.shapley": "PAPER spread",
    "d2demu.runs.study.papers.ufc": "PAPER",
    "d2demu.world.arithmetic": "add_up",
    "d2demu.world.parts": "InputPath",
    "d2demu.world.traces": None,
    "d2demu.world.units": "BitsPerSecond Bytes Count Metres Period PositiveCount Seconds Share",
    "d2demu.world.movement": "Leg Legs Mobility Motion Placement Presence travel",
    "d2demu.world.demand": "Audience Choice Demand Drawn Law Replay Requests Sizes Weighted",
    "d2demu.world.radio": "Channel Propagation",
    "d2demu.world.radio.formulas": "least_sinr noise_power_w path_gain qam_gap rayleigh_gain shannon_rate_bps",
    "d2demu.world.social": "Communities Membership TieList Ties",
}
"""The public names of each module: those that it exports, or those listed."""
HANDED_OUT = """Advert Audience BaseStation Cache Contacts Deployment Finding Graph Helper ImportantUser Metadata
Network Protocol RequestLog Result StreetMap Timer Tracks UE
Appointer Candidate Leader Member Messenger Neighbourhood Participant Pathfinder Router Stocker Turn"""
"""Classes whose instances a user gets but never makes, so that their constructors may change."""
ONLY = dict.fromkeys(("UE", "Helper", "ImportantUser", "BaseStation"), "cache id peers pos position protocols role") | {
    "Emulation": "advance agent datacollector graph result run_for run_until served step",
    "Timer": "cancel",
}
"""The public members of classes whose other attributes serve the engine."""
CHANGED_DEFAULTS = {
    "release1": {
        # With the old ones, `check` misses bugs that need a sequence of faults. No run reads them, so no digest
        # changes, and the folders of release 1 spell both keys out. docs/checking.md gives the step for upgrading.
        ("scenario.check", "faults"): '["drop", "duplicate", "delay", "partition", "crash", "pause", "drift", "cut"]',
        ("scenario.check", "most_faults"): "40",
        # It now stands for the radio's idle power, which is 0 in every scenario that release 1 could run.
        ("scenario.groups.battery", "idle_power"): "null",
    },
}
"""For a release, today's value of each default that differs from its own, by owner and member."""


def spelt(default):
    return repr(default) if isinstance(default, int | float | str | tuple | None) else "some default"


def parameters_of(function):
    found = {}
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            found["*" if parameter.kind == parameter.VAR_POSITIONAL else "**"] = PRESENT
        else:
            default = REQUIRED if parameter.default is parameter.empty else spelt(parameter.default)
            found[parameter.name] = [None if parameter.kind == parameter.KEYWORD_ONLY else place, default]
    return found


def members_of(cls):
    """Return the public attributes that this package gives a class, on the class or on its instances."""
    names = set()
    for base in cls.__mro__:
        if base.__module__.startswith("d2demu."):
            names |= {*vars(base), *inspect.get_annotations(base)}
            if inspect.isfunction(init := vars(base).get("__init__")):
                names |= set(init.__code__.co_names) & set(re.findall(r"self\.(\w+)\b[^=\n(]* = ", source_of(init)))
    return sorted(name for name in names if not name.startswith(("_", "model_")))


def source_of(function):
    try:
        return inspect.getsource(function)
    except OSError:  # A dataclass wrote it.
        return ""


def exported(module):
    """Return the names in a module's `__all__`, or else those that it defines or imports as `name as name`."""
    text = inspect.getsource(module)
    own = [name for name in vars(module) if re.search(rf"import {name} as {name}$|^(class )?{name}\b", text, re.M)]
    return getattr(module, "__all__", own)


def python_surface(documented):
    for module_name, listed in MODULES.items():
        module = import_module(module_name)
        names = [name for name in (listed.split() if listed else exported(module)) if hasattr(module, name)]
        yield module_name, dict.fromkeys(names, PRESENT)
        for name in names:
            value, path = getattr(module, name), f"{module_name}.{name}"
            if inspect.isfunction(value):
                yield f"{path}()", parameters_of(value)
            elif inspect.isclass(value):
                allowed = ONLY[name].split().__contains__ if name in ONLY else documented
                members = list(filter(allowed, members_of(value)))
                yield path, dict.fromkeys(members, PRESENT)
                handed_out = name in HANDED_OUT.split() or module_name == "d2demu.runs.explain"
                if not (handed_out or issubclass(value, Exception) or hasattr(value, "model_dump")):
                    yield f"{path}()", parameters_of(value)
                for member in members:
                    if hasattr(method := getattr(value, member, None), "__code__"):  # Compiled methods have one too.
                        yield f"{path}.{member}()", parameters_of(method)


def command_surface():
    from d2demu.runs.cli import app

    for name, command in typer.main.get_command(app).commands.items():
        found = {}
        for place, parameter in enumerate(command.params):
            default = REQUIRED if parameter.required else spelt(parameter.default)
            flags = [flag for flag in (*parameter.opts, *parameter.secondary_opts) if flag.startswith("-")]
            found |= {flag: [None, default] for flag in flags} or {f"argument {place + 1}": [None, default]}
        yield f"d2demu {name}", found


def key_surface(schema, path):
    """Yield the keys and choices of each table under a JSON Schema."""
    if "properties" in schema:
        model = schema["properties"].get("model", {}).get("const")
        path = f"{path} {model}" if model else path
        keys = {key: inner for key, inner in schema["properties"].items() if key != "model"}
        for key, inner in keys.items():
            default = REQUIRED if key in schema.get("required", ()) else json.dumps(inner.get("default"))
            yield path, {key: [None, default]}
            yield from key_surface(inner, f"{path}.{key}")
    if "enum" in schema:
        yield f"{path} =", dict.fromkeys(map(str, schema["enum"]), PRESENT)
    for inner in (*schema.get("anyOf", ()), schema.get("items"), schema.get("additionalProperties")):
        if isinstance(inner, dict):
            yield from key_surface(inner, path)


def surface(documented=bool):
    """Return the surface. Of a class, it has the members that `documented` accepts."""
    from d2demu.runs.scenario.json_schema import scenario_schema

    schema = scenario_schema()
    tables = {"scenario": schema, **schema["definitions"]}
    keys = [entry for name, table in tables.items() for entry in key_surface(table, name)]
    found = {}
    for owner, members in (*python_surface(documented), *command_surface(), *keys):
        found.setdefault(owner, {}).update(members)
    return found


def breaks(old, new):
    """Yield each way in which something written for `old` could fail, or change its meaning, under `new`."""
    for owner, members in old.items():
        if owner not in new:
            yield f"{owner} is gone"
            continue
        for name, (place, default) in members.items():
            if name not in new[owner]:
                yield f"{owner}: {name} is gone"
            elif place not in (None, new[owner][name][0]):
                yield f"{owner}: {name} has moved"
            elif default not in (REQUIRED, new[owner][name][1]):
                yield f"{owner}: {name} was {default}, and is {new[owner][name][1]}"
        for name, (_, default) in new[owner].items():
            if default == REQUIRED and name not in members:
                yield f"{owner}: {name} is new and required"


def write_surface():
    pages = Path(__file__).parents[2].glob("docs/**/*.md")
    code = " ".join(span for page in pages for span in re.findall(r"(?s)```.*?```|`.*?`", page.read_text("utf-8")))
    # A member of a class is public if the manual names it.
    pinned = surface(set(re.findall(r"\w+", code)).__contains__)
    lines = [f"{json.dumps(owner)}: {json.dumps(members)}" for owner, members in sorted(pinned.items())]
    PINNED.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")


if __name__ == "__main__":
    write_surface()
