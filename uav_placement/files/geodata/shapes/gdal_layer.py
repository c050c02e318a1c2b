"""The layers of any local vector file that GDAL reads, and what GDAL leaves unsaid about a Shapefile."""

import codecs
import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from functools import cached_property
from itertools import count
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

from fiona.errors import CRSError, DriverError, UnsupportedGeometryTypeError

from uav_placement.files.geodata.offline import MOST_VECTOR_BYTES
from uav_placement.files.geodata.shapes.gdal_session import OPEN_OPTIONS, Complaints, gdal_session, open_collection
from uav_placement.files.geodata.shapes.geometry import KINDS, Bounds, Feature, Kind, shapeless
from uav_placement.files.kinds import check_size
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError

_VIEW_TYPES = {
    **dict.fromkeys(("int", "int16", "int32", "int64", "bool"), "Integer64"),
    **{"float": "Real", "date": "Date", "time": "Time", "datetime": "DateTime", "bytes": "Binary"},
}
_NEEDED_PARTS = {".shp": {".shx": "its index", ".dbf": "its attributes"}, ".mif": {".mid": "its attributes"}}
_CODE_PAGE_AT = 29  # in the header of a .dbf
_DEFAULT_CODE_PAGES = (b"\x00", b"\x03", b"\x57")  # none, Windows-1252 and "ANSI", which tools write over any text


def gdal_layers(path: Path, shown: Path) -> list["GdalLayer"]:
    """Those with geometry. `shown` is the file's name in messages."""
    _check_parts(path, shown)
    path = path.absolute()  # so that GDAL takes no part of the name for a scheme or a driver's prefix
    layers = []
    with gdal_session(path, shown):
        is_raw = path.suffix.lower() == ".shp" and _is_utf8_or_unstated(path)
        for index in count():
            collection = open_collection(str(path), index, encoding="iso-8859-1" if is_raw else None)
            if collection is None:
                break
            with closing(collection):
                if _declared_geometry(collection) != "None":
                    layers.append(GdalLayer(path, shown, index, is_raw, collection.name, collection.driver))
    return layers


class GdalLayer:
    def __init__(self, path: Path, shown: Path, index: int, is_raw: bool, name: str, driver: str) -> None:
        self.name = self._own_name = name
        self._path, self._shown, self._index = path, shown, index
        self._encoding = "iso-8859-1" if is_raw else None
        self._decoded: Callable[[str], str] = _either_encoding if is_raw else str
        with self._opened(ignore_geometry=True) as (collection, complaints):
            self._types: dict[str, str] = dict(collection.schema["properties"])
            self._skipped = complaints.skipped_fields
            self.crs = _stated_crs(collection, driver)
            self.count = _count(collection)
        self.fields = [self._decoded(name) for name in (*self._types, *self._skipped)]

    @cached_property
    def kind(self) -> str:
        with self._opened() as (collection, _):
            declared = _declared_geometry(collection).removeprefix("3D ").removeprefix("Multi")
        return KINDS.get(declared, "shape")

    @cached_property
    def bounds(self) -> Bounds | None:
        with self._opened() as (collection, _):
            try:
                return tuple(collection.bounds) if self.count else None
            except DriverError:  # no feature has a geometry
                return None

    def count_with_geometry(self) -> int:
        """Without building them, which takes far longer."""
        with self._opened() as (collection, _):
            return sum(1 for _ in collection.keys(bbox=(-1e30, -1e30, 1e30, 1e30)))

    def features(self, box: Bounds | None = None) -> Iterator[Feature]:
        with self._opened(with_every_field=True) as (collection, complaints):
            records = collection.filter(bbox=box)
            for number in count(1):
                place = f"feature {number}"
                try:
                    record = next(records, None)
                except IndexError:  # fiona's answer to an empty point
                    yield shapeless(place, {})
                    continue
                if complaints.errors:
                    reason = complaints.errors[0].replace(str(self._path), self._shown.name)
                    raise InputError(f"{self._shown}: {place}: damaged, so export or copy it again: {reason}")
                if record is None:
                    return
                yield from self._shapes(record, f"the feature with FID {record.id}" if box else place)

    def _shapes(self, record: Any, place: str) -> list[Feature]:
        properties = {self._decoded(key): self._value(value) for key, value in record.properties.items()}
        shapes = []
        for kind, parts in geometries_of(record.geometry):
            if not math.isfinite(sum(x + y for ring in parts for x, y in ring)):
                if kind == "point":  # how a GeoPackage stores an empty one
                    continue
                raise InputError(f"{self._shown}: {place}: a coordinate is not a number")
            shapes.append(Feature(kind, parts, place, properties, folders=(self._own_name,)))
        return shapes or [shapeless(place, properties)]

    def _value(self, value: Any) -> str | float | None:
        if isinstance(value, list):
            value = ", ".join(map(str, value))
        if isinstance(value, str):
            return self._decoded(value)
        return value if isinstance(value, int | float) and not math.isnan(value) else None

    @contextmanager
    def _opened(self, with_every_field: bool = False, **options: Any) -> Iterator[tuple[Any, Complaints]]:
        with gdal_session(self._path, self._shown) as complaints:
            if with_every_field and (self._skipped or "json" in self._types.values()):
                collection = open_collection(self._retyped(), 0, drivers=("OGR_VRT",))
            else:
                collection = open_collection(str(self._path), self._index, encoding=self._encoding, **options)
            with closing(collection):  # its own `with` would hide complaints that repeat
                complaints.errors.clear()  # of other layers, or of drivers that did not fit
                yield collection, complaints

    def _retyped(self) -> str:
        """A view of the layer in plain types: fiona 1.10 skips 32-bit floats, and fails on mixed numbers and text."""
        root = Element("OGRVRTDataSource")
        view = SubElement(root, "OGRVRTLayer", name="view")
        SubElement(view, "SrcDataSource").text = str(self._path)
        options = SubElement(view, "OpenOptions")
        for key, value in OPEN_OPTIONS.items():
            SubElement(options, "OOI", key=key).text = value
        SubElement(view, "SrcLayer").text = self._own_name
        for name, kind in self._types.items():
            SubElement(view, "Field", name=name, type=_VIEW_TYPES.get(kind.partition(":")[0], "String"))
        for name, kind in self._skipped.items():
            SubElement(view, "Field", name=name, type=kind)
        return tostring(root, encoding="unicode")


