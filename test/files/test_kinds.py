"""A binary file is named as what it is, and one that is too large is refused unread."""

import gzip
import os
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
from support.vectors import write, zipped

from uav_placement.files import kinds
from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.files.kinds import check_archive, is_workbook
from uav_placement.files.mission import load_mission
from uav_placement.files.text import read_text, read_versioned_json
from uav_placement.model.errors import InputError

WORKBOOK = zipped({"xl/workbook.xml": "<workbook/>"})
ZEROS = bytes(200)
STARTS = {
    "GeoTIFF": b"II*\0\x08" + ZEROS,
    "PNG": b"\x89PNG\r\n\x1a\n" + ZEROS,
    "JPEG": b"\xff\xd8\xff\xe0" + ZEROS,
    "PDF": b"%PDF-1.7\n",
    "SQLite": b"SQLite format 3\0" + ZEROS,
    "GeoPackage": b"SQLite format 3\0" + bytes(52) + b"GPKG",
    "part of a Shapefile": struct.pack(">i", 9994) + ZEROS,
    "old .* Excel": b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + ZEROS,
    "Excel workbook": WORKBOOK,
    "Word": zipped({"word/document.xml": ""}),
    "OpenDocument": zipped({"content.xml": ""}),
    "damaged zip": WORKBOOK[:40],
    "Parquet": b"PAR1\x15\x04" + ZEROS,
    "gzip": gzip.compress(b"x,y\n1,2"),
    "7z": b"7z\xbc\xaf\x27\x1c" + ZEROS,
    "LAS": b"LASF" + bytes(20) + b"\x01\x04",
    "ULog": b"ULog\x01\x12\x35\x01" + ZEROS,
    "tlog": struct.pack(">Q", 1_750_000_000_000_000) + b"\xfd\x09" + ZEROS,
    "NetCDF": b"CDF\x01" + ZEROS,
    "HDF": b"\x89HDF\r\n\x1a\n" + ZEROS,
    "binary data": np.arange(500.0).tobytes(),
    "data of an unknown kind": np.random.default_rng(0).bytes(999),
}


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


@pytest.mark.parametrize("name", STARTS)
def test_a_binary_mission_or_plan_is_named(name):
    for read in (load_mission, read_versioned_json):
        with pytest.raises(InputError, match=f"^file: .*{name}.*not a text file"):
            read(write("file", STARTS[name]))


@pytest.mark.parametrize("text", ["PAR1,x,y\n", "LASF,x,y\n", "BM,x,y\n", "x\ty\n1\t2\n\x1a", "名前,x,y\n"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-32"])
def test_text_is_not_taken_for_binary(text, encoding):
    assert read_text(write("file", text.encode(encoding))) == text.rstrip("\x1a")


@pytest.mark.parametrize(
    ("key", "name"), [("area", "GeoTIFF"), ("no_fly", "Excel workbook"), ("terrain", "PDF"), ("terrain", "gzip")]
)
def test_a_file_of_another_keys_kind_is_named(key, name):
    write("file", STARTS[name])
    with pytest.raises(InputError, match=f"file: .*{name}.*, not "):
        load_mission(write("mission.yaml", f"{key}: {{file: file}}".encode()))


def test_zipped_terrain_keeps_the_limits():
    write("a.zip", with_stated_size(zipped({"N47E008.hgt": ZEROS}), 10**9 + 1))
    with pytest.raises(InputError, match="unpacks to more than"):
        load_mission(write("mission.yaml", b"terrain: {file: a.zip}"))


def test_workbooks_and_rasters_are_left_to_their_readers():
    assert is_workbook(write("sites.csv", WORKBOOK)) and read_shapes(Path("sites.csv"), "users") is None
    assert not is_workbook(write("a.xlsx", STARTS["Word"])) and not is_workbook(Path("missing"))
    assert read_shapes(write("a", STARTS["GeoTIFF"]), "users") is None
    with pytest.raises(InputError, match=r"old .* Excel.*; save a table as XLSX or CSV"):
        read_shapes(write("a.xls", STARTS["old .* Excel"]), "users")


@pytest.mark.parametrize(("start", "megabytes"), [(b'{"type": ', 300), (STARTS["GeoPackage"], 4000)])
def test_a_large_file_is_refused(start, megabytes):
    os.truncate(write("file", start), megabytes * 10**6 + 1)  # sparse
    with pytest.raises(InputError, match=f"larger than {megabytes:,} MB"):
        read_shapes(Path("file"), "users")


@pytest.mark.parametrize(
    ("archive", "cause"),
    [
        (with_stated_size(zipped({"a.shp": ZEROS}), 10**9 + 1), "unpacks to more than 1,000 MB"),
        (with_stated_size(zipped({"doc.kml": ZEROS}), 4 * 10**8), "doc.kml, unpacked: larger than 300 MB"),
        (zipped({"inner": with_stated_size(zipped({"a.shp": ZEROS}), 10**9)}), "unpacks to more than"),
        (with_stated_size(zipped({"a.shp": ZEROS}), 9), "misstates its sizes"),
        (with_stated_size(zipped({"a.shp": ZEROS}), 9, zlib.crc32(ZEROS[:9])), "misstates its sizes"),
        (zipped({"a": zipped({"b": zipped({"c": zipped({"d": ""})})})}), "more than 3 deep"),
    ],
    ids=["total", "text", "nested", "false size", "false size and checksum", "depth"],
)
def test_an_archive_is_refused_before_it_is_unpacked(archive, cause):
    with pytest.raises(InputError, match=f"^a.zip: .*{cause}"):
        read_shapes(write("a.zip", archive), "users")


def test_inner_archives_share_one_limit(monkeypatch):
    monkeypatch.setattr(kinds, "MOST_UNPACKED_BYTES", 15_000)
    inner = zipped({"a.shp": bytes(10_000)})
    check_archive(write("a.zip", zipped({"a.zip": inner})))
    with pytest.raises(InputError, match="unpacks to more than"):
        check_archive(write("a.zip", zipped({"a.zip": inner, "b.zip": inner})))
