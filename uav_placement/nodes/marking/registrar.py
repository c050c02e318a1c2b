"""The planner's side: it alone changes the markings, and it answers once the bridges hold them."""

import math
import time
from dataclasses import dataclass
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.task import Future

from uav_placement.fleet.marking_changes import Change, changed
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.state import Event, Phase, Reply
from uav_placement.model.errors import InputError
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.marking.service import SERVICE, Mark, read_change
from uav_placement.nodes.marking.topic import PLANNER, markings_publisher
from uav_placement.nodes.orders.calls import with_reply
from uav_placement.nodes.orders.delivery import ORDER_LIFETIME_S

_REPEAT_S = 1.0


@dataclass
class _OpenChange:
    revision: int
    text: str
    adds_zone: bool
    expires_at: float
    future: Any


class Registrar:
    def __init__(self, node: GroundNode) -> None:
        self._node = node
        self._publish = markings_publisher(node, PLANNER)
        self._published: Markings | None = None
        self._checked_at = -math.inf
        self._open: list[_OpenChange] = []
        node.create_service(Mark, f"fleet/{SERVICE}", self._serve, callback_group=ReentrantCallbackGroup())

    def tick(self) -> None:
        """Only after the roll call, or a restarted planner would tell the ground that nothing is marked."""
        now, markings = time.monotonic(), self._node.markings
        if now - self._checked_at >= _REPEAT_S:
            self._checked_at = now
            revisions = self._live_revisions()
            is_missed = any(revision < markings.revision for revision in revisions)
            if (is_missed or markings is not self._published) and max(revisions, default=0) <= markings.revision:
                self._send(markings)
        for entry in list(self._open):
            missing = self._node.bridges_behind(entry.revision)
            if not missing or now > entry.expires_at:
                self._open.remove(entry)
                entry.future.set_result(self._answer(entry, missing))

    async def _serve(self, request: Any, response: Any) -> Any:
        try:
            answered = self._make(read_change(request.parameters, self._node.mission.origin))
        except InputError as error:
            reply = Reply.refused(str(error))
        else:
            reply = await answered
        return with_reply(response, reply)

    def _make(self, change: Change) -> Any:
        node, before = self._node, self._node.markings
        revisions = self._live_revisions()
        if self._published is None or not revisions or max(revisions) > before.revision:
            raise InputError("the planner has not yet heard from the bridges what is marked; try again")
        after = changed(before, change, node.mission.airspace, node.mission.fleet, node.vehicles(reckoned=True))
        (name,) = before.by_name.keys() ^ after.by_name.keys()
        verb = "removed" if change.remove else "added"
        node.markings = after
        self._send(after)
        mark = (before.by_name | after.by_name)[name]
        node.announce(Event(node.mission_time_s(), f"the operator {verb} {mark.description}"))
        future: Any = Future(executor=node.executor)
        expires_at = time.monotonic() + ORDER_LIFETIME_S
        self._open.append(_OpenChange(after.revision, f"{name} is {verb}", bool(change.zone), expires_at, future))
        return future

    def _send(self, markings: Markings) -> None:
        self._published = markings
        self._publish(markings)

    def _live_revisions(self) -> list[int]:
        live = (status for name, status in self._node.statuses.items() if self._node.is_heard(name))
        return [status.markings_revision for status in live]

    def _answer(self, entry: _OpenChange, missing: list[str]) -> Reply:
        notes = [f"{', '.join(missing)}: will learn of it once heard"] if missing else []
        if entry.adds_zone and (unsteered := self._unsteered()):
            notes.append(
                f"it does not move {', '.join(unsteered)} (held, unheard, or flown by a pilot or an autopilot)"
            )
        if not missing:
            return Reply.confirmed("; ".join([f"{entry.text}, at every bridge", *notes]))
        text = "; ".join([f"{entry.text}, but not at every bridge", *notes])
        self._node.announce(Event(self._node.mission_time_s(), text, warning=True))
        return Reply.unconfirmed(text)

    def _unsteered(self) -> list[str]:
        phases = (Phase.HOLDING, Phase.OVERRIDDEN, Phase.LOST)
        flying = (state for state in self._node.vehicles() if state.airborne)
        return [state.name for state in flying if state.phase in phases or state.returning]
