"""The decision loop and the onboard logic together, in fast time."""

import csv
import json
import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.fast_flights import all_on_their_pads, coverage, crowd, document, fly
from support.random_missions import judge, judge_mission, random_mission

from uav_placement.cli.main import main
from uav_placement.fleet.state import Order, Phase
from uav_placement.model.users import StillCrowd, Users
from uav_placement.sim.fast_time import Imperfections

CENTRES = [(-250, 200), (250, 200), (0, -300)]


# In 1241, bridges go home without the planner while a lost vehicle sinks onto its pad.
# In 1498, a failsafe hands a vehicle back above the ceiling while the pads are busy.
# In 1457, nine come home from high stations to pads that are 8 m apart.
@pytest.mark.parametrize("seed", [1241, 1457, 1498])
def test_hard_missions_breach_nothing(seed):
    assert judge(seed, ["link_loss", "pilot", "failsafe", "planner_loss", "feed_loss"]).breaches == {}


def test_one_stopped_just_over_its_pad_gets_out_of_the_way_of_a_stray_that_lands_beside_it():
    document, _, flaws = random_mission(288)
    faults = [
        ("downlink_loss", 6, 64, 34),
        ("link_loss", 4, 98, 162),
        ("link_loss", 7, 29, 142),
        ("failsafe", 2, 124, 82),
    ]
    document["faults"] = [
        {"kind": kind, "uav": f"uav{number}", "time_s": time_s, "duration_s": duration_s}
        for kind, number, time_s, duration_s in faults
    ]
    assert judge_mission(288, document, 200, flaws).closest_to_stray_m >= 15


# In 80910, a lane high above would serve more users on the way home.
# In 90093, the planner falls silent while a low battery is on its way home.
# In 90097, one that looks for its own way home meets a rush, and another that has given up its pad.
@pytest.mark.parametrize("seed", [80910, 90093, 90097])
def test_small_batteries_land_with_their_reserve(seed):
    assert judge(seed).lowest_landing > 0.2


# In 400301, a wobbling vehicle announces its way home from just inside the clearance of another's lost-link route.
# In 400451, a low battery's only way home is a detour.
# In 400698, a low battery uses its right of way for a descent, and another wants to pass over its pad meanwhile.
# In 500625 and 600591, a low battery queues for its pad behind vehicles that have nearly passed.
# In 1000474, a full battery would set off across the way of a low one that is about to stop.
# In 1100006, a barometer drifts while its vehicle is not heard.
# In 500580, a second failsafe strikes half-way along a lost-link route that rounds a zone.
# In 600886, a spare comes head-on along the whole way home, so the low battery must sink while it waits.
@pytest.mark.parametrize("seed", [*range(4), 400301, 400451, 400698, 500580, 500625, 600591, 600886, 1000474, 1100006])
def test_random_missions_breach_nothing(seed):
    verdict = judge(seed)
    assert verdict.breaches == {} and verdict.flight_hours > 0.1


def test_the_judge_sees_a_fleet_that_ignores_claims(monkeypatch):
    monkeypatch.setattr("uav_placement.fleet.dispatch.traffic.ledger.claim_of", lambda *arguments: [])
    assert "separation" in judge(0).breaches


def test_routes_bend_around_zones_in_a_concave_area():
    area = {
        "polygon": [
            [-500, -500],
            [500, -500],
            [500, 500],
            [100, 500],
            [100, 100],
            [-100, 100],
            [-100, 500],
            [-500, 500],
        ]
    }
    wall = [[-300, -150], [300, -150], [300, -120], [-300, -120]]
    moments, _ = fly(document(area=area, no_fly=[wall]), crowd((-300, 400), (300, 400), (0, -300)), 200)
    assert coverage(moments[200]) == 1 and all_on_their_pads(moments[-1])


def test_close_pads_are_used_one_at_a_time():
    moments, _ = fly(document(fleet={"pad_spacing_m": 5}), crowd(*CENTRES), 200)
    assert coverage(moments[200]) == 1 and all_on_their_pads(moments[-1])
    assert max(sum(s.airborne and s.position[2] < 15 for s in moment.vehicles) for moment in moments) == 1


