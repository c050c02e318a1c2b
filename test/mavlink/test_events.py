"""Events, from a built-in vehicle with a few definitions of our own."""

import copy
import lzma
import random
import struct

import pytest

from uav_placement.mavlink.vehicle import component_metadata
from uav_placement.mavlink.vehicle.autopilots import px4_mode
from uav_placement.mavlink.vehicle.event_definitions import EventDefinitions
from uav_placement.mavlink.wire.protocol import NEWER_MESSAGES, EventMessage, mavlink
from uav_placement.sim.builtin.event_server import DEFINITIONS_PATH, EventServer
from uav_placement.sim.builtin.telemetry_streams import status_texts

CRITICAL, WARNING, INFO, DEBUG, PROTOCOL, DISABLED = 2, 4, 6, 7, 8, 9
COUNT, GIVING_UP, NO_ARMING, OPENS, CLOSES, COMPASS, LOST, NO_PLAN, ADVICE, CALIBRATING = range(1 << 24, (1 << 24) + 10)
HOLD, TAKE_OFF, MISSION, ALL_MODES = 1, 2, 4, 255


def defined(event_id, message, *types, **more):
    return {str(event_id % 2**24): {"message": message, "arguments": [{"type": name} for name in types], **more}}


def entries(**values):
    return {str(value): {"name": name, "description": name.title()} for name, value in values.items()}


def document(**groups):
    component = {
        "namespace": "ours",
        "enums": {
            "way_t": {"type": "uint8_t", "entries": entries(home=1, down=2)},
            "parts_t": {"type": "uint16_t", "is_bitfield": True, "entries": entries(nose=1, tail=4)},
        },
        "event_groups": {name: {"events": events} for name, events in groups.items()},
        "navigation_mode_groups": {"groups": {"0": [px4_mode(4, 3)], "1": [px4_mode(4, 2)], "2": [px4_mode(4, 4)]}},
    }
    return {"version": 2, "components": {"1": component}}


DEFINITIONS = document(
    default=defined(COUNT, "Count {1}", "uint8_t")
    | defined(GIVING_UP, "Giving up, going {2}", "uint32_t", "way_t", type="append_health_and_arming_messages")
    | defined(NO_ARMING, "Will not arm"),
    arming_check=defined(OPENS, "", *("uint8_t",) * 5, type="summary")
    | defined(LOST, "Position is unknown", "uint32_t", "uint8_t")
    | defined(ADVICE, "Wear a hat", "uint32_t", "uint8_t")
    | defined(NO_PLAN, "No stored plan", "uint32_t", "uint8_t"),
    health=defined(CLOSES, "", "uint8_t", type="summary")
    | defined(COMPASS, "Compass {3} is silent", "uint32_t", "uint8_t", "uint8_t"),
    calibration=defined(CALIBRATING, "Turn it over"),
)
BULKY = DEFINITIONS | {"padding": random.Random(0).randbytes(12_000).hex()}


def report(*problems):
    """Each problem is an id and the modes that it stops. There never is a stored plan, and there always is advice."""
    armable = ALL_MODES
    events = [(ADVICE, WARNING, bytes([ALL_MODES]))]
    for event_id, modes in ((NO_PLAN, MISSION), *problems):
        armable &= ~modes
        events.append((event_id, CRITICAL, struct.pack("<IBB", modes, 0, 1)))
    return [(OPENS, PROTOCOL, bytes([0, 0, 0, armable])), *events, (CLOSES, PROTOCOL, b"")]


def add_pair(airfield, definitions=DEFINITIONS, system_id=1, uri=f"mftp://{DEFINITIONS_PATH}", **settings):
    vehicle = airfield.add_vehicle(system_id, (30.0 * system_id, 0, 0))
    vehicle.events = EventServer(lambda message: vehicle.mav.send(message), definitions, uri)
    vehicle.events.report = report()
    return vehicle, airfield.add_bridge(system_id, **settings)


def until_decoding(airfield, timeout_s=30):
    connections = [aircraft.connection for aircraft in airfield.aircraft]
    return airfield.until(lambda _: all(each.events.health.is_current for each in connections), timeout_s)


@pytest.fixture
def pair(airfield):
    vehicle, aircraft = add_pair(airfield)
    until_decoding(airfield)
    assert aircraft.take_texts() == [(False, "Wear a hat")]
    return vehicle, aircraft


def said(airfield, aircraft, seconds=10):
    airfield.run(seconds)
    return [text for warns, text in aircraft.take_texts() if warns]


def file_requests(vehicle):
    return sum(message.get_type() == "FILE_TRANSFER_PROTOCOL" for message in vehicle.heard)


def count(vehicle, *numbers):
    for number in numbers:
        vehicle.events.emit(COUNT, WARNING, bytes([number]))


