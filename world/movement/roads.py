"""What the models that follow streets share: the keys of a map, and shortest paths on it."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, model_validator

from d2demu.world.errors import InputError
from d2demu.world.movement.base import Placement
from d2demu.world.movement.placements import FromFile, Points, Poisson, subcrowd
from d2demu.world.movement.values import nearest
from d2demu.world.movement.waypoint import Trips
from d2demu.world.parts import InputFiles
from d2demu.world.site import Crowd, Site
from d2demu.world.streams import Floats, Ints
from d2demu.world.traces import StreetMap, TraceFile, read_map
from d2demu.world.traces.geometry import join_maps

TREE_CACHE_BYTES = 64 << 20
FAR_M = 250.0
"""How far a place may be from the nearest point of a street before a note says so."""


class OnStreets(TraceFile, Trips):
    """The keys of the models that move on a street map."""

    more_files: tuple[InputFiles, ...] | None = None
    """Further maps, which are joined to the first. A list in `file` fills this."""
    shift: Annotated[bool, Field(strict=True)] = True
    """Whether the map is moved so that its least x and y are 0."""
    credit: str | None = None
    """Whom the viewer names as the source of the map. OpenStreetMap's credit is added by itself."""

    @model_validator(mode="before")
    @classmethod
    def _accept_several_files(cls, table: object) -> object:
        files = table.get("file") if isinstance(table, dict) else None
        if isinstance(table, dict) and isinstance(files, list | tuple) and files and "more_files" not in table:
            return table | {"file": files[0], "more_files": files[1:]}
        return table

    def street_map(self) -> StreetMap:
        """Return the map of all the files, or raise `InputError` if one cannot be read."""
        return join_maps([self._streets_in(file) for file in self._files()])

    def _files(self) -> tuple[Path, ...]:
        return self.file, *(self.more_files or ())

    def _read(self, file: Path, tags: tuple[str, ...] | None) -> StreetMap:
        return read_map(self.model_copy(update={"file": file, "tags": tags}))

    def _streets_in(self, file: Path) -> StreetMap:
        return self._read(file, self.tags)

    def corner_m(self, street_map: StreetMap) -> tuple[float, float]:
        """Return the point that is moved to (0, 0). A map in degrees is where the shared projection puts it."""
        if street_map.projection or not self.shift:
            return 0.0, 0.0
        # Tags do not count, so that the walkers, buses and trams of one map line up.
        x, y = np.min([self._read(file, None).points.min(axis=0) for file in self._files()], axis=0).tolist()
        return x, y

    def laid_out(self, street_map: StreetMap, site: Site) -> Floats:
        """Return where the map's points lie in a run."""
        return site.alignment.points(street_map, self.corner_m(street_map))


class Roads:
    """The connected part of a model's map that has the most points.

    Raises `InputError` if the map is unreadable or larger than the area.
    """

    def __init__(self, model: OnStreets, crowd: Crowd) -> None:
        from scipy.sparse import csr_array
        from scipy.sparse.csgraph import connected_components

        street_map = model.street_map()
        laid_out, (area_x, area_y) = model.laid_out(street_map, crowd.site), crowd.site.area_m
        width, height = laid_out.max(axis=0)
        if model.shift and (width > area_x + 1e-6 or height > area_y + 1e-6):
            raise InputError(
                f"the map {model.file.name} is larger than the area, so whatever is placed in the area would crowd "
                f"into one corner of it. Set world.area = [{math.ceil(width)}, {math.ceil(height)}]."
            )
        points, (a, b) = street_map.points, street_map.segments.T.astype(np.int32)
        lengths_m = np.hypot(*(points[a] - points[b]).T)
        graph = csr_array((lengths_m, (a, b)), shape=(len(points), len(points)))
        component = connected_components(graph, directed=False)[1]
        kept = np.flatnonzero(component == np.bincount(component).argmax())
        if len(kept) < 2:
            raise InputError("the map has no street to move on. Give one with a line between two different points.")
        self.points: Floats = laid_out[kept]
        self.mean_segment_m = float(lengths_m.mean())
        self.notes = street_map.notes
        if left_out := len(points) - len(kept):
            self.notes += (f"{model.file.name}: {left_out} points that are cut off from the main network are unused",)
        self._graph: csr_array[np.float64, tuple[int, int]] = graph.maximum(graph.T)[kept][:, kept]
        self._trees: dict[int, NDArray[np.int32]] = {}
        alignment = replace(crowd.site.alignment, corner_m=model.corner_m(street_map))
        self._crowd = Crowd(replace(crowd.site, alignment=alignment), crowd.group)

    def pick(self, uniform: Floats) -> Ints:
        """Return the point that each draw from (0, 1) stands for."""
        return (uniform * len(self.points)).astype(np.int64)

    def locate(self, key: str, placement: Placement | None, count: int) -> Ints:
        """Return the point nearest to each place of a placement, or `count` random points if there is none.

        A list or a file gives all its places, and any other placement gives `count`. `key` names it in messages.
        Raises `InputError` for a density, which would have no effect.
        """
        if placement is None:
            return self.pick(self._crowd.stream(key).random(count))
        if isinstance(placement, Poisson) and placement.density:
            raise InputError(f"there are {count:,} {key}, whatever their density. Leave it out, or list them.")
        if isinstance(placement, Points | FromFile):
            count = len(placement.at if isinstance(placement, Points) else placement.places().points)
        places = placement.place(subcrowd(self._crowd, key, range(count)))
        found = nearest(self.points, places)
        moved_m = np.hypot(*(self.points[found] - places).T)
        if far := int((moved_m > FAR_M).sum()):
            self.notes += (
                f"{far:,} of the {count:,} {key} are up to {moved_m.max():,.0f} m from the nearest point of a street, "
                "and were moved there. Check that they and the map have the same coordinates.",
            )
        return found

    def route(self, source: int, target: int) -> NDArray[np.int32]:
        """Return the points after `source` on a shortest path to `target`."""
        from scipy.sparse.csgraph import dijkstra

        if target not in self._trees:
            if len(self._trees) * len(self.points) * 4 > TREE_CACHE_BYTES:
                del self._trees[next(iter(self._trees))]
            self._trees[target] = dijkstra(self._graph, indices=[target], return_predecessors=True)[1][0]
        towards, route = self._trees[target].item, []
        while source != target:
            route.append(source := int(towards(source)))
        return np.array(route, dtype=np.int32)
