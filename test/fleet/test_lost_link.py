"""The route that is stored in each autopilot, flown when links die."""

import math
import re
from dataclasses import replace

import numpy as np
import pytest
import shapely
from support.fast_flights import all_on_their_pads, crowd, document, fly
from support.missions import mission_from
from support.random_link_losses import judge
from support.rig import AIRSPACE, Rig, fault

from uav_placement.cli.main import main
from uav_placement.files.records.flight_reader import read_record
from uav_placement.files.records.incidents import incidents
from uav_placement.fleet.dispatch.batteries.rotation import Rotation
from uav_placement.fleet.dispatch.lost_link_routes import LostLinkRoutes
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.markings import Markings, drawn_zone
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.sim.airframe import Mode

BEHIND_THE_ZONE = (400, 300, 40)
ROUND_THE_ZONE = ((180, -20, 40), (320, -20, 40), BEHIND_THE_ZONE)


def stayed_in(airspace, rig):
    track = np.array(rig.track)
    away = np.hypot(*track[:, :2].T) > 3
    return airspace.contains_xy(track).all() and track[away, 2].min(initial=20) >= 20 and track[:, 2].max() <= 120


@pytest.mark.parametrize("cut_s", [*range(4, 100, 3), 150])
def test_whenever_the_link_dies_it_comes_home_round_the_zone(cut_s):
    rig = Rig(fault("link_loss", cut_s))
    rig.follow(*ROUND_THE_ZONE)
    rig.run(cut_s)
    rig.run_until_down()
    assert rig.is_on_its_pad() and stayed_in(AIRSPACE, rig)


def test_a_vehicle_whose_uploads_stop_arriving_flies_no_further_than_its_stored_route_covers():
    rig = Rig()
    rig.follow(*ROUND_THE_ZONE)
    while rig.airframe.position[0] < 100:
        rig.run(1)
    rig.aircraft._go_on_uploading = lambda seconds: None
    rig.run_until_down()
    assert rig.is_on_its_pad() and stayed_in(AIRSPACE, rig)
    assert any("does not store the lost-link route" in event.text for event in rig.events)


def test_the_route_is_renewed_when_a_zone_is_added():
    rig = Rig(fault("link_loss", 100), has_planner=True)
    rig.follow((-400, 0, 40))
    rig.run(94)
    zone = drawn_zone("zone1", ((-250, -100), (-150, -100), (-150, 100), (-250, 100)))
    rig.onboard.set_markings(Markings(zones=(zone,)))
    assert rig.onboard.fenced_zones == (zone,)
    rig.track.clear()
    rig.run_until_down()
    assert rig.is_on_its_pad() and not zone.shape.intersects(shapely.LineString(rig.track))


def test_a_zone_over_the_vehicle_stays_out_of_its_geofence_until_it_has_left():
    rig = Rig()
    rig.follow((-200, 0, 40))
    rig.run(70)
    zone = drawn_zone("zone1", ((-250, -100), (-150, -100), (-150, 100), (-250, 100)))
    rig.onboard.set_markings(Markings(zones=(zone,)))
    assert rig.onboard.fenced_zones == ()
    rig.run(60)
    assert rig.onboard.fenced_zones == (zone,)


def test_a_planners_route_through_a_zone_is_not_stored():
    rig = Rig(fault("link_loss", 160), has_planner=True)
    rig.follow(*ROUND_THE_ZONE)
    rig.onboard.offer_lost_link_route(LostLinkRoute.along([BEHIND_THE_ZONE, (0, 0, 40), (0, 0, 0)]))
    rig.run(160)
    rig.run_until_down()
    assert rig.is_on_its_pad() and stayed_in(AIRSPACE, rig)


def test_a_pilots_return_starts_where_the_pilot_has_flown_to():
    rig = Rig(fault("pilot", 80))
    rig.follow((-400, 0, 40))
    rig.run(85)
    rig.airframe.target = (-50, -50, 40)
    rig.run(80)
    rig.track.clear()
    rig.airframe.switch(Mode.RETURN)
    rig.run_until_down()
    assert rig.is_on_its_pad() and min(x for x, *_ in rig.track) > -90


