"""One vehicle's orders outlive its bridge, and are answered truly."""

import math

import pytest
from support.rig import Rig

from uav_placement.fleet.state import Phase

STATION = (-200, 0, 60)


def on_station():
    rig = Rig(has_planner=True)
    rig.follow(STATION)
    rig.run(90)
    return rig


def test_a_hold_stands_through_a_restart():
    rig = on_station()
    assert rig.order("hold").accepted
    rig.restart_bridge(rig.onboard.memory)
    assert rig.run(5).phase is Phase.HOLDING and not rig.follow((0, 0, 60)).accepted
    assert rig.order("resume").accepted and rig.follow((0, 0, 60)).accepted


def test_a_return_stands_through_a_restart():
    rig = on_station()
    assert rig.order("return").accepted
    rig.restart_bridge(rig.onboard.memory)
    assert rig.run(5).wants_home


def test_a_landing_stands_through_a_restart_and_not_into_the_next_flight():
    rig = on_station()
    assert rig.order("land").accepted
    rig.restart_bridge(rig.onboard.memory)
    assert rig.run(2).wants_home and "from its pad" in rig.run_until_down().mishap
    assert rig.onboard.memory.order == ""


@pytest.mark.parametrize("order", ["resume", "start"])
@pytest.mark.parametrize("after_s", [5, 25, 40, 60])
def test_a_vehicle_that_is_resumed_on_its_way_home_does_not_land(after_s, order):
    rig = on_station()
    assert rig.order("return").accepted and rig.follow((0, 0, 60), (0, 0, 0)).accepted
    rig.run(after_s)
    assert rig.order(order).accepted
    assert rig.run(120).airborne and not rig.state.wants_home


def test_resume_is_refused_when_it_would_change_nothing_and_the_vehicle_would_land():
    rig = on_station()
    rig.follow((0, 0, 60), (0, 0, 0))
    rig.run(5)
    assert rig.order("resume").message.startswith("refused: the planner is bringing it home")
    assert rig.order("hold").accepted and math.hypot(*rig.run(120).position) > 100


def test_return_is_refused_to_a_vehicle_that_is_landing_where_it_is():
    rig = on_station()
    assert rig.order("land").accepted
    assert rig.order("return").message == "refused: it is landing; give hold first, to stop it"
    assert all(rig.order(name).accepted for name in ("hold", "return"))
