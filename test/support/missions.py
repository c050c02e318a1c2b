"""Missions from documents, as if a user had saved them."""

import tempfile
from pathlib import Path

import yaml

from uav_placement.files.mission import load_mission


def mission_from(document):
    with tempfile.TemporaryDirectory() as directory:
        path = Path(directory, "mission.yaml")
        path.write_text(yaml.safe_dump(document))
        return load_mission(path)
