"""Field faults against a whole bridge without its node: the onboard logic, MAVLink and the built-in vehicle."""

import math
import re

import pytest
import shapely
from support.airfield import STEP_S, speaker
from support.serial_radio import Radio

from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.onboard.onboard import Onboard
from uav_placement.fleet.routes import Route
from uav_placement.fleet.state import Order, Phase
from uav_placement.mavlink.mavlink_aircraft import MavlinkAircraft
from uav_placement.mavlink.preflight.inspection import Inspection
from uav_placement.mavlink.storage.items import Item, Kind
from uav_placement.mavlink.wire.protocol import IGNORE_COORDINATE, mavlink
from uav_placement.model.faults import Fault
from uav_placement.model.site.airspace import Airspace
from uav_placement.sim.airframe import Mode

AIRSPACE = Airspace(shapely.box(-500, -500, 500, 500))
FLEET = FleetSettings(count=1, base=(0, 0))
STATION = (-100, 0, 26)
STRIKES_S = 60


class Bridge:
    def __init__(self, airfield, *faults, transport=None):
        self.airfield, self.events = airfield, []
        faults = [Fault(kind, STRIKES_S, "uav1") if isinstance(kind, str) else kind for kind in faults]
        self.vehicle = airfield.add_vehicle(transport=transport, faults=faults)
        self.vehicle.parameters["NAV_DLL_ACT"] = 2
        self.airframe = self.vehicle.airframe
        self.connect()

    def connect(self, **memory):
        connection = self.airfield.add_bridge().connection
        inspection = Inspection(connection, "uav1", FLEET, AIRSPACE)
        was_taken = bool(memory) and memory["memory"].is_taken
        self.aircraft = MavlinkAircraft(connection, self.airfield.origin, inspection=inspection, was_taken=was_taken)
        self.aircraft.keep_fence(AIRSPACE)
        self.airfield.aircraft[-1] = self.aircraft
        self.onboard = Onboard(FLEET.roster[0], self.aircraft, FLEET, AIRSPACE, origin=self.airfield.origin, **memory)
        self.run(STEP_S)

    def run(self, seconds):
        for _ in range(round(seconds / STEP_S)):
            self.airfield.run(STEP_S)
            self.state = self.onboard.step(self.airfield.monotonic())
            self.events += self.onboard.take_events()
        return self.state

    def until(self, condition, timeout_s=200):
        for _ in range(round(timeout_s / STEP_S)):
            if condition():
                return self.run(STEP_S)
            self.run(STEP_S)
        raise AssertionError((self.state, self.events))

    def until_down(self):
        self.until(lambda: not self.airframe.armed)
        return self.run(3)

    def order(self, name):
        reply = self.onboard.order(Order(name))
        self.until(reply.done, 5)
        return reply.result().message

    def follow(self, *waypoints):
        return self.onboard.follow(
            Route.from_outside(round(10 * self.airfield.monotonic()), waypoints, AIRSPACE.ground)
        )

    def start(self):
        self.until(lambda: self.state.can_start)
        assert self.order("start") == "confirmed: cleared for take-off"
        return self

    def on_station(self):
        """Returns just before the faults strike."""
        assert self.start().follow(STATION).accepted
        self.until(lambda: self.vehicle.time_s > STRIKES_S + 3)
        assert math.dist(self.airframe.position, STATION) < 1, self.events
        return self

    def alarms(self):
        return "\n".join(event.text for event in self.events if event.alarm)

    def is_on_its_pad(self):
        return not self.airframe.armed and max(map(abs, self.airframe.position)) < 2

    def steer_from_a_ground_station(self, lat_e7, lon_e7, alt_amsl, shows_answer=False):
        order = mavlink.MAVLink_command_int_message(
            1, 1, 0, mavlink.MAV_CMD_DO_REPOSITION, 0, 0, -1, 1, 0, math.nan, lat_e7, lon_e7, alt_amsl
        )
        speaker(255, mavlink.MAV_COMP_ID_MISSIONPLANNER, lambda data: None).send(order)
        (self.vehicle.receive if shows_answer else self.vehicle._obey)(order)


