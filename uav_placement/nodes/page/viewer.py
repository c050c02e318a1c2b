"""Serves the operator's page: the fleet's topics out to browsers, and their orders in to the fleet's services."""

import math
import os
import time
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Float64

from uav_placement.model.users import Users
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.status import event_from_message
from uav_placement.nodes.mission_node import EVENTS, NEWEST
from uav_placement.nodes.page.delivery import ChangeDelivery, ServiceDelivery
from uav_placement.nodes.page.feed import PERIOD_S, PageFeed
from uav_placement.nodes.page.joining import with_flights_parameters
from uav_placement.nodes.page.link import DEFAULT_PORT, LOOPBACK, SECRET_VARIABLE, new_secret
from uav_placement.nodes.page.server import PageServer
from uav_placement.nodes.page.sight import Sight
from uav_placement.nodes.user_topics import UserTopics

_OLDEST_COVERAGE_S = 10.0
_LAST_WORD_S = 3 * PERIOD_S  # for the browsers to learn why the page goes


class ViewerNode(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("viewer", **with_flights_parameters("viewer", node_arguments))
        host = self.fixed_parameter("host", LOOPBACK) or LOOPBACK
        flights_secret = os.environ.get(SECRET_VARIABLE)
        self._server = PageServer(host, self.fixed_parameter("port", DEFAULT_PORT), flights_secret or new_secret())
        self._user_topics = UserTopics(self)
        exchange = self._server.exchange
        self._feed = PageFeed(exchange, self.mission, self.is_real, self._users, partial(ServiceDelivery, self))
        self._feed.take_markings(partial(ChangeDelivery, self))
        self._planner_heard_at = self._coverage_heard_at = -math.inf
        self._coverage = 0.0
        self.create_subscription(DiagnosticStatus, "fleet/status", self._note_planner, NEWEST, raw=True)
        self.create_subscription(DiagnosticStatus, "fleet/events", self._hear_event, EVENTS)
        self.create_subscription(Float64, "coverage/fraction", self._hear_coverage, NEWEST)
        self.every(PERIOD_S, lambda: self._feed.update(self._sight()))
        self._feed.update(self._sight())
        self.get_logger().info(f"serving the page at {', '.join(self._server.link.addresses)}")
        if not flights_secret:  # otherwise the link has been printed, and this output is part of the record
            print(self._server.link.announcement, flush=True)

    def close(self) -> None:
        self._server.exchange.actions.clear()
        self._feed.update(self._sight(), is_closing=True)
        if self._server.exchange.is_watched:
            time.sleep(_LAST_WORD_S)
        self._feed.close()
        self._server.close()

    def _sight(self) -> Sight:
        now = time.monotonic()
        return Sight(
            time_s=self.mission_time_s(),
            vehicles=self.vehicles(reckoned=True),
            status_ages_s={name: self.age_s(name) for name in self.names},
            planner_age_s=now - self._planner_heard_at,
            board=self.planner_status.board,
            sent_home=self.standing_order().sent_home,
            coverage=self._coverage if now - self._coverage_heard_at < _OLDEST_COVERAGE_S else None,
            link_ages_s={name: status.link_age_s for name, status in self.statuses.items()},
            markings=self.markings,
            without_zones=self.bridges_behind(self.markings.revision) if self.markings.zones else (),
        )

    def _users(self) -> Users:
        return self._user_topics.read(self.mission_time_s())[0]

    def _note_planner(self, message: bytes) -> None:
        self._planner_heard_at = time.monotonic()

    def _hear_event(self, message: DiagnosticStatus) -> None:
        self._feed.hear(event_from_message(message))

    def _hear_coverage(self, fraction: Float64) -> None:
        if math.isfinite(fraction.data):
            self._coverage, self._coverage_heard_at = fraction.data, time.monotonic()
