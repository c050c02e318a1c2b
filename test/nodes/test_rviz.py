"""Clicks that mark people: as messages, and with the real RViz 2 on a virtual screen."""

import math
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from geometry_msgs.msg import Point, PointStamped
from PIL import ImageColor, ImageGrab
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from std_msgs.msg import Header
from support.flights import by_hand, operating, small_mission, wait_for
from support.launching import launch, needs_ros2
from visualization_msgs.msg import MarkerArray

from uav_placement.fleet.marking_changes import Change
from uav_placement.nodes.marking_service import MarkCall
from uav_placement.nodes.mission_node import LATCHED
from uav_placement.report import palette

RVIZ2 = os.environ.get("RVIZ2")
needs_rviz = pytest.mark.skipif(
    not (RVIZ2 and shutil.which("Xvfb") and shutil.which("xdotool")),
    reason="RVIZ2 does not name the program rviz2, or Xvfb or xdotool is not installed",
)
BACKGROUND = (232, 237, 242)
WARNING_AND_ERROR = [(192, 128, 0), (192, 32, 32)]  # in which RViz writes a status


def watch_labels(operator):
    """A function that gives the texts that one namespace of the markers has had."""
    heard = []
    operator.create_subscription(MarkerArray, "markers", heard.append, LATCHED)
    return lambda name: {" ".join(each.text.split()) for array in heard for each in array.markers if each.ns == name}


def takes_marks(operator):
    """Until the planner has heard the bridges, it refuses for that reason."""
    wait_for((call := MarkCall(operator, Change(remove="nothing"), 30)).is_done, "an answer")
    return "can be removed" in call.outcome.message


def test_a_clicked_point_becomes_a_spot_or_gets_its_reason(tmp_path):
    with by_hand(tmp_path, 1) as (site, operator):
        site.nodes("planner", "markers", "bridge:uav1", speed=8.0)
        labels, clicks = watch_labels(operator), operator.create_publisher(PointStamped, "clicked_point", 10)

        def click(x, y, z=0.0, frame="map"):
            clicks.publish(PointStamped(header=Header(frame_id=frame), point=Point(x=x, y=y, z=z)))

        def set_people(count):
            request = SetParameters.Request(parameters=[Parameter("people_per_click", value=count).to_parameter_msg()])
            return operator.ask(SetParameters, "markers/set_parameters", request).results[0].successful

        wait_for(lambda: clicks.get_subscription_count() and labels("labels") and takes_marks(operator), "the nodes")
        assert set_people(25) and not set_people(0)
        click(100.0, 50.0, 60.0)
        click(100.0, 50.0, frame="odom")
        click(math.nan, 50.0)
        click(9000.0, 50.0)
        click(100.0, 50.0)
        for reason in ("in the air", "the frame is 'odom'", "not finite", "far outside the area"):
            wait_for(lambda reason=reason: operator.heard(reason), reason)
        wait_for(lambda: "confirmed: spot1 is added, at every bridge" in labels("answers"), "the answer")
        wait_for(lambda: operator.heard("added spot1, with 25 people at (100, 50)"), "the event")
        wait_for(lambda: labels("spot_labels") == {"spot1: 25 people"}, "the spot")


def where(picture, colour, tolerance=3):
    """The x and y of the pixels that have this colour."""
    return np.argwhere((np.abs(picture - colour) <= tolerance).all(axis=-1))[:, ::-1]


@needs_ros2
@needs_rviz
def test_rviz_opens_on_the_site_without_a_warning_and_a_click_marks_people(tmp_path, workspace):
    (tmp_path / "share/ament_index/resource_index/packages").mkdir(parents=True)
    (tmp_path / "share/ament_index/resource_index/packages/rviz2").touch()
    (tmp_path / "lib/rviz2").mkdir(parents=True)
    (tmp_path / "lib/rviz2/rviz2").symlink_to(RVIZ2)
    document = small_mission(1, area={"min": [3000, -2400], "max": [3800, -1600]}, fleet={"base": [3100, -2300]})
    with operating(tmp_path, document, "north") as (site, operator):
        screen = site.start("Xvfb", "-displayfd", 1, "-screen", 0, "1400x900x24", "-nolisten", "tcp")
        display = ":" + wait_for(lambda: re.search(r"^(\d+)\n", screen.output(), re.M), "a screen")[1]
        prefixes = os.pathsep.join([str(tmp_path), os.environ.get("AMENT_PREFIX_PATH", "")]).rstrip(os.pathsep)
        site.environment |= {"DISPLAY": display, "AMENT_PREFIX_PATH": prefixes}
        arguments = (f"mission:={site.mission}", "speed:=4", "rviz:=true", "namespace:=north", "map_frame:=site")
        process, labels = launch(site, workspace, "builtin", *arguments), watch_labels(operator)

        def look():
            return np.asarray(ImageGrab.grab(xdisplay=display), dtype=int)

        wait_for(lambda: labels("labels") and len(where(look(), BACKGROUND, 0)) > 1e5, "RViz's window", 300)
        view = where(look(), BACKGROUND, 0)
        (left, top), (right, bottom) = view.min(axis=0), view.max(axis=0)
        middle = ((left + right) // 2, (top + bottom) // 2)
        area = (right - left) * (bottom - top)
        wait_for(lambda: len(where(look(), BACKGROUND, 0)) < 0.7 * area, "the ground to fill a good part of the view")
        wait_for(lambda: takes_marks(operator), "the planner")
        toolbar = look()[:top]
        red_pin = np.argwhere(toolbar[..., 0] - toolbar[..., 2] > 100).mean(axis=0).astype(int)[::-1]
        for place in (red_pin, middle):
            subprocess.run(["xdotool", "mousemove", *map(str, place), "click", "1"], env=site.environment, check=True)
        (added,) = wait_for(lambda: [each for each in operator.events if "added spot1" in each], "the spot")
        assert math.dist(list(map(float, re.search(r"\((.*), (.*)\)", added).groups())), (3400, -2000)) < 30

        (x, y), served = middle, ImageColor.getrgb(palette.SERVED)
        wait_for(lambda: len(where(look()[y - 8 : y + 8, x - 8 : x + 8], served, 8)), "them to be served", 300)
        panels = look()[top:, :left]
        assert not any(len(where(panels, colour)) > 20 for colour in WARNING_AND_ERROR)
        assert not re.search(r"rviz2.*\[(WARN|ERROR)\]", process.output())
