"""The keys of the mission that `init` writes, and whether its file is users or a fence."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from uav_placement.files.geodata.people.count_names import Meaning, meaning_of, names_people
from uav_placement.files.geodata.people.wording import listing
from uav_placement.files.geodata.population.raster import is_raster
from uav_placement.files.geodata.shapes.features import read_shapes
from uav_placement.files.geodata.shapes.geometry import Feature
from uav_placement.files.geodata.zones.fences import encloses
from uav_placement.files.mission.quiet import without_notes
from uav_placement.files.text import note

Keys = dict[str, dict[str, Any]]  # by section


def starter_keys(
    source: Path,
    source_keys: dict[str, Any],
    other_keys: Keys,
    area: Path | None = None,
    terrain: Sequence[Path] = (),
    buildings: Path | None = None,
) -> Keys:
    """`source_keys` say how to read `source`. Files are named as they were given."""
    keys: Keys = {}
    has_area = area is not None or bool(other_keys.get("area", {}).keys() & {"min", "polygon"})
    reading = source_keys | other_keys.get("users", {})
    if not has_area and _is_area(source, other_keys.get("area", {}) | reading):
        keys["area"] = {"file": str(source)} | {key: reading[key] for key in ("layer", "crs") if key in reading}
        other_keys = {section: given for section, given in other_keys.items() if section != "users"}
    else:
        keys["users"] = {"file": str(source)} | source_keys
    if area:
        keys["area"] = {"file": str(area)}
    if terrain:
        keys["terrain"] = {"file": [str(tile) for tile in terrain] if len(terrain) > 1 else str(terrain[0])}
    if buildings:
        keys["buildings"] = {"file": str(buildings)}
    return keys | {section: keys.get(section, {}) | given for section, given in other_keys.items()}


def _is_area(source: Path, keys: dict[str, Any]) -> bool:
    """Polygons are, unless they have a head count."""
    layer, crs, weight = keys.get("layer"), keys.get("crs"), keys.get("columns", {}).get("weight")
    if weight or is_raster(source, layer):
        return False
    features = _features(source, layer, crs)
    if source.suffix.lower() == ".plan" or any(feature.binding for feature in features):
        return True
    if not features or not all(encloses(feature) and not feature.times for feature in features):
        return False
    if weight is False:
        return True
    properties = [pair for feature in features for pair in feature.properties.items()]
    numbers = list(dict.fromkeys(str(name) for name, value in properties if _is_number(value)))
    if any(map(names_people, numbers)):
        return False
    if doubts := [name for name in numbers if meaning_of(name) is not Meaning.OTHER]:
        advice = f"if {listing(doubts)} counts people, give --column weight=NAME"
        note(source, f"its polygons are taken for the area; {advice}")
    return True


def _features(source: Path, layer: str | None, crs: str | None) -> list[Feature]:
    with without_notes():
        shapes = read_shapes(source, "users", layer, crs)
    return shapes.features if shapes else []


def _is_number(value: object) -> bool:
    """KML and many Shapefiles store numbers as text."""
    if isinstance(value, str):
        return value.strip()[:1].isdecimal() and not any(letter.isalpha() for letter in value)
    return isinstance(value, int | float) and not isinstance(value, bool)
