"""The page in browsers, on its real server, and fed by hand. test/nodes/test_page.py flies a fleet from it."""

import threading
from contextlib import ExitStack, contextmanager
from dataclasses import replace

import pytest
from support.basemaps import street_tiles, write_tiles
from support.browser import chromium, console_errors, firefox, requests_of, set_screen
from support.pages import Screen, serving, snapshot_of
from support.records import HOSTILE, SCATTERING, scripted_mission, vehicles_at
from support.skies import CROWD, DRILL, START_S, traffic_at

from uav_placement.cli.flight_summary import safety_lines
from uav_placement.files.feeds.live_feeds import FeedStatus
from uav_placement.files.mission import load_mission
from uav_placement.fleet.board import Board
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.orders import StandingOrder
from uav_placement.fleet.packs.forecast import Landing, next_moves
from uav_placement.fleet.packs.ledger import PackLedger
from uav_placement.fleet.state import Alarm, AlarmKind, Event, Order, Phase, Reply
from uav_placement.model.users import Users
from uav_placement.nodes.messages.status import PlannerStatus, feeds_from_message, feeds_to_message
from uav_placement.nodes.page.ending import WATCHED_FILE, hand_over_report

Keys = pytest.importorskip("selenium.webdriver").Keys
EAST, WEST = vehicles_at(30)
LAPTOP, TABLET, PHONE, PHONE_ON_ITS_SIDE = (1366, 768), (820, 1180), (360, 740), (740, 360)
LONG = "its battery is below the reserve. Last position 47.402698, 8.510863, 50 m up. Get it down now, with a pilot."
KINDS = (AlarmKind.LOW_BATTERY, AlarmKind.RESERVE, AlarmKind.PILOT, AlarmKind.HOME, AlarmKind.AREA, AlarmKind.ZONE)
ALARMS = tuple(Alarm(kind, f"{kind.value}: {LONG}", id=kind.value) for kind in KINDS)
# Those of a selector that are cut off, scrolled away or covered.
OBSCURED = """[...document.querySelectorAll($[0])].filter((each) => {
  const { left, right, top, bottom, width } = each.getBoundingClientRect();
  const found = [left + 5, right - 5].flatMap((x) => [top + 5, bottom - 5].map((y) => document.elementFromPoint(x, y)));
  const isCut = each.clientWidth && each.scrollWidth > each.clientWidth + 1;
  return !width || isCut || !found.every((element) => each.contains(element));
}).map((each) => each.id || each.textContent)"""
TOO_SMALL = """[...document.querySelectorAll("button, input, select, a")].filter((each) => {
  const { width, height } = each.getBoundingClientRect();
  return width && Math.min(width, height) < 43.9;
}).map((each) => each.id || each.textContent)"""
MIXED = """
origin: {lat: 47.4, lon: 8.5, alt_amsl: 490}
area: {min: [0, 0], max: [1000, 600]}
radio: {max_path_loss_db: 90, scatter_db: 0}
towers: [{name: hilltop, at: [100, 550], height_m: 30}]
backhaul: {range_m: 900, gateways: [{name: dish, at: [500, 100]}, {name: fibre, at: [100, 100]}]}
users: [{cot: "udp:127.0.0.1:6969"}]
fleet:
  base: [500, 300]
  vehicles: [{name: east}, {name: west}, {name: mast, pad: [700, 100], tether_m: 80}]
  packs: {count: 3, chargers: 1, charge_min: 50}
"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def page_in(browser, mission, size=LAPTOP, has_secret=True, **settings):
    with serving(mission, period_s=0.1, **settings) as page:
        set_screen(browser, *size)
        console_errors(browser), requests_of(browser)
        browser.get(f"http://{page.host}/#{page.secret * has_secret}")
        screen = Screen(browser)
        has_loaded = [".map-view", "#people:not(:empty)", "#mark-zone:enabled, #answers .failed"]
        screen.wait(lambda: screen.run("$[0].every((each) => document.querySelector(each))", has_loaded), "page")
        try:
            yield page, screen
            # The browser also logs each refusal of the server.
            assert [each for each in console_errors(browser) if "Failed to load resource" not in each] == []
            assert {url.split("/")[2] for url in requests_of(browser)} == {page.host}
        finally:
            browser.get("about:blank")


@pytest.fixture
def open_page(browser, tmp_path):
    with ExitStack() as stack:
        yield lambda size=LAPTOP, mission=None, **more: stack.enter_context(
            page_in(browser, mission or scripted_mission(tmp_path), size, **more)
        )


def with_alarms(alarms, **changes):
    return snapshot_of([replace(EAST, alarms=alarms), WEST], **changes)


def lose_next_answer(page, is_done=True):
    """The server hangs up, after the node has acted or before."""
    exchange = page.server.exchange

    def ask(path, body):
        del exchange.ask
        if is_done:
            exchange.ask(path, body)
        raise ConnectionResetError

    exchange.ask = ask


def degrees(page, x, y):
    return "{:.5f}°, {:.5f}°".format(*page.mission.origin.to_lat_lon(x, y))


def test_every_alarm_can_be_read_and_only_those_that_were_shown_are_acknowledged(open_page):
    page, screen = open_page()
    page.show(with_alarms(ALARMS))
    screen.wait(lambda: screen.run("seenAlarms().length") >= 3, "alarms in view")
    unseen = screen.run(OBSCURED, ".alarm")
    screen.press("#acknowledge")
    screen.wait_for("alarm-rows", "acknowledged, still on")
    named = page.deliveries[0].asked.alarms
    assert unseen and sorted(named) == sorted(each.id for each in ALARMS if each.text not in "".join(unseen))
    assert {each["id"] for each in page.state()["alarms"] if each["acknowledged"]} == set(named)
    assert len(screen.run("causesOfSound().filter((id) => !silenced.has(id))")) == len(unseen)
    screen.press("#all-alarms")
    assert screen.run(OBSCURED, ".alarm, #fleet-orders button") == []
    screen.wait_for("new-alarms", f"{len(unseen)} of {len(unseen)}")
    screen.press("#acknowledge")
    screen.wait(lambda: screen.run("causesOfSound()") == [], "silence")


def test_two_battery_alarms_keep_their_rows_while_their_texts_change(open_page):
    page, screen = open_page()
    page.show(with_alarms(ALARMS[:2]))
    screen.wait_for("new-alarms", "of 2")
    rows = screen.browser.find_elements("css selector", ".alarm")
    page.show(with_alarms(tuple(each._replace(text=f"{each.id} again") for each in ALARMS[1::-1])))
    screen.wait_for("alarm-rows", "again")
    assert screen.browser.find_elements("css selector", ".alarm") == rows
    assert [row.text.split()[-2] for row in rows] == ["reserve", "low_battery"]


def test_an_alarm_is_text_sounds_after_a_gesture_and_moves_no_button(open_page):
    page, screen = open_page()
    buttons = "[...document.querySelectorAll('.buttons button, #acknowledge')].map((each) => each.offsetTop)"
    before = screen.run(buttons)
    page.reply = Reply.refused(HOSTILE)
    with page.turn:
        page.feed.hear(Event(30.7, HOSTILE, "east", warning=True))
    page.show(snapshot_of([EAST, replace(WEST, problem=HOSTILE, alarms=(Alarm(AlarmKind.PILOT, HOSTILE, id="a"),))]))
    screen.wait_for("alarm-rows", HOSTILE)
    assert "SOUND IS OFF" in screen.text("sound") and screen.run("beepedAt < 0")
    screen.press(".alarm")
    screen.wait(lambda: screen.run("beepedAt > 0"), "sound")
    screen.press("#vehicle-hold")
    for name in ("answers", "chosen", "warnings"):
        screen.wait_for(name, HOSTILE)
    assert screen.text("warnings").startswith("0:30 ") and not screen.text("all-alarms")
    assert screen.text("sound") == "Test sound" and page.sent == [("hold", "west")]
    assert screen.run("document.images.length") == 0 and screen.run(buttons) == before


def test_the_fleets_return_is_confirmed_and_standing_orders_show_whoever_gave_them(open_page):
    page, screen = open_page()
    screen.press("#fleet-return")
    screen.wait_for("questions", "the flight ends")
    screen.press("#cancel")
    assert page.sent == [] and screen.text("standing") == ""
    page.show(snapshot_of(standing=StandingOrder(held=True), orders={"east": Order.HOLD, "west": Order.LAND}))
    screen.wait_for("standing", "Whole fleet: HOLD stands, until Resume. LAND stands for west.")
    screen.press("#fleet-return")
    screen.press("#confirm")
    screen.wait_for("answers", "Return whole fleet → confirmed")
    page.show(snapshot_of(standing=StandingOrder(sent_home=True)))
    screen.wait_for("standing", "SENT HOME")
    assert page.sent == [("return", "fleet")]


def test_the_end_has_a_true_summary_alarms_that_can_be_acknowledged_and_the_report(open_page, tmp_path):
    page, screen = open_page(PHONE)
    parked = {"phase": Phase.WAITING, "airborne": False, "problem": "on the ground; the flight is over"}
    east, west = (replace(state, **parked) for state in (EAST, WEST))
    page.show(snapshot_of([east, west], standing=StandingOrder(sent_home=True)))
    screen.wait_for("notice", "Every vehicle is on the ground")
    page.show(replace(page.snapshot, vehicles=[replace(east, mishap="it fell", alarms=ALARMS[:1]), west]))
    screen.wait_for("notice", "east was grounded: it fell. It is at 47.40")
    assert "Every vehicle" not in screen.text("notice")

    page.server.close()
    (tmp_path / "logs").mkdir()
    (tmp_path / WATCHED_FILE).touch()
    (report := tmp_path / "made.html").write_text("<p>The report</p>")
    alarms = [{"time_s": 104.7, "uav": "west", "text": LONG}]
    safety = list(safety_lines({"alarms": alarms, "mishaps": {"east": "it fell"}, "left_in_the_air": []}, ["Inside"]))
    last_word = (page.server.link, tmp_path, report, safety, ["Mean coverage 75%"])
    fly = threading.Thread(target=hand_over_report, args=last_word)
    fly.start()
    screen.wait_for("notice", "Mean coverage 75%")
    assert screen.run("[...byId('notice-detail').children].slice(1, 4).map((line) => line.textContent)") == [
        "! Inside",
        "! There was 1 alarm in this flight",
        "! At 1:44, west: its battery is below the reserve",
    ]
    assert page.post("{}", {"Authorization": "Bearer wrong"}, "/report")[0] == 403
    fly.join()
    screen.press("#acknowledge")
    screen.wait_for("alarm-rows", "acknowledged")
    screen.wait(lambda: "ALARM" not in screen.browser.title, "calm title")
    assert screen.run(OBSCURED, "#report") == []
    screen.press(".alarm")
    screen.wait(lambda: screen.text("chosen") == "east: on the ground; the flight is over", "east's card")
    assert screen.find("#map").rect["height"] >= 200 and screen.run(OBSCURED, ".map button") == []
    screen.browser.execute_cdp_cmd("Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(tmp_path)})
    screen.press("#report")
    saved = tmp_path / "report.html"
    screen.wait(lambda: saved.exists() and saved.read_text() == report.read_text(), "report")


@pytest.mark.parametrize("size", [LAPTOP, TABLET, PHONE, PHONE_ON_ITS_SIDE])
def test_on_every_screen_alarms_orders_and_refusals_are_in_view_under_a_red_notice(open_page, size):
    page, screen = open_page(size)
    assert (
        screen.run(OBSCURED, "header > :not(h1, #utc), #mark-tools button:not(#show-key), #fleet-orders button") == []
    )
    page.reply = Reply.refused("the planner is silent; give resume when it is back, or return now")
    page.show(with_alarms(ALARMS[:1], planner_age_s=9.0))
    screen.wait_for("notice", "The planner is silent")
    screen.press(".alarm")
    screen.press("#vehicle-hold")
    screen.wait_for("answers", "refused")
    assert screen.run(OBSCURED, "#notice, .alarm, #acknowledge, .buttons button, #answers .failed") == []
    assert screen.run(TOO_SMALL) == []
    screen.press("#close-card")
    screen.press("#mark-spot")
    screen.fill(place=degrees(page, 500, 300), people="5")
    screen.press("#drawing-done")
    screen.wait_for("drawing-hint", "Refused: the planner is silent")
    assert screen.run(OBSCURED, "#drawing-hint, #drawing input, #drawing-done, #fleet-orders button") == []
    assert screen.run(TOO_SMALL) == []
    assert screen.run("[document.documentElement.scrollWidth, document.documentElement.scrollHeight]") == list(size)


def test_long_names_can_be_told_apart_on_a_phone(open_page, tmp_path):
    names = [f"search_and_rescue_hexacopter_of_the_northern_valley_{number}" for number in (1, 2)]
    mission = scripted_mission(tmp_path)
    page, screen = open_page(PHONE, mission)
    page.show(snapshot_of([replace(state, name=name) for state, name in zip((EAST, WEST), names, strict=True)]))
    screen.press("#tab-fleet")
    screen.wait_for("vehicle-rows", names[1])
    screen.press("button.row:last-child")
    assert screen.text("vehicle-target") == names[1]
    assert screen.run(OBSCURED, ".heading > :first-child, .row > .cell, #vehicle-target") == []


def test_people_are_marked_on_a_phone_with_fresh_fields_and_a_message_beside_each(open_page):
    page, screen = open_page((390, 664))
    screen.press("#mark-spot")
    assert screen.find("#map").rect["height"] >= 300 and screen.run(OBSCURED, "#drawing-done") == []
    screen.run("dispatchEvent(new Event('resize'))")
    assert screen.find("#tab-map").get_attribute("aria-pressed") == "true"
    screen.fill(people="10-20", demand="1,000")
    screen.press("#drawing-done")
    faults = [screen.text(f"fault-{name}") for name in ("place", "people", "demand", "priority")]
    assert "Tap the map" in faults[0] and "one whole number" in faults[1] and "one number" in faults[2]
    assert not faults[3] and screen.run(OBSCURED, "#drawing-done, .fault:not(:empty)") == []
    screen.fill(place="47.5, 8.5", people="15", demand="2,5", priority="20")
    screen.press("#drawing-done")
    screen.wait_for("fault-place", "far outside the area")
    screen.run("map.showAll()")
    screen.tap((500, -30))
    screen.wait_for("fault-place", "This is outside the area")
    screen.press("#drawing-done")
    screen.wait_for("questions", "m outside the area")
    screen.press("#cancel")
    screen.tap((300, 300))
    screen.press("#drawing-done")
    screen.wait(lambda: page.changes, "spot")
    (change,) = page.changes
    assert change.spot == pytest.approx((300, 300, 15, 2.5), abs=5) and change.spot[3] == 2.5 and change.priority == 20
    page.make_last_change()
    screen.wait(lambda: not screen.text("drawing"), "end of the draft")
    screen.wait(lambda: screen.run("markNames()") == ["spot1"], "spot1")
    screen.press("#mark-spot")
    assert screen.run("FIELDS.map((name) => fieldOf(name).value + byId(`fault-${name}`).textContent)") == [""] * 4


def test_a_marking_and_an_order_are_repeated_with_their_ids_after_a_lost_answer(open_page):
    page, screen = open_page()
    screen.press("#mark-spot")
    screen.fill(place=degrees(page, 300, 300), people="40")
    lose_next_answer(page)
    screen.press("#drawing-done")
    screen.wait_for("drawing-hint", "No answer")
    page.reply = None
    screen.press("#drawing-done")
    screen.wait(lambda: len(page.changes) == 2, "second try")
    assert page.changes[0] == page.changes[1] and page.changes[0].id
    page.make_last_change()
    screen.wait(lambda: not screen.text("drawing"), "end of the draft")

    page.reply = Reply.confirmed("holding")
    lose_next_answer(page, is_done=False)
    screen.press("#fleet-hold")
    screen.wait_for("answers", "may not have been given")
    first_id = screen.run("unsent.id")
    screen.press("#send-again")
    screen.wait_for("answers", "confirmed: holding")
    screen.press("#fleet-hold")
    screen.wait(lambda: len(page.sent) == 2, "new order")
    assert [each.asked.id == first_id for each in page.deliveries] == [True, False]


def test_a_clicked_place_stays_and_can_be_copied_and_found_again(open_page):
    page, screen = open_page()
    screen.point_at((300, 500), "mouse")
    shown = screen.text("degrees-text"), screen.text("mgrs-text")
    assert screen.run("flight.pin") == pytest.approx((300, 500), abs=3)
    assert shown[0] == degrees(page, *screen.run("flight.pin")) and shown[1].startswith("32T MT ")
    screen.point_at((900, 100), "mouse", presses=False)
    assert (screen.text("degrees-text"), screen.text("mgrs-text")) == shown
    screen.press("#copy-mgrs")
    screen.press("#mark-find")
    screen.find("#field-place").send_keys(Keys.CONTROL, "v")
    assert screen.find("#field-place").get_property("value") == shown[1]
    screen.press("#drawing-done")
    assert screen.text("mgrs-text") == shown[1]


def test_it_works_from_the_keyboard_alone(open_page):
    page, screen = open_page()

    def type_(*keys):
        screen.browser.switch_to.active_element.send_keys(*keys)

    def go_to(selector, *keys):
        for _ in range(40):
            if screen.run("document.activeElement.matches($[0])", selector):
                return type_(*keys)
            type_(Keys.TAB)
        pytest.fail(f"Tab does not reach {selector}")

    def agree():
        screen.wait(lambda: screen.run("dialog.open && !byId('confirm').disabled"), "question")
        go_to("#confirm", Keys.ENTER)

    go_to("button.row", Keys.ARROW_DOWN)
    type_(Keys.SHIFT, Keys.TAB * 3)
    type_(Keys.ENTER)
    agree()
    screen.wait(lambda: page.sent == [("land", "west")], "order")
    go_to("#mark-zone", Keys.ENTER)
    corners = [degrees(page, 100, 100), screen.run("positions.text(flight.site.origin, [300, 100], 'mgrs')")]
    for corner in (*corners, degrees(page, 200, 200), corners[0]):
        type_(corner, Keys.ENTER)
    agree()
    screen.wait(lambda: page.changes, "zone")
    assert page.changes[0].zone == pytest.approx((100, 100, 300, 100, 200, 200), abs=1.5)
    page.make_last_change()
    screen.wait(lambda: not screen.text("drawing"), "end of the draft")
    go_to("#mark-spot", Keys.ENTER)
    type_(corners[1], Keys.TAB, "12", Keys.ENTER)
    screen.wait(lambda: page.changes[-1].spot[2:] == (12,), "spot")
    type_(Keys.ESCAPE)
    go_to("#mark-remove", Keys.ENTER)
    go_to("#drawing-done", Keys.ENTER)
    agree()
    screen.wait(lambda: page.changes[-1].remove == "zone1", "removal")


def test_traffic_and_zones_are_shown_and_a_frozen_node_is_told_from_a_silent_planner(open_page):
    page, screen = open_page()
    markings = Markings(1, (DRILL,), gatherings=(CROWD,))
    page.show(snapshot_of(traffic=traffic_at(5), markings=markings, now_s=START_S - 70))
    screen.wait_for("alarm-rows", "Crewed aircraft: ALARM")
    screen.wait_for("map", "TRAFFIC")
    screen.wait(lambda: screen.run("flight.markings.volumes.length") == 2, "the volumes")
    screen.tap((800, 50))
    screen.wait_for("chosen", "drill, 08:00 to 09:00 UTC, active in 2 min")
    screen.press("#fleet-descend")
    screen.wait_for("answers", "Descend whole fleet → confirmed")
    screen.wait(lambda: screen.text("notice") == "", "live page")
    with page.turn:
        screen.wait_for("notice", "has frozen")
        assert screen.find("#veil").is_displayed()
    page.show(snapshot_of())
    screen.wait(lambda: screen.text("notice") == "", "live page")


def test_a_mixed_fleet_has_its_places_priorities_feeds_and_packs_also_on_paper(open_page, tmp_path):
    (tmp_path / "mixed.yaml").write_text(MIXED)
    mission = load_mission(tmp_path / "mixed.yaml")
    users = Users.at_points([(820, 300), (180, 300), (5000, 0)], [30, 100, 7], priority=[20, 1, 20])
    page, screen = open_page(mission=mission, users=users)
    ledger = PackLedger(mission.fleet)
    ledger.take_out(30, "east", 0.2)
    moves = next_moves(ledger, 30, {"east": 30}, [Landing(630, 2, 0.3)])
    sent = Board(given_up=((1.0, 2.0, 30.0),), packs=ledger.packs, moves=moves)
    board = PlannerStatus.from_message(PlannerStatus(board=sent).to_message()).board
    feeds = [FeedStatus("feed one", "down", HOSTILE, 1200, {"stale": 3, "far away": 2})]
    page.show(with_alarms(ALARMS, board=board, feeds=feeds_from_message(feeds_to_message(feeds))))
    for name in ("hilltop", "dish", "fibre"):
        screen.wait_for("map", name)
    for symbol in ("tether", "priority"):
        screen.wait_for("key", symbol)
    screen.press("#tab-people")
    screen.wait_for("feeds", f"✗ feed one is down: {HOSTILE}\nPositions taken: 1,200. Dropped: 3 stale, 2 far away.")
    screen.wait_for("priorities", "Priority 20: 30 of 37 people served\nPriority 1: 100 of 100 people served")
    assert screen.text("tab-people") == "People ✗ feed"
    screen.press("#tab-packs")
    screen.wait_for("chargers", "Charger 1: pack 1, full in 40 min; next pack 2 in 40 min")
    assert screen.text("fittings").splitlines()[0] == "Pack 3 into east now" and board == sent
    assert "given up for want of packs: 1" in screen.text("shelf")

    screen.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        assert all(map(screen.text, ("utc", "vehicle-rows", "priorities", "chargers", "key")))
        assert screen.run(OBSCURED, ".alarm") == [] and not screen.text("fleet-orders")
    finally:
        screen.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    page.show(snapshot_of(board=board, planner_age_s=10.0))
    screen.wait_for("shelf", "not known")
    assert screen.text("chargers") == ""


def test_a_read_only_page_with_scatter_and_no_origin(open_page, tmp_path):
    mission = replace(scripted_mission(tmp_path, radio=SCATTERING), origin=None)
    page, screen = open_page(mission=mission, has_secret=False)
    screen.wait_for("key", "75–90%")
    assert screen.text("coverage-name") == "Expected coverage" and "Read-only" in screen.text("answers")
    screen.press("button.row")
    assert (screen.text("degrees-text"), screen.text("mgrs-text")) == ("x 820 m, y 300 m", "")
    page.show(with_alarms(ALARMS[:1]))
    screen.press("#acknowledge")
    screen.wait_for("alarm-rows", "ALARM, silenced here")
    assert page.sent == [] and not screen.find("#vehicle-hold").is_enabled()


@pytest.mark.parametrize("content", [None, b"PMTiles\x03 and then nothing"])
def test_a_missing_or_damaged_basemap_is_named_and_orders_go_on(open_page, tmp_path, content):
    if content:
        (tmp_path / "town.pmtiles").write_bytes(content)
    page, screen = open_page(mission=replace(scripted_mission(tmp_path), basemap=tmp_path / "town.pmtiles"))
    screen.wait_for("map", "The basemap cannot be shown")
    screen.press("#fleet-hold")
    screen.wait_for("answers", "confirmed")
    assert "town.pmtiles" in screen.text("map") and "east" in screen.text("map") and page.sent == [("hold", "fleet")]


@pytest.mark.parametrize("name", ["chromium", "firefox"])
def test_the_main_path_over_streets(browser, tmp_path, name):
    write_tiles(tmp_path / "town.pmtiles", street_tiles(47.4, 8.5), attribution="The town's surveyor")
    mission = replace(scripted_mission(tmp_path), basemap=tmp_path / "town.pmtiles")
    with ExitStack() as stack:
        page, screen = stack.enter_context(
            page_in(stack.enter_context(firefox()) if name == "firefox" else browser, mission)
        )
        screen.wait_for("map", "The town's surveyor")
        screen.wait_for("people", "3 served")
        screen.press("#fleet-start")
        screen.press("#confirm")
        screen.wait_for("answers", "Start whole fleet → confirmed")
        screen.press("#mark-zone")
        screen.tap((100, 100), (300, 100), (300, 200), (100, 200), (105, 105))  # the last is on the first corner
        screen.wait_for("questions", "Tell the pilots")
        screen.press("#confirm")
        screen.wait(lambda: page.changes, "zone")
        assert page.changes[0].zone == pytest.approx((100, 100, 300, 100, 300, 200, 100, 200), abs=3)
        page.make_last_change()
        screen.press("#mark-remove")
        screen.tap((200, 150))
        screen.press("#confirm")
        screen.wait(lambda: page.changes[-1].remove == "zone1", "removal")
        page.make_last_change()
        screen.wait(lambda: not screen.text("drawing"), "end of the draft")
        page.show(with_alarms(ALARMS[:1]))
        screen.press("#acknowledge")
        screen.wait_for("alarm-rows", "acknowledged, still on")
        screen.tap(WEST.position[:2])
        screen.press("#vehicle-return")
        screen.wait_for("answers", "Return west → confirmed")
        assert screen.run(OBSCURED, ".buttons button, .alarm") == screen.run(TOO_SMALL) == []
