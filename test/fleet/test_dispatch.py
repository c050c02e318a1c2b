"""The table of modes, the priority, and the waits that the graph ends."""

from dataclasses import replace

import numpy as np
import pytest
from support.scenarios import square_scenario

from uav_placement.fleet.claims import Obstacles, along
from uav_placement.fleet.crewed.avoidance import Avoidance
from uav_placement.fleet.dispatch.traffic.control import Traffic
from uav_placement.fleet.dispatch.traffic.lanes import Lanes
from uav_placement.fleet.dispatch.traffic.modes import STILL, UNDER_WAY, Mode, Trigger, after, counts
from uav_placement.fleet.dispatch.traffic.relays import Relays
from uav_placement.fleet.fleet_settings import FleetSettings, VehicleSettings
from uav_placement.fleet.routes import Touchdown, is_landing
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import Phase, VehicleState
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.site.heights import Heights

SEEN = list(Trigger)[: list(Trigger).index(Trigger.HOLD_AS_RELAY)]
DECIDED = [trigger for trigger in Trigger if trigger not in SEEN]


def steps():
    """Every step that can happen: what is seen, and then any decisions that count. Yields the mode after each."""
    todo, known = [(mode, seen, (), after(mode, seen)) for mode in Mode for seen in SEEN], set()
    while todo:
        before, seen, decisions, mode = step = todo.pop()
        yield step
        for decision in DECIDED:
            if counts(mode, decision) and (key := (before, seen, frozenset([*decisions, decision]))) not in known:
                known.add(key)
                todo.append((before, seen, (*decisions, decision), after(mode, decision)))


def test_the_table_gives_a_route_only_to_a_vehicle_of_ours_that_is_still_and_only_one_in_a_step():
    for _, seen, decisions, _ in steps():
        routes = [each for each in decisions if each in (Trigger.SEND_ON, Trigger.SEND_ASIDE)]
        assert len(routes) <= (seen in (Trigger.HAS_NO_GOAL, Trigger.AT_GOAL, Trigger.SHORT_OF_GOAL))
        assert Trigger.SEND_ON not in routes or seen is Trigger.SHORT_OF_GOAL
        assert not decisions or seen not in (Trigger.NOT_OURS, Trigger.SEEKS_OWN_WAY, Trigger.THREATENED)


def test_the_table_reaches_every_mode_and_none_is_a_trap():
    assert {mode for *_, mode in steps()} == set(Mode)
    can_go = {before for before, seen, _, mode in steps() if seen is Trigger.SHORT_OF_GOAL and mode is Mode.MOVING}
    assert can_go == set(Mode)
    assert all(after(mode, Trigger.UNDER_WAY) in UNDER_WAY and after(mode, Trigger.AT_GOAL) in STILL for mode in Mode)


class Sky:
    """Traffic control over vehicles that fly a leg in each step. It checks that no two claims come too close."""

    def __init__(self, places, backhaul=None, side_m=1000.0, **changes):
        scenario = square_scenario([(0, 0)], len(places), side_m, backhaul=backhaul)
        airspace = replace(scenario.airspace, **changes)
        vehicles = tuple(VehicleSettings(name=name, pad=(50, 50)) for name in places)
        fleet = FleetSettings(vehicles=vehicles, base=(50, 50))
        router = Router(airspace, fleet)
        avoidance, relays = Avoidance(router, fleet, []), Relays(scenario.network)
        self.traffic = Traffic(router, Lanes(router, scenario), relays, avoidance, lambda state: False, fleet, [])
        self.states = {
            name: VehicleState(name, Phase.FLYING, True, place, endurance_s=1500) for name, place in places.items()
        }
        self.network, self.time_s, self.moves, self.is_whole = scenario.network, 0, [], True

    def set(self, name, **changes):
        self.states[name] = replace(self.states[name], **changes)

    def run(self, seconds, goals, must_leave=(), may_break=False, frozen=(), held_back=()):
        for _ in range(seconds):
            self.time_s += 1
            self.traffic.observe(self.time_s, self.states)
            wanted = {name: goal for name, goal in goals.items() if self.states[name].position != goal}
            self.traffic.direct(wanted, must_leave, may_break)
            routes = self.traffic.take_routes(but_for=held_back)
            for name, state in self.states.items():
                if name in routes:
                    self.moves.append(name)
                    self.set(name, route_id=routes[name].id, waypoints=routes[name].waypoints)
                elif state.waypoints and name not in frozen:
                    to = state.waypoints[0]
                    self.set(name, position=tuple(to), waypoints=state.waypoints[1:], airborne=not is_landing(to))
            self._check()
        return self

    def _check(self):
        claims = [along([each.position, *each.waypoints]) for each in self.states.values() if each.airborne]
        for index, claim in enumerate(claims):
            assert Obstacles([volume for other in claims[:index] for volume in other], 25).least_gap_m(claim) > 24.9
        if self.network:
            self.is_whole &= self.network.connected(np.array(list(self.places().values()), float)).all()

    def places(self):
        return {name: state.position for name, state in self.states.items()}


