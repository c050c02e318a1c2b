"""The flight report as its readers meet it."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest
from support.basemaps import street_tiles, write_tiles
from support.browser import chromium, console_errors, firefox, print_pdf, requests_of, set_screen
from support.grounds import town
from support.long_records import CYCLE_S, record_long_flight, state_at, worst_s
from support.records import HOSTILE, SCATTERING, record_flight
from support.skies import record_busy_flight

from uav_placement.cli.main import main
from uav_placement.files.records import flight_reader
from uav_placement.files.records.flight_reader import read_record
from uav_placement.files.records.markings_file import MarkingsLog
from uav_placement.fleet.markings import Markings, drawn_zone
from uav_placement.report.page import flight_page

MISSION = """
origin: {lat: 47.4, lon: 8.5, alt_amsl: 490}
basemap: {file: town.pmtiles}
area: {min: [-500, -500], max: [500, 500]}
users: [{file: camp.csv}, {file: clinic.csv, priority: 20}]
stand_off: false
radio: {link: range, radius_m: 100}
towers: [{at: [400, -400], height_m: 30}]
backhaul: {range_m: 900, gateways: [{at: [0, -100], capacity_mbps: 500, name: dish}]}
fleet:
  base: [0, 0]
  vehicles: [{name: mast, pad: [-300, -300], tether_m: 80}, {name: one, pad: [100, 0]}, {name: two, pad: [-100, 0]}]
  packs: {count: 8, chargers: 4, charge_min: 20}
faults:
  - {kind: link_loss, uav: two, time_s: 20, duration_s: 10}
  - {kind: motor_loss, uav: one, time_s: 120}
