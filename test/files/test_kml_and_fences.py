"""KML's folders and links, the fences of Mission Planner and MAVProxy, and what our own parsers keep."""

import subprocess
import sys
from pathlib import Path

import pytest
from support.vectors import RING, record, write, write_json, zipped

from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.model.errors import InputError

CORNERS = "".join(f"{lat}\t{lon}\n" for lon, lat in RING)
RETURN_POINT = "47.401 8.501\n"


@pytest.fixture(autouse=True)
def in_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def kml(*content):
    return f'<kml xmlns="http://www.opengis.net/kml/2.2">{"".join(content)}</kml>'


def folder(name, *content, tag="Folder"):
    return f"<{tag}><name>{name}</name>{''.join(content)}</{tag}>"


def mark(name):
    return folder(name, "<Point><coordinates>8.5,47.4</coordinates></Point>", tag="Placemark")


def link(name, target):
    return folder(name, f"<Link><href>{target}</href></Link>", tag="NetworkLink")


def items(*rows):
    lines = [
        f"{n}\t0\t3\t{command}\t{size}\t0\t0\t0\t{at[1]}\t{at[0]}\t0\t1" for n, (command, size, at) in enumerate(rows)
    ]
    return "\r\n".join(["QGC WPL 110", *lines, ""])


def read(name, content):
    return read_shapes(write(name, content), "area").features


def test_every_folder_around_a_placemark():
    text = kml(folder("Map", folder("No-fly", folder("", folder("Schools", mark("a")))), mark("b"), tag="Document"))
    inner, outer = read("a.kml", text)
    assert (inner.folders, inner.properties["folder"]) == (("Map", "No-fly", "Schools"), "Schools")
    assert (outer.folders, outer.properties["folder"]) == (("Map",), "")


def test_every_file_of_a_kmz_is_read_once_under_the_folders_of_its_link(caplog):
    main = kml(folder("No-fly", link("Schools", "files/my%20list.kml"), link("More", "inner.kmz")), mark("a"))
    members = {
        "doc.kml": main,
        "files/my list.kml": kml(mark("b"), link("Back", "../doc.kml")),
        "inner.kmz": zipped({"doc.kml": kml(mark("c"))}),
        "loose.kml": kml(mark("d")),
    }
    features = read("a.kmz", zipped(members))
    assert [(each.properties["name"], each.folders) for each in features] == [
        ("a", ()),
        ("b", ("No-fly", "Schools", "my list")),
        ("c", ("No-fly", "More", "doc")),
        ("d", ("loose",)),
    ]
    assert len({each.place for each in features}) == 4 and "lead out" not in caplog.text


def test_a_link_to_elsewhere_is_named(caplog):
    write("zones.kml", kml(mark("b")))
    assert len(read("a.kml", kml(mark("a"), link("Zones", "zones.kml")))) == 1
    assert "not followed; the first is to 'zones.kml'" in caplog.text
    with pytest.raises(InputError, match=r"no shapes of its own: .*zones\.kml"):
        read("a.kmz", zipped({"doc.kml": kml(link("Zones", "../zones.kml"))}))


def test_a_placemark_or_a_track_without_geometry_is_named(caplog):
    assert len(read("a.kml", kml(mark("a"), folder("Lost", tag="Placemark")))) == 1
    assert read("a.gpx", "<gpx><trk><name>Idle</name></trk></gpx>") == []
    assert "placemark 2 (Lost)" in caplog.text and "track 1 [name: Idle]" in caplog.text


def test_what_gdal_would_lose():
    twice = write_json("a", *[record("Point", (8, 47)) | {"id": 7}] * 2).read_text().encode("utf-16")
    assert [each.properties["feature id"] for each in read("a.geojson", twice)] == [7, 7]
    with pytest.raises(InputError, match="feature 1: expected a longitude"):
        read_shapes(write_json("a.geojson", record("MultiPolygon", [[RING], [[(8, "x"), *RING]]])), "no_fly")
    with pytest.raises(InputError, match="waypoint 1: expected a longitude"):
        read("a.gpx", '<gpx><wpt lat="4x7" lon="8"/></gpx>')


def test_geojson_in_degrees_loads_neither_gdal_nor_proj():
    script = (
        "import sys, pathlib; from uav_placement.files.geodata.shapes.features import read_shapes\n"
        f"read_shapes(pathlib.Path({str(write_json('a.json', record('Point', (8, 47))).absolute())!r}), 'users')\n"
        "print(*{'fiona', 'pyproj'} & set(sys.modules))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, check=True, cwd=Path(__file__).parents[2]
    )
    assert done.stdout.strip() == b""


@pytest.mark.parametrize(
    ("name", "text", "properties"),
    [
        ("a.txt", RETURN_POINT + CORNERS, {"inclusion": True}),
        ("a.fen", "#saved by APM Planner 1.3.80\r\n" + (RETURN_POINT + CORNERS).replace(".", ","), {"inclusion": True}),
        ("a.poly", CORNERS, {}),
        ("a.txt", "#saved by Mission Planner 1.3.80\n" + CORNERS, {}),
    ],
)
def test_lists_of_points(name, text, properties):
    (fence,) = read(name, text)
    assert (fence.kind, fence.parts, fence.properties, fence.binding) == ("polygon", [RING], properties, True)


@pytest.mark.parametrize(
    "text",
    [
        CORNERS,
        CORNERS + RETURN_POINT,
        "# lat lon\n" + RETURN_POINT + CORNERS,
        "0 0\n100 0\n100 200\n0 200\n100 0\n",
        "lat,lon\n47,8\n",
    ],
)
def test_a_table_is_no_fence(text):
    assert read_shapes(write("a.txt", text), "users") is None


def test_fence_items():
    triangle = RING[:3]
    rows = [(16, 0, RING[0]), (5000, 0, RING[0]), *((5001, 4, at) for at in RING[:4])]
    rows += [*((5002, 3, at) for at in triangle * 2), (5003, 500, RING[1]), (5004, 20.5, RING[2])]
    features = read("a.waypoints", items(*rows))
    assert [(each.parts[0], each.properties) for each in features] == [
        (RING[:4], {"inclusion": True}),
        (triangle, {"inclusion": False}),
        (triangle, {"inclusion": False}),
        ([RING[1]], {"inclusion": True, "radius": 500}),
        ([RING[2]], {"inclusion": False, "radius": 20.5}),
    ]
    assert all(each.binding for each in features)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.fen", CORNERS + RETURN_POINT, "the first corner again"),
        ("a.poly", "#saved\n47 8\nEND", "line 3: expected a latitude"),
        ("a.txt", items((16, 0, RING[0])), "without fence items"),
        ("a.txt", items(*[(5002, 4, at) for at in RING[:3]], (5004, 9, RING[0])), "line 2: .* 4 corners .* has 3"),
        ("a.txt", items((5001, 0, RING[0])), "line 2: .* at least 3"),
        ("a.txt", items((5005, 90, (0, 0))), "line 2: a circle around home"),
        ("a.txt", "QGC WPL 110\n0 1 2", "line 2: expected the 12 numbers"),
    ],
)
def test_broken_fences(name, text, cause):
    with pytest.raises(InputError, match=f"^{name}: .*{cause}"):
        read(name, text)
