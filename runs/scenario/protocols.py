"""Which protocols each group runs, and with which parameters."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType

from pydantic import ValidationError

from d2demu.agents import Deployment, Network, Params, Protocol, Role, Scheme
from d2demu.agents.messages import Message, claim_ids
from d2demu.agents.protocols import BUILT_IN
from d2demu.runs.scenario.explaining import explain
from d2demu.runs.scenario.programs import ProgramPart, Unconnected, parts_of
from d2demu.runs.scenario.schema import Group, Scenario
from d2demu.world import plugins
from d2demu.world.demand.library import Catalogue
from d2demu.world.errors import InputError, suggest
from d2demu.world.plugins.files import is_ours

OF_GROUP = ".groups."
"""What stands between a protocol and a group in the name of the group's own parameters."""


@dataclass(frozen=True)
class Assignment:
    """The protocols of a run."""

    installed: dict[str, list[tuple[type[Protocol], Params]]]
    """By group, in the order in which their handlers run."""
    params: dict[str, Params]
    """By the name of their table: "NAME" for `[protocols.NAME]`, and "NAME.groups.GROUP" for a group's own."""
    outside: dict[str, ProgramPart]
    """By the name of the program."""

    @property
    def classes(self) -> list[type[Protocol]]:
        """The protocols of every group, in the groups' order."""
        return [cls for installed in self.installed.values() for cls, _ in installed]


def assign_protocols(
    scenario: Scenario, groups: dict[str, range], network: Network, catalogue: Catalogue
) -> Assignment:
    """Resolve every protocol name, and check that the protocols can work as they are configured."""
    named = {name: list(group.protocols or ()) for name, group in scenario.groups.items()}
    schemes: dict[str, Scheme] = {}
    for name, references in named.items():
        with scenario.blaming(f"groups.{name}.protocols"):
            schemes |= {reference: find_scheme(reference) for reference in references}
            if len(set(references)) < len(references):
                raise InputError("a protocol is listed twice. List each once.")
    for reference, scheme in schemes.items():
        if scheme.coordinated:
            _complete(scenario, groups, reference, scheme, named)
    for name, group in scenario.groups.items():
        writers = any(cls.writes_cache for reference in named[name] for cls in _parts(schemes[reference], group))
        if group.protocols is None and group.cache and not writers:
            named[name].append("lru")
            schemes["lru"] = find_scheme("lru")

    params, of_groups = _read_params(scenario, schemes, named)

    def own(reference: str, group: str) -> Params:
        return of_groups.get((reference, group), params[reference])

    installed = {}
    for name, group in scenario.groups.items():
        installed[name] = [(cls, own(ref, name)) for ref in named[name] for cls in _parts(schemes[ref], group)]
        writing = [ref for ref in named[name] if any(cls.writes_cache for cls in _parts(schemes[ref], group))]
        if len(writing) > 1:
            both = " and ".join(f'"{_table_name(reference)}"' for reference in writing)
            raise scenario.error(f"groups.{name}.protocols", f"{both} would both write this group's caches. Keep one.")
    for reference, scheme in schemes.items():
        alike: dict[str | None, list[tuple[Group, int]]] = {}
        for name in (name for name in named if reference in named[name]):
            owner = name if (reference, name) in of_groups else None
            alike.setdefault(owner, []).append((scenario.groups[name], len(groups[name])))
        for owner, members in alike.items():
            table = (_table_name(reference), *(("groups", owner) if owner else ()))
            found = own(reference, owner) if owner else params[reference]
            _check(scenario, table, scheme, found, _deployment(scenario, members, network, catalogue))
    by_name = {
        name: {_table_name(ref): (_parts(schemes[ref], group), own(ref, name)) for ref in named[name]}
        for name, group in scenario.groups.items()
    }
    outside = parts_of(scenario, groups, by_name)
    for name, ids in groups.items():
        if any(agent in ids for part in outside.values() for agent in part.agents):
            installed[name].append((Unconnected, Params()))
    try:
        claim_ids(_users_messages(cls for entries in installed.values() for cls, _ in entries))
    except TypeError as error:
        remedy = "In a notebook, run the protocol's cell again after the message's. With two files, rename one."
        raise scenario.error("groups", f"{error}. {remedy}") from None
    tables = {_table_name(reference): found for reference, found in params.items()}
    tables |= {f"{_table_name(reference)}{OF_GROUP}{name}": found for (reference, name), found in of_groups.items()}
    return Assignment(installed, tables, outside)


def _users_messages(protocols: Iterable[type[Protocol]]) -> Iterator[type[Message]]:
    """Yield the classes of message that the user's protocols handle, and those that their methods can name."""
    for cls in {base for found in protocols for base in found.__mro__ if not is_ours(base.__module__)}:
        methods = [member for member in vars(cls).values() if isinstance(member, FunctionType)]
        handled = [kind for method in methods for kind in vars(method).get("handles", ())]
        scopes = {id(method.__globals__): method.__globals__ for method in methods}.values()
        named = [v for scope in scopes for name, v in scope.items() if isinstance(v, type) and v.__name__ == name]
        yield from (kind for kind in (*handled, *named) if issubclass(kind, Message))


