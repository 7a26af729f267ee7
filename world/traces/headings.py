"""The names that people give to columns, and the role and unit that each stands for."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Final

TIME_UNITS: Final = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0, "d": 86400.0}
LENGTH_UNITS: Final = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "km": 1e3, "ft": 0.3048, "mi": 1609.344}
SIZE_UNITS: Final = {
    "bytes": 1,
    "bits": 1 / 8,
    "kb": 1e3,
    "mb": 1e6,
    "gb": 1e9,
    "kib": 2**10,
    "mib": 2**20,
    "gib": 2**30,
}

_SPELT = {
    "ns": "nanos nanoseconds",
    "us": "µs μs usec micros microseconds",
    "ms": "msec millis milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
    "d": "day days",
    "m": "metre metres meter meters",
    "ft": "feet",
    "mi": "miles",
    "bytes": "byte",
    "deg": "° degree degrees",
    "utc": "gmt",
}
_UNITS = {unit: unit for unit in (*TIME_UNITS, *LENGTH_UNITS, *SIZE_UNITS, *_SPELT)} | {
    word: unit for unit, words in _SPELT.items() for word in words.split()
}

_WHO = "node id user device host person agent peer vertex name student ue mac"


def _ends(digit: str, letters: str) -> str:
    suffixes = [*(digit + letters), digit + "id", letters[0] + "id", "id" + digit, "id" + letters[0]]
    return " ".join(who + suffix for who in [*_WHO.split(), "n", "p"] for suffix in suffixes)


# A role's names come in up to three ranks. Each counts only where no column has a name of an earlier one.
_NAMES = {
    "time": (
        "t time timestamp ts datetime unixtime epoch requesttime contacttime simtime timesteptime",
        "date when timestep seconds minutes hours",
        "relativeunix",
    ),
    "start": (
        "start starttime tstart timestart begin begintime onset tbegin startdate",
        "from t0 t1 up time t timestamp",
        "firstseen",
    ),
    "end": ("end endtime tend timeend stop stoptime finish terminus enddate", "to until t1 t2 down", "lastseen"),
    "duration": ("duration contactduration dur", "length dt"),
    "state": ("state status updown", "event action type"),
    "a": (
        f"a i u source src sourceid fromnode fromnodeid fromid sender ego {_ends('1', 'aiu')}",
        "from first node user id",
    ),
    "b": (
        f"b j v target dst dest destination targetid tonode tonodeid toid receiver alter {_ends('2', 'bjv')}",
        "to second peer friend neighbour neighbor",
    ),
    "weight": ("weight w strength", "value count trust closeness"),
    "id": (
        "node nodeid device deviceid vehicle vehicleid taxi taxiid agent agentid host hostid",
        "id name user userid person ue label student",
        "uid cab cabid",
    ),
    "x": ("x posx xpos positionx xcoord easting vehiclex", "east"),
    "y": ("y posy ypos positiony ycoord northing vehicley", "north"),
    "lat": ("lat latitude", "stoplat"),
    "lon": ("lon lng long longitude", "stoplon"),
    "user": (
        "user userid uid username client clientid customer customerid requester viewer",
        "node nodeid device deviceid agent ue host ip who person",
    ),
    "file": (
        "file fileid filename item itemid movie movieid content contentid object objectid objid video videoid",
        "url uri key obj path resource title track song name",
        "hashedpathquery hashedhostpathquery",
    ),
    "size": ("size filesize objsize objectsize contentsize bytes", "", "responsesize"),
}
_RANKS = {role: [frozenset(names.split()) for names in ranks] for role, ranks in _NAMES.items()}
_INDEX = frozenset({"", "index", "idx", "row", "rowid", "no", "nr", "unnamed0"})
_KNOWN = frozenset().union(
    *(rank for ranks in _RANKS.values() for rank in ranks), {"class", "group", "community", "rating"}
)

ROLES: Final = tuple(_NAMES)


def unit_in(cell: str) -> str | None:
    """Return the unit that a whole cell such as "[ms]" names."""
    return _UNITS.get(cell.strip("()[] ").lower())


@dataclass(frozen=True)
class Heading:
    """A column's name as written, as it is compared, and the unit in it: "Time (ms)" has the key "time"."""

    written: str
    key: str
    unit: str | None

    @classmethod
    def of(cls, written: str, unit: str | None = None) -> "Heading":
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", written)
        words = re.findall(r"[^\W_]+|°", spaced.lower())
        of_a_whole = words[-2:-1] in (["of"], ["per"]) or words[-2:] == ["in", "day"]
        if of_a_whole:  # "second of day"
            unit = _UNITS.get(words[0], unit)
        elif len(words) > 1 and words[-1] in _UNITS:
            unit = _UNITS[words.pop()]
            words = words[:-1] if words[-1] == "in" else words
        elif len(words) == 1 and len(words[0]) > 1:
            unit = _UNITS.get(words[0], unit)
        return cls(written, "".join(words), unit)

    @property
    def is_known(self) -> bool:
        return self.key in _KNOWN

    @property
    def is_index(self) -> bool:
        return self.key in _INDEX

    def rank(self, role: str) -> int | None:
        """Return 0 if this is a usual name of `role`, 1 or 2 if it is a possible one, and `None` otherwise."""
        return next((rank for rank, names in enumerate(_RANKS[role]) if self.key in names), None)

    def rules_out(self, role: str) -> bool:
        """Tell whether the name says that the column is something other than `role`."""
        taken = self.key == "rating" or any(self.rank(other) == 0 for other in ROLES)
        return taken and self.rank(role) is None and not (self.key in ("x", "y") and role in ("a", "b"))


def as_pair(headings: list[Heading]) -> list[Heading]:
    """Return the headings, with two such as "user_id, user_id" made into the ends of a tie or contact."""
    for k, (first, second) in enumerate(pairwise(headings)):
        if first.key == second.key and first.rank("id") is not None and len(headings) <= 4:
            return [*headings[:k], replace(first, key="a"), replace(second, key="b"), *headings[k + 2 :]]
    return headings
