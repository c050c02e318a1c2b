"""Small vector files and archives for the tests of their readers."""

import io
import json
import zipfile
from pathlib import Path

import fiona
import pyproj

UTM = "EPSG:32632"
RING = [(8.50, 47.40), (8.502, 47.40), (8.502, 47.402), (8.50, 47.402), (8.50, 47.40)]
_TYPES = {int: "int32", float: "float", str: "str"}


def projected(points, crs=UTM):
    transformer = pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)
    return [transformer.transform(*point) for point in points]


def record(kind, coordinates, **properties):
    geometry = {"type": kind, "coordinates": coordinates} if kind else None
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def write_layer(name, driver, records, crs="EPSG:4326", geometry=None, types=None, **options):
    """The first record gives the schema."""
    properties = {key: _TYPES[type(value)] for key, value in records[0]["properties"].items()} | (types or {})
    schema = {"geometry": geometry or records[0]["geometry"]["type"], "properties": properties}
    with fiona.open(name, "w", driver=driver, crs=crs, schema=schema, **options) as file:
        file.writerecords(fiona.Feature.from_dict(**each) for each in records)
    return Path(name)


def write_json(name, *records, **members):
    Path(name).write_text(json.dumps({"type": "FeatureCollection", "features": records, **members}))
    return Path(name)


def zipped(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def write(name, content):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return Path(name)


def files(pattern, folder=""):
    return {f"{folder}{path}": path.read_bytes() for path in sorted(Path().glob(pattern))}
