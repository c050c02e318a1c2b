import math

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed")

from geometry_msgs.msg import Point, Pose, PoseArray
from rclpy.serialization import serialize_message
from scipy.spatial.transform import Rotation
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Header

from uav_placement.mavlink.vehicle.readings import Readings
from uav_placement.mavlink.vehicle.track import Fix
from uav_placement.mavlink.wire.protocol import mavlink
from uav_placement.model.errors import InputError
from uav_placement.model.site.origin import SIMULATED_ORIGIN
from uav_placement.model.user_feed import UserFeed
from uav_placement.model.users import Users
from uav_placement.nodes.messages.telemetry import odometry, satellite_fix
from uav_placement.nodes.user_topics import read_snapshot, write_cloud


@pytest.mark.parametrize("frame", ["", "map", "/map"])
@pytest.mark.parametrize("count", [0, 1, 3])
def test_serialized_poses(frame, count):
    poses = [Pose(position=Point(x=row + 0.5, y=-2.0 * row, z=7.0)) for row in range(count)]
    xy, *_ = read_snapshot(serialize_message(PoseArray(header=Header(frame_id=frame), poses=poses)))
    assert xy.tolist() == [[row + 0.5, -2 * row] for row in range(count)]


def test_a_cloud_keeps_ids_weights_and_demands():
    feed = UserFeed(60)
    cloud = write_cloud(Users.at_points([(1, 2), (3, 4)], [5, 6], [7, 8]), np.array([11, 12]), Header().stamp)
    feed.set_snapshot(*read_snapshot(cloud))
    users = feed.users(0)
    assert (users.xy.tolist(), users.weight.tolist(), users.demand_mbps.tolist()) == ([[1, 2], [3, 4]], [5, 6], [7, 8])
    assert users.ids == ("#11", "#12")


def test_bad_rows_are_dropped_and_a_useless_snapshot_changes_nothing():
    feed = UserFeed(60)
    assert feed.set_snapshot(np.array([(1, 2), (math.nan, 0), (1e300, 0), (3, 4)]), np.array([1, 1, 1, -1])) == 3
    with pytest.raises(InputError, match="no row"):
        feed.set_snapshot(np.array([(math.nan, 0)]))
    assert feed.users(0).xy.tolist() == [[1, 2]]


def test_odometry_is_east_north_up_with_the_twist_in_the_body():
    readings = Readings(SIMULATED_ORIGIN)
    readings.roll_pitch_yaw, velocity = (0.2, -0.3, 1.0), (3.0, -4.0, 1.0)
    fix = Fix(47.0, 8.0, 500.0, (1.0, 2.0, 3.0), velocity, 0.0, 0.0)
    message = odometry(Header(), "uav1/base_link", fix, readings)
    north_east_down = Rotation.from_euler("ZYX", readings.roll_pitch_yaw[::-1]).as_matrix()
    expected = np.array([[0, 1, 0], [1, 0, 0], [0, 0, -1]]) @ north_east_down @ np.diag([1, -1, -1])
    turn, twist = message.pose.pose.orientation, message.twist.twist.linear
    assert np.allclose(Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix(), expected)
    assert np.allclose(expected @ (twist.x, twist.y, twist.z), velocity)

    assert math.isnan(satellite_fix(Header(), fix, readings).altitude)
    readings.geoid_m = 47.5
    assert satellite_fix(Header(), fix, readings).altitude == 547.5


def hear_position(readings, now):
    readings.take(mavlink.MAVLink_global_position_int_message(int(now * 1000), 470000000, 80000000, *(0,) * 6), now)


def hear_gps(readings, now, fix_type, accuracy_mm=(0, 0)):
    readings.take(mavlink.MAVLink_gps_raw_int_message(0, fix_type, *(0,) * 7, 12, 0, *accuracy_mm), now)


def test_angular_velocity_turns_the_orientation_as_the_autopilot_turns():
    readings, rates, step_s = Readings(SIMULATED_ORIGIN), np.array([0.3, -0.5, 0.7]), 0.01
    hear_position(readings, 0.0)
    start = Rotation.from_euler("ZYX", (1.0, -0.3, 0.2))
    orientations = []
    for attitude in (start, start * Rotation.from_rotvec(rates * step_s)):
        readings.take(mavlink.MAVLink_attitude_message(0, *attitude.as_euler("ZYX")[::-1], *rates.tolist()), 0.0)
        message = odometry(Header(), "uav1/base_link", readings.fix, readings)
        turn = message.pose.pose.orientation
        orientations.append(Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]))
    angular = message.twist.twist.angular
    assert np.allclose(
        (orientations[0].inv() * orientations[1]).as_rotvec() / step_s, (angular.x, angular.y, angular.z)
    )


@pytest.mark.parametrize(
    ("fix_type", "status"),
    [(0, "NO_FIX"), (1, "NO_FIX"), (2, "NO_FIX"), (3, "FIX"), (4, "SBAS_FIX"), (5, "GBAS_FIX"), (6, "GBAS_FIX")],
)
def test_a_fix_has_the_receivers_status_until_that_is_stale(fix_type, status):
    readings = Readings(SIMULATED_ORIGIN)
    hear_gps(readings, 0.0, fix_type, (500, 2000))
    hear_position(readings, 4.0)
    assert satellite_fix(Header(), readings.fix, readings).status.status == getattr(NavSatStatus, f"STATUS_{status}")
    hear_position(readings, 6.0)
    stale = satellite_fix(Header(), readings.fix, readings)
    assert stale.status.status == NavSatStatus.STATUS_NO_FIX
    assert stale.position_covariance_type == NavSatFix.COVARIANCE_TYPE_UNKNOWN


@pytest.mark.parametrize(
    ("accuracy_mm", "variances"), [((500, 2000), (0.25, 0.25, 4)), ((0, 0), (0, 0, 0)), ((2**32 - 1,) * 2, (0, 0, 0))]
)
def test_a_fix_has_a_covariance_where_the_accuracy_is_known(accuracy_mm, variances):
    readings = Readings(SIMULATED_ORIGIN)
    hear_gps(readings, 0.0, 3, accuracy_mm)
    hear_position(readings, 0.0)
    message = satellite_fix(Header(), readings.fix, readings)
    assert np.array_equal(message.position_covariance.reshape(3, 3), np.diag(variances))
    assert (message.position_covariance_type == NavSatFix.COVARIANCE_TYPE_DIAGONAL_KNOWN) == any(variances)