def unheard(vehicle, action):
    send = vehicle.mav.send
    vehicle.mav.send = lambda message: None
    action()
    vehicle.mav.send = send


@pytest.mark.parametrize(
    ("template", "types", "arguments", "text"),
    [
        ("{2} then {1}", ("int8_t", "uint32_t"), struct.pack("<bI", -3, 4_000_000_000), "4000000000 then -3"),
        ("{1:.1m_v}, {1m/s}, {1:.0C}", ("float",), struct.pack("<f", 2.26), "2.3 m, 2.26 m/s, 2 °C"),
        ("{1}, {2}", ("way_t", "ours::way_t"), b"\x02\x07", "Down, number 7"),
        ("Bent: {1}", ("parts_t",), b"\x05", "Bent: Nose, Tail"),
        (r"1 \< 2 \{1} {9}", (), b"", "1 < 2 {1} ?"),
        ('<a href="x">Set</a> <param>P_{1}</param><odd>!</odd>', ("uint8_t",), b"", "Set P_0"),
        ('A<profile name="dev">B</profile><profile name="!dev">C</profile>\x1b\n', (), b"", "AC"),
    ],
)
def test_arguments_and_markup(template, types, arguments, text):
    assert EventDefinitions(document(default=defined(COUNT, template, *types))).events[COUNT].text(arguments) == text


def test_log_levels_and_groups_choose_what_is_shown(airfield, pair):
    vehicle, aircraft = pair
    for level in (CRITICAL, WARNING, INFO, DEBUG, PROTOCOL, DISABLED):
        vehicle.events.emit(COUNT, level | CRITICAL << 4, bytes([level]))
    vehicle.events.emit(CALIBRATING, CRITICAL)
    airfield.run(1)
    assert aircraft.take_texts() == [(True, "Count 2"), (True, "Count 4"), (False, "Count 6")]


@pytest.mark.parametrize("seed", range(3))
def test_events_come_once_and_in_order_over_a_lossy_link_that_repeats(airfield, seed):
    airfield.through_relay(0.3, seed)
    vehicle, aircraft = add_pair(airfield)
    until_decoding(airfield, 90)
    send = vehicle.mav.send
    vehicle.mav.send = lambda message, **options: [send(message) for _ in range(1 + isinstance(message, EventMessage))]
    for number in range(25):
        count(vehicle, number)
        airfield.run(0.5)
    assert said(airfield, aircraft) == [f"Count {number}" for number in range(25)]


def test_a_lost_last_event_is_fetched_and_a_long_gap_is_survived(airfield, pair):
    vehicle, aircraft = pair
    unheard(vehicle, lambda: count(vehicle, 1))
    assert said(airfield, aircraft, 4) == ["Count 1"]
    unheard(vehicle, lambda: count(vehicle, *range(100)))
    assert said(airfield, aircraft) == [f"Count {number}" for number in range(80, 100)]
    assert aircraft.connection.events.health.is_current


def test_events_go_on_after_a_reboot(airfield, pair):
    vehicle, aircraft = pair
    count(vehicle, 1, 2, 3)
    airfield.run(1)
    vehicle.reboot()
    count(vehicle, 4)
    airfield.run(4)
    count(vehicle, 5)
    assert said(airfield, aircraft) == [f"Count {number}" for number in range(1, 6)]


def test_a_text_that_repeats_an_event_is_not_shown(airfield, pair):
    vehicle, aircraft = pair
    vehicle.say(WARNING, "The count is one\t")
    vehicle.say(WARNING, "Only a text")
    airfield.run(0.3)
    count(vehicle, 1)
    assert said(airfield, aircraft) == ["Only a text", "Count 1"]


def test_chunks_are_joined_although_px4_numbers_its_first_text_0(airfield, pair):
    vehicle, aircraft = pair
    for message in (*status_texts(WARNING, "a" * 50, 0)[:1], *status_texts(WARNING, "b" * 60, 0)):
        vehicle.mav.send(message)
    assert said(airfield, aircraft) == ["a" * 50, "b" * 60]


@pytest.mark.parametrize("is_sent", [True, False])
def test_a_text_stands_in_for_an_event_that_cannot_be_had(airfield, pair, is_sent):
    vehicle, aircraft = pair
    airfield.run(2)
    vehicle.ignores = lambda message: message.get_type() == "REQUEST_EVENT"
    vehicle.say(WARNING, "The count is one\t")
    if is_sent:
        unheard(vehicle, lambda: count(vehicle, 1))
    assert said(airfield, aircraft) == ["The count is one"]


