"""A binary file is known by its suffix, and one that is too large is refused unread."""

import os
import struct
import zlib
from pathlib import Path

import pytest
from support.vectors import write, zipped

from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.files.mission import load_mission
from uav_placement.model.errors import InputError

ZEROS = bytes(200)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def with_stated_size(archive, size_bytes, checksum=None):
    """Changes what the directory says of the last member."""
    changed = bytearray(archive)
    entry = changed.rindex(b"PK\x01\x02")
    struct.pack_into("<I", changed, entry + 24, size_bytes)
    if checksum is not None:
        struct.pack_into("<I", changed, entry + 16, checksum)
    return bytes(changed)


@pytest.mark.parametrize(
    ("key", "name", "kind"),
    [
        ("area", "a.TIF", "a raster"),
        ("no_fly", "a.xlsx", "an Excel workbook"),
        ("no_fly", "a.geojson.gz", "an archive"),
        ("terrain", "a.7z", "an archive"),
    ],
)
def test_a_file_of_another_keys_kind_is_named(key, name, kind):
    write(name, ZEROS)
    with pytest.raises(InputError, match=f"{name}: {kind}, not "):
        load_mission(write("mission.yaml", f"{key}: {{file: {name}}}"))


@pytest.mark.parametrize("key", ["users", "area", "no_fly", "buildings", "terrain"])
@pytest.mark.parametrize("name", ["a.png", "a.kmz", "a.gpkg"])
def test_a_picture_is_refused_under_any_name(key, name):
    write(name, b"\x89PNG\r\n\x1a\n" + ZEROS + bytes(range(256)))
    with pytest.raises(InputError, match=name):
        load_mission(write("mission.yaml", f"{key}: {{file: {name}}}"))


def test_zipped_terrain_keeps_the_limits():
    write("a.zip", with_stated_size(zipped({"N47E008.hgt": ZEROS}), 10**9 + 1))
    with pytest.raises(InputError, match="unpacks to more than"):
        load_mission(write("mission.yaml", b"terrain: {file: a.zip}"))


@pytest.mark.parametrize("name", ["a.csv", "a.xlsx", "a.ods", "a.tif"])
def test_tables_and_rasters_are_left_to_their_readers(name):
    assert read_shapes(write(name, ZEROS), "users") is None


@pytest.mark.parametrize(("name", "megabytes"), [("a.json", 300), ("a.gpkg", 4000)])
def test_a_large_file_is_refused(name, megabytes):
    os.truncate(write(name, "{"), megabytes * 10**6 + 1)  # sparse
    with pytest.raises(InputError, match=f"larger than {megabytes:,} MB"):
        read_shapes(Path(name), "users")


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (with_stated_size(zipped({"a.shp": ZEROS}), 10**9 + 1), "unpacks to more than 1,000 MB"),
        (with_stated_size(zipped({"doc.kml": ZEROS}), 4 * 10**8), "doc.kml, unpacked: larger than 300 MB"),
        (zipped({"inner.zip": with_stated_size(zipped({"a.shp": ZEROS}), 10**9)}), "unpacks to more than"),
        (with_stated_size(zipped({"a.shp": ZEROS}), 9), "damaged"),
        (with_stated_size(zipped({"a.shp": ZEROS}), 9, zlib.crc32(ZEROS[:9])), "damaged"),
        (zipped({"a.zip": zipped({"b.zip": zipped({"c.zip": zipped({"d": ""})})})}), "more than 3 deep"),
    ],
    ids=["total", "text", "nested", "false size", "false size and checksum", "depth"],
)
def test_an_archive_is_refused_before_it_is_unpacked(archive, cause):
    with pytest.raises(InputError, match=f"^a.zip: .*{cause}"):
        read_shapes(write("a.zip", archive), "users")