def test_a_ring_of_vehicles_that_each_want_the_next_ones_place_is_resolved_without_a_long_wait():
    places = {"a": (500, 500, 26), "b": (530, 500, 26), "c": (515, 526, 26)}
    goals = {"a": places["b"], "b": places["c"], "c": places["a"]}
    assert Sky(places).run(20, goals).places() == goals


def test_one_that_hovers_over_a_pad_steps_aside_at_once_and_comes_back():
    sky = Sky({"home": (500, 500, 60), "serving": (500, 500, 30)})
    sky.run(2, goals := {"home": Touchdown(500, 500, 0), "serving": (500, 500, 30)})
    assert sky.moves == ["serving"]
    assert sky.run(20, goals).places() == goals


def test_nobody_steps_aside_for_a_wait_that_ends_by_itself():
    sky = Sky({"waiting": (500, 400, 60), "passing": (400, 500, 60), "near": (530, 400, 60)})
    sky.set("passing", waypoints=((600, 500, 60),))
    goals = {"waiting": (500, 500, 60), "passing": (600, 500, 60), "near": (530, 400, 60)}
    assert "near" not in sky.run(60, goals, frozen=["passing"]).moves
    assert sky.run(10, goals).places() == goals


@pytest.mark.parametrize(("endurance_s", "first"), [(1500, "early"), (200, "late")])
def test_the_longer_wait_lands_first_unless_the_other_battery_is_low(endurance_s, first):
    sky = Sky({"late": (540, 500, 26), "early": (460, 500, 26), "slow": (500, 500, 26)})
    sky.set("slow", waypoints=(Touchdown(500, 500, 0),))
    sky.set("late", endurance_s=endurance_s)
    goals = {"late": Touchdown(504, 500, 0), "early": Touchdown(496, 500, 0)}
    sky.run(30, {"early": goals["early"]}, frozen=["slow"]).run(10, goals, frozen=["slow"]).run(20, goals)
    assert sky.moves[0] == first and not any(state.airborne for state in sky.states.values())


def test_a_vehicle_that_is_still_far_off_stops_for_one_that_has_waited_long():
    sky = Sky({"home": (900, 460, 26), "far": (100, 500, 26)})
    goals = {"far": (950, 500, 26), "home": Touchdown(900, 500, 0)}
    sky.run(40, goals, frozen=["far"])
    assert not sky.states["home"].airborne and sky.run(10, goals).places()["far"] == goals["far"]


def test_one_that_has_waited_long_follows_another_along_the_only_lane():
    sky = Sky({"ahead": (700, 500, 26), "behind": (100, 500, 26)}, heights=Heights(20, 32))
    sky.set("ahead", waypoints=((950, 500, 26),))
    sky.set("behind", position=(100, 500, 0), airborne=False, phase=Phase.READY)
    goals = {"ahead": (950, 500, 26), "behind": (900, 500, 26)}
    assert not sky.run(40, goals, frozen=["ahead"]).moves
    assert 400 < sky.run(40, goals, frozen=["ahead"]).places()["behind"][0] < 675


def test_a_pad_under_a_vehicle_that_we_cannot_move_is_shut_in():
    sky = Sky({"held": (500, 500, 30), "under": (505, 500, 0), "beside": (540, 500, 0)})
    sky.set("under", phase=Phase.READY, airborne=False)
    sky.set("beside", phase=Phase.READY, airborne=False)
    assert sky.run(1, {}).traffic.shut_in() == []
    sky.set("held", phase=Phase.HOLDING)
    assert sky.run(1, {}).traffic.shut_in() == ["under"]


