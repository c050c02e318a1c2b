"""Publishes the picture of the flight for RViz, and takes the clicks on it."""

from typing import Any

from visualization_msgs.msg import MarkerArray

from uav_placement.files.records.traffic_file import near_tracks
from uav_placement.fleet.tally import ExpectedCoverageMeter, measure_service
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.markers import Sky, marker_array
from uav_placement.nodes.messages.scenery import scenery_array
from uav_placement.nodes.mission_node import LATCHED
from uav_placement.nodes.signal_topics import LearntTopic
from uav_placement.nodes.user_topics import UserTopics
from uav_placement.nodes.watchers.clicked_points import ClickedPoints
from uav_placement.nodes.watchers.traffic_watch import TrafficWatch

_PERIOD_S = 0.5


class MarkerNode(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("markers", **node_arguments)
        self._learnt, self._users, self._traffic = LearntTopic(self), UserTopics(self), TrafficWatch(self)
        self._meter, self._clicks = ExpectedCoverageMeter(), ClickedPoints(self)
        self._markers = self.create_publisher(MarkerArray, "markers", LATCHED)
        self._scenery = self.create_publisher(MarkerArray, "scenery", LATCHED)
        self._scenery.publish(scenery_array(self.mission.airspace, self.header("").stamp, self.map_frame))
        self.every(_PERIOD_S, self._publish)

    def _publish(self) -> None:
        users, _ = self._users.read(self.mission_time_s())
        answers = self._clicks.answers()
        if self._markers.get_subscription_count():
            vehicles = self.vehicles(reckoned=True)
            service = measure_service(self._learnt.scenario, vehicles, users)
            expected = self._meter.update(service, service.served.coverage)
            fleet = vehicles, service, expected, self.planner_status.stations
            sky = Sky(self.clock_s(), self.markings, near_tracks(self._traffic.picture(), self.mission.airspace))
            stamp = self.header("").stamp
            self._markers.publish(marker_array(self.mission, *fleet, stamp, self.map_frame, sky, answers))
        else:
            self._meter = ExpectedCoverageMeter()  # so that the next subscriber gets no old chances
