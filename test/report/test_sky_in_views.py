import math

import pytest
from support.grounds import ridge
from support.records import USERS, vehicles_at
from support.skies import CROWD, DRILL, SHELF, START_S, busy_mission, record_busy_flight, traffic_at

from uav_placement.files.records.flight_reader import read_record
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.tally import ExpectedCoverageMeter, measure_service
from uav_placement.model.site.volumes import Window
from uav_placement.report.flight_picture import flight_picture
from uav_placement.report.volume_labels import heights_text, hours_text
from uav_placement.sim.sitl.gazebo_world import _zone_walls


def test_heights_name_their_reference_and_hours_another_day(tmp_path):
    mission = busy_mission(tmp_path, ridge(50.0))
    volumes = (
        SHELF._replace(ceiling_is_agl=False),
        SHELF._replace(floor_m=0),
        SHELF._replace(ceiling_m=math.inf),
        DRILL,
    )
    texts = [heights_text(volume, mission.airspace, mission.origin) for volume in volumes]
    assert texts == ["60 m AGL to 990 m AMSL", "up to 500 m AGL", "above 60 m AGL", ""]
    windows = (Window(START_S + 86_400, START_S + 90_000), Window(until_s=START_S + 60), Window())
    assert [hours_text(each, START_S) for each in windows] == ["2027-03-02 08:00 to 09:00 UTC", "until 08:01 UTC", ""]


def test_the_flights_picture_names_zones_and_the_encounter(tmp_path):
    figure = flight_picture(read_record(record_busy_flight(tmp_path)))
    labels = {text.get_text() for text in figure.axes[0].texts}
    assert {"CTR shelf\n60 m to 500 m", "drill\n08:00 to 09:00 UTC", "REGA1, at 0.3 min"} < labels
    keys = {text.get_text() for text in figure.legends[0].texts}
    assert {"No-fly zone", "Closed at some heights", "Gathering, stand-off", "Crewed aircraft"} < keys


def test_gazebo_has_the_lasting_zones_between_their_floors_and_ceilings(tmp_path):
    walls = list(_zone_walls(busy_mission(tmp_path).airspace))
    assert len(walls) == 8 and sum(" 280.00 0 " in wall and " 440</size>" in wall for wall in walls) == 4


def test_rviz_has_real_floors_and_ceilings_and_the_traffic(tmp_path):
    pytest.importorskip("rclpy")
    from builtin_interfaces.msg import Time

    from uav_placement.nodes.messages.markers import Sky, marker_array

    mission, vehicles = busy_mission(tmp_path), vehicles_at(10)
    service = measure_service(mission.scenario(), vehicles, USERS)
    expected = ExpectedCoverageMeter().update(service, service.served.coverage)

    def drawn(time_s):
        sky = Sky(START_S + time_s, Markings(gatherings=(CROWD,)), traffic_at(10).tracks[-1:])
        return {
            each.ns: each for each in marker_array(mission, vehicles, service, expected, {}, Time(), sky=sky).markers
        }

    markers = drawn(10)
    heights = {name: {point.z for point in marker.points} for name, marker in markers.items()}
    assert heights["no_fly"] == {0, 120, 60, 500} and heights["traffic_volumes"] == {60, 160}
    assert heights["no_fly_later"] == heights["gatherings"] == {0, 120}
    assert markers["traffic_labels"].text.strip() == "TRAFFIC\nREGA1\n110 m"
    assert markers["traffic"].pose.orientation.z == pytest.approx(math.sqrt(0.5))
    assert [len(drawn(time_s)["no_fly"].points) for time_s in (10, 20, 3600)] == [48, 72, 48]