def test_events_from_before_the_definitions_are_shown_late_unless_a_text_told_them(airfield):
    vehicle, aircraft = add_pair(airfield, BULKY, link_bytes_per_s=5760)
    airfield.run(2)
    vehicle.say(WARNING, "The count is one\t")
    count(vehicle, 1)
    airfield.run(2)
    count(vehicle, 2)
    first, second = said(airfield, aircraft, 40)
    assert first == "The count is one" and second.startswith("Count 2 (") and second.endswith(" s ago)")


def test_failed_checks_are_named_although_they_were_reported_before_we_listened(airfield):
    vehicle, aircraft = add_pair(airfield)
    vehicle.checks_pass = False
    vehicle.events.report = report((COMPASS, HOLD | TAKE_OFF))
    until_decoding(airfield)
    vehicle.say(CRITICAL, "Preflight Fail: compass")
    assert said(airfield, aircraft, 30) == ["Compass 1 is silent"]
    assert aircraft.telemetry().problem == "the pre-arm checks have not passed (Compass 1 is silent)"
    vehicle.events.report = report((LOST, HOLD))
    vehicle.events.send_report()
    airfield.run(1)
    assert aircraft.telemetry().problem == "the pre-arm checks have not passed (Position is unknown)"


def test_a_refusal_to_arm_names_the_check(airfield, pair):
    vehicle, aircraft = pair
    airfield.until(lambda now: now.ready)
    aircraft.take_off(10)
    vehicle.checks_pass = False
    vehicle.events.report = report((COMPASS, TAKE_OFF))
    vehicle.events.send_report()
    vehicle.events.emit(NO_ARMING, CRITICAL)
    airfield.run(3)
    assert aircraft.telemetry().problem == "arming: refused for now (Will not arm; Compass 1 is silent)"
    vehicle.checks_pass = True
    airfield.until(lambda now: now.airborne)
    assert aircraft.telemetry().taking_off and not aircraft.telemetry().problem


@pytest.mark.parametrize("events_are_late", [False, True])
def test_a_failsafe_is_given_its_cause(airfield, pair, events_are_late):
    vehicle, aircraft = pair
    airfield.take_off()
    airfield.fly_to((90, 0, 10))
    vehicle.airframe.stop_by_failsafe()
    airfield.run(2 * events_are_late)
    vehicle.events.report = report((LOST, HOLD))
    vehicle.events.send_report()
    vehicle.events.emit(GIVING_UP, CRITICAL, struct.pack("<IB", px4_mode(4, 3), 1))
    airfield.run(20)
    assert aircraft.telemetry().problem == "it was switched to Return (Giving up, going Home: Position is unknown)"


def test_a_fleet_on_a_slow_radio_fetches_once_within_its_share_and_flies_meanwhile(airfield):
    relay = airfield.through_relay()
    vehicles = [add_pair(airfield, BULKY, number, link_bytes_per_s=2880)[0] for number in (1, 2, 3)]
    airfield.take_off()
    before = relay.bytes_down + relay.bytes_up
    airfield.run(10)
    assert (relay.bytes_down + relay.bytes_up - before) / 10 < 0.85 * 2880
    assert not any(aircraft.connection.events.source.definitions for aircraft in airfield.aircraft)
    until_decoding(airfield, 60)
    assert sum(map(file_requests, vehicles)) < len(vehicles[0].events.files[DEFINITIONS_PATH]) / 239 + 10


def test_a_download_makes_room_for_a_command(airfield):
    vehicle, aircraft = add_pair(airfield, BULKY, link_bytes_per_s=2880)
    airfield.take_off()
    vehicle.ignores = lambda message: getattr(message, "command", None) == mavlink.MAV_CMD_DO_REPOSITION
    aircraft.go_to((0, 0, 10), 5)
    airfield.run(0.1)
    vehicle.heard.clear()
    airfield.run(5)
    assert file_requests(vehicle) == 0
    airfield.run(5)
    assert file_requests(vehicle) > 0


def test_a_download_goes_on_when_a_ground_station_resets_its_session(airfield):
    vehicle, _ = add_pair(airfield, BULKY, link_bytes_per_s=5760)
    airfield.run(15)
    assert vehicle.events.open_file
    vehicle.events.open_file = None
    assert until_decoding(airfield) < 15


@pytest.mark.parametrize("is_damaged", [False, True])
def test_the_cache_is_used_unless_it_is_damaged(airfield, pair, tmp_path, is_damaged):
    vehicle, _ = pair
    airfield.stop_bridges()
    files = [path for path in (tmp_path / "cache").rglob("*") if path.is_file()]
    assert len(files) == 2
    if is_damaged:
        for path in files:
            path.write_bytes(path.read_bytes()[:-9])
    vehicle.heard.clear()
    airfield.add_bridge()
    until_decoding(airfield)
    assert bool(file_requests(vehicle)) == is_damaged