def test_a_vehicle_that_comes_back_from_a_swap_reading_too_high_is_refused(airfield):
    bridge = Bridge(airfield, "height_error", "reboot").on_station()
    bridge.order("return")
    bridge.until_down()
    bridge.run(15)
    assert re.match(r"refused: .* \+28 m", bridge.order("start"))


def test_a_reboot_withdraws_start(airfield):
    bridge = Bridge(airfield, "reboot").start()
    bridge.run(80)
    assert bridge.state.can_start and not bridge.follow(STATION).accepted


def stores_a_fence(vehicle):
    circle = Item(mavlink.MAV_CMD_NAV_FENCE_CIRCLE_INCLUSION, param1=50, x=473977420, y=85455940)
    vehicle.storage.store(Kind.FENCE, [circle])


@pytest.mark.parametrize(
    ("spoil", "named"),
    [(lambda vehicle: vehicle.parameters.update(RTL_LAND_DELAY=-1.0), "RTL_LAND_DELAY"), (stores_a_fence, "configure")],
)
def test_a_setting_that_is_spoilt_in_silence_after_start_stops_the_take_off(airfield, spoil, named):
    bridge = Bridge(airfield).start()
    spoil(bridge.vehicle)
    bridge.follow(STATION)
    bridge.run(30)
    assert not bridge.vehicle.flight_commands() and named in bridge.order("start")


def test_a_failed_take_off_is_told_by_its_own_cause_while_the_next_check_runs(airfield):
    bridge = Bridge(airfield).start()
    bridge.vehicle.change(mavlink.MAVLINK_MSG_ID_EXTENDED_SYS_STATE, landed_state=mavlink.MAV_LANDED_STATE_ON_GROUND)
    bridge.follow(STATION)
    bridge.until(lambda: bridge.airframe.armed and bridge.aircraft.telemetry().armed)
    bridge.vehicle.change(mavlink.MAVLINK_MSG_ID_HEARTBEAT, base_mode=mavlink.MAV_MODE_FLAG_CUSTOM_MODE_ENABLED)
    bridge.run(3)
    assert "take-off failed (it disarmed before it took off)" in [event.text for event in bridge.events]


def test_a_withdrawn_take_off_does_not_leave_it_in_the_take_off_mode(airfield):
    bridge = Bridge(airfield).start()
    bridge.vehicle.arming_objection = "not yet"
    bridge.follow(STATION)
    bridge.until(lambda: bridge.airframe.mode is Mode.TAKE_OFF)
    bridge.order("return")
    bridge.run(5)
    assert bridge.airframe.mode is Mode.HOLD and not bridge.airframe.armed


@pytest.mark.parametrize("after_s", [0.0, 0.3, 0.6, 0.9, 1.5, 3.0])
def test_a_hold_is_confirmed_at_any_moment_of_a_take_off(airfield, after_s):
    bridge = Bridge(airfield).start()
    bridge.follow(STATION)
    bridge.run(after_s)
    assert bridge.order("hold").startswith("confirmed")
    bridge.run(20)
    assert math.hypot(*bridge.airframe.position) < 7 and not bridge.alarms()


def test_an_arming_that_crosses_its_withdrawal_is_brought_down_again(airfield):
    bridge = Bridge(airfield).start()
    bridge.follow(STATION)
    while not bridge.airframe.armed:
        bridge.aircraft.poll()
        airfield.sleep(STEP_S)
    bridge.vehicle.ignores = lambda message: getattr(message, "command", 0) == mavlink.MAV_CMD_REQUEST_MESSAGE
    bridge.onboard.order(Order.RETURN)
    bridge.until_down()
    assert bridge.is_on_its_pad() and "pilot" not in bridge.alarms()