@pytest.mark.parametrize("ceiling", [20, 80])
def test_a_crowd_over_the_pads_leaves_nobody_stuck(ceiling):
    keys = document(9, altitude={"min": 20, "max": ceiling}, radio={"link": "range", "radius_m": 10})
    pads = [(x + 8, y) for x in (-30, 0, 30) for y in (-30, 0, 30)]
    moments, _ = fly(keys, StillCrowd(Users.at_points(pads)), 600)
    assert coverage(moments[600]) > 0.85 and all_on_their_pads(moments[-1])


def test_gps_noise_moves_nobody():
    class Noisy:
        rng, users = np.random.default_rng(0), Users.at_points(np.random.default_rng(1).uniform(-400, 400, (100, 2)))

        def at(self, time_s):
            return replace(self.users, xy=self.users.xy + self.rng.normal(0, 3, (100, 2)))

    moments, _ = fly(document(radio={"link": "range", "radius_m": 250}), Noisy(), 600)
    assert np.allclose(moments[150].service.positions, moments[599].service.positions, atol=0.1)


def test_stations_lead_a_walking_crowd():
    class Walking:
        def at(self, time_s):
            return crowd((-400 + 2 * time_s, 0)).users

    moments, _ = fly(document(1), Walking(), 400)
    assert all(coverage(moment) == 1 for moment in moments[100:400])


def test_a_spare_arrives_before_a_tired_vehicle_leaves():
    keys = document(2, fleet={"spares": 2, "battery_wh": 50, "swap_time_s": 60})
    moments, events = fly(keys, crowd(*CENTRES[:2]), 3000, imperfections=Imperfections(drain=(1.3, 1.3)))
    assert np.mean([coverage(moment) for moment in moments[100:3000]]) > 0.995
    assert min(state.battery for moment in moments for state in moment.vehicles) >= 0.2
    assert events.count("relieved by") >= 8 and "this fleet has enough" in events


def test_without_spares_the_fleet_lands_in_time_and_rejoins():
    moments, events = fly(document(fleet={"battery_wh": 40, "pad_spacing_m": 5}), crowd(*CENTRES), 1500)
    assert min(state.battery for moment in moments for state in moment.vehicles) >= 0.2
    assert all(events.count(f"uav{number}: flying") >= 2 for number in (1, 2, 3))
    assert "spare(s); this fleet lasts about" in events


def test_people_beyond_the_batteries_get_no_vehicle():
    keys = document(2, area={"min": [-500, -500], "max": [6000, 500]}, fleet={"battery_wh": 40})
    moments, events = fly(keys, crowd((200, 0), (5500, 0)), 120)
    assert coverage(moments[119]) == 0.5 and max(state.position[0] for state in moments[119].vehicles) < 300
    assert "no plan can serve 4 of the people: they are too far away for the batteries" in events


@pytest.mark.parametrize("kind", ["link_loss", "pilot", "failsafe"])
def test_the_rest_cover_for_a_lost_vehicle_until_it_is_back(kind):
    users = Users.at_points(CENTRES, weight=[1, 5, 2])
    first, _ = fly(document(), StillCrowd(users), 100)
    busiest = first[100].service.names[first[100].service.evaluation.serving[1]]
    faults = [{"kind": kind, "uav": busiest, "time_s": 100, "duration_s": 400}]
    moments, events = fly(document(faults=faults), StillCrowd(users), 900)
    assert coverage(moments[480]) >= 7 / 8 and coverage(moments[899]) == 1
    assert f"{busiest}: {'lost' if kind == 'link_loss' else 'overridden'}" in events


def test_a_vehicle_shut_out_of_its_pad_lands_beside_it_with_its_reserve():
    keys = document(2, fleet={"battery_wh": 40, "pad_spacing_m": 5})
    first, _ = fly(keys, crowd(*CENTRES[:2]), 60)
    both_up = next(moment for moment in first if len(moment.service.names) == 2)
    early, late = sorted(both_up.vehicles, key=lambda state: -state.position[2])
    faults = [{"kind": "pilot", "uav": late.name, "time_s": both_up.time_s + 3}]  # held just above the pads
    moments, events = fly(keys | {"faults": faults}, crowd(*CENTRES[:2]), 200)
    landed = next(state for state in moments[-1].vehicles if state.name == early.name)
    assert f"{early.name}: its pad is blocked" in events and not landed.airborne and landed.battery >= 0.2


