"""What a bridge keeps on disk, so that a restart in the same flight forgets no pad, fall, pilot, order or zone."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from uav_placement.files.atomic import write_json
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.onboard.sensing.whereabouts import Memory
from uav_placement.fleet.state import Order
from uav_placement.model.errors import InputError, RunError


class MemoryFile:
    """Without a record's directory, nothing is kept."""

    def __init__(self, record: str, uav: str) -> None:
        self._path = Path(record, "logs", f"{uav}.json") if record else None
        self.memory = _read(self._path) if self._path and self._path.exists() else Memory()

    def keep(self, memory: Memory) -> None:
        if self._path and memory != self.memory:
            self.memory = memory
            # A full disk must not stop the bridge of a flying vehicle.
            with suppress(InputError, RunError):
                write_json(self._path, asdict(memory))


class MarkingsMemory:
    """A file that cannot be read counts as none: the bridge then shows as not holding them, and is sent them again."""

    def __init__(self, record: str, uav: str) -> None:
        self._path = Path(record, "logs", f"{uav}.markings.json") if record else None
        self.markings = Markings()
        if self._path:
            with suppress(OSError, ValueError, KeyError, TypeError):
                self.markings = Markings.from_values(json.loads(self._path.read_text()))

    def keep(self, markings: Markings) -> None:
        if self._path and markings != self.markings:
            self.markings = markings
            with suppress(InputError, RunError):
                write_json(self._path, markings.to_values())


def _read(path: Path) -> Memory:
    try:
        stored = json.loads(path.read_text())
        pad = None
        if stored["pad"] is not None:
            x, y, z = map(float, stored["pad"])
            pad = (x, y, z)
        calibration = None
        if stored["height_calibration"] is not None:
            over_pad_m, over_gps_m = map(float, stored["height_calibration"])
            calibration = (over_pad_m, over_gps_m)
        order = stored["order"] and Order(stored["order"]).value
        return Memory(pad, str(stored["mishap"]), bool(stored["is_taken"]), order, calibration)
    except (OSError, ValueError, KeyError, TypeError):
        return Memory(mishap=f"{path} cannot be read, so its past is unknown")