@pytest.mark.parametrize("how", ["go-to", "pause in motion", "pause in a hover"])
def test_a_ground_stations_target_is_a_takeover_also_after_a_restart(airfield, how):
    bridge = Bridge(airfield).on_station()
    if how == "pause in motion":
        bridge.follow((300, 0, 20))
        bridge.run(10)
    target = (473980000, 85455940, 520) if how == "go-to" else (IGNORE_COORDINATE, IGNORE_COORDINATE, math.nan)
    bridge.steer_from_a_ground_station(*target, shows_answer=how == "pause in a hover")
    assert bridge.run(2).taken_by == "a pilot"
    bridge.vehicle.heard.clear()
    airfield.stop_bridges()
    bridge.connect(memory=bridge.onboard.memory)
    assert bridge.run(60).phase is Phase.OVERRIDDEN and not bridge.vehicle.flight_commands()
    assert bridge.order("resume") == "confirmed: taken back from a pilot"
    assert bridge.run(5).phase is not Phase.OVERRIDDEN


@pytest.mark.parametrize("seed", range(3))
def test_our_own_turns_and_stops_are_never_taken_for_a_pilots(airfield, seed):
    relay = airfield.through_relay(0.25, seed)
    relay.late_pumps = 3
    bridge = Bridge(airfield).on_station()
    for turn in range(12):
        bridge.follow((200 * math.cos(2 * turn), 200 * math.sin(2 * turn), 20 + 7 * (turn % 3)))
        bridge.run(2 + 2 * turn)
    assert "pilot" not in bridge.alarms()


def test_a_fence_is_not_taken_for_a_pilot_and_leads_down_the_ladder(airfield):
    bridge = Bridge(airfield, "fence").on_station()
    bridge.follow((300, 0, 20))
    assert bridge.run(6).taken_by == "a holding failsafe"
    bridge.until_down()
    assert bridge.is_on_its_pad() and "pilot has it" not in bridge.alarms()


def test_a_return_that_is_accepted_and_then_refused_is_no_takeover(airfield):
    bridge = Bridge(airfield, "no_return").on_station()
    bridge.run(5)
    bridge.order("return")
    assert "from its pad" in bridge.until_down().mishap
    assert "Return failed; landing" in bridge.alarms() and "has it" not in bridge.alarms()


def test_heartbeats_stop_to_a_vehicle_that_is_not_heard(airfield):
    bridge = Bridge(airfield, "downlink_loss").on_station()
    bridge.run(25)
    assert bridge.airframe.mode is Mode.RETURN and bridge.airframe.in_failsafe


def test_on_a_shared_radio_it_is_sent_home_instead(airfield, tmp_path):
    radio = Radio(tmp_path / "ttyRadio")
    airfield.pumps.append(radio.pump)
    airfield.url = f"serial:{radio.device}:57600"
    airfield.add_vehicle(2, (50, 50, 0), radio.transport())
    airfield.add_bridge(2)
    bridge = Bridge(airfield, "downlink_loss", transport=radio.transport()).on_station()
    bridge.run(15)
    assert bridge.airframe.mode is Mode.RETURN and not bridge.airframe.in_failsafe


@pytest.mark.parametrize("after_s", [2, 7])
def test_land_reaches_a_vehicle_that_is_not_heard(airfield, after_s):
    bridge = Bridge(airfield, "downlink_loss").on_station()
    bridge.run(after_s)
    assert bridge.order("land").startswith("unconfirmed")
    bridge.run(2)
    assert bridge.airframe.mode is Mode.LAND


def test_with_the_uplink_cut_nothing_is_confirmed_and_nothing_is_kept_for_later(airfield):
    bridge = Bridge(airfield, Fault("uplink_loss", STRIKES_S, "uav1", 20)).on_station()
    bridge.run(2)
    assert bridge.order("land").startswith("unconfirmed")
    bridge.until(lambda: bridge.state.taken_by)
    assert not bridge.order("resume").startswith("confirmed")
    bridge.until_down()
    assert bridge.is_on_its_pad()


@pytest.mark.parametrize("loss", [0.0, 0.2])
@pytest.mark.parametrize("is_apart", [False, True], ids=["one address", "two addresses"])
def test_packets_that_come_again_late_change_nothing(airfield, is_apart, loss):
    relay = airfield.through_relay(loss)
    relay.echo_after(1.5, airfield.monotonic, is_apart)
    bridge = Bridge(airfield).on_station()
    bridge.order("return")
    bridge.until_down()
    assert bridge.is_on_its_pad() and not bridge.alarms()
    assert bridge.aircraft.telemetry().boots == 0 and bridge.run(10).can_start


