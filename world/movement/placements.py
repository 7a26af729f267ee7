"""The built-in placements."""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from d2demu.world.errors import InputError
from d2demu.world.memory import require_memory
from d2demu.world.movement.base import AnyPlacement, Placement
from d2demu.world.movement.values import Extent, Point, between, in_disc
from d2demu.world.parts import refuse
from d2demu.world.site import Crowd, Site
from d2demu.world.streams import Floats, keyed_uniform
from d2demu.world.traces import Places, TraceFile, read_places
from d2demu.world.units import Metres, PositiveCount

DEFAULT_CLUSTERS = 10


def subcrowd(crowd: Crowd, name: str, ids: range) -> Crowd:
    """Return a crowd with streams of its own, for a part that another part contains."""
    group = f"{crowd.group}\x1f{name}"
    return Crowd(replace(crowd.site, groups=crowd.site.groups | {group: ids}), group)


def _two_draws(crowd: Crowd) -> tuple[Floats, Floats]:
    key, rows = crowd.key("placement"), np.arange(crowd.count)
    return keyed_uniform(key, rows, 0), keyed_uniform(key, rows, 1)


class Region(Placement):
    """A shape that agents fill evenly, and that waypoints can be drawn from."""

    @abstractmethod
    def points(self, site: Site, u: Floats, v: Floats) -> Floats:
        """Return uniform points of the shape, from two uniform draws each."""

    def place(self, crowd: Crowd) -> Floats:
        """Return an independent point of the region for each agent."""
        return self.points(crowd.site, *_two_draws(crowd))


class Rectangle(Placement):
    """A placement within the area, or within the ranges `x` and `y`."""

    x: Extent | None = None
    y: Extent | None = None

    def extents(self, site: Site) -> tuple[tuple[float, float], tuple[float, float]]:
        """Return the least and greatest x, and the least and greatest y."""
        return self.x or (0.0, site.area_m[0]), self.y or (0.0, site.area_m[1])


class Uniform(Rectangle, Region):
    """Independent, uniform positions in a rectangle."""

    def points(self, site: Site, u: Floats, v: Floats) -> Floats:
        """Return the points of the rectangle that these uniform draws stand for."""
        x, y = self.extents(site)
        return np.column_stack((between(x, u), between(y, v)))


class Poisson(Uniform):
    """A Poisson point process: a random number of agents, at independent, uniform positions in a rectangle."""

    density: Annotated[float, Field(gt=0, le=1e12, strict=True)] | None = None
    """Agents for each square kilometre. Without it, the group's `count` is the mean number."""

    def draw_count(self, count: int | None, area_m: tuple[float, float], rng: np.random.Generator) -> int:
        """Return a Poisson number. Raises `InputError` unless exactly one of `density` and `count` gives its mean."""
        if (self.density is None) == (count is None):
            raise InputError("give the mean in one way: a density for each square kilometre, or the group's count.")
        (left, right), (bottom, top) = self.x or (0.0, area_m[0]), self.y or (0.0, area_m[1])
        mean = count or (self.density or 0.0) * (right - left) * (top - bottom) / 1e6
        return int(rng.poisson(min(mean, 1e15)))


class Disc(Region):
    """Independent, uniform positions in a disc: by default the largest one in the middle of the area."""

    centre: Point | None = None
    radius: Metres | None = None

    def points(self, site: Site, u: Floats, v: Floats) -> Floats:
        """Return the points of the disc that these uniform draws stand for."""
        centre: Floats = np.array(site.area_m) / 2 if self.centre is None else np.array(self.centre)
        return centre + in_disc(min(site.area_m) / 2 if self.radius is None else self.radius, u, v)


class Centre(Placement):
    """Everyone in the middle of the area."""

    def place(self, crowd: Crowd) -> Floats:
        """Return the middle of the area for each agent."""
        return np.tile(np.array(crowd.site.area_m) / 2, (crowd.count, 1))


class Points(Placement):
    """Given positions: one for each agent, or one for all."""

    at: tuple[Point, ...] = Field(min_length=1)

    @model_validator(mode="before")
    @classmethod
    def _accept_a_lone_point(cls, table: object) -> object:
        at = table.get("at") if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(at, list | tuple) and at and not isinstance(at[0], list | tuple):
            return table | {"at": [at]}
        return table

    def place(self, crowd: Crowd) -> Floats:
        """Return the points, or raise `InputError` if there is neither one for each agent nor one for all."""
        if len(self.at) not in (1, crowd.count):
            raise InputError(
                f"`at` lists {len(self.at)} points, but there are {crowd.count} to place. "
                "Give one point for each, or one for all."
            )
        return np.broadcast_to(np.array(self.at, dtype=np.float64), (crowd.count, 2)).copy()


