"""Orders to the whole fleet: the one that stands, and the vehicles' answers."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from uav_placement.fleet.state import Order, Reply

FLEET = "fleet"  # in place of a vehicle's name
NO_ANSWER = Reply.unconfirmed("no answer")
NOT_SENT = Reply.refused("no bridge of that name answers, so the order was not sent")
SUPERSEDED = Reply.unconfirmed("a newer order took its place")
_MOST_NAMED = 6

Answers = Mapping[str, Reply]  # by the vehicles' names


@dataclass(frozen=True)
class StandingOrder:
    """The fleet's `hold`, `descend` or `return`, until another order ends it.

    The planner and every bridge hold a copy, so it outlives any of them. The copy with the highest rank stands.
    """

    flight: str = ""  # the id of the flight that it was given in; empty for bridges that run alone
    serial: int = 0
    held: bool = False
    sent_home: bool = False
    time_is_up: bool = False  # the duration has sent the fleet home once, and must not undo a later order
    descended: bool = False  # it is `held` too

    @property
    def rank(self) -> tuple[int, bool, bool, bool]:
        return self.serial, self.sent_home, self.held, self.descended

    def after(self, order: Order, least_serial: int = 0) -> "StandingOrder":
        """Only `start` undoes `return` and `land`."""
        if order is Order.ACKNOWLEDGE or (order is Order.RESUME and self.sent_home):
            return self
        held, serial = order in (Order.HOLD, Order.DESCEND), max(self.serial + 1, least_serial)
        sent_home = order in (Order.RETURN, Order.LAND) or (self.sent_home and held)
        return replace(self, serial=serial, held=held, sent_home=sent_home, descended=order is Order.DESCEND)

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "StandingOrder":
        flags = (bool(values[name]) for name in ("held", "sent_home", "time_is_up", "descended"))
        return cls(str(values["flight"]), int(values["serial"]), *flags)


class Outcome(NamedTuple):
    """Answers put into words, for showing."""

    accepted: bool
    message: str


def order_text(order: Order) -> str:
    """How the record tells of an order."""
    return f"operator's order: {order.value}"


def answer_text(order: Order, answer: Reply | Outcome) -> str:
    """The record has an answer only if it is not a confirmation."""
    return f"the answer to {order.value}: {answer.message}"


def summarize(answers: Answers) -> Outcome:
    """Names every vehicle, by what it said."""
    groups = _names_by_reply(answers)
    parts = (f"{', '.join(names)}: {reply.message}" for reply, names in groups.items())
    return Outcome(all(reply.accepted for reply in groups), "; ".join(parts))


def summarize_failures_first(answers: Answers) -> Outcome:
    """In a large fleet's answer, the one vehicle that refused would be lost among the names of the others."""
    groups, parts = _names_by_reply(answers), []
    for reply in sorted(groups, key=lambda each: each.accepted):
        count, names = len(groups[reply]), ", ".join(groups[reply])
        if count <= _MOST_NAMED:
            parts.append(f"{names}: {reply.message}")
        else:
            parts.append(f"{count} vehicles: {reply.message}" + ("" if reply.accepted else f" ({names})"))
    return Outcome(all(reply.accepted for reply in groups), "; ".join(parts))


def _names_by_reply(answers: Answers) -> dict[Reply, list[str]]:
    groups: dict[Reply, list[str]] = {}
    for name, reply in answers.items():
        groups.setdefault(reply, []).append(name)
    return groups
