"""Street maps and places, in each format. Distances are checked against pyproj's geodesics."""

import gzip
import json
import sys
from pathlib import Path

import numpy as np
import osmium
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st

from d2demu.world.errors import InputError
from d2demu.world.traces import TraceFile, inspect_file, read_map, read_places, text
from d2demu.world.traces.projection import EARTH_RADIUS_M, Projection
from support import real

SAMPLES = Path(__file__).parent / "samples"
OSM = (SAMPLES / "streets.osm").read_text()
NET = (SAMPLES / "streets.net.xml").read_text()
LINES = [[[10, 50], [10, 50.001], [10, 50.002]], [[10, 50.001], [10.002, 50.001]]]


def feature(kind, coordinates, **properties):
    return {"type": "Feature", "properties": properties, "geometry": {"type": kind, "coordinates": coordinates}}


def collection(*features, **members):
    return json.dumps({"type": "FeatureCollection", **members, "features": features}, indent=1)


def as_pbf(source, path):
    with osmium.SimpleWriter(str(path)) as writer:
        for entry in osmium.FileProcessor(str(source)):
            writer.add(entry)
    return path


def assert_is_the_sample(found):
    expected = read_map(SAMPLES / "streets.osm")
    np.testing.assert_allclose(
        found.points[found.segments].sum(axis=0), expected.points[expected.segments].sum(axis=0), atol=0.1
    )
    assert (len(found.points), len(found.segments)) == (4, 3)


@pytest.mark.parametrize(
    ("name", "kind", "vertices", "segments", "length_m"),
    [
        ("streets.osm", "osm", 4, 3, 365.3),
        ("streets.net.xml", "sumo-net", 3, 2, 180),
        ("collection.wkt", "wkt", 2, 1, 100),
    ],
)
def test_a_sample_map_gives_its_streets(name, kind, vertices, segments, length_m):
    facts = inspect_file(SAMPLES / name)
    assert (facts["kind"], facts["format"], facts["vertices"], facts["segments"]) == ("map", kind, vertices, segments)
    assert facts["length_m"] == pytest.approx(length_m, abs=0.1)


def test_the_sample_stations_keep_their_order_and_distances():
    points = read_places(SAMPLES / "stations.csv").points
    np.testing.assert_allclose(np.diff(points, axis=0), [[0, -222.4], [279.8, 0]], atol=0.1)
    assert inspect_file(SAMPLES / "stations.csv", "places")["points"] == 3


@given(st.floats(-180, 180), st.floats(-85, 85), st.floats(-0.1, 0.1), st.floats(-0.1, 0.1))
def test_the_projection_keeps_distances_and_can_be_undone(lon, lat, east, north):
    degrees = np.array([[lon, lat], [lon + east, lat + north]])
    projection = Projection.around(degrees)
    metres = projection.metres(degrees)
    distance_m = pyproj.Geod(a=EARTH_RADIUS_M, f=0).inv(*degrees.ravel().tolist())[2]
    assert np.linalg.norm(metres[0] - metres[1]) == pytest.approx(distance_m, rel=1e-5, abs=1e-3)
    np.testing.assert_allclose((projection.degrees(metres) - degrees + 180) % 360 - 180, 0, atol=1e-9)


def test_openstreetmap_reads_alike_as_pbf_and_as_editors_and_overpass_write_it(saved, tmp_path):
    pbf = as_pbf(SAMPLES / "streets.osm", tmp_path / "map.osm.pbf").read_bytes()
    rows = OSM.splitlines()
    nodes_last = "\n".join([*rows[:2], *rows[9:12], *rows[2:9], rows[12]])
    negative = OSM.replace(' id="', ' id="-').replace('ref="', 'ref="-')
    for content in (pbf, gzip.compress(pbf), nodes_last, negative, OSM.encode("utf-16")):
        assert_is_the_sample(found := read_map(saved(content)))
        assert found.credit == "© OpenStreetMap contributors"
    with pytest.raises(InputError, match="cannot be read"):
        read_map(saved(pbf[:-20]))


