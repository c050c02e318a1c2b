"""The file in which `configure` saves what it replaces on the vehicles."""

import json
import math
import os
import struct
from collections.abc import Mapping
from itertools import count
from pathlib import Path
from typing import Any

from uav_placement.mavlink.preflight.configuration import Settings
from uav_placement.mavlink.storage.items import Item, Kind
from uav_placement.model.errors import InputError

_FORMAT = "uav_placement vehicle backup 1"


def save_backup(mission_path: Path, vehicles: Mapping[str, Settings]) -> Path:
    """Beside the mission, with the first number that is free."""
    document = {"format": _FORMAT, "vehicles": {name: _document(settings) for name, settings in vehicles.items()}}
    for number in count(1):
        path = mission_path.with_name(f"{mission_path.stem}.backup-{number}.json")
        try:
            with path.open("x", encoding="utf-8") as file:
                json.dump(document, file, indent=1, allow_nan=False)
                file.flush()
                os.fsync(file.fileno())
            break
        except FileExistsError:
            continue
        except OSError as error:
            raise InputError(f"{path}: cannot write the backup: {error.strerror}; nothing was changed") from None
    return path


def read_backup(path: Path) -> dict[str, Settings]:
    try:
        document = json.loads(path.read_bytes())
        if document["format"] == _FORMAT:
            return {name: _settings(each) for name, each in document["vehicles"].items()}
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, struct.error):
        pass
    raise InputError(f"{path}: not a backup that `configure` has written, or a damaged one")


def _document(settings: Settings) -> dict[str, Any]:
    lists = {
        kind.name.lower(): [
            {key: at if math.isfinite(at) else None for key, at in item._asdict().items()} for item in items
        ]
        for kind, items in settings.lists.items()
    }
    return settings._asdict() | {"lists": lists}


def _settings(document: Any) -> Settings:
    parameters = {name: float(value) for name, value in document["parameters"].items()}
    if not all(abs(value) < 2**31 for value in parameters.values()):
        raise ValueError
    lists = {Kind[name.upper()]: [_item(each) for each in items] for name, items in document["lists"].items()}
    return Settings(int(document["system_id"]), str(document["autopilot"]), parameters, lists)


def _item(document: Any) -> Item:
    item = Item._make(math.nan if document[name] is None else document[name] for name in Item._fields)
    struct.pack("<HB4f2ifB", *item)  # it must fit its message
    return item
