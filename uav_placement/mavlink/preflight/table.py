"""Every row of `check`."""

import math
import time
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import combinations

from uav_placement.fleet.onboard.take_off_check import LEVEL_GROUND_M, has_charge, height_datum, is_plausible_height
from uav_placement.fleet.pads import pad_objection
from uav_placement.fleet.settings import FleetSettings
from uav_placement.mavlink.connection import Connection
from uav_placement.mavlink.preflight.findings import CONFIGURE, Finding, go_if
from uav_placement.mavlink.preflight.settings_check import judge_ceiling, judge_geofence, judge_settings
from uav_placement.mavlink.preflight.visit import Visit
from uav_placement.mavlink.vehicle.readiness import arming_objection
from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.model.arrays import Point3
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin

_LEAST_SATELLITES = 8
_LEAST_PAD_SPACING_M = 3.0
_WIDEST_HEIGHT_GAP_M = 10.0
_ELSEWHERE_M = 50_000.0
_MOST_NAMES = 4


def judge(
    visits: Mapping[str, Visit], fleet: FleetSettings, airspace: Airspace, origin: Origin
) -> list[tuple[str, Finding]]:
    """Each finding, after the vehicle that it concerns or "fleet"."""
    rows = [(name, each) for name, visit in visits.items() for each in _judge_vehicle(visit, fleet, airspace)]
    homes = {name: home for name, visit in visits.items() if (home := visit.readings.home)}
    if len(homes) > 1:
        rows.append(("fleet", _judge_pads(homes, fleet)))
    of_all = (*_judge_radios(fleet), judge_geofence(airspace, origin), *judge_ceiling(airspace))
    return rows + [("fleet", finding) for finding in of_all]


def _judge_vehicle(visit: Visit, fleet: FleetSettings, airspace: Airspace) -> Iterator[Finding]:
    connection, readings, now = visit.connection, visit.readings, time.monotonic()
    if not connection.is_heard(now):
        remedy = "check power and radio, the vehicle's 'url' and 'system_id', and mavlink.signing_key_file"
        yield Finding("link", "no-go", connection.silence_reason(), remedy)
        return
    yield from _judge_link(connection, now)
    if readings.autopilot is None:
        yield Finding("autopilot", "no-go", readings.refusal, "remove it from fleet.vehicles")
        return
    found = f"{readings.autopilot.name} in {readings.mode}" + (", armed" if readings.armed else "")
    remedy = "`fly` will take control of it as it is; disarm it first if it is on the ground"
    yield Finding("autopilot", go_if(not readings.armed, "caution"), found, remedy)
    if not readings.armed:
        yield _judge_arming(connection, now)
    yield _judge_gps(readings, now)
    yield _judge_charge(readings, fleet)
    if readings.home is None:
        yield Finding("home", "no-go", "not set", "wait for a GPS fix")
    else:
        yield from _judge_place(readings, readings.home, fleet, airspace)
    if visit.survey.is_complete:
        yield from judge_settings(connection, visit.survey, visit.flight)
    else:
        unread = visit.survey.unread() or ["some of them"]
        names = ", ".join(unread[:_MOST_NAMES]) + (" and others" if len(unread) > _MOST_NAMES else "")
        remedy = "check the link in both directions; a poor one needs a longer --timeout"
        yield Finding("parameters", "no-go", f"no answer for {names}", remedy)


def _judge_arming(connection: Connection, now: float) -> Finding:
    objection = arming_objection(connection, now)
    # Only the autopilot's own texts say which of its checks has failed.
    said = "" if connection.readings.prearm_passed else connection.reasons.explain(now)
    remedy = "fix what the autopilot reports, or wait until its checks pass"
    if "OpenDroneID" in said or "ODID" in said:
        remedy = "Remote ID needs the operator's location: run a ground station that sends it on ground_station_url"
    elif "fence" in said.lower():
        remedy = f"it may hold the geofence of another mission: {CONFIGURE}"
    return Finding("arming", go_if(not objection), objection or "the autopilot's pre-arm checks pass", remedy)


def _judge_radios(fleet: FleetSettings) -> Iterator[Finding]:
    for url, count in Counter(str(vehicle.url) for vehicle in fleet.roster).items():
        if url.startswith("serial:") and count > 1:
            remedy = "a SiK radio with stock firmware joins only two ends: use a pair for each, or multipoint radios"
            yield Finding("radio", "caution", f"{count} vehicles share {url}", remedy)


