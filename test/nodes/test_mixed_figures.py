"""The coverage monitor, the markers and the recorder on a real ROS graph, with a tower, a gateway and priorities."""

import math

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseArray
from sensor_msgs.msg import NavSatFix, PointCloud2
from std_msgs.msg import Float64, Float64MultiArray, Header
from support.flights import ORIGIN, operating, small_mission, wait_for
from support.results import Newest

RESULTS = {
    **dict.fromkeys(["coverage/by_priority", "coverage/people", "coverage/load_mbps"], Float64MultiArray),
    **dict.fromkeys(["coverage/named_users", "plan/assignment"], DiagnosticArray),
    **dict.fromkeys(["plan/coverage", "coverage/expected"], Float64),
    "energy/by_vehicle_wh": Float64MultiArray,
    "coverage/users": PointCloud2,
    "plan/stations": PoseArray,
}


def test_the_monitor_and_the_record_count_people_by_priority(tmp_path):
    (tmp_path / "sites.csv").write_text("x,y,people,priority\n0,60,8,20\n0,70,30,1\n900,0,5,1\n")
    document = small_mission(1, radio={"link": "range", "radius_m": 150}) | {
        "users": {"file": str(tmp_path / "sites.csv"), "columns": {"priority": "priority"}},
        "towers": [{"at": [900, 0], "height_m": 20}],
        "backhaul": {"range_m": 500, "gateways": [{"at": [0, 0], "capacity_mbps": 10}]},
    }
    expected = {"served_priority_20": 8, "served_priority_1": 7, "people_priority_1": 35, "gateway_1_load_mbps": 10}
    with operating(tmp_path, document) as (site, operator):
        heard = {}

        def hear(message):
            heard.update({each.key: each.value for status in message.status for each in status.values})

        def has_figures(values):
            return all(float(values.get(key) or -1) == value for key, value in expected.items())

        operator.create_subscription(DiagnosticArray, "diagnostics", hear, 50)
        results = Newest(operator, RESULTS)
        site.fly("builtin", "--speed", "8")
        wait_for(lambda: has_figures(heard), "the monitor's figures")
        wait_for(lambda: any(map(has_figures, site.rows("metrics"))), "the record's figures")
        assert float(heard["added_weight"]) == 10

        wait_for(lambda: results.figures("coverage/by_priority") == {"20": 1, "1": 7 / 35}, "the priorities")
        for topic in ("coverage/people", "coverage/load_mbps"):
            wait_for(lambda topic=topic: results.figures(topic) == {"uav1": 10, "tower1": 5}, topic)
        rows = [(0, 60, 0, 8, 20, 0), (0, 70, 1, 30, 1, 0), (900, 0, 2, 5, 1, 1)]
        wait_for(lambda: results.points("x", "y", "id", "weight", "priority", "cell") == rows, "the users' cells")
        assert [round(chance, 3) for (chance,) in results.points("chance")] == [1, round(2 / 30, 3), 1]
        wait_for(lambda: [row["message"] for row in results.rows("plan/assignment")] == ["on_station"], "the task")
        wait_for(lambda: len(results) == len(RESULTS), "every topic")
        (duty,), (station,) = results.rows("plan/assignment"), results["plan/stations"].poses
        assert (duty["name"], duty["phase"], duty["station"]) == ("uav1", "flying", "0")
        assert math.dist([float(duty[axis]) for axis in "xyz"], operator.positions["uav1"]) < 10
        assert math.dist([getattr(station.position, axis) for axis in "xyz"], operator.positions["uav1"]) < 10
        assert results["plan/coverage"].data == results["coverage/expected"].data == 15 / 43
        assert 0 < results.figures("energy/by_vehicle_wh")["uav1"] < operator.used_wh + 1

        fixes = operator.create_publisher(NavSatFix, "users/fix", 1)
        far = NavSatFix(header=Header(frame_id="phone-7"), latitude=ORIGIN["lat"] - 0.02, longitude=ORIGIN["lon"])
        far.status.status = 0
        wait_for(lambda: fixes.publish(far) or results.rows("coverage/named_users"), "the named user")
        (phone,) = results.rows("coverage/named_users")
        assert (phone["name"], phone["message"], float(phone["chance"])) == ("phone-7", "", 0)
        ((number, cell),) = wait_for(lambda: results.points("id", "cell")[3:], "its point")
        assert math.isnan(number) and cell == -1