def test_a_lost_relay_is_replaced():
    keys = document(3, backhaul={"range_m": 300, "gateway": [-450, 0]}, fleet={"spares": 1})
    first, _ = fly(keys, crowd((400, 0)), 150)
    service = first[150].service
    relay = service.names[service.positions[:, 0].argmin()]
    moments, _ = fly(keys | {"faults": [{"kind": "link_loss", "uav": relay, "time_s": 150}]}, crowd((400, 0)), 700)
    assert [coverage(moments[time_s]) for time_s in (149, 160, 699)] == [1, 0, 1]


def test_without_the_planner_bridges_hold_and_return_around_zones():
    wall = [[-300, -150], [300, -150], [300, -120], [-300, -120]]
    keys = document(no_fly=[wall], fleet={"pad_spacing_m": 5}, faults=[{"kind": "planner_loss", "time_s": 200}])
    moments, _ = fly(keys, crowd(*CENTRES), 900)
    phases = [{state.phase for state in moments[time_s].vehicles} for time_s in (203, 210, 235)]
    assert phases == [{Phase.FLYING}, {Phase.HOLDING}, {Phase.RETURNING}] and all_on_their_pads(moments[-1])


def test_a_restarted_planner_picks_up_the_fleet():
    moments, events = fly(
        document(faults=[{"kind": "planner_loss", "time_s": 30, "duration_s": 20}]), crowd(*CENTRES), 200
    )
    assert coverage(moments[199]) == 1 and events.count("landing") == 3


def test_a_stale_feed_keeps_the_plan_and_warns():
    moments, events = fly(
        document(faults=[{"kind": "feed_loss", "time_s": 20, "duration_s": 150}]), crowd(*CENTRES), 200
    )
    assert coverage(moments[160]) == 1 and events.index("feed is stale") < events.index("feed is back")


def test_a_held_vehicle_still_comes_home_before_its_reserve():
    def hold(simulation, tick):
        if tick.time_s == 100:
            simulation.onboard["uav1"].order(Order.HOLD)

    moments, events = fly(document(1, fleet={"battery_wh": 40}), crowd(CENTRES[0]), 900, hold)
    assert moments[300].vehicles[0].phase is Phase.HOLDING and "cannot wait for resume" in events
    assert min(moment.vehicles[0].battery for moment in moments) >= 0.2


def test_simulate_is_reproducible_and_keeps_an_old_record(tmp_path, capsys):
    mission = tmp_path / "mission.yaml"
    mission.write_text(yaml.safe_dump(document(users={"generate": {"count": 40, "mobility": "random_waypoint"}})))

    def simulate(out, *more):
        return main(["simulate", str(mission), "--duration", "120", "--seed", "3", "--out", str(tmp_path / out), *more])

    assert [simulate("a"), simulate("b"), simulate("a"), simulate("c", "--policy", "chse")] == [0, 0, 2, 2]
    assert "did you mean 'chase'" in capsys.readouterr().err
    assert (tmp_path / "a/tracks.csv").read_text() == (tmp_path / "b/tracks.csv").read_text()
    with (tmp_path / "a/tracks.csv").open() as file:
        assert next(csv.reader(file)) == ["time", "uav", "x", "y", "z", "battery", "height_agl_m"]
    summary = json.loads((tmp_path / "a/summary.json").read_text())
    assert summary["format"] == 1 and all(summary[key] > 0 for key in ("mean_coverage", "energy_wh", "distance_m"))


@pytest.mark.parametrize("lost_at_s", [1, 2])
def test_one_that_falls_silent_as_it_takes_off_keeps_the_air_over_its_pad(lost_at_s):
    def note_gap(simulation, tick):
        frames = [aircraft.airframe for aircraft in simulation.aircraft.values()]
        if all(frame.airborne for frame in frames):
            gaps_m.append(math.dist(*(frame.position for frame in frames)))
        heights_m.append(frames[0].position[2])

    gaps_m, heights_m = [], []
    faults = [{"kind": "downlink_loss", "uav": "uav1", "time_s": lost_at_s, "duration_s": 400}]
    fly(document(2, fleet={"pad_spacing_m": 10}, faults=faults), crowd(*CENTRES[:2]), 350, note_gap)
    assert max(heights_m) > 3 and min(gaps_m, default=math.inf) >= 15
