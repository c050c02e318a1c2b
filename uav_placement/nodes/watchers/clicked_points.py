"""RViz's Publish Point tool. Each click asks `fleet/mark` for a spot, and its answer is shown where it was made."""

import math
import time
from dataclasses import dataclass

from geometry_msgs.msg import PointStamped
from rcl_interfaces.msg import IntegerRange, ParameterDescriptor

from uav_placement.fleet.marking_changes import Change
from uav_placement.fleet.state import Event, Reply
from uav_placement.model.arrays import Point3
from uav_placement.model.errors import InputError
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.marking_service import MarkCall
from uav_placement.nodes.messages.markers import Answer
from uav_placement.nodes.messages.scenery import drawing_unit_m
from uav_placement.nodes.orders.broadcast import ORDER_LIFETIME_S
from uav_placement.nodes.ros import require_frame

_PEOPLE = "people_per_click"
_SHOWN_S = 10.0
_MOST_CLICKS = 10
_HIGHEST_USER_UNITS = 5  # as users are drawn


@dataclass
class _Click:
    answer: Answer
    call: MarkCall | None = None
    shown_until: float = math.inf


class ClickedPoints:
    def __init__(self, node: GroundNode) -> None:
        self._node = node
        self._clicks: list[_Click] = []
        node.declare_parameter(
            _PEOPLE, 10, ParameterDescriptor(integer_range=[IntegerRange(from_value=1, to_value=100_000)])
        )
        node.create_subscription(PointStamped, "clicked_point", self._hear, _MOST_CLICKS)

    def answers(self) -> list[Answer]:
        """Call it often, since it does the sending."""
        for click in self._clicks:
            if click.call and click.call.is_done():
                outcome = click.call.outcome
                click.call.close()
                self._answer(click, outcome.accepted, outcome.message)
        self._clicks = [click for click in self._clicks if time.monotonic() < click.shown_until]
        # Only the newest stay, since they would hide each other and the map.
        return [click.answer for click in self._clicks[-_MOST_CLICKS:] if all(map(math.isfinite, click.answer.at))]

    def _hear(self, message: PointStamped) -> None:
        at = (message.point.x, message.point.y, message.point.z)
        click = _Click(Answer(at, "marking..."))
        try:
            self._check(at, message.header.frame_id)
            spot = (*at[:2], self._node.get_parameter(_PEOPLE).value)
            click.call = MarkCall(self._node, Change(spot=spot), ORDER_LIFETIME_S + 3)
        except InputError as error:
            self._answer(click, False, Reply.refused(str(error)).message)
        self._clicks.append(click)

    def _check(self, at: Point3, frame: str) -> None:
        airspace = self._node.mission.airspace
        require_frame(frame, self._node.map_frame)
        if not all(map(math.isfinite, at)):
            raise InputError("the point is not finite")
        # RViz gives the first thing under the pointer. The ground below a label is not the ground seen behind it.
        if at[2] - airspace.ground.surface_at(at) > _HIGHEST_USER_UNITS * drawing_unit_m(airspace):
            raise InputError("that is a line or a label in the air; click the ground beside it")
        if sum(click.call is not None for click in self._clicks) >= _MOST_CLICKS:
            raise InputError("too many clicks are waiting for their answers")

    def _answer(self, click: _Click, accepted: bool, text: str) -> None:
        click.answer = click.answer._replace(text=text, is_trouble=not accepted)
        click.call, click.shown_until = None, time.monotonic() + _SHOWN_S
        if not accepted:  # the planner announces what it adds
            self._node.announce(Event(self._node.mission_time_s(), f"clicked_point: {text}", warning=True))