def test_vehicles_that_share_one_lane_and_one_gap_take_turns():
    walls = [[[100, -500], [150, -500], [150, -20], [100, -20]], [[100, 20], [150, 20], [150, 500], [100, 500]]]
    faults = [{"kind": "link_loss", "uav": f"uav{number}", "time_s": 400} for number in (1, 2, 3)]
    keys = document(no_fly=walls, altitude={"min": 20, "max": 40}, faults=faults)
    waits_s = []

    def note_waits(simulation, tick):
        if tick.time_s == 400:
            waits_s.extend(each.airframe.stored_route.wait_s for each in simulation.aircraft.values())

    moments, _ = fly(keys, crowd((350, 200), (350, -200), (430, 0)), 401, note_waits)
    assert all_on_their_pads(moments[-1]) and min(waits_s) == 0 < max(waits_s)


@pytest.mark.parametrize("seed", [20, 22, 27])
def test_random_fleets_that_lose_every_link_break_nothing(seed):
    outcome = judge(seed)
    assert outcome.vehicles > 1 and outcome.breaches == {}


def test_a_route_that_does_not_arrive_is_sent_again():
    fleet = FleetSettings(count=1, base=(0, 0))
    routes = LostLinkRoutes(Router(AIRSPACE, fleet), fleet, [])
    state = VehicleState("uav1", Phase.FLYING, True, BEHIND_THE_ZONE, home=(0, 0, 0))

    def sent_at(time_s, state):
        routes.update(time_s, {"uav1": state}, {}, ())
        return routes.uploads.to_send().get("uav1")

    first = sent_at(0, state)
    assert first and sent_at(0.5, state) is None and sent_at(3, state) == first
    assert sent_at(9, replace(state, lost_link_id=hash(first))) is None


def test_a_vehicle_that_brakes_is_planned_for_as_its_autopilot_would_fly():
    fleet = FleetSettings(count=1, base=(0, 0))
    routes, legs = LostLinkRoutes(Router(AIRSPACE, fleet), fleet, []), ((-100, 0, 60), (-300, 300, 60))
    state = VehicleState("uav1", Phase.FLYING, True, (-50, 0, 60), home=(0, 0, 0), waypoints=legs)
    routes.update(0, {"uav1": state}, {}, ())
    stored, whole_s = routes.uploads.to_send()["uav1"], routes.landed_by_s()
    state = replace(state, lost_link_routes=(stored.after(legs[:1]).waypoints,), lost_link_id=hash(stored))
    routes.update(1, {"uav1": replace(state, waypoints=legs[:1])}, {}, ())
    assert routes.landed_by_s() == whole_s and not routes.uploads.to_send()


def test_of_two_vehicles_that_are_each_in_the_others_way_one_is_brought_home():
    fleet, events = FleetSettings(count=2, base=(0, 0)), []
    routes = LostLinkRoutes(Router(AIRSPACE, fleet), fleet, events)
    states = {
        each.name: VehicleState(each.name, Phase.FLYING, True, (-300, 4 * each.index, 40), home=(*each.pad, 0))
        for each in fleet.roster
    }
    for time_s in range(300):
        routes.update(time_s, states, {}, ())
    assert events and routes.landed_by_s()[events[0].uav] == math.inf
    assert all(route.wait_s <= 1200 for route in routes.uploads.to_send().values())


def test_vehicles_with_equally_low_batteries_agree_on_their_turns():
    fleet = FleetSettings(count=4, base=(0, 0), pad_spacing_m=8)
    routes = LostLinkRoutes(Router(AIRSPACE, fleet), fleet, [])
    stations = [(-300, 0, 100), (0, 300, 100), (0, -300, 100), (-210, 210, 100)]
    states = {
        each.name: VehicleState(each.name, Phase.FLYING, True, station, home=(*each.pad, 0), endurance_s=700)
        for each, station in zip(fleet.roster, stations, strict=True)
    }
    for time_s in range(10):
        routes.update(time_s, states, {}, ())
    waits_s = sorted(route.wait_s for route in routes.uploads.to_send().values())
    assert waits_s[0] == 0 and min(np.diff(waits_s)) > 30