class FromFile(TraceFile, Placement):
    """The positions in a file, in degrees or metres: one agent at each."""

    shift: Annotated[bool, Field(strict=True)] = True
    """Whether positions in metres are moved along with the scenario's street map."""

    def places(self) -> Places:
        """Return what the file holds, or raise `InputError` if it cannot be read."""
        return read_places(self)

    def laid_out(self, site: Site) -> Floats:
        """Return where the places lie in a run, or raise `InputError` if the file cannot be read."""
        places = self.places()
        moved = self.shift and not places.projection
        return site.alignment.points(places, site.alignment.corner_m if moved else (0.0, 0.0))

    def draw_count(self, count: int | None, area_m: tuple[float, float], rng: np.random.Generator) -> int:
        """Return the number of places, unless the group has a count. Raises `InputError` for an unreadable file."""
        return len(self.places().points) if count is None else count

    def place(self, crowd: Crowd) -> Floats:
        """Return the places, or raise `InputError` if there is not one for each agent."""
        points = self.laid_out(crowd.site)
        if len(points) != crowd.count:
            raise InputError(
                f"{self.file.name} has {len(points):,} places, but there are {crowd.count:,} to place. "
                f"Leave the count out, or make it {len(points)}."
            )
        return points


class Grid(Rectangle):
    """The centres of equal tiles of a rectangle, row by row from the least x and y."""

    columns: PositiveCount | None = None

    def place(self, crowd: Crowd) -> Floats:
        """Return the centre of one tile for each agent."""
        x, y = self.extents(crowd.site)
        columns = self.columns or _squarest_columns(max(crowd.count, 1), x[1] - x[0], y[1] - y[0])
        rows = max(1, math.ceil(crowd.count / columns))
        row, column = np.divmod(np.arange(crowd.count), columns)
        return np.column_stack((between(x, (column + 0.5) / columns), between(y, (row + 0.5) / rows)))


def _squarest_columns(count: int, width_m: float, height_m: float) -> int:
    ideal = math.sqrt(count * width_m / height_m) if height_m else count
    return min(count, max(1, math.ceil(ideal - 1e-9)))


class Clusters(Placement):
    """Gaussian clusters, cut off at the area's edge. Each agent picks its cluster at random."""

    clusters: PositiveCount | None = None
    spread: Metres = 50.0
    """The standard deviation along each axis."""
    centres: AnyPlacement = Uniform()

    @model_validator(mode="after")
    def _agree_with_given_centres(self) -> Self:
        if isinstance(self.centres, Points) and self.clusters not in (None, len(self.centres.at)):
            raise refuse("clusters", f"`centres` lists {len(self.centres.at)} points. Leave `clusters` out.")
        return self

    def place(self, crowd: Crowd) -> Floats:
        """Return a point for each agent, or raise `InputError` if a centre lies outside the area."""
        from scipy.special import ndtr, ndtri

        count = len(self.centres.at) if isinstance(self.centres, Points) else self.clusters or DEFAULT_CLUSTERS
        if isinstance(self.centres, FromFile) and not self.clusters:
            count = len(self.centres.places().points)
        require_memory(count, 40, "clusters")
        centres = self.centres.place(subcrowd(crowd, "centres", range(count)))
        area = np.array(crowd.site.area_m)
        if (outside := ((centres < 0) | (centres > area)).any(axis=1)).any():
            x, y = centres[outside][0]
            raise InputError(
                f"a cluster's centre, [{x:g}, {y:g}], lies outside the area. Move `centres` or enlarge world.area."
            )
        own = centres[(keyed_uniform(crowd.key("cluster"), np.arange(crowd.count)) * count).astype(np.int64)]
        if self.spread == 0:
            return own
        low, high = ndtr(-own / self.spread), ndtr((area - own) / self.spread)
        offsets: Floats = self.spread * ndtri(low + (high - low) * np.column_stack(_two_draws(crowd)))
        return np.clip(own + offsets, 0, area)
