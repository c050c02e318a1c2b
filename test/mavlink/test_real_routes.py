"""The stored route and the geofence on real PX4 and ArduCopter SITL, judged by the simulators' true positions."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from support.grounds import terrain
from support.real_field import BOTH, PAD, field_with
from support.sitl import needs_px4

from uav_placement.fleet.claims import gap_to_leg_m
from uav_placement.fleet.lost_link import LATEST_START_S, LostLinkRoute, longest_wait_s, schedule
from uav_placement.fleet.routes import Touchdown
from uav_placement.mavlink.storage.items import Kind
from uav_placement.mavlink.storage.mission_protocol import Write
from uav_placement.mavlink.storage.route_missions import px4_climb_reset
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.model.site.heights import Heights

SPEED = 6.0
LINK_LOSS = {"px4": {"COM_DL_LOSS_T": 15}, "arducopter": {"FS_GCS_TIMEOUT": 15}}  # the longest that `check` allows
ZONE = {"no_fly": [[[70, -60], [110, -60], [110, 60], [70, 60]]]}
STATION = (150.0, 90.0, 40.0)
HOME = ((150.0, -90.0, 25.0), (50.0, -90.0, 45.0), (50.0, -90.0, 30.0), (*PAD, 30.0), Touchdown(*PAD, 0.0))


def off_route_m(track, waypoints):
    return max(min(gap_to_leg_m(tuple(row[1:]), *leg) for leg in pairwise(waypoints)) for row in track)


def time_at(track, point, within_m=3.0):
    return next(row[0] for row in track if math.dist(row[1:], point) < within_m)


@pytest.mark.parametrize("kind", BOTH)
def test_it_flies_its_stored_route_on_time_and_nothing_starts_that_again(kind, tmp_path):
    route = LostLinkRoute((STATION, *HOME), wait_s=45.0)
    with field_with(kind, tmp_path, SPEED, ZONE, **LINK_LOSS[kind]) as field:
        aircraft, pilot = field.connect(), field.pilot
        field.take_off(10)
        field.store(LostLinkRoute(((*PAD, 30.0), HOME[-1])))
        field.fly_to((PAD[0], 90, 30))
        field.store(LostLinkRoute(((PAD[0], 90.0, 30.0), *HOME[-2:])))
        field.fly_to(STATION)
        field.relay.loss = 0.3
        field.store(route)
        field.relay.loss = 0.0
        list(field.watch(1))
        field.relay.cut, cut_s = True, pilot.time_s
        pilot.track.clear()
        field.until(lambda _: pilot.mode in ("Return", "Auto RTL"))
        set_off_s = pilot.time_s

        field.until(lambda _: pilot.position[1] < -85 and pilot.position[0] < 130)
        if kind == "px4":
            pilot.set_px4_integer(field.system_id, "COM_FLT_TIME_MAX", 10)
        else:
            pilot.set_float(field.system_id, "SIM_RC_FAIL", 1)
        field.until(lambda _: pilot.position[0] < 70)
        field.relay.cut, field.relay.cut_down = False, True
        aircraft.return_home()
        field.until(lambda _: not pilot.armed)
        field.relay.cut_down = False
        field.until(
            lambda now: now.connected and Kind.MISSION in field.lists.items and not field.lists.content(Kind.MISSION)
        )

    track, plan = np.array(pilot.track), schedule(route.waypoints, field.mission.fleet.roster[0], ())
    left_s = track[np.linalg.norm(track[:, 1:] - track[0, 1:], axis=1) < 1.5][-1, 0]
    print(f"\n{kind}: set off after {set_off_s - cut_s:.1f} s, waited {left_s - set_off_s:.1f} s")
    print(f"at most {off_route_m(track, route.waypoints):.1f} m off the route; landed at {track[-1, 1:].round(1)}")
    times = []
    for point in HOME:
        row = np.linalg.norm(plan.points - point, axis=1).argmin()
        times.append((plan.earliest_s[row], time_at(track, point, 2.5) - left_s, plan.latest_s[row]))
    print("earliest, true and latest times:", np.round(times, 1).tolist())
    assert set_off_s - cut_s <= LATEST_START_S
    assert route.wait_s <= left_s - set_off_s <= longest_wait_s(route.wait_s)
    assert off_route_m(track, route.waypoints) < 4 and math.dist(track[-1, 1:3], PAD) < 2
    assert all(earliest_s - 2 <= true_s <= latest_s for earliest_s, true_s, latest_s in times)


@pytest.mark.parametrize("kind", BOTH)
def test_a_link_that_dies_in_an_upload_leaves_the_old_route(kind, tmp_path):
    start = (PAD[0], 60.0, 20.0)
    old = LostLinkRoute((start, (-20.0, 60.0, 20.0), (*PAD, 20.0), HOME[-1]))
    new = LostLinkRoute((start, (60.0, 60.0, 30.0), (60.0, 0.0, 30.0), (*PAD, 30.0), HOME[-1]))
    with field_with(kind, tmp_path, SPEED, **LINK_LOSS[kind]) as field:
        pilot, uplink, items = field.pilot, mavlink.MAVLink(None), []

        def cut_at_third_item(data):
            items.extend(each for each in uplink.parse_buffer(data) or () if each.get_type() == "MISSION_ITEM_INT")
            field.relay.cut |= sum(item.z == 520 for item in items) >= 3

        field.connect()
        field.take_off(10)
        field.fly_to(start)
        field.store(new.after([start, start]))
        field.connect()  # a restarted bridge must find out where that route is kept
        field.until(lambda now: now.connected and not now.taking_off)
        field.store(old)
        field.relay.on_uplink = cut_at_third_item
        field.aircraft.store_route(new)
        field.until(lambda _: field.relay.cut)
        pilot.track.clear()
        last = field.until(lambda _: not pilot.armed)[-1]
    print(f"\n{kind}: at most {off_route_m(pilot.track, old.waypoints):.1f} m off the old route")
    assert last.stored_route == old and off_route_m(pilot.track, old.waypoints) < 4
    assert time_at(pilot.track, old.waypoints[1], 4) and math.dist(pilot.position[:2], PAD) < 2


@needs_px4
def test_px4_does_not_climb_out_of_a_valley_before_it_returns(tmp_path):
    """Its simulator's ground is flat, so a hover at 45 m stands in for a pad on a hill."""
    low = (PAD[0], 20.0, 15.0)

    def highest_on_return_m(is_reset):
        aircraft = field.connect()  # a new one has no route that it would store again
        field.until(lambda now: now.connected and not now.taking_off)
        field.fly_to((*PAD, 45))
        for writes in ([Write([])], *[px4_climb_reset((*PAD, 0), field.mission.origin)] * is_reset):
            field.lists.write(Kind.MISSION, writes)
            list(field.watch(1.5))
        field.store(LostLinkRoute((low, (*PAD, 15.0), HOME[-1])))
        list(field.watch(1))
        field.fly_to(low)
        field.pilot.track.clear()
        aircraft.return_home()
        field.until(lambda _: field.pilot.position[1] < 0)
        aircraft.pause()
        field.until(lambda now: not now.commanding and not now.returning)
        return max(z for *_, z in field.pilot.track)

    with field_with("px4", tmp_path, SPEED) as field:
        aircraft = field.connect()
        aircraft.keep_fence(
            replace(field.mission.airspace, heights=Heights(ground=terrain(lambda x, y: -0.3 * abs(x))))
        )
        field.take_off(10)
        plain_m, reset_m = highest_on_return_m(False), highest_on_return_m(True)
    print(f"\nfrom 15 m it climbed to {plain_m:.1f} m without the reset, and to {reset_m:.1f} m with it")
    assert reset_m < 18
