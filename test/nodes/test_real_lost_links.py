"""Three real autopilots at default settings lose all links at once, behind a zone. The true positions are judged."""

import math
from contextlib import ExitStack
from itertools import combinations

import pytest
import shapely
from support.arducopter import arducopter, needs_arducopter
from support.flights import ORIGIN, crowds, operating, wait_for
from support.relay import Relay
from support.sitl import Witness, needs_px4, px4

from uav_placement.files.mission import load_mission

SPEED = 3.0
ZONE = shapely.box(90, -130, 150, 130)
CROWDS = [(230, 10), (330, 60), (330, -50)]


@pytest.mark.parametrize(
    "kind", [pytest.param("px4", marks=needs_px4), pytest.param("arducopter", marks=needs_arducopter)]
)
@pytest.mark.parametrize("pads", [{}, {"pad_spacing_m": 12}], ids=["default", "taking turns"])
def test_three_come_home_round_a_zone_with_their_links_cut(kind, pads, tmp_path):
    with ExitStack() as stack:
        relay = stack.enter_context(Relay())
        document = {
            "origin": ORIGIN,
            "area": {"min": [-150, -300], "max": [450, 300]},
            "no_fly": [[list(corner) for corner in ZONE.exterior.coords[:4]]],
            "radio": {"link": "range", "radius_m": 40},
            "fleet": {"base": [0, 0], "vehicles": [{"url": relay.url} for _ in CROWDS]} | pads,
        }
        site, operator = stack.enter_context(operating(tmp_path, document))
        mission = load_mission(site.mission)
        roster, heights = mission.fleet.roster, mission.airspace.heights
        witnesses = [stack.enter_context(Witness(mission.origin)) for _ in roster]
        for vehicle, witness in zip(roster, witnesses, strict=True):
            ports = (relay.port, SPEED, witness.port)
            where = (*mission.origin.to_lat_lon(*vehicle.pad), 490, vehicle.system_id)
            is_px4 = kind == "px4"
            started = (
                px4(mission, vehicle.name, tmp_path, *ports)
                if is_px4
                else arducopter(tmp_path / vehicle.name, *where, *ports)
            )
            stack.enter_context(started)
        assert site.command("configure", site.mission, "--yes", "--timeout", 60).wait() == 0
        wait_for(lambda: site.command("check", site.mission).wait() == 0, "go", 150)
        gaps_m = []

        def watch():
            for witness in witnesses:
                witness.listen()
            gaps_m.extend(
                math.dist(a.position, b.position) for a, b in combinations(witnesses, 2) if a.flying and b.flying
            )

        def are_on_station():
            states = [operator.state(name) for name in site.names]
            is_still = all(state and not state.waypoints and len(state.lost_link_routes) == 1 for state in states)
            return operator.is_over(*CROWDS) and operator.coverage == 1 and is_still

        site.fly("hardware", "--yes")
        operator.users = crowds(*CROWDS)
        wait_for(lambda: watch() or are_on_station(), "the fleet on station", 250)
        settled_s = witnesses[0].time_s + 20
        wait_for(lambda: watch() or (witnesses[0].time_s > settled_s and are_on_station()), "its routes")
        waits_s = [operator.state(name).lost_link_wait_s for name in site.names]
        assert not any("Last position" in event for event in operator.events)
        relay.cut, cut_s = True, witnesses[0].time_s
        gaps_m.clear()
        for witness in witnesses:
            witness.track.clear()
        wait_for(lambda: watch() or not any(witness.armed for witness in witnesses), "all to land", 300)

    rows = [(vehicle.pad, row[1:]) for vehicle, each in zip(roster, witnesses, strict=True) for row in each.track]
    aloft = [z for pad, (x, y, z) in rows if math.dist(pad, (x, y)) > 4]
    zone_m = min(ZONE.distance(shapely.LineString([row[1:3] for row in each.track])) for each in witnesses)
    off_pad_m = max(math.dist(each.position[:2], vehicle.pad) for vehicle, each in zip(roster, witnesses, strict=True))
    print(f"\n{kind}: waits of {waits_s} s; all down after {witnesses[0].time_s - cut_s:.0f} s")
    print(f"separation {min(gaps_m):.1f} m, zone {zone_m:.1f} m, heights {min(aloft):.1f} to {max(aloft):.1f} m")
    print(f"at most {off_pad_m:.1f} m from their pads")
    assert min(gaps_m) >= mission.fleet.min_separation_m and zone_m > 0 and off_pad_m < 3
    assert any(waits_s) or not pads
    assert heights.floor_m <= min(aloft) and max(aloft) <= heights.ceiling_m