CHAIN = {"relay": (390, 500, 30), "leaf": (680, 500, 30)}
BACKHAUL = Backhaul(300, (100, 500), 30)


def test_a_relay_never_leaves_those_that_depend_on_it_however_long_it_waits():
    sky = Sky(CHAIN, BACKHAUL).run(400, CHAIN | {"relay": (190, 500, 30)})
    assert not sky.moves and sky.traffic.is_gridlocked


def test_a_relay_that_waits_for_a_vehicle_on_its_way_is_not_gridlocked():
    sky = Sky(CHAIN | {"coming": (390, 100, 30)}, BACKHAUL)
    goals = CHAIN | {"relay": (190, 500, 30), "coming": (390, 470, 30)}
    sky.run(60, goals, may_break=True, frozen=["coming"])
    assert sky.moves == ["coming"] and not sky.traffic.is_gridlocked
    assert sky.run(10, goals).places() == goals


def test_relays_that_cannot_go_all_the_way_in_turn_go_by_parts():
    places, goals = {"relay": (250, 500, 30), "leaf": (530, 500, 30)}, {"relay": (250, 630, 30), "leaf": (530, 630, 30)}
    sky = Sky(places, BACKHAUL).run(60, goals)
    assert sky.places() == goals and sky.is_whole and len(sky.moves) > 2


def test_for_a_plan_that_is_worth_a_break_the_far_end_goes_before_its_relay():
    # Both links are taut, so no part of either way keeps them.
    places = {"relay": (399.9, 500, 30), "leaf": (699.8, 500, 30)}
    goals = {"relay": (399.5, 515, 30), "leaf": (699.0, 530, 30)}
    assert not Sky(places, BACKHAUL).run(60, goals).moves
    sky = Sky(places, BACKHAUL).run(20, goals, may_break=True)
    assert sky.moves == ["leaf", "relay"] and sky.places() == goals


@pytest.mark.parametrize("is_low", [True, False])
def test_only_an_urgent_landing_pushes_a_relay_out_of_the_chain(is_low):
    places = {"relay": (399, 500, 30), "leaf": (698, 500, 30), "tired": (399, 500, 58)}
    sky = Sky(places, BACKHAUL).run(200, places | {"tired": Touchdown(399, 500, 0)}, ["tired"] * is_low)
    assert ("relay" in sky.moves) == is_low


def test_a_route_that_is_held_back_keeps_its_airspace_and_goes_out_as_soon_as_it_may():
    goals = {"a": (900, 500, 60), "b": (500, 900, 60)}
    sky = Sky({"a": (100, 500, 60), "b": (500, 100, 60)}).run(5, goals, held_back="a")
    assert "a" not in sky.moves and sky.traffic.pending()["a"] and sky.traffic.unhurried() == ["a"]
    assert sky.run(1, goals).moves[-1] == "a" and not sky.traffic.unhurried()


def test_a_low_battery_is_never_held_back():
    sky = Sky({"a": (100, 500, 60)})
    sky.set("a", endurance_s=200)
    assert sky.run(1, {"a": Touchdown(50, 50, 0)}, held_back="a").moves == ["a"]


def test_a_brake_is_never_held_back():
    sky = Sky({"a": (100, 500, 60)}).run(2, {"a": (900, 500, 60)}, frozen="a")
    assert sky.run(1, {"a": (100, 100, 60)}, frozen="a", held_back="a").states["a"].waypoints == ()


@pytest.mark.parametrize("change", ["no goal", "another goal", "a pilot in the way"])
def test_a_route_that_was_held_back_does_not_go_out_once_it_is_outdated(change):
    goals = {"a": (900, 500, 60)}
    sky = Sky({"a": (100, 500, 60), "b": (500, 900, 60)}).run(3, goals, held_back="a")
    held = sky.traffic.pending()["a"]
    if change == "a pilot in the way":
        sky.set("b", phase=Phase.OVERRIDDEN, position=(500, 500, 60))
    goals = {"no goal": {}, "another goal": {"a": (100, 100, 60)}}.get(change, goals)
    assert sky.run(1, goals).states["a"].waypoints != held[1:]