def test_the_built_in_vehicles_echo_changes_nothing(airfield):
    bridge = Bridge(airfield, "echo").on_station()
    bridge.follow((0, 100, 30))
    assert math.dist(bridge.run(40).position, (0, 100, 30)) < 1 and not bridge.alarms()


def test_an_estimate_that_runs_away_without_gps_is_not_shown_as_fact(airfield):
    bridge = Bridge(airfield, "gps_loss").on_station()
    state = bridge.run(12)
    assert "its position is uncertain: the GPS fix is lost" in bridge.alarms()
    assert math.dist(bridge.aircraft.connection.readings.fix.position[:2], STATION[:2]) > 50
    assert math.dist(state.position[:2], STATION[:2]) < state.uncertainty_m
    assert "without a position" in bridge.until_down().mishap


@pytest.mark.parametrize(
    ("message_id", "fields", "cause"),
    [
        (mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, {"lat": 474020000}, "disagrees with its GPS"),
        (mavlink.MAVLINK_MSG_ID_GLOBAL_POSITION_INT, {"lat": 0, "lon": 0}, "reports no position"),
        (mavlink.MAVLINK_MSG_ID_GPS_RAW_INT, {"h_acc": 80_000, "v_acc": 90_000}, "too coarse"),
    ],
)
def test_other_causes_of_doubt_are_named(airfield, message_id, fields, cause):
    bridge = Bridge(airfield).on_station()
    bridge.vehicle.change(message_id, **fields)
    state = bridge.run(7)
    assert cause in bridge.alarms() and math.dist(state.position[:2], STATION[:2]) < 2


def test_a_restarted_bridge_that_hears_heartbeats_first_adopts_it_calmly(airfield):
    bridge = Bridge(airfield).on_station()
    airfield.stop_bridges()
    send = bridge.vehicle._send_stream
    bridge.vehicle._send_stream = lambda message_id: send(mavlink.MAVLINK_MSG_ID_HEARTBEAT)
    bridge.connect(memory=bridge.onboard.memory)
    bridge.run(1.5)
    bridge.vehicle._send_stream = send
    assert bridge.run(2).phase is Phase.FLYING and bridge.airframe.mode is Mode.HOLD and not bridge.alarms()


def test_a_link_that_dies_after_quick_heartbeats_is_not_taken_for_a_silent_gps(airfield):
    relay = airfield.through_relay()
    bridge = Bridge(airfield).on_station()
    bridge.vehicle._send_stream = lambda message_id: None
    for _ in range(20):
        type(bridge.vehicle)._send_stream(bridge.vehicle, mavlink.MAVLINK_MSG_ID_HEARTBEAT)
        bridge.run(STEP_S)
    relay.cut = True
    assert bridge.run(8).phase is Phase.LOST and "uncertain" not in bridge.alarms()


def test_a_gap_in_the_link_is_no_cause_of_doubt(airfield):
    bridge = Bridge(airfield, Fault("downlink_loss", STRIKES_S, "uav1", 8)).on_station()
    assert bridge.run(20).phase is Phase.FLYING and "uncertain" not in bridge.alarms()


def test_a_fall_is_an_alarm_and_grounds_it(airfield):
    bridge = Bridge(airfield, "motor_loss").on_station()
    assert bridge.until_down().mishap == "it fell" and re.search(r"47\.39\d+, 8\.54\d+", bridge.alarms())


@pytest.mark.parametrize("faults", [[], ["downlink_loss"]])
def test_a_withdrawn_take_off_stays_reserved_until_the_vehicle_is_heard_standing(airfield, faults):
    bridge = Bridge(airfield, *faults).start()
    bridge.vehicle.arming_objection = "not yet"
    bridge.until(lambda: bridge.vehicle.time_s > STRIKES_S + 4)
    bridge.follow(STATION)
    bridge.run(1.5)
    bridge.onboard.order(Order.RETURN)
    assert bridge.run(0.2).waypoints
    assert bool(bridge.run(30).waypoints) == bool(faults)
