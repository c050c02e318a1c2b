"""What passes between the fleet's decision loop and each vehicle's onboard logic."""

from collections.abc import Collection
from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import NamedTuple

from uav_placement.model.arrays import Point2, Point3
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import Origin

UNHEARD_LANDING = "The simulator knows that, but a real crew would not"  # how the event of one ends


class Phase(Enum):
    WAITING = "waiting"  # not heard yet, or on the ground and not ready or not cleared to start
    READY = "ready"  # on the ground; a route makes it take off
    FLYING = "flying"  # on a route, take-off included, or hovering at its end
    HOLDING = "holding"  # stopped by the operator or by a silent planner; takes no routes
    RETURNING = "returning"  # going home without the planner
    LANDING = "landing"
    OVERRIDDEN = "overridden"  # a pilot or a failsafe has it
    LOST = "lost"  # the link is down


class Order(Enum):
    START = "start"
    HOLD = "hold"
    DESCEND = "descend"
    RESUME = "resume"
    RETURN = "return"
    LAND = "land"
    ACKNOWLEDGE = "acknowledge"


class Verdict(str, Enum):
    CONFIRMED = "confirmed"
    UNCONFIRMED = "unconfirmed"
    REFUSED = "refused"


class Reply(NamedTuple):
    """One vehicle's answer to an order."""

    verdict: Verdict
    text: str

    @property
    def accepted(self) -> bool:
        return self.verdict is Verdict.CONFIRMED

    @property
    def message(self) -> str:
        return f"{self.verdict.value}: {self.text}"

    @staticmethod
    def confirmed(text: str) -> "Reply":
        return Reply(Verdict.CONFIRMED, text)

    @staticmethod
    def unconfirmed(text: str) -> "Reply":
        return Reply(Verdict.UNCONFIRMED, text)

    @staticmethod
    def refused(text: str) -> "Reply":
        return Reply(Verdict.REFUSED, text)


class Taker(str, Enum):
    """Who has taken an armed aircraft from us."""

    NOBODY = "nobody"
    PILOT = "a pilot"  # anyone else who has armed it, changed its mode, or given it a target
    FAILSAFE = "a failsafe"  # one that has changed the mode
    HOLDING_FAILSAFE = "a holding failsafe"  # it only stops it, in the mode that we fly it in, as at a fence

    def __str__(self) -> str:
        return self.value


class Diversion(str, Enum):
    """Why a vehicle cannot use its pad as usual. Only with the first does it stay on duty."""

    PAD_CLOSED = "its pad is closed"
    CUT_OFF = "it is cut off from its pad"
    BATTERY = "its battery is too low for the way round"
    NO_WAY_OUT = "no open ground is in reach"
    ANCHOR_CLOSED = "its pad is closed, and its tether allows no other"

    @property
    def lands_in_the_zone(self) -> bool:
        return self in (Diversion.NO_WAY_OUT, Diversion.ANCHOR_CLOSED)


class AlarmKind(str, Enum):
    """A vehicle has at most one alarm of each kind, whose cause and position may change while it lasts."""

    MISHAP = "mishap"
    FALL = "fall"
    LINK = "link"
    BRIDGE = "bridge"
    PLANNER = "planner"
    POSITION = "position"
    HOME = "home"
    HEIGHT = "height"
    THRUST = "thrust"
    SEPARATION = "separation"
    RECORDING = "recording"
    POLICY = "policy"
    TRAFFIC = "traffic"
    TRAFFIC_FEED = "traffic_feed"
    # Someone else has the vehicle.
    PILOT = "pilot"
    FAILSAFE = "failsafe"
    HOLDING_FAILSAFE = "holding_failsafe"
    # Its battery.
    LOW_BATTERY = "low_battery"
    RESERVE = "reserve"
    GROUND_POWER = "ground_power"
    # It is not where it should be.
    RESERVATION = "reservation"
    AREA = "area"
    ZONE = "zone"
    FLOOR = "floor"
    CEILING = "ceiling"
    TETHER = "tether"
    # A failure has forced it along the ladder.
    FORCED_HOLD = "forced_hold"
    FORCED_ROUTE_HOME = "forced_route_home"
    FORCED_RETURN = "forced_return"
    FORCED_LANDING = "forced_landing"
    LANDING_FAILED = "landing_failed"
    OVERDUE = "overdue"


