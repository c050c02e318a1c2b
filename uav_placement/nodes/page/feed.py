"""Turns what the node sees into the documents that the page fetches."""

import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

from uav_placement.files.mission import Mission
from uav_placement.fleet.markings import Markings
from uav_placement.fleet.state import Event
from uav_placement.model.users import Users
from uav_placement.nodes.page.alarms import AlarmBook
from uav_placement.nodes.page.desk import Deliver, OrderDesk
from uav_placement.nodes.page.exchange import Document, Exchange, Json
from uav_placement.nodes.page.history import CoverageHistory
from uav_placement.nodes.page.marking_desk import DeliverChange, MarkingDesk
from uav_placement.nodes.page.rows import VehicleRows, next_batteries
from uav_placement.nodes.page.service import ServiceView, view_service
from uav_placement.nodes.page.sight import Sight, notice
from uav_placement.nodes.page.site import map_bounds, relief, site_data

PERIOD_S = 0.25
_SLOW_PERIOD_S = 1.0
_SERVICE_SHARE = 0.1  # of one core, at most
_LONGEST_SERVICE_PERIOD_S = 10.0
_MOST_WARNINGS = 20


class PageFeed:
    """`/state.json` is made at each `update`. It names the versions of the larger documents, which change seldom."""

    def __init__(
        self, exchange: Exchange, mission: Mission, is_real: bool, users: Callable[[], Users], deliver: Deliver
    ) -> None:
        self._exchange, self._mission, self._users = exchange, mission, users
        self._scenario, self._bounds = mission.scenario(), map_bounds(mission)
        self._alarms, self._rows, self._history = AlarmBook(), VehicleRows(mission), CoverageHistory()
        self._desk = OrderDesk(deliver, self._alarms)
        self._warnings = deque[Json](maxlen=_MOST_WARNINGS)
        self._versions: dict[str, float] = {}
        self._workers = ThreadPoolExecutor(max_workers=2)
        self._relief = None if mission.airspace.ground.is_flat else self._workers.submit(relief, mission)
        self._service: ServiceView | None = None
        self._coming_service: Future[ServiceView] | None = None
        self._service_due_at = self._history_due_at = 0.0
        self._markings: Markings | None = None
        self._began_at = time.monotonic()
        self.publish("site.json", Document.of(site_data(mission, is_real)))
        exchange.actions["/order"] = self._desk.give

    def take_markings(self, deliver: DeliverChange) -> None:
        self._exchange.actions["/mark"] = MarkingDesk(self._mission, self._desk, deliver).give

    def publish(self, name: str, document: Document) -> None:
        self._exchange.documents[f"/{name}"] = document
        self._versions[name] = document.made_at

    def hear(self, event: Event) -> None:
        self._alarms.hear(event)
        if event.warning and not event.alarm:
            self._warnings.appendleft({"time": round(event.time_s), "uav": event.uav, "text": event.text})

    def update(self, sight: Sight, is_closing: bool = False) -> None:
        now = time.monotonic()
        self._alarms.update(sight.time_s, sight.vehicles, sight.unheard)
        self._desk.update(sight)
        self._exchange.run_actions()
        self._history.add(sight.time_s, sight.coverage)
        if now >= self._history_due_at:
            self._history_due_at = now + _SLOW_PERIOD_S
            self.publish("coverage.json", Document.of(self._history.points))
        if sight.markings != self._markings:
            self._markings = sight.markings
            self.publish("markings.json", Document.of(sight.markings.to_values()))
        if self._relief and self._relief.done():
            self.publish("relief.jpg", self._relief.result())
            self._relief = None
        self._keep_up_service(sight, now)
        self._exchange.documents["/state.json"] = Document.of(self._state(sight, now, is_closing))

    def close(self) -> None:
        self._workers.shutdown(wait=False, cancel_futures=True)

    def _keep_up_service(self, sight: Sight, now: float) -> None:
        if self._coming_service and self._coming_service.done():
            self._service, self._coming_service = self._coming_service.result(), None
            self.publish("users.bin", self._service.users)
            rest_s = min(self._service.cost_s / _SERVICE_SHARE, _LONGEST_SERVICE_PERIOD_S)
            self._service_due_at = max(self._service_due_at, now + rest_s)
        if not self._exchange.is_watched:  # nor is the next browser shown who was served long ago
            self._service = None
            self._versions.pop("users.bin", None)
        if self._coming_service is None and now >= self._service_due_at:
            self._service_due_at = now + _SLOW_PERIOD_S
            users = self._users()  # even with nobody watching, since a fix's age counts from when it is read
            if self._exchange.is_watched:
                arguments = (self._scenario, self._bounds, sight.vehicles, users)
                self._coming_service = self._workers.submit(view_service, *arguments)

    def _state(self, sight: Sight, now: float, is_closing: bool) -> Json:
        service = self._service
        return {
            "stamp": now,
            "began": self._began_at,
            "versions": self._versions,
            "notice": notice(sight, is_closing),
            "time": round(sight.time_s, 1),
            "sentHome": sight.sent_home,
            "coverage": sight.coverage,
            "people": service and {"served": round(service.served), "unserved": round(service.unserved)},
            "backhaul": service.backhaul if service else [],
            "vehicles": self._rows.of(sight, now),
            "batteries": next_batteries(sight, self._mission.fleet),
            "alarms": self._alarms.listed(),
            "warnings": list(self._warnings),
            "orders": self._desk.listed(),
        }