"""
LAPTOP, TABLET, PHONE = (1366, 768), (820, 1180), (360, 740)
HOME, END, RIGHT, DOWN, ENTER, TAB = "\ue011", "\ue010", "\ue014", "\ue015", "\ue007", "\ue004"


class Report:
    def __init__(self, browser):
        self.browser, self.run = browser, browser.execute_script

    def open(self, directory, screen=LAPTOP):
        if not (page := directory / "report.html").exists():
            page.write_text(flight_page(read_record(directory, may_thin=True)), encoding="utf-8")
        set_screen(self.browser, *screen)
        self.browser.get(page.as_uri())
        self.run("return window.started.then(() => window.map.ready())")

    def find(self, selector):
        return self.browser.find_element("css selector", selector)

    def texts(self, selector):
        script = "return [...document.querySelectorAll(arguments[0])].map((each) => each.innerText || each.textContent)"
        return [" ".join(text.split()) for text in self.run(script, selector)]

    def text(self, selector):
        return " | ".join(self.texts(selector))

    def scrub(self, time_s):
        script = "Object.assign(arguments[0], {value: arguments[1]}).dispatchEvent(new Event('input'))"
        self.run(script, self.find("#time"), time_s)

    def choose(self, selector):
        self.run("arguments[0].focus()", button := self.find(selector))
        button.click()

    def is_in_view(self, selector):
        """On the screen, and under nothing else."""
        script = """
            const {top, bottom, left, right} = arguments[0].getBoundingClientRect();
            const seen = [top + 3, bottom - 3].map((y) => document.elementFromPoint((left + right) / 2, y));
            return seen.every((each) => arguments[0].contains(each));
        """
        return self.run(script, self.find(selector))

    def printed(self, folder):
        if not shutil.which("pdftotext"):
            pytest.skip("needs pdftotext")
        print_pdf(self.browser, folder / "report.pdf")
        text = subprocess.check_output(["pdftotext", "-raw", folder / "report.pdf", "-"], text=True)
        return " ".join(text.split()), text.count("\f")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def report(browser):
    yield Report(browser)
    assert console_errors(browser) == [] and requests_of(browser) == []


@pytest.fixture(scope="module")
def crash(tmp_path_factory):
    """A real rehearsal, in which one vehicle loses its link for a while, and another falls on its station."""
    folder = tmp_path_factory.mktemp("crash")
    write_tiles(folder / "town.pmtiles", street_tiles(47.4, 8.5))
    (folder / "camp.csv").write_text("x,y,weight\n300,0,50\n-300,0,20\n-300,-300,10\n400,-400,10\n")
    (folder / "clinic.csv").write_text("x,y,weight\n310,10,10\n")
    (folder / "mission.yaml").write_text(MISSION)
    main(["simulate", str(folder / "mission.yaml"), "--duration", "170", "--out", str(folder / "flight")])
    return folder / "flight"


def clock(time_s):
    return f"{int(time_s // 60)}:{int(time_s % 60):02}"


def long_clock(time_s):
    return f"{time_s // 3600}:{time_s // 60 % 60:02}:{time_s % 60:02}"


def check_the_fall(report, crash):
    record = read_record(crash)
    fall = next(event for event in record.events if event.text.startswith("it fell"))
    lat, lon = map(float, re.search(r"position ([\d.]+), ([\d.]+)", fall.text).groups())
    report.open(crash)
    assert "1 fallen Vehicles in trouble 1 link lost" in report.text("#figures .bad")
    assert report.is_in_view("#incidents button") and "two: Link lost" in report.text("#incidents")
    report.find("#time").send_keys(END)
    row = report.texts("#vehicles tbody tr")[1]
    place = re.fullmatch(rf"one Fallen at {clock(fall.time_s)} ([\d.]+)°, ([\d.]+)° – –", row)
    assert place and list(map(float, place.groups())) == pytest.approx([lat, lon], abs=2e-5)
    assert f"one Fallen at {clock(fall.time_s)}" in report.texts(".map-label") and report.texts(".map-fallen")
    report.scrub(100)
    assert "one Flying" in report.text("#vehicles") and not report.texts(".map-fallen")
    report.choose("#incidents li:nth-child(2) button")
    assert re.search(r"two Link lost at 0:2\d then at 47", report.text("#vehicles"))
    report.choose("#dips button")
    assert re.search(
        rf"1\. one: Fallen at {clock(fall.time_s)}\. From \d+ % to \d+ %.*Too few UAVs", report.texts("#dips li")[0]
    )
    assert f"to {report.texts('.reading')[0]}," in report.texts("#dips li")[0]
    assert report.text("#clock").startswith(report.texts("#dips time")[0])
    assert report.texts(".leaflet-tile-loaded") and not report.text(".map-notice")


def test_a_fall_has_its_time_its_place_and_its_dip(report, crash):
    check_the_fall(report, crash)


def test_the_main_path_in_firefox(crash, tmp_path):
    with firefox() as browser:
        check_the_fall(report := Report(browser), crash)
        assert "it fell" in report.printed(tmp_path)[0]
        assert console_errors(browser) == [] and requests_of(browser) == []


def test_towers_gateways_tethers_priorities_and_packs(report, crash):
    report.open(crash)
    report.scrub(110)
    assert all(report.texts(f".map-{symbol}") for symbol in ("tower", "gateway", "tethered"))
    assert "10.0 % Towers alone" in report.text("#figures") and report.text("#gateways tbody").startswith("dish 500")
    assert report.texts("#priorities td:first-child") == ["20", "1"]
    assert report.texts("#priorities td:last-child")[0] == "10 of 10"
    battery = report.texts("#vehicles td:last-child")[1]
    assert report.texts("#packs tbody tr")[0] == f"1 1 one, {battery}" and "8 0 shelf, 100 %" in report.text("#packs")
    report.run("map.onTap([400, -400])")
    assert re.match(r"user .*, from tower1 · 47.396.* · 32T", report.text("#pointed"))
    report.scrub(160)
    assert report.texts("#priorities td:last-child")[0] == "0 of 10"


@pytest.mark.parametrize("screen", [LAPTOP, TABLET, PHONE, PHONE[::-1]])
def test_everything_is_in_reach_and_the_map_stays_in_view(report, crash, screen):
    report.open(crash, screen)
    assert report.run("return document.documentElement.scrollWidth <= document.documentElement.clientWidth")
    small = """
        return [...document.querySelectorAll("button, select, label, [type=range]")].filter((each) => {
          const {width, height} = each.getBoundingClientRect();
          return each.checkVisibility() && Math.min(width, height) < 44;
        }).map((each) => each.outerHTML);
    """
    assert report.run(small) == [] and report.find("#time").rect["width"] > 250
    for choice in ("#events .alarm button", "#dips button"):
        report.choose(choice)
        assert report.text("#clock").startswith(report.texts(f"{choice} time")[0])
        assert all(map(report.is_in_view, (choice, "#map", "#time")))


def test_paper_has_every_alarm_and_warning_the_key_and_a_true_map(report, crash, tmp_path):
    report.open(crash)
    text, pages = report.printed(tmp_path)
    warnings = [event for event in read_record(crash).events if event.warning]
    assert len(warnings) > 4 and pages <= 5 and all(event.text in text for event in warnings)
    assert all(word in text for word in ("tethered UAV", "flight area", "high priority", "Worst dips", "Packs"))
    assert text.count("SIMULATION") == pages and f"Sheet {pages} of {pages}" in text
    report.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        square = report.run("return document.querySelector('.map-area').getBoundingClientRect()")
    finally:
        report.browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert square["width"] == pytest.approx(square["height"], rel=0.02) and 300 < square["width"] < 700


@pytest.mark.parametrize(("hours", "step_s"), [(2, 1), (72, 4)])
def test_one_moment_is_the_same_everywhere(report, tmp_path, monkeypatch, hours, step_s):
    monkeypatch.setattr(flight_reader, "_MOST_BYTES", 200_000)
    duration_s = 3600 * hours
    directory = record_long_flight(tmp_path, duration_s, step_s)
    report.open(directory)
    assert (directory / "report.html").stat().st_size < 2e6
    read = """
        return [byId("time").valueAsNumber, ...["#clock", ".reading", "#vehicles tbody", "#losses .total"]
          .map((selector) => document.querySelector(selector).innerText.replace(/\\s+/g, " ").trim()),
          [[800, 300], [200, 300]].map((place) => (map.onTap(place), byId("pointed").textContent.split(" · ")[0]))];
    """
    late_s, worst = duration_s // CYCLE_S * CYCLE_S - CYCLE_S, worst_s(duration_s)
    for asked_s in (late_s + 1, late_s + 880, late_s + 900, late_s + 950, late_s + CYCLE_S, worst, worst + 41):
        report.scrub(asked_s)
        time_s, shown, coverage, vehicles, lost, users = report.run(read)
        state = state_at(time_s, duration_s)
        assert 0 <= time_s - asked_s < (1 if hours == 2 or asked_s % 100 == 0 else 40)
        assert shown.startswith(long_clock(time_s))
        assert coverage == f"{100 * state.coverage:.0f} %" and lost.endswith(f" {100 - 100 * state.coverage:.1f}")
        phase, battery = re.search(r"east (\w+) \d+ m (\d+) %", vehicles).groups()
        assert phase == ("Flying" if state.east_flies else "Waiting")
        assert int(battery) == pytest.approx(100 * state.east_battery, abs=0.56)
        assert ["not served" not in user for user in users] == [state.east_flies, state.west_serves]
        assert all("served" in user for user in users)
    report.choose("#dips button")
    assert report.run(read)[0] == worst
    assert re.search(r"75 % to 0 %.*Too few UAVs.*ALARM.*west: it has left", report.texts("#dips li")[0])
    report.find("#span").send_keys("1 hour")
    report.choose("#charts .plot")  # in its middle
    assert report.run(read)[0] == pytest.approx(worst, abs=45) and len(report.texts("#charts .tick")[0]) > 6
    text, pages = report.printed(tmp_path)
    warned = {long_clock(time_s) for time_s in range(900, duration_s, CYCLE_S)}
    assert warned < set(re.findall(r"\d+:\d\d:\d\d", text)) and "ALARM west it has left" in text and pages <= 4


def test_the_keyboard_and_users_text(report, tmp_path):
    directory, summary = record_flight(tmp_path, radio=SCATTERING)
    report.open(directory)
    assert report.text("#figures").startswith(f"{100 * summary['mean_expected_coverage']:.1f} % Expected coverage")
    assert HOSTILE in report.text("#events") and report.browser.title == "Simulated flight of mission.yaml"
    assert not any(report.find(name).is_displayed() for name in ("#cut-short", "#incidents", "#encounters", "#packs"))
    report.run("map.onPoint([500, 590])")
    assert report.text("#pointed") == f"user d: chance {int(100 * read_record(directory).users[-1].chance[3])} %"
    report.find("#time").send_keys(HOME, RIGHT, RIGHT)
    assert report.text("#clock") == "0:02 / 0:30" and "98 %" in report.text("#vehicles")
    report.find("#only-warnings").send_keys(TAB, DOWN, ENTER)
    assert report.text("#clock") == "0:12 / 0:30"
    report.find("#only-warnings").send_keys(" ")
    assert not report.find("#events .info").is_displayed()
    report.find("#play").send_keys(ENTER)
    report.run("while (byId('play').textContent !== 'Play') await new Promise(requestAnimationFrame)")
    assert report.text("#clock") == "0:30 / 0:30"


def test_zones_gatherings_aircraft_and_shadows_keep_their_times(report, tmp_path):
    directory = record_busy_flight(tmp_path, ground=town())
    log = MarkingsLog(directory)
    log.note(10, Markings(1, (drawn_zone("zone1", ((100, 250), (200, 250), (200, 350))),)))
    log.note(20, Markings(2))
    report.open(directory)
    assert "REGA1 came closest to east in flight: 30 m to the side" in report.text("#encounters")
    drawn = {}
    for time_s in (2, 12, 22, 30):
        report.scrub(time_s)
        labels = report.text(".map-label")
        has_shadows = bool(report.texts(".leaflet-shadows-pane img"))
        drawn[time_s] = ["zone1" in report.run("return map.zonesText([190, 260])"), "TRAFFIC" in labels, has_shadows]
    assert drawn == {2: [False] * 3, 12: [True, True, False], 22: [False, True, False], 30: [False, True, True]}


def test_a_mixed_fleet_of_release_0_2_replays(report, tmp_path):
    stored = Path(__file__).parents[1] / "files/release_0_2/mixed_fleet/flight"
    report.open(shutil.copytree(stored, tmp_path / "flight"))
    assert all(report.texts(f".map-{symbol}") for symbol in ("tower", "gateway", "tethered"))
    assert "Flying" in report.text("#vehicles") and "Simulated" in report.text("h1")
    report.find("#time").send_keys(END)
    assert "Flying" not in report.text("#vehicles") and "charger 1" in report.text("#packs")


@pytest.mark.parametrize("stored", ["flight", "over_ground/flight"])
def test_a_record_of_format_1_replays(report, tmp_path, stored):
    report.open(shutil.copytree(Path(__file__).parents[1] / "files/format_1" / stored, tmp_path / "flight"))
    assert "served at mean signal" in report.text(".map-key") and "Flying" in report.text("#vehicles")
    report.find("#time").send_keys(END)
    assert "Flying" not in report.text("#vehicles")
