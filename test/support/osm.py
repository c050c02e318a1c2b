"""Small OpenStreetMap files, as XML and as PBF."""

import struct
import zlib
from dataclasses import dataclass, field
from xml.sax.saxutils import quoteattr


@dataclass
class OsmMap:
    nodes: list = field(default_factory=list)  # longitude, latitude and tags; an id is the index plus one
    ways: list = field(default_factory=list)
    relations: list = field(default_factory=list)

    def node(self, lon_lat, tags=None):
        if (entry := (*lon_lat, tags or {})) not in self.nodes:
            self.nodes.append(entry)
        return self.nodes.index(entry) + 1

    def way(self, points, tags=None):
        self.ways.append(([self.node(point) for point in points], tags or {}))
        return len(self.ways)

    def multipolygon(self, outer, inner, tags):
        members = [(way, "outer") for way in outer] + [(way, "inner") for way in inner]
        self.relations.append((members, {"type": "multipolygon"} | tags))

    def xml_elements(self):
        """The nodes, the ways and the relations."""
        nodes = [
            f'<node id="{number}" lat="{lat:.7f}" lon="{lon:.7f}">{_tags(tags)}</node>'
            for number, (lon, lat, tags) in enumerate(self.nodes, 1)
        ]
        ways = [
            f'<way id="{number}">' + "".join(f'<nd ref="{ref}"/>' for ref in refs) + f"{_tags(tags)}</way>"
            for number, (refs, tags) in enumerate(self.ways, 1)
        ]
        relations = [
            f'<relation id="{number}">'
            + "".join(f'<member type="way" ref="{ref}" role="{role}"/>' for ref, role in members)
            + f"{_tags(tags)}</relation>"
            for number, (members, tags) in enumerate(self.relations, 1)
        ]
        return nodes, ways, relations

    def xml(self, head=""):
        return osm_xml([head], *self.xml_elements())

    def pbf(self):
        strings = {"": 0}

        def indices(texts):
            return [strings.setdefault(text, len(strings)) for text in texts]

        def entity(number, tags):
            return _field(1, number) + _field(2, indices(tags)) + _field(3, indices(tags.values()))

        nodes = [
            entity(_signed(number), tags) + _field(8, _signed(round(lat * 1e7))) + _field(9, _signed(round(lon * 1e7)))
            for number, (lon, lat, tags) in enumerate(self.nodes, 1)
        ]
        ways = [entity(number, tags) + _field(8, _deltas(refs)) for number, (refs, tags) in enumerate(self.ways, 1)]
        relations = []
        for number, (members, tags) in enumerate(self.relations, 1):
            refs, roles = zip(*members, strict=True)
            members = _field(8, indices(roles)) + _field(9, _deltas(refs)) + _field(10, [1] * len(refs))
            relations.append(entity(number, tags) + members)
        kinds = {1: nodes, 3: ways, 4: relations}
        groups = [b"".join(_field(kind, each) for each in group) for kind, group in kinds.items() if group]
        table = _field(1, b"".join(_field(1, text.encode()) for text in strings))
        data = (_blob(b"OSMData", table + _field(2, group)) for group in groups)
        return _blob(b"OSMHeader", _field(4, b"OsmSchema-V0.6")) + b"".join(data)


def osm_xml(*groups):
    body = "\n".join(line for group in groups for line in group)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n<osm version="0.6">\n{body}\n</osm>\n'


def _tags(tags):
    return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in tags.items())


def _blob(kind, content):
    blob = _field(2, len(content)) + _field(3, zlib.compress(content))
    header = _field(1, kind) + _field(3, len(blob))
    return struct.pack(">I", len(header)) + header + blob


def _field(number, value):
    """In Protocol Buffers' encoding: a whole number, a list of them, or bytes."""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    content = b"".join(map(_varint, value)) if isinstance(value, list) else value
    return _varint(number << 3 | 2) + _varint(len(content)) + content if value != [] else b""


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _signed(number):
    return number << 1 ^ number >> 63


def _deltas(numbers):
    return [_signed(number - before) for before, number in zip([0, *numbers], numbers, strict=False)]