def test_no_vehicle_is_told_to_wait_until_its_battery_is_flat():
    fleet = FleetSettings(count=2, base=(0, 0), pad_spacing_m=8)
    routes = LostLinkRoutes(Router(AIRSPACE, fleet), fleet, [])
    for time_s, endurance_s in enumerate([1000] * 5 + [150] * 5):
        states = {
            each.name: VehicleState(each.name, Phase.FLYING, True, at, home=(*each.pad, 0), endurance_s=endurance_s)
            for each, at in zip(fleet.roster, [(0, 300, 100), (0, -300, 100)], strict=True)
        }
        routes.update(time_s, states, {}, ())
    assert max(route.wait_s for route in routes.uploads.to_send().values()) == 0
    assert max(routes.landed_by_s().values()) > 250  # more than it has, so that it is brought home


def test_no_more_fly_from_close_pads_than_can_land_in_turn():
    faults = [{"kind": "link_loss", "uav": f"uav{number + 1}", "time_s": 400} for number in range(12)]
    keys = document(12, fleet={"pad_spacing_m": 8}, faults=faults)
    centres = [(400 * math.cos(turn / 2), 400 * math.sin(turn / 2)) for turn in range(12)]
    moments, events = fly(keys, crowd(*centres), 401)
    assert all_on_their_pads(moments[-1])
    assert events.count(": flying") == 5
    assert events.count("move the pads 25 m apart") == 1


def test_a_long_wait_on_the_lost_link_route_sends_a_vehicle_home_sooner():
    fleet = FleetSettings(count=1, base=(0, 0))
    rotation = Rotation(Router(AIRSPACE, fleet), fleet)
    state = VehicleState("uav1", Phase.FLYING, True, (-200, 0, 40), home=(0, 0, 0), battery=0.6, endurance_s=800)
    assert rotation.time_to_leave_s([state], {"uav1": 100})["uav1"] > 600
    assert rotation.time_to_leave_s([state], {"uav1": 900})["uav1"] == pytest.approx(100)


def test_simulate_records_where_an_unheard_vehicle_really_is(tmp_path, capsys):
    (path := tmp_path / "mission.yaml").write_text(
        "area: {min: [0, 0], max: [600, 600]}\n"
        "users: {generate: {count: 5, layout: clustered, clusters: 1, seed: 2}}\n"
        "fleet: {count: 1, base: [50, 50]}\n"
        "faults: [{kind: link_loss, uav: uav1, time_s: 100}]\n"
    )
    assert main(["simulate", str(path), "--duration", "110", "--out", str(tmp_path / "flight")]) == 0
    record = read_record(tmp_path / "flight")
    positions = record.tracks["uav1"].xyz
    assert math.dist(positions[100], (50, 50, 0)) > 50 and math.dist(positions[-1], (50, 50, 0)) < 2
    assert record.summary["left_in_the_air"] == []
    assert any(event.text.startswith("it has landed 0 m from its pad") for event in record.events)
    assert "Last position x = " in record.summary["alarms"][0]["text"]  # the mission has no origin
    (lost,) = incidents(record)
    landed_s, landing = lost.landing
    assert landing.startswith("it has landed 0 m from its pad") and landing in capsys.readouterr().out.split("(s):")[1]
    promised_min = int(re.search(r"should take at most (\d+) min", record.summary["alarms"][0]["text"])[1])
    assert 0 < landed_s - lost.from_s < 60 * promised_min < 3 * (landed_s - lost.from_s) + 60


def test_simulate_says_when_a_link_is_back(tmp_path, capsys):
    (path := tmp_path / "mission.yaml").write_text(
        "area: {min: [0, 0], max: [200, 200]}\n"
        "users: {generate: {count: 5}}\n"
        "fleet: {count: 1}\n"
        "faults: [{kind: link_loss, uav: uav1, time_s: 30, duration_s: 7}]\n"
    )
    assert main(["simulate", str(path), "--duration", "45", "--out", str(tmp_path / "flight")]) == 0
    assert "0:37 uav1: over: the link is lost" in capsys.readouterr().out


def test_a_stored_mission_with_return_heights_still_opens(caplog):
    mission = mission_from(document(fleet={"return_z_m": 60, "return_step_m": 4, "spares": 1}))
    assert mission.fleet.spares == 1
    assert "you can delete fleet.return_z_m and fleet.return_step_m" in caplog.text
