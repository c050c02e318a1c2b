"""Judges what a survey has read."""

from collections.abc import Iterator

from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.preflight import parameters
from uav_placement.mavlink.preflight.fences import FENCE_NAMES, judge_limits
from uav_placement.mavlink.preflight.findings import CONFIGURE, Finding, go_if
from uav_placement.mavlink.preflight.survey import Survey
from uav_placement.mavlink.storage.geofence import MOST_ITEMS, geofence_for
from uav_placement.mavlink.storage.items import Kind
from uav_placement.mavlink.storage.lists import StoredLists
from uav_placement.mavlink.vehicle.autopilots import ArduCopter, Autopilot
from uav_placement.mavlink.vehicle.charge import FULLEST_VOLTS_PER_CELL, LOW_VOLTS_PER_CELL, overstatement, resting_pack
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin

_WORST_OVERSTATEMENT = 0.25
_IN_THE_WAY = {
    Kind.MISSION: "the lost-link route would replace it",
    Kind.FENCE: "the mission's geofence would replace it",
    Kind.RALLY_POINTS: "a return could go to a rally point, across other vehicles' routes",
}


def judge_ceiling(airspace: Airspace) -> Iterator[Finding]:
    ceiling_m, legal_m = airspace.heights.ceiling_m, airspace.legal_ceiling_m
    if ceiling_m > legal_m:
        found = f"altitude.max is {ceiling_m:g} m, above the legal ceiling of {legal_m:g} m"
        yield Finding("legal ceiling", "no-go", found, "lower it, or set altitude.legal_max to what your permit allows")


def judge_geofence(airspace: Airspace, origin: Origin) -> Finding:
    fence = geofence_for(airspace, origin)
    found = f"the area and {len(fence.shapes) - 1} no-fly shape(s) use {len(fence.items)} of {MOST_ITEMS} fence points"
    found += f"; {fence.zones_left_out} zone(s) are left out" if fence.zones_left_out else ""
    remedy = "routes still avoid those zones, but the geofence would not stop a vehicle there: merge small zones"
    return Finding("geofence", go_if(not fence.zones_left_out, "caution"), found, remedy)


def judge_settings(connection: Connection, survey: Survey, flight: parameters.Flight) -> Iterator[Finding]:
    readings, values = connection.readings, survey.values
    autopilot = readings.autopilot
    assert autopilot and survey.is_complete
    yield from parameters.judge_needs(autopilot, flight, values)
    yield from parameters.judge_station_id(autopilot, values, connection.link.settings.system_id)
    yield from _judge_lists(connection.lists)
    yield from _judge_battery_monitor(readings, autopilot, values)
    yield from judge_limits(FENCE_NAMES[autopilot.name], values, flight.pad, flight.airspace)
    if isinstance(autopilot, ArduCopter) and readings.vehicle_type == mavlink.MAV_TYPE_HELICOPTER:
        remedy = "its pilot must turn the motor interlock on as soon as it has armed"
        yield Finding("take-off", "caution", "a helicopter", remedy)


def _judge_lists(lists: StoredLists) -> Iterator[Finding]:
    for kind in filter(lists.is_foreign, Kind):
        found = f"it holds {len(lists.content(kind))} item(s) that another program stored"
        yield Finding(f"stored {kind.words}", "no-go", found, f"{_IN_THE_WAY[kind]}: {CONFIGURE}, which saves them")


def _judge_battery_monitor(readings: Readings, autopilot: Autopilot, values: parameters.Values) -> Iterator[Finding]:
    name = autopilot.low_voltage_parameter
    if not readings.battery_watched:
        remedy = "set up its battery monitor. PX4 also needs CBRK_SUPPLY_CHK at 0, but only with a power module: "
        remedy += "without one, as in SITL, it would then refuse to arm"
        yield Finding("battery failsafe", "caution", "the autopilot does not watch the battery", remedy)
    if name not in values or not readings.voltage > 0 or readings.armed:
        return
    if (pack := resting_pack(readings)) is None:
        least_cells = -(-readings.voltage // FULLEST_VOLTS_PER_CELL)
        found = f"{name} = {values[name]:g} does not suit a pack of {readings.voltage:.1f} V"
        remedy = f"set it to {LOW_VOLTS_PER_CELL:g} V a cell: "
        remedy += f"{LOW_VOLTS_PER_CELL * least_cells:g} for {least_cells:g} cells"
        yield Finding("battery failsafe", "no-go", found, remedy)
    elif readings.main_battery is not None:
        found = f"{readings.voltage:.1f} V on {pack.cells} cells is about {pack.charge:.0%}"
        found += f", and it reports {readings.main_battery:.0%}"
        remedy = "ArduCopter assumes a full pack at every boot: fit a full one, or calibrate its voltage sensor"
        yield Finding("battery voltage", go_if(overstatement(readings) <= _WORST_OVERSTATEMENT), found, remedy)
