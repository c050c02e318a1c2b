"""The fleet's `hold` or `return`, which stands until another order ends it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from uav_placement.fleet.state import Order


@dataclass(frozen=True)
class StandingOrder:
    """The planner and every bridge hold a copy, so it outlives any of them. The copy with the highest rank stands."""

    flight: str = ""  # the id of the flight that it was given in; empty for bridges that run alone
    serial: int = 0
    held: bool = False
    sent_home: bool = False
    time_is_up: bool = False  # the duration has sent the fleet home once, and must not undo a later order

    @property
    def rank(self) -> tuple[int, bool, bool]:
        return self.serial, self.sent_home, self.held

    def after(self, order: Order, least_serial: int = 0) -> "StandingOrder":
        """Only `start` undoes `return` and `land`."""
        if order is Order.ACKNOWLEDGE or (order is Order.RESUME and self.sent_home):
            return self
        sent_home = order in (Order.RETURN, Order.LAND) or (self.sent_home and order is Order.HOLD)
        return replace(self, serial=max(self.serial + 1, least_serial), held=order is Order.HOLD, sent_home=sent_home)

    @classmethod
    def from_values(cls, values: Mapping[str, Any]) -> "StandingOrder":
        flags = (bool(values[name]) for name in ("held", "sent_home", "time_is_up"))
        return cls(str(values["flight"]), int(values["serial"]), *flags)
