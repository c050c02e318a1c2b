"""What a bridge keeps on disk, so that a restart forgets no pad, fall, pilot, order or zone."""

import hashlib
import json
import math
import os
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from uav_placement.files.atomic import write_json
from uav_placement.files.mission import Mission
from uav_placement.fleet.fleet_settings import Vehicle
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.onboard.sensing.position_status import BLANK_MEMORY, Memory
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.state import Order
from uav_placement.model.errors import InputError

_OLDEST_HANDOVER_S = 1800.0
_RENEWAL_S, _RETRY_S = 60.0, 5.0


@dataclass(frozen=True)
class BridgeMemory:
    onboard: Memory = BLANK_MEMORY
    standing: StandingOrder = field(default_factory=StandingOrder)
    markings: Markings = field(default_factory=Markings)
    is_aloft: bool = False
    is_stood_down: bool = False  # a simulated crew is not to start it


class _Stored(NamedTuple):
    memory: BridgeMemory
    run: str
    serial: int  # of the write, in that run
    written_at: float


def handover_path(mission: Mission, namespace: str, vehicle: Vehicle) -> Path:
    """Where a real vehicle's bridge leaves its memory for the next `fly`, whose record is a new one."""
    site = mission.origin and (mission.origin.lat, mission.origin.lon)
    identity = (os.environ.get("ROS_DOMAIN_ID") or "0", namespace.strip("/"), site, vehicle.system_id)
    folder = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111  # never raises
    digest = hashlib.sha256(repr(identity).encode()).hexdigest()[:16]
    return Path(folder, "uav_placement", f"{vehicle.name}-{digest}.json")


def was_left_aloft(handover: Path) -> bool:
    """Whether a bridge stopped a short while ago with its vehicle in the air."""
    return _is_recent_flight(_read(handover))


class MemoryFiles:
    """One copy is in the record, and a real vehicle has another at `handover`. `run` names this start of `fly`."""

    def __init__(self, record: str, uav: str, run: str, handover: Path | None = None) -> None:
        own = Path(record, "logs", f"{uav}.json") if record else None
        self._paths, self._run = [path for path in (own, handover) if path], run
        copies = [stored for stored in map(_read, self._paths) if stored and run and stored.run == run]
        left = _read(handover) if handover else None
        self.memory, self._serial = BridgeMemory(), 0
        self.is_inherited = False  # from another run, so it counts only if the vehicle is still in the air
        if copies:
            self.memory, _, self._serial, _ = max(copies, key=lambda stored: stored.serial)
        elif left and _is_recent_flight(left):
            self.memory, self.is_inherited = left.memory, True
        elif own and own.exists() and _read(own) is None:
            self.memory = BridgeMemory(Memory(mishap=f"{own} cannot be read, so its past is unknown"))
        self.trouble = ""  # why a copy could not be written
        self._written_at = -math.inf

    def keep(self, memory: BridgeMemory) -> None:
        waited_s = time.monotonic() - self._written_at
        is_due = (memory.is_aloft and waited_s >= _RENEWAL_S) or (self.trouble and waited_s >= _RETRY_S)
        if memory == self.memory and not is_due:
            return
        self.memory, self.trouble, self._written_at = memory, "", time.monotonic()
        self._serial += 1
        stamp = {"run": self._run, "serial": self._serial, "written_at": time.time()}
        document = asdict(memory) | {"markings": memory.markings.to_values()} | stamp
        for path in self._paths:
            try:
                write_json(path, document)
            except InputError as error:  # a full disk must not stop the bridge of a flying vehicle
                self.trouble = str(error)


def _is_recent_flight(stored: _Stored | None) -> bool:
    # A computer without a clock of its own may wake up in the past.
    return bool(stored and stored.memory.is_aloft and abs(time.time() - stored.written_at) < _OLDEST_HANDOVER_S)


def _read(path: Path) -> _Stored | None:
    with suppress(OSError, ValueError, KeyError, TypeError):
        stored = json.loads(path.read_text())
        memory = BridgeMemory(
            _onboard_memory(stored["onboard"]),
            StandingOrder.from_values(stored["standing"]),
            Markings.from_values(stored["markings"]),
            bool(stored["is_aloft"]),
            bool(stored["is_stood_down"]),
        )
        return _Stored(memory, str(stored["run"]), int(stored["serial"]), float(stored["written_at"]))
    return None


def _onboard_memory(stored: Mapping[str, Any]) -> Memory:
    pad = calibration = None
    if stored["pad"] is not None:
        x, y, z = map(float, stored["pad"])
        pad = (x, y, z)
    if stored["height_calibration"] is not None:
        over_pad_m, over_gps_m = map(float, stored["height_calibration"])
        calibration = (over_pad_m, over_gps_m)
    order = stored["order"] and Order(stored["order"]).value
    return Memory(pad, str(stored["mishap"]), bool(stored["is_taken"]), order, calibration)