def _declared_geometry(collection: Any) -> str:
    try:
        return str(collection.schema["geometry"])
    except UnsupportedGeometryTypeError:  # curves, which are read all the same
        return "Unknown"


def _stated_crs(collection: Any, driver: str) -> str | None:
    try:
        wkt = str(collection.crs_wkt or "")
    except CRSError:
        return ""
    if "undefined" in wkt[:40].lower():  # a GeoPackage's way to state none
        return ""
    return None if driver == "TopoJSON" and not wkt else wkt


def _count(collection: Any) -> int:
    try:
        return len(collection)
    except TypeError:  # the format does not store it
        return sum(1 for _ in collection.keys())  # noqa: SIM118


def geometries_of(geometry: Any) -> Iterator[tuple[Kind, list[list[Point2]]]]:
    """Without heights, and without empty parts."""
    if geometry is None:
        return
    if geometry.type == "GeometryCollection":
        for part in geometry.geometries:
            yield from geometries_of(part)
        return
    kind = KINDS[geometry.type.removeprefix("Multi")]
    for shape in geometry.coordinates if geometry.type.startswith("Multi") else [geometry.coordinates]:
        rings = {"point": [[shape]], "line": [shape], "polygon": shape}[kind]
        if rings and rings[0]:
            yield kind, [[point[:2] for point in ring] for ring in rings if ring]


def _check_parts(path: Path, shown: Path) -> None:
    files = list(path.iterdir()) if path.is_dir() else [path]
    check_size(shown, sum(file.stat().st_size for file in files if file.is_file()), MOST_VECTOR_BYTES)
    for suffix, content in _NEEDED_PARTS.get(path.suffix.lower(), {}).items():
        part = _sibling(path, suffix)
        if part is None:
            raise InputError(f"{shown}: {path.stem}{suffix}, which holds {content}, is missing beside it")
        check_size(shown.with_name(part.name), part.stat().st_size, MOST_VECTOR_BYTES)


def _sibling(path: Path, suffix: str) -> Path | None:
    return next((part for part in map(path.with_suffix, (suffix, suffix.upper())) if part.is_file()), None)


def _is_utf8_or_unstated(path: Path) -> bool:
    """Such text is read byte by byte and then decoded, as fiona garbles or drops what is not as it expects."""
    if code_page := _sibling(path, ".cpg"):
        with code_page.open("rb") as file:
            if stated := file.read(40).strip().upper():
                return b"UTF" in stated or stated == b"65001"
    with (_sibling(path, ".dbf") or path).open("rb") as file:
        return file.read(_CODE_PAGE_AT + 1)[-1:] in _DEFAULT_CODE_PAGES


def _either_encoding(latin_1: str) -> str:
    """As UTF-8, whose last letter the field's width may have cut in two; else as Windows-1252."""
    if latin_1.isascii():
        return latin_1
    raw = latin_1.encode("latin-1")
    try:
        text = codecs.getincrementaldecoder("utf-8")().decode(raw)
    except UnicodeDecodeError:
        text = ""
    return raw.decode("cp1252", errors="replace") if text.isascii() else text