class Alarm(NamedTuple):
    kind: AlarmKind
    text: str
    acknowledged: bool = False
    id: str = ""


AlarmIds = Collection[str] | None  # those that an acknowledgement names; None stands for all


def alarm_id(subject: str, kind: AlarmKind, began: float) -> str:
    """It stays while the alarm lasts, and is another when the alarm comes again. `began` may be on any clock."""
    return f"{subject!a} {kind.value} {began:.4f}"


def alarm_text(cause: str, origin: Origin | None, ground: Ground, position: Point3 | None, advice: str) -> str:
    if position is None:
        return f"{cause}. Its position is unknown. {advice}."
    height_m = max(position[2] - ground.surface_at(position), 0.0)
    return f"{cause}. Last position {place_text(origin, position)}, {height_m:.0f} m up. {advice}."


def place_text(origin: Origin | None, point: Point3) -> str:
    x, y = round(point[0]), round(point[1])
    return _in_degrees(origin, x, y) if origin else f"x = {x} m, y = {y} m"


@lru_cache(maxsize=1024)
def _in_degrees(origin: Origin, x: int, y: int) -> str:
    lat, lon = origin.to_lat_lon(x, y)
    return f"{lat:.6f}, {lon:.6f}"


@dataclass(frozen=True)
class VehicleState:
    """Fields hold only what JSON can, since they travel in a status message."""

    name: str
    phase: Phase = Phase.WAITING
    airborne: bool = False
    position: Point3 | None = None
    velocity: Point3 = (0.0, 0.0, 0.0)
    home: Point3 | None = None  # in flight, the pad that it left, or its landing place during a diversion
    diversion: Diversion | None = None
    diverted_from: Point3 | None = None  # its pad
    battery: float | None = None  # 0 to 1; from the power model while the autopilot does not know
    endurance_s: float | None = None  # flight time left before the reserve; a tethered vehicle has neither
    lost_link_routes: tuple[tuple[Point3, ...], ...] = ()  # the one in its autopilot, and one that is being uploaded
    lost_link_wait_s: float = 0.0  # the longest wait in those
    lost_link_id: int = 0  # of the last that came from the planner
    returning: bool = False  # in the autopilot's own return
    route_id: int = 0  # of the last route received, accepted or not; 0 for none
    waypoints: tuple[Point3, ...] = ()  # where it may still fly to; empty once it hovers
    announcing: bool = False  # those waypoints are its own, and it has not started on them
    can_start: bool = False  # a start order would be accepted
    descended: bool = False  # after `descend`, and on the way home from there: it should be kept low
    wants_home: bool = False  # the operator, its battery or a failure has called it home
    problem: str = ""
    return_to: Point3 | None = None  # where it is flying straight to, in a return that ignores the stored route
    uncertainty_m: float = 0.0  # how far it may be from where it has drifted to
    drift_m: Point2 = (0.0, 0.0)  # how far the wind may have taken it from `position`, east and north
    off_course: str = ""  # the likely cause, if it has left its reservation
    mishap: str = ""  # why it is grounded until a start order names it
    taken_by: Taker | None = None
    alarms: tuple[Alarm, ...] = ()
    wind_m_s: Point2 | None = None  # the air's velocity, east and north, as it expects it on its way home

    @property
    def is_position_stale(self) -> bool:
        return self.phase is Phase.LOST or bool(self.uncertainty_m)


class EventKind(str, Enum):
    PHASE = "phase"  # a vehicle has entered another
    ALARM_OVER = "alarm_over"
    ACKNOWLEDGEMENT = "acknowledgement"  # of the alarms that it names, or else of the whole fleet's


@dataclass(frozen=True)
class Event:
    """Something that the operator should hear of."""

    time_s: float
    text: str
    uav: str = ""
    warning: bool = False
    alarm: bool = False  # an alarm is a warning too
    kind: AlarmKind | EventKind | None = None  # for those that a node acts on; a record keeps only the text
    alarm_ids: tuple[str, ...] = ()  # the alarm's own, or those that are acknowledged

    @property
    def level(self) -> str:
        if self.alarm:
            return "alarm"
        return "warning" if self.warning else "info"