def test_a_cache_that_cannot_be_written_does_no_harm(airfield, tmp_path):
    (tmp_path / "cache").write_text("a file in the directory's place")
    vehicle, aircraft = add_pair(airfield)
    until_decoding(airfield)
    count(vehicle, 1)
    assert said(airfield, aircraft) == ["Count 1"]


def test_new_firmware_brings_new_definitions(airfield, pair):
    vehicle, aircraft = pair
    airfield.vehicles.clear()
    airfield.run(6)
    vehicle.events = EventServer(vehicle.mav.send, document(default=defined(COUNT, "Tally {1}", "uint8_t")))
    airfield.vehicles.append(vehicle)
    airfield.run(6)
    count(vehicle, 1)
    assert said(airfield, aircraft) == ["Tally 1"]


def replace_file(content):
    return lambda vehicle: vehicle.events.files.update({DEFINITIONS_PATH: content})


def deaf_to(which):
    return lambda vehicle: setattr(vehicle, "ignores", which)


@pytest.mark.parametrize(
    ("spoil", "why"),
    [
        (lambda vehicle: vehicle.events.files.clear(), "would not open"),
        (replace_file(b"{}"), "checksum"),
        (replace_file(bytes(2_000_000)), "unlikely size"),
        (replace_file(lzma.compress(bytes(9_000_000), preset=0)), "too large"),
        (deaf_to(lambda message: message.get_type() == "FILE_TRANSFER_PROTOCOL"), "does not answer file requests"),
        (deaf_to(lambda message: getattr(message, "param1", 0) == 397), "does not say where"),
    ],
)
def test_without_definitions_the_texts_are_shown_and_the_lack_is_explained(airfield, spoil, why):
    vehicle, aircraft = add_pair(airfield)
    spoil(vehicle)
    vehicle.checks_pass = False
    airfield.run(40)
    assert why in aircraft.telemetry().problem
    vehicle.say(WARNING, "The count is one\t")
    count(vehicle, 1, 1)
    note, text = said(airfield, aircraft, 1)
    assert text == "The count is one" and note.startswith(f"event {COUNT} cannot be decoded") and why in note


def test_definitions_that_are_only_on_the_web_can_be_put_in_the_cache(airfield):
    vehicle, aircraft = add_pair(airfield, uri="https://example.invalid/events.json.xz")
    content = vehicle.events.files[DEFINITIONS_PATH]
    place = component_metadata.cache_path(component_metadata.checksum(content))
    airfield.run(1)
    count(vehicle, 1)
    assert said(airfield, aircraft)[0].endswith(f"save https://example.invalid/events.json.xz as {place}")
    place.write_bytes(content)
    assert said(airfield, aircraft, 20)[0].startswith("Count 1")


def spoiled(chance, node):
    """The document with one part of it replaced by nonsense."""
    if not isinstance(node, dict | list) or not node or chance.random() < 0.12:
        return chance.choice((None, -1, 1e400, "float", "uint64_t", "{1:.2}", [], [[]], {}, {"-1": {}}))
    node = copy.copy(node)
    key = chance.choice(list(node)) if isinstance(node, dict) else chance.randrange(len(node))
    node[key] = spoiled(chance, node[key])
    return node


def test_spoiled_definitions_are_refused_or_usable():
    chance, refused, texts = random.Random(0), 0, []
    for _ in range(2000):
        try:
            events = EventDefinitions(spoiled(chance, DEFINITIONS)).events
        except ValueError:
            refused += 1
        else:
            texts += [definition.text(chance.randbytes(40)) for definition in events.values()]
    assert refused and texts and all(text.isprintable() for text in texts)


@pytest.mark.parametrize("seed", range(3))
def test_nonsense_in_event_and_file_messages_stops_neither_the_flight_nor_later_events(airfield, seed):
    chance = random.Random(seed)
    vehicle, aircraft = add_pair(airfield, BULKY)

    def nonsense():
        kind = chance.choice(list(NEWER_MESSAGES.values()))
        vehicle.mav.send(kind.from_payload(chance.randbytes(chance.randrange(120))))
        vehicle.events.emit(chance.randrange(COUNT, CALIBRATING + 2), chance.randrange(256), chance.randbytes(40))
        vehicle.mav.file_transfer_protocol_send(0, 255, mavlink.MAV_COMP_ID_USER1, chance.randbytes(251))

    airfield.pumps.append(nonsense)
    airfield.take_off()
    airfield.fly_to((50, 0, 10))
    airfield.pumps.clear()
    until_decoding(airfield, 200)
    said(airfield, aircraft)
    count(vehicle, 1)
    assert said(airfield, aircraft) == ["Count 1"]
