"""Corrects the height that an autopilot believes, in all that it reports and all that it is told."""

import math
from dataclasses import replace

from uav_placement.fleet.lost_link import LostLinkRoute
from uav_placement.fleet.onboard.aircraft import Aircraft, Telemetry
from uav_placement.fleet.onboard.take_off_check import is_plausible_height
from uav_placement.fleet.routes import Touchdown, is_landing
from uav_placement.model.arrays import Point3
from uav_placement.model.site.airspace import Airspace

_SMOOTHING_S = 4.0
_STEP_ON_THE_PAD_M, _STEP_IN_FLIGHT_M = 0.5, 1.5  # in flight, each step costs a go-to and an upload
_GPS_WANDER_M = 2.0
_FASTEST_DRIFT_M_S = 0.4  # what is faster is a jump of the GPS, and must not be followed
_WORST_DRIFT_M = 8.0
_CATCHING_UP_S = 30.0
_MOST_LOWERING_M = 4.0  # a GPS height can drift too, and must not be followed into the ground


class Altimeter:
    """An `Aircraft` whose heights are true.

    On the pad, its error is what it reads above the ground. In flight, that changes by as much as its estimate moves
    away from its GPS height. `calibration` is what an earlier bridge knew.
    """

    def __init__(
        self, aircraft: Aircraft, airspace: Airspace, calibration: tuple[float, float] | None, is_tethered: bool = False
    ) -> None:
        # Too high, a tethered vehicle pulls at its cable. Too low, it is only nearer to its pad.
        self._most_lowering_m = math.inf if is_tethered else _MOST_LOWERING_M
        self._aircraft, self._airspace = aircraft, airspace
        self._on_pad_m = calibration[0] if calibration else None
        self._over_gps_on_pad_m = calibration[1] if calibration else None
        self.error_m = self._on_pad_m or 0.0  # how much too high it believes itself
        self._drift_m = self._followed_m = 0.0
        # How far it can have drifted while nobody compared its heights. That much is no jump of the GPS.
        self._unseen_m, self._seen_s = _WORST_DRIFT_M if calibration else 0.0, 0.0
        self.is_unreliable = False  # until it has landed
        self._was_armed = False
        self._route: LostLinkRoute | None = None
        self._shifted: dict[LostLinkRoute, LostLinkRoute] = {}  # the routes that we asked for, by what it was sent
        self._last: tuple[Telemetry, Telemetry] | None = None
        self.pause, self.land, self.return_home = aircraft.pause, aircraft.land, aircraft.return_home
        self.reclaim, self.ping, self.keep_alive = aircraft.reclaim, aircraft.ping, aircraft.keep_alive

    @property
    def calibration(self) -> tuple[float, float] | None:
        return None if self._on_pad_m is None else (self._on_pad_m, self._over_gps_on_pad_m or 0.0)

    def update(self, seconds: float) -> bool:
        """Returns whether the correction has changed in flight, so that the vehicle must be told its target again."""
        raw = self._aircraft.telemetry()
        if not raw.connected or raw.position_doubt or raw.over_gps_m is None:
            self._unseen_m, self._seen_s = self._unseen_m + _FASTEST_DRIFT_M_S * seconds, 0.0
        if not raw.connected or raw.position is None or raw.position_doubt:
            return False
        share = min(seconds / _SMOOTHING_S, 1.0)
        was_armed, self._was_armed = self._was_armed, raw.armed
        if was_armed and not raw.armed:
            return False  # its landing is judged by the correction that it flew with
        if not raw.armed:
            self._calibrate(share, raw.position, raw.over_gps_m)
        elif raw.over_gps_m is not None:
            self._compare_with_gps(seconds, share, raw.over_gps_m)
        error_m = (self._on_pad_m or 0.0) + self._followed_m
        if abs(error_m - self.error_m) < (_STEP_IN_FLIGHT_M if raw.armed else _STEP_ON_THE_PAD_M):
            return False
        self.error_m, self._route, self._last = round(error_m, 1), None, None
        return raw.armed

    def telemetry(self) -> Telemetry:
        raw = self._aircraft.telemetry()
        if not (self.error_m or self._shifted):
            return raw
        if self._last is None or self._last[0] is not raw:
            position, home = (at and _raised(at, -self.error_m) for at in (raw.position, raw.home))
            stored = raw.stored_route and self._shifted.get(raw.stored_route, raw.stored_route)
            self._last = (raw, replace(raw, position=position, home=home, stored_route=stored))
        return self._last[1]

    def take_off(self, z: float) -> None:
        self._aircraft.take_off(z + self.error_m)

    def go_to(self, point: Point3, speed_m_s: float) -> None:
        self._aircraft.go_to(_raised(point, self.error_m), speed_m_s)

    def store_route(self, route: LostLinkRoute) -> None:
        if route == self._route:
            return
        self._route = shifted = route
        if self.error_m:
            shifted = replace(route, waypoints=tuple(_raised(point, self.error_m) for point in route.waypoints))
            held = self._aircraft.telemetry().stored_route
            self._shifted = {sent: asked for sent, asked in self._shifted.items() if sent == held} | {shifted: route}
        self._aircraft.store_route(shifted)

    def _calibrate(self, share: float, position: Point3, over_gps_m: float | None) -> None:
        self._drift_m = self._followed_m = self._unseen_m = 0.0
        self._route, self.is_unreliable = None, False
        error_m = position[2] - self._airspace.ground.surface_at(position)
        if not is_plausible_height(error_m, self._airspace):
            self._on_pad_m = None  # uncorrected, the take-off check sees it
            return
        self._on_pad_m = _smoothed(self._on_pad_m, error_m, share)
        if over_gps_m is not None:
            self._over_gps_on_pad_m = _smoothed(self._over_gps_on_pad_m, over_gps_m, share)

    def _compare_with_gps(self, seconds: float, share: float, over_gps_m: float) -> None:
        if self._over_gps_on_pad_m is None:
            self._over_gps_on_pad_m = over_gps_m
        self._drift_m += share * (over_gps_m - self._over_gps_on_pad_m - self._drift_m)
        self.is_unreliable |= abs(self._drift_m) > _WORST_DRIFT_M
        behind_m = self._drift_m - self._followed_m
        is_drifting = abs(self._drift_m) > _GPS_WANDER_M or self._followed_m
        if self._seen_s > _CATCHING_UP_S:
            self._unseen_m = 0.0
        self._seen_s += seconds
        if is_drifting and abs(behind_m) < _WORST_DRIFT_M / 2 + self._unseen_m:
            slow_m = _FASTEST_DRIFT_M_S * seconds
            step_m = min(abs(behind_m), slow_m + self._unseen_m)
            self._unseen_m -= max(step_m - slow_m, 0.0)
            self._followed_m = max(self._followed_m + math.copysign(step_m, behind_m), -self._most_lowering_m)


def _smoothed(before: float | None, now: float, share: float) -> float:
    """A vehicle that was carried elsewhere, or restarted, begins afresh."""
    return now if before is None or abs(now - before) > _GPS_WANDER_M else before + share * (now - before)


def _raised(point: Point3, height_m: float) -> Point3:
    raised = (point[0], point[1], point[2] + height_m)
    return Touchdown(*raised) if is_landing(point) else raised