def test_a_pbf_that_unpacks_past_the_limit_is_refused(tmp_path, monkeypatch):
    (tmp_path / "long.osm").write_text(OSM.replace('<nd ref="4"/>', '<nd ref="4"/>' * 50_000))
    pbf = as_pbf(tmp_path / "long.osm", tmp_path / "long.osm.pbf")
    monkeypatch.setattr(text, "ANY_RATIO_BYTES", 1 << 16)
    with pytest.raises(InputError, match="which is the limit"):
        read_map(pbf)


def test_a_way_is_broken_at_a_node_that_an_extract_lacks(saved):
    clipped = read_map(saved(OSM.replace('<nd ref="2"/><nd ref="3"/>', '<nd ref="2"/><nd ref="99"/><nd ref="3"/>')))
    assert len(clipped.segments) == 2
    assert "skipped nodes that a way names and the file lacks: 1" in clipped.notes


def test_tags_choose_ways_and_places():
    file = SAMPLES / "streets.osm"
    assert len(read_map(TraceFile(file=file, tags=["highway=footway|steps"])).segments) == 1
    assert len(read_places(TraceFile(file=file, tags=["building"])).points) == 1
    with pytest.raises(InputError, match="no streets tagged railway=tram"):
        read_map(TraceFile(file=file, tags=["railway=tram"]))


def test_geojson_gives_the_same_streets_in_each_of_its_forms(saved):
    streets = [feature("LineString", line, highway="path") for line in LINES]
    river, house = feature("LineString", [[9, 49], [9.1, 49]]), feature("Polygon", [[*LINES[0], LINES[0][0]]])
    to_utm = pyproj.Transformer.from_crs(4326, 32632, always_xy=True).transform
    in_utm = feature("MultiLineString", [[to_utm(*point) for point in line] for line in LINES])
    for content in (
        collection(*streets, river, house),
        "\n".join(map(json.dumps, streets)),
        json.dumps({"type": "MultiLineString", "coordinates": [[[*point, 7] for point in line] for line in LINES]}),
        collection(in_utm, crs={"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32632"}}),
    ):
        found = read_map(saved(content))
        assert (len(found.points), len(found.segments)) == (4, 3)
        assert np.ptp(found.points, axis=0) == pytest.approx([142.95, 222.39], abs=0.01)


def test_geojson_tags_may_be_lists_or_stand_in_an_object_of_their_own(saved):
    merged = collection(*(feature("LineString", line, highway=["path", "service"]) for line in LINES))
    assert_is_the_sample(read_map(TraceFile(file=saved(merged), tags=["highway=service"])))
    river = feature("LineString", [[9, 49], [9.1, 49]], tags={"waterway": "river"})
    nested = collection(river, *(feature("LineString", line, tags={"highway": "path"}) for line in LINES))
    assert_is_the_sample(read_map(saved(nested)))


@pytest.mark.parametrize("mark", ["id='77' action='delete'", 'action="delete" id="77"', 'id="77" visible="false"'])
def test_what_an_editor_has_deleted_is_left_out(saved, mark):
    way = f'<way {mark}><nd ref="1"/><nd ref="4"/><tag k="highway" v="path"/></way>'
    assert_is_the_sample(read_map(saved(OSM.replace("</osm>", f"{way}</osm>"))))
    pubs = [f'<node {own} lat="50" lon="10"><tag k="amenity" v="pub"/></node>' for own in ('id="1"', mark)]
    assert len(read_places(saved(f'<osm version="0.6">{"".join(pubs)}</osm>')).points) == 1


