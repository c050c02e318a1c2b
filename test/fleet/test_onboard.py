"""One vehicle's onboard logic, with no planner."""

import math

import pytest
import shapely
from support.rig import AIRSPACE, Rig, fault

from uav_placement.fleet.conformance import Breach
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.pads import check_pads
from uav_placement.fleet.shortest_paths import GroundPaths
from uav_placement.fleet.state import AlarmKind
from uav_placement.model.errors import InputError
from uav_placement.model.power import RotaryWing


def test_it_never_moves_sideways_below_the_floor():
    rig = Rig()
    rig.follow((100, 0, 20), (0, -80, 0))
    rig.run(120)
    assert all(z > 18 or min(math.hypot(x, y), math.hypot(x, y + 80)) < 2 for x, y, z in rig.track)
    assert math.dist(rig.track[-1], (0, -80, 0)) < 1


def test_a_turn_at_speed_brakes_first_and_is_checked_again():
    rig = Rig()
    rig.follow((400, 0, 20))
    while rig.airframe.position[0] < 188:
        rig.run(1)
    assert rig.follow((195, 300, 20)).accepted  # legal from here, but not from where it can stop
    rig.run(60)
    assert AIRSPACE.contains_xy(rig.track).all() and rig.track[-1][1] < 1
    assert "route dropped after braking" in rig.events[-1].text


def test_with_no_planner_it_comes_home_on_its_own_battery_sums():
    rig = Rig(battery_wh=40)
    rig.follow((400, 0, 50), (400, 300, 50))
    lowest = min(rig.run(1).battery for _ in range(900))
    assert 0.2 <= lowest < 0.4 and math.hypot(*rig.track[-1]) < 2 and AIRSPACE.contains_xy(rig.track).all()


def alarms_after_a_lost_link(lost_at_s, until_s):
    rig = Rig(fault("link_loss", lost_at_s), battery_wh=40)
    rig.follow((-200, 0, 50))
    rig.run(until_s)
    return [event.kind for event in rig.events if event.alarm], rig


def test_an_unheard_vehicle_is_not_said_to_fly_on_a_low_battery_long_after_its_landing_was_due():
    kinds, rig = alarms_after_a_lost_link(60, 900)
    assert rig.is_on_its_pad() and kinds == [AlarmKind.LINK, AlarmKind.OVERDUE]
    assert "it should have landed by now" in rig.alarms() and "battery" not in rig.alarms()


def test_an_unheard_vehicle_that_may_still_fly_is_said_to_be_low():
    kinds, rig = alarms_after_a_lost_link(540, 600)
    assert kinds == [AlarmKind.LINK, AlarmKind.FORCED_RETURN] and "its battery must be low by now" in rig.alarms()


def test_each_breach_has_an_alarm_of_its_own():
    assert Breach.__members__.keys() <= AlarmKind.__members__.keys()


def test_the_shortest_way_round_a_wall():
    paths = GroundPaths(shapely.box(-9, -9, 9, 9).difference(shapely.box(-1, -5, 1, 3)))
    assert paths.between((-5, 0), (5, 0)) == [(-5, 0), (-1, 3), (1, 3), (5, 0)]
    assert paths.between((-5, 0), (5, 0), longest_m=11.9) is None


def test_pads_outside_the_area_are_refused():
    with pytest.raises(InputError, match=r"fleet\.base: uav2's pad at \(510, -15\) is outside"):
        check_pads(AIRSPACE, FleetSettings(count=4, base=(495, 0)))


def test_rotary_wing_reference_values():
    speeds = [step / 10 for step in range(300)]
    power = RotaryWing().power_w
    assert (round(power(), 1), min(speeds, key=power), round(power(10.2), 1)) == (168.5, 10.2, 126.0)
