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


@dataclass(frozen=True)
class Assignment:
    """The protocols of a run."""

    installed: dict[str, list[tuple[type[Protocol], Params]]]
    """By group, in the order in which their handlers run."""
    params: dict[str, Params]
    """By the name of the `[protocols.NAME]` table."""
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

    params = _read_params(scenario, schemes)
    installed = {}
    for name, group in scenario.groups.items():
        installed[name] = [(cls, params[ref]) for ref in named[name] for cls in _parts(schemes[ref], group)]
        writing = [ref for ref in named[name] if any(cls.writes_cache for cls in _parts(schemes[ref], group))]
        if len(writing) > 1:
            both = " and ".join(f'"{_table_name(reference)}"' for reference in writing)
            raise scenario.error(f"groups.{name}.protocols", f"{both} would both write this group's caches. Keep one.")
    for reference, scheme in schemes.items():
        members = [(scenario.groups[name], len(groups[name])) for name in named if reference in named[name]]
        _check(scenario, reference, scheme, params[reference], _deployment(scenario, members, network, catalogue))
    by_name = {
        name: {_table_name(ref): (_parts(schemes[ref], group), params[ref]) for ref in named[name]}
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
    return Assignment(installed, {_table_name(reference): found for reference, found in params.items()}, outside)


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


def _read_params(scenario: Scenario, schemes: dict[str, Scheme]) -> dict[str, Params]:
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
    params = {}
    for reference, scheme in (schemes | idle).items():
        name, table = tables.get(_table_name(reference).lower(), (_table_name(reference), {}))
        try:
            params[reference] = scheme.params.model_validate(table, context={"folder": Path(scenario._folder)})
        except ValidationError as error:
            raise explain(error, scenario.origin, table, ("protocols", name)) from None
    return params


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


def _check(scenario: Scenario, reference: str, scheme: Scheme, params: Params, deployment: Deployment) -> None:
    try:
        if scheme.check:
            scheme.check(params, deployment)
    except ValidationError as error:
        raise explain(error, scenario.origin, {}, ("protocols", _table_name(reference))) from None
    except InputError as error:
        raise InputError(f"{scenario.origin}: {error}") from None
