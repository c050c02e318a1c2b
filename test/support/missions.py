"""Missions from documents, as if a user had saved them, and places in them."""

import tempfile
from pathlib import Path

import yaml

from uav_placement.files.mission import load_mission
from uav_placement.model.wind import Wind


def mission_from(document):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "mission.yaml")
        path.write_text(yaml.safe_dump(document))
        return load_mission(path)


def downwind(wind, distance_m, aside_deg=0.0):
    east, north = Wind(1.0, wind.from_deg + aside_deg).velocity
    return east * distance_m, north * distance_m
