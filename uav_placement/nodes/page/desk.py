"""Takes the page's orders: checks them, demands confirmation, and keeps the answers."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from http import HTTPStatus
from typing import Protocol

from uav_placement.fleet.state import Order, Phase, Reply
from uav_placement.nodes.page.alarms import AlarmBook
from uav_placement.nodes.page.exchange import Json
from uav_placement.nodes.page.guards import Refusal
from uav_placement.nodes.page.sight import Sight

FLEET = "fleet"
_MOST_OPEN, _MOST_SHOWN, _MOST_NAMED = 16, 8, 6
_GROUP = re.compile(r"(?:^|; )(\w+(?:, \w+)*): (?=(?:confirmed|unconfirmed|refused): )")


class Delivery(Protocol):
    """One order on its way."""

    def advance(self, sight: Sight) -> Reply | None:
        """None until it is over."""

    def yield_to_newer(self, names: Collection[str]) -> None:
        """These vehicles have been given another order since."""

    def close(self) -> None: ...


Deliver = Callable[[Order, str], Delivery]  # to a vehicle, or to FLEET


@dataclass
class _Given:
    id: int
    title: str
    time_s: float
    delivery: Delivery
    order: Order | None = None  # None for a change to the markings
    target: str = FLEET
    confirmed: Sequence[str] = ()
    reply: Reply | None = None


class OrderDesk:
    def __init__(self, deliver: Deliver, alarms: AlarmBook) -> None:
        self._deliver, self._alarms = deliver, alarms
        self.sight = Sight()
        self._given: list[_Given] = []

    def give(self, request: Json) -> Json:
        """What needs confirming is judged here and now, not by the page when it was drawn."""
        names = [state.name for state in self.sight.vehicles]
        order, target, confirmed, last_alarm = _parse(request, names)
        questions = _questions(order, target, self.sight)
        if not questions.keys() <= set(confirmed):
            raise Refusal(HTTPStatus.CONFLICT, "it needs confirming", questions=questions)
        under_way = self._under_way()
        addressed = names if target == FLEET else [target]
        if order is Order.ACKNOWLEDGE:
            self._alarms.acknowledge(addressed, last_alarm)
        else:
            for given in under_way:
                given.delivery.yield_to_newer(addressed)
        title = f"{order.value.capitalize()} {'whole fleet' if target == FLEET else target}"
        return self._add(title, self._deliver(order, target), order, target, confirmed)

    def follow(self, title: str, send: Callable[[], Delivery]) -> Json:
        """Something other than an order, whose answer is shown among theirs."""
        self._under_way()
        return self._add(title, send())

    def update(self, sight: Sight) -> None:
        self.sight = sight
        for given in self._given:
            if given.reply is None:
                given.reply = _overtaken(given, sight) or given.delivery.advance(sight)
                if given.reply:
                    given.delivery.close()
        older, newest = self._given[:-_MOST_SHOWN], self._given[-_MOST_SHOWN:]
        self._given = [given for given in older if given.reply is None] + newest

    def listed(self) -> list[Json]:
        """The newest first."""
        return [
            {
                "id": given.id,
                "title": given.title,
                "order": given.order and given.order.value,
                "target": given.target,
                "time": round(given.time_s),
                "accepted": given.reply and given.reply.accepted,
                "answer": given.reply and _failures_first(given.reply.message),
            }
            for given in reversed(self._given)
        ]

    def _under_way(self) -> list[_Given]:
        """Refuses if there is no room for one more."""
        under_way = [given for given in self._given if given.reply is None]
        if len(under_way) >= _MOST_OPEN:
            raise Refusal(HTTPStatus.TOO_MANY_REQUESTS, "too many orders wait for an answer; try again in a moment")
        return under_way

    def _add(
        self,
        title: str,
        delivery: Delivery,
        order: Order | None = None,
        target: str = FLEET,
        agreed: Sequence[str] = (),
    ) -> Json:
        number = self._given[-1].id + 1 if self._given else 1
        self._given.append(_Given(number, title, self.sight.time_s, delivery, order, target, agreed))
        self.update(self.sight)
        return {"id": number}


def _parse(request: Json, names: Sequence[str]) -> tuple[Order, str, list[str], int]:
    orders = [order.value for order in Order]
    confirmed, last_alarm = request.get("confirmed", []), request.get("lastAlarm", 0)
    if request.get("order") not in orders:
        raise Refusal(HTTPStatus.BAD_REQUEST, f"'order' must be one of {', '.join(orders)}")
    if request.get("target") not in (FLEET, *names):
        raise Refusal(HTTPStatus.BAD_REQUEST, "'target' must be fleet, or a vehicle's name")
    if not isinstance(confirmed, list) or not all(isinstance(each, str) for each in confirmed):
        raise Refusal(HTTPStatus.BAD_REQUEST, "'confirmed' must be a list of the questions' keys")
    if not isinstance(last_alarm, int):
        raise Refusal(HTTPStatus.BAD_REQUEST, "'lastAlarm' must be an alarm's id")
    return Order(request["order"]), request["target"], confirmed, last_alarm


def _questions(order: Order | None, target: str, sight: Sight) -> dict[str, str]:
    """What the operator must have agreed to, each under a key that the request then names."""
    who = "Every vehicle" if target == FLEET else target
    if order is Order.START:
        return {f"start {target}": f"{who} may arm and take off at once. Are the pads clear?"}
    if order is Order.LAND:
        return {f"land {target}": f"{who} comes down where it is now, not on its pad. Is the ground below clear?"}
    if order is not Order.RESUME:
        return {}
    # A pilot may take over while the order travels, and the service cannot tell whether that was known.
    questions = {f"resume {target}": f"{who} flies on, even if a pilot has just taken it. Is no pilot about to?"}
    for state in sight.vehicles:
        if target not in (FLEET, state.name):
            continue
        if state.taken_by:
            text = f"This takes {state.name} from {state.taken_by} ({state.problem})."
            questions[f"take {state.name} from {state.taken_by}"] = text
        elif state.airborne and state.phase is Phase.LOST:
            questions[f"take {state.name} unheard"] = f"{state.name} is not heard. If a pilot has it, this may take it."
    return questions


def _overtaken(given: _Given, sight: Sight) -> Reply | None:
    """An order can take seconds to find its service, and a pilot may take over meanwhile."""
    if _questions(given.order, given.target, sight).keys() <= set(given.confirmed):
        return None
    return Reply.unconfirmed("a vehicle was taken over or lost meanwhile; look, and give the order again")


def _failures_first(message: str) -> str:
    """In a large fleet's answer, the one vehicle that refused would be lost among the names of the others."""
    before, *parts = _GROUP.split(message)
    if before or not parts:
        return message
    failures, successes = [], []
    for names, text in zip(parts[::2], parts[1::2], strict=True):
        count = names.count(",") + 1
        if text.startswith("confirmed"):
            successes.append(f"{count} vehicles: {text}" if count > _MOST_NAMED else f"{names}: {text}")
        else:
            failures.append(f"{count} vehicles: {text} ({names})" if count > _MOST_NAMED else f"{names}: {text}")
    return "; ".join(failures + successes)
