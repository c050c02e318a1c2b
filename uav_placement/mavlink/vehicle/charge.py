"""A resting lithium pack's charge by its voltage. ArduCopter's own percentage starts at 100 on every boot."""

from typing import NamedTuple

import numpy as np

from uav_placement.mavlink.vehicle.readings import Readings

LOW_VOLTS_PER_CELL = 3.5
FULLEST_VOLTS_PER_CELL = 4.4
_THRESHOLDS_PER_CELL = (2.9, 3.72)
_PACK_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 14, 16, 18, 24)
_VOLTS, _CHARGES = (3.5, 3.7, 3.76, 3.84, 3.97, 4.08, 4.18), (0.0, 0.1, 0.25, 0.5, 0.72, 0.85, 1.0)


class Pack(NamedTuple):
    cells: int
    charge: float


def resting_pack(readings: Readings) -> Pack | None:
    """None unless the autopilot's low-voltage threshold fits the pack, since that is what gives the cells away."""
    name = readings.autopilot.low_voltage_parameter if readings.autopilot else None
    if name not in readings.parameters:
        return None
    lowest, highest = _THRESHOLDS_PER_CELL
    for cells in _PACK_SIZES:
        volts = readings.voltage / cells
        if lowest <= readings.parameters[name][0] / cells <= highest and volts <= FULLEST_VOLTS_PER_CELL:
            return Pack(cells, float(np.interp(volts, _VOLTS, _CHARGES)))
    return None


def overstatement(readings: Readings) -> float:
    """By how much of a battery the main pack's percentage is too high. It holds only for a vehicle that is disarmed."""
    pack = resting_pack(readings)
    return max(readings.main_battery - pack.charge, 0.0) if pack and readings.main_battery is not None else 0.0