def _judge_link(connection: Connection, now: float) -> Iterator[Finding]:
    url = connection.link.url
    if objection := connection.signing_objection(now):
        yield Finding(
            "link", "no-go", objection, "check the signing key and the radio; a poor link needs a longer --timeout"
        )
    elif connection.signs_alone:
        yield Finding("link", "go", f"{url}; it signs its messages, but takes unsigned commands")
    else:
        yield Finding("link", "go", url + (", signed" if connection.link.is_signed else ""))
    has_twin = connection.has_twin(now)
    found = f"system {connection.system_id}" + (" is used by two vehicles" if has_twin else "")
    remedy = "give each vehicle its own MAV_SYS_ID (PX4) or MAV_SYSID (ArduCopter)"
    yield Finding("system id", go_if(not has_twin), found, remedy)


def _judge_gps(readings: Readings, now: float) -> Finding:
    if readings.gps_heard_at == -math.inf:
        return Finding(
            "GPS", "no-go", "no message from the GPS receiver", "check the GPS cable, and the link in both directions"
        )
    if abs(over_m := readings.over_gps_m(now) or 0.0) > _WIDEST_HEIGHT_GAP_M and not readings.armed:
        remedy = "one of the two has drifted: restart the vehicle under open sky, away from walls"
        return Finding("GPS", "caution", f"the estimated altitude is {over_m:+.0f} m from the GPS altitude", remedy)
    has_fix = readings.fix_type >= mavlink.GPS_FIX_TYPE_3D_FIX and readings.fix is not None
    verdict = go_if(readings.satellites >= _LEAST_SATELLITES, "caution") if has_fix else "no-go"
    found = f"{'3D fix' if has_fix else 'no 3D fix'}, {readings.satellites} satellites"
    return Finding("GPS", verdict, found, "wait under open sky")


def _judge_charge(readings: Readings, fleet: FleetSettings) -> Finding:
    if readings.battery is None:
        remedy = "start with a full battery; its charge will be estimated from fleet.power"
        return Finding("battery", "caution", "the charge is unknown", remedy)
    # One in the air is better picked up and brought home than refused.
    verdict = go_if(has_charge(readings.battery, fleet), "caution" if readings.armed else "no-go")
    return Finding("battery", verdict, f"{readings.battery:.0%}", "swap it for a charged battery")


def _judge_place(readings: Readings, home: Point3, fleet: FleetSettings, airspace: Airspace) -> Iterator[Finding]:
    x, y, home_z = home
    objection = pad_objection(airspace, fleet, (x, y))
    found = f"({x:.0f}, {y:.0f}), {math.hypot(x, y):.0f} m from the origin" + (f", {objection}" if objection else "")
    yield Finding("home", go_if(not objection), found, "check origin.lat and origin.lon, or move the vehicle")
    if math.hypot(x, y) > _ELSEWHERE_M and objection:
        return  # the origin's height says nothing of the ground there
    # Its estimate may have drifted since its home was set.
    surface_z = airspace.ground.surface_at(home)
    error_m = home_z - surface_z
    if readings.fix and not readings.armed and abs(readings.fix.position[2] - home_z) >= 1:
        error_m = max(error_m, readings.fix.position[2] - surface_z, key=abs)
    verdict = go_if(abs(error_m) <= LEVEL_GROUND_M, "caution") if is_plausible_height(error_m, airspace) else "no-go"
    datum, _ = height_datum(airspace)
    remedy = f"if the ground is flat, restart the vehicle, or change origin.alt_amsl by {error_m:+.0f} m"
    if airspace.ground.map_cell_m:
        remedy = "restart the vehicle, or move it to level ground; the map's heights must be above mean sea level"
    yield Finding("home height", verdict, f"{error_m:+.1f} m from {datum}", remedy)


def _judge_pads(homes: Mapping[str, Point3], fleet: FleetSettings) -> Finding:
    gap_m, one, other = min((math.dist(homes[a][:2], homes[b][:2]), a, b) for a, b in combinations(homes, 2))
    found = f"{gap_m:.1f} m between {one} and {other}"
    if gap_m < _LEAST_PAD_SPACING_M:
        return Finding("pad spacing", "no-go", found, "one could land on the other; move them apart")
    remedy = f"vehicles under {fleet.clearance_m:g} m apart take off and land one at a time, which takes longer"
    return Finding("pad spacing", go_if(gap_m >= fleet.clearance_m, "caution"), found, remedy)
