"""How the time to read a trace grows with its rows. Ten times the rows should take about ten times as long."""

import io
import tempfile
import time
from collections.abc import Callable
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa

from d2demu.world.traces import inspect_file

ROWS = 20_000

# Each format's first line, its k-th row and its last line.
SHAPES: dict[str, tuple[str, Callable[[int], str], str]] = {
    "sociopatterns": ("", lambda k: f"{20 * (k // 5)} {k * 7 % 300} {(k * 7 + 1 + k % 41) % 300}", ""),
    "intervals": ("a,b,start,end", lambda k: f"{k % 300},{300 + k % 41},{k}.5,{k + 30}.25", ""),
    "one-events": ("", lambda k: f"{k}.1 CONN {k // 2 % 300} {300 + k // 2 % 41} {('up', 'down')[k % 2]}", ""),
    "positions": ("time,id,x,y", lambda k: f"{k // 100},{k % 100},{k * 0.37:.2f},{k * 0.11:.2f}", ""),
    "ns2": ("$node_(0) set X_ 0\n$node_(0) set Y_ 0", lambda k: f'$ns_ at {k} "$node_(0) setdest {k % 7}00 900 2"', ""),
    "sumo-fcd": (
        "<fcd-export>",
        lambda k: f'<timestep time="{k}"><vehicle id="v{k // 500}" x="{k}.5" y="9"/></timestep>',
        "</fcd-export>",
    ),
    "edges": ("source target", lambda k: f"{k // 10} {k * 7919 % 50_000}", ""),
    "requests": ("user,file,time", lambda k: f"{k % 600},{k * k % 9001},{1_500_000_000 + k * 7919 % 10**7}", ""),
    "haggle": ("", lambda k: f"{k % 300} {300 + k % 41} {k} {k + k % 3 * 120} 1 0", ""),
    "webcachesim": ("", lambda k: f"{k} {k * k % 251} {k * k % 251 % 17 + 1}", ""),
    "cabspotting": ("", lambda k: f"37.{700001 + k} -122.{300001 + k} {k // 9 % 2} {1_500_000_000 + k}", ""),
    "gpx": (
        "<gpx><trk><trkseg>",
        lambda k: f'<trkpt lat="37.{700001 + k}" lon="9.5"><time>{datetime.fromtimestamp(k, UTC)}</time></trkpt>',
        "</trkseg></trk></gpx>",
    ),
    "adjacency-list": ("", lambda k: " ".join(str(k - j) for j in range(min(k, k % 11 % 4) + 1)), ""),
    "places": ("name,lat,lon", lambda k: f"s{k},37.{700001 + k},9.{500001 + k * 7 % 9973}", ""),
    "osm": (
        '<osm version="0.6">',
        lambda k: (
            f'<node id="{k + 1}" lat="37.{700001 + k}" lon="9.5"/>'
            f'<way id="{k + 1}"><nd ref="{k + 1}"/><nd ref="{k + 2}"/><tag k="highway" v="path"/></way>'
        ),
        "</osm>",
    ),
    "geojson": ("", lambda k: f'{{"type": "LineString", "coordinates": [[9, 37.{700001 + k}], [9.1, 37]]}}', ""),
    "sumo-net": (
        "<net>",
        lambda k: f'<edge id="{k}" from="{k}" to="{k // 2}"/><junction id="{k}" x="{k}" y="{k % 97}"/>',
        "</net>",
    ),
    "pajek": ("*Vertices 5000\n*Edges", lambda k: f"{k // 100 + 1} {k * 7919 % 5000 + 1}", ""),
}
# Each of these saves the request log in another way.
PACKINGS: dict[str, Callable[[pd.DataFrame, Path], object]] = {
    "zstd": lambda log, path: path.write_bytes(pa.compress(log.to_csv(index=False).encode(), "zstd", asbytes=True)),
    "parquet": lambda log, path: log.to_parquet(path),
    "xlsx": lambda log, path: log.to_excel(path, index=False),
}


def cpu_seconds(folder: Path, name: str, rows: int, tries: int) -> float:
    """Return the mean time that reading took. Each try has a file of its own, as readings are remembered."""
    shape = "requests" if name in PACKINGS else name
    first, row, last = SHAPES[shape]
    content, source = "\n".join([first, *map(row, range(rows)), last]), folder / f"source.{name}"
    source.write_text(content, encoding="utf-8")
    if name in PACKINGS:
        PACKINGS[name](pd.read_csv(io.StringIO(content)), source)
    times = []
    for attempt in range(tries):
        path = folder / f"{name}-{rows}-{attempt}"
        path.write_bytes(source.read_bytes())
        start = time.process_time()
        found = inspect_file(path)["format"]
        times.append(time.process_time() - start)
        if found != shape:
            raise RuntimeError(f"a file of {name} was read as {found}")
    return sum(times) / tries


def main() -> None:
    print(f"{'format':<14}{ROWS:>9,} rows{10 * ROWS:>9,} rows   ratio")
    with tempfile.TemporaryDirectory() as folder:
        for name in (*SHAPES, *PACKINGS):
            # Both sizes run for equally long, so that a busy machine slows them alike.
            small, large = cpu_seconds(Path(folder), name, ROWS, 20), cpu_seconds(Path(folder), name, 10 * ROWS, 2)
            print(f"{name:<14}{small:>12.3f} s{large:>12.3f} s{large / small:>8.1f}")


if __name__ == "__main__":
    main()