def _parts(scheme: Scheme, group: Group) -> list[type[Protocol]]:
    return list(scheme.parts.get(group.role, ()))


def _table_name(reference: str) -> str:
    return reference.rpartition(":")[2]


def find_scheme(reference: str) -> Scheme:
    """Return the scheme that a name or a "file.py:Name" stands for. Raise `InputError` if it is no protocol."""
    found = plugins.find(reference, "protocol", BUILT_IN)
    if isinstance(found, type) and issubclass(found, Protocol):
        return Scheme.of(found)
    if not isinstance(found, Scheme):
        raise InputError(f"{reference} is not a protocol. Make it a subclass of d2demu.agents.Protocol.")
    return found


def _complete(
    scenario: Scenario, groups: dict[str, range], reference: str, scheme: Scheme, named: dict[str, list[str]]
) -> None:
    """Install a coordinated scheme on every base station, and on every device if only stations name it."""
    stations = [name for name, group in scenario.groups.items() if group.role == "base_station"]
    devices = [name for name in named if name not in stations]
    if not any(groups[name] for name in stations):
        first = next(name for name in named if reference in named[name])
        raise scenario.error(
            f"groups.{first}.protocols",
            f'"{_table_name(reference)}" needs a base station. Add a group with role = "base_station" and count = 1.',
        )
    for name in stations if any(reference in named[name] for name in devices) else named:
        if reference not in named[name]:
            named[name].append(reference)


def _read_params(
    scenario: Scenario, schemes: dict[str, Scheme], named: dict[str, list[str]]
) -> tuple[dict[str, Params], dict[tuple[str, str], Params]]:
    """Return each protocol's parameters, and by protocol and group those of the groups that set their own."""
    names = {_table_name(reference).lower(): reference for reference in schemes}
    tables: dict[str, tuple[str, dict[str, object]]] = {}
    for name, table in scenario.protocols.items():
        if name.lower() in tables:
            raise scenario.error(f"protocols.{name}", f"[protocols.{tables[name.lower()][0]}] says the same. Keep one.")
        if name.lower() not in names and name not in BUILT_IN:
            known = {*map(_table_name, schemes), *BUILT_IN}
            raise scenario.error(f"protocols.{name}", f"no group runs a protocol of this name. {suggest(name, known)}")
        tables[name.lower()] = name, table
    # The table of a built-in protocol that no group runs is checked all the same: a study may switch protocols.
    idle = {name: find_scheme(name) for name in scenario.protocols if name.lower() not in names}
    params, of_groups = {}, {}
    for reference, scheme in (schemes | idle).items():
        name, table = tables.get(_table_name(reference).lower(), (_table_name(reference), {}))
        table = dict(table)
        # A user's protocol may have a parameter of this name.
        changes = {} if "groups" in scheme.params.model_fields else table.pop("groups", {})
        params[reference] = _validated(scenario, scheme, table, (name,))
        if not isinstance(changes, dict) or not all(isinstance(keys, dict) for keys in changes.values()):
            raise scenario.error(f"protocols.{name}.groups", f"write a table for each: [protocols.{name}.groups.NAME].")
        for group, keys in changes.items():
            key = f"protocols.{name}.groups.{group}"
            if group not in named:
                raise scenario.error(key, f"there is no such group. {suggest(group, named)}")
            if scheme.coordinated:
                raise scenario.error(key, f"its agents must agree on its parameters. Set them in [protocols.{name}].")
            if reference in schemes and reference not in named[group]:
                raise scenario.error(key, f"this group does not run it. Add it to groups.{group}.protocols.")
            of_groups[reference, group] = _validated(scenario, scheme, table | keys, (name, "groups", group))
    return params, of_groups


def _validated(scenario: Scenario, scheme: Scheme, table: dict[str, object], path: tuple[str, ...]) -> Params:
    try:
        return scheme.params.model_validate(table, context={"folder": Path(scenario._folder)})
    except ValidationError as error:
        raise explain(error, scenario.origin, table, ("protocols", *path)) from None


def _deployment(
    scenario: Scenario, members: list[tuple[Group, int]], network: Network, catalogue: Catalogue
) -> Deployment:
    capacities: dict[Role, tuple[int, ...]] = {}
    counts: dict[Role, int] = {}
    for group, count in members:
        if count:
            capacities[group.role] = (*capacities.get(group.role, ()), group.cache)
            counts[group.role] = counts.get(group.role, 0) + count
    models = [group.demand for group in scenario.groups.values() if group.demand and group.count != 0]
    habits = not scenario.library.requests and any(model.has_habits for model in models)
    largest, smallest = int(catalogue.sizes.max()), int(catalogue.sizes.min())
    return Deployment(network, catalogue.files, largest, capacities, counts, habits, smallest, catalogue.pieces)


def _check(scenario: Scenario, table: tuple[str, ...], scheme: Scheme, params: Params, deployment: Deployment) -> None:
    try:
        if scheme.check:
            scheme.check(params, deployment)
    except ValidationError as error:
        raise explain(error, scenario.origin, {}, ("protocols", *table)) from None
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