def test_a_folder_of_maps_in_different_formats_is_joined_at_shared_points(tmp_path):
    (tmp_path / "a.osm").write_text(OSM.replace('"highway" v="footway"', '"barrier" v="wall"'))
    (tmp_path / "b.geojson").write_text(collection(feature("LineString", LINES[1])))
    assert_is_the_sample(read_map(tmp_path))
    assert inspect_file(tmp_path)["segments"] == 3
    (tmp_path / "c.xml").write_text(NET)
    with pytest.raises(InputError, match="all in degrees"):
        read_map(tmp_path)


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n100,0\n0,250\n",
        "100 0\n0 250\n",
        "north 100 0\nsouth 0 250\n",
        "id;y (km);x (km)\n1;0;0,1\n2;0,25;0\n",
        "POINT (100 0)\nPOINT (0 250)\n",
        "LINESTRING (100 0, 0 250)\n",
    ],
)
def test_places_in_metres_are_read_in_order(saved, content):
    np.testing.assert_allclose(read_places(saved(content)).points, [[100, 0], [0, 250]])


def test_places_in_degrees_read_alike_from_gtfs_and_geojson(saved):
    gtfs = "stop_id,stop_name,stop_lat,stop_lon\na,Mill,50,10\nb,Depot,50.001,10.002\n"
    for content in (gtfs, collection(feature("Point", [10, 50]), feature("Point", [10.002, 50.001]))):
        np.testing.assert_allclose(read_places(saved(content)).points, [[0, 0], [142.95, 111.2]], atol=0.01)


@pytest.mark.parametrize(
    ("kind", "content", "options", "complaint"),
    [
        ("map", OSM.replace("</osm>", "<remark> runtime error: Query timed out</remark></osm>"), {}, "Overpass"),
        ("map", OSM[:-40], {}, "cannot be read"),
        ("map", OSM.replace('lat="50.0020"', 'lat="95"'), {}, "node 3 has no valid lat"),
        ("map", OSM.replace('lat="50.0020"', 'lat="north"'), {}, "cannot be read"),
        ("map", NET.replace('id="C"', 'id="D"'), {}, 'line 6: this edge ends at the junction "C"'),
        ("map", NET.replace('y="80.00"', 'y="80,00"'), {}, "line 9: .* is not a point"),
        ("map", collection(feature("LineString", LINES[0]))[:-9], {}, "line .*damaged or cut short"),
        ("map", collection(feature("LineString", [[1, 2], [3, None]])), {}, "not valid GeoJSON"),
        ("map", collection(feature("LineString", [[1, 2], [4000, 5000]])), {}, 'coordinates = "metres"'),
        ("map", collection(feature("LineString", LINES[0]), crs={"properties": {"name": "Mars"}}), {}, "is unknown"),
        ("map", "GEOMETRYCOLLECTION(LINESTRING (0 0, 100 0)", {}, "never closes"),
        ("places", "50.1234 10.1234\n50.1244 10.1299\n", {}, "look like degrees"),
        ("places", "50.1234 10.1234\n50.1244 10.1299\n", {"coordinates": "degrees"}, "whether latitude"),
        ("places", "time,id,x,y\n0,1,5,5\n9,1,80,80\n", {}, "looks like movement"),
        ("places", 'name,lat,lon,address\na,50,10,"Mill\n2, 3, 4, Leeds"\nb,51,10,x\n', {}, "line 2: a quoted cell"),
        ("places", "lat,lon\n50,10\n,10\n", {}, "line 3"),
    ],
)
def test_a_damaged_or_doubtful_file_is_refused_with_its_cause(saved, kind, content, options, complaint):
    with pytest.raises(InputError, match=complaint):
        inspect_file(TraceFile(file=saved(content), **options), kind)


def test_a_missing_library_names_its_extra(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r"d2demu\[maps\]"):
        read_map(saved(OSM))


def test_leeds_has_the_length_that_osmium_measures():
    path = real("maps/town.osm.gz")
    ways = osmium.FileProcessor(str(path)).with_locations().with_filter(osmium.filter.KeyFilter("highway"))
    length_m = sum(osmium.geom.haversine_distance(way.nodes) for way in ways if way.is_way())
    assert inspect_file(path)["length_m"] == pytest.approx(length_m, rel=0.002)
