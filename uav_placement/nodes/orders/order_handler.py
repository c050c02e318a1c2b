"""A bridge's side of an order: `start` and `resume` are confirmed only if they will put the vehicle on duty."""

import time
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace

from uav_placement.fleet.onboard.deadlines import ANSWER_WITHIN_S
from uav_placement.fleet.onboard.onboard import Onboard
from uav_placement.fleet.orders import SUPERSEDED, StandingOrder
from uav_placement.fleet.state import AlarmIds, Order, Phase, Reply, VehicleState

_NO_STATION = "the planner has no station for it"
_WOULD_LAND = f"{_NO_STATION}, so it would land all the same; hold stops it, and start clears it once it has landed"


@dataclass
class _Resume:
    """A `resume` or a `start` that a vehicle in the air has been given."""

    reply: Future[Reply]
    was_returning: bool
    own: Reply | None = None  # the vehicle's confirmation, after which the planner's word is awaited
    expires_at: float = 0.0


class OrderHandler:
    """`give` passes an order on to the vehicle, with whether it names that vehicle.

    A spare may take a vehicle's station at any moment, and the last heartbeat is always a little old. So once the
    vehicle has resumed, its statuses carry `resume_id`, and the answer waits for a heartbeat that gives that back.
    """

    def __init__(self, uav: str, onboard: Onboard, give: Callable[[Order, bool], Future[Reply]]) -> None:
        self._onboard, self._give = onboard, give
        self._state, self._now = VehicleState(uav), 0.0
        self._is_surplus = self._has_seen_ground = False
        self._resumes: list[_Resume] = []
        self.resume_id = 0

    @property
    def misses_planner(self) -> bool:
        """Also after a restart in the air, from the first moment until a planner or any program's route is heard."""
        was_found_aloft = self._state.airborne and not self._has_seen_ground
        is_guided = self._onboard.has_planner or bool(self._state.route_id)
        return self._onboard.misses_planner or (was_found_aloft and not is_guided)

    def update(self, now: float, state: VehicleState) -> None:
        """After each of the onboard logic's steps. `now` is in real seconds."""
        self._state, self._now = state, now
        self._has_seen_ground |= state.phase is Phase.WAITING and state.can_start
        for resume in list(self._resumes):
            if resume.own and now > resume.expires_at:
                text = f"{resume.own.text}, but the planner has not shown that it has a station for it"
                self._settle(resume, Reply.unconfirmed(text))

    def hear_planner(self, is_surplus: bool, resume_id: int) -> None:
        self._is_surplus = is_surplus
        for resume in list(self._resumes) if resume_id == self.resume_id else ():
            if resume.own and is_surplus and resume.was_returning:
                self._give(Order.RETURN, True)  # since a refused order changes nothing
                self._state = replace(self._state, wants_home=True)  # the next order may come before the next step
                self._settle(resume, Reply.refused(_WOULD_LAND))
            elif resume.own:
                self._settle(resume, _noted(resume.own, is_surplus))

    def obey(
        self, order: Order, standing: StandingOrder, is_named: bool, from_planner: bool = False, alarms: AlarmIds = None
    ) -> Future[Reply]:
        state, has_planner, reply = self._state, self._onboard.has_planner, Future[Reply]()
        misses_planner, is_surplus = self.misses_planner and not from_planner, self._is_surplus and has_planner
        if reason := objection(order, is_named, state, standing, misses_planner=misses_planner, is_surplus=is_surplus):
            reply.set_result(Reply.refused(reason))
            return reply
        if order is Order.ACKNOWLEDGE:
            own = self._onboard.acknowledge(alarms)
            # The vehicle's "no new alarm" would be wrong if the planner had one, as for traffic.
            reply.set_result(Reply.confirmed("acknowledged") if from_planner else own)
            return reply
        if order not in (Order.START, Order.RESUME):
            for superseded in list(self._resumes):
                self._settle(superseded, SUPERSEDED)
            return self._give(order, is_named)
        answered = self._give(order, is_named)
        if state.airborne and not state.taken_by and (has_planner or from_planner):
            self._resumes.append(resume := _Resume(reply, state.wants_home))
            answered.add_done_callback(lambda done: self._await_planner(resume, done.result()))
        else:
            answered.add_done_callback(lambda done: reply.set_result(_noted(done.result(), is_surplus)))
        return reply

    def _await_planner(self, resume: _Resume, own: Reply) -> None:
        if resume.reply.done():
            return
        if own.accepted:
            resume.own, resume.expires_at = own, self._now + ANSWER_WITHIN_S
            self.resume_id = time.time_ns()
        else:
            self._settle(resume, own)

    def _settle(self, resume: _Resume, reply: Reply) -> None:
        self._resumes.remove(resume)
        if not self._resumes:
            self.resume_id = 0
        resume.reply.set_result(reply)


def _noted(own: Reply, is_surplus: bool) -> Reply:
    return Reply.confirmed(f"{own.text}; {_NO_STATION}, and brings it home") if own.accepted and is_surplus else own


def objection(
    order: Order,
    is_named: bool,
    state: VehicleState,
    standing: StandingOrder,
    *,
    misses_planner: bool = False,
    is_surplus: bool = False,
) -> str:
    """Why the order would have no effect although the vehicle could obey it, and which order works. Or nothing."""
    # Nothing but `resume` takes a vehicle back from a pilot or a failsafe.
    if order not in (Order.START, Order.RESUME) or (order is Order.RESUME and state.taken_by):
        return ""
    is_overruled = is_named and bool(standing.flight)
    if standing.sent_home and (is_overruled or (order is Order.RESUME and not is_named)):
        return "the fleet was sent home. Give return to fly on home after a hold, or the fleet's start to go on duty"
    if standing.held and is_overruled:
        return f"the fleet {'has descended' if standing.descended else 'is on hold'}; give resume to the whole fleet"
    if misses_planner and (state.airborne or (not is_named and (standing.held or standing.sent_home))):
        return f"the planner is silent; give {order.value} when it is back, or return now"
    if is_surplus and state.wants_home:
        return _WOULD_LAND
    return ""
