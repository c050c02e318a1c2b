"""The stations of an approved plan, which take the place of replanning."""

from collections.abc import Collection, Mapping, Sequence

from uav_placement.fleet.dispatch.batteries.reach import Usable
from uav_placement.fleet.dispatch.stations.assignment import STAND_OFF
from uav_placement.fleet.dispatch.stations.replanning import Replanner
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.pads import flight_airspace
from uav_placement.fleet.policies.choice import APPROVED
from uav_placement.fleet.routing import Router
from uav_placement.fleet.state import Event, VehicleState
from uav_placement.model.arrays import Point3
from uav_placement.model.scenario import Scenario
from uav_placement.model.site.gatherings import without_gatherings
from uav_placement.model.site.volumes import Volume
from uav_placement.optimizers.settings import PlannerSettings


class ApprovedStations(Replanner):
    """They never move. One is given up while it is barred, and each vehicle's battery still decides in a wind."""

    def __init__(
        self, scenario: Scenario, fleet: FleetSettings, plan: Mapping[str, Point3], router: Router, events: list[Event]
    ) -> None:
        super().__init__(scenario, fleet, PlannerSettings(), "static", None, events)
        self._plan, self._router = plan, router
        self._open: dict[int, Point3] = dict(enumerate(plan.values()))
        self.kinds = dict(enumerate(map(self.staffing.kind_of, plan)))
        self._has_begun, self.log.name = False, APPROVED

    def limit_to(self, time_s: float, usable: Usable) -> None:
        if usable is self._usable:
            return
        self._usable, before = usable, self._open
        airspace = next((each.airspace for each in usable.barriers if each.cause == STAND_OFF), self._router.airspace)
        self._open = self._open_ones(dict(enumerate(self._plan.values())), airspace)
        self._shortage.keep_only(self._open)
        if self._has_begun:
            self._begin()
        for number, name in enumerate(self._plan):
            if number in before.keys() - self._open.keys():
                zones = flight_airspace(without_gatherings(self._router.limits), self._fleet)
                cause = "a gathering" if zones.contains(self._plan[name]) else "a zone"
                cause = "a zone, a gathering or the wind" if name in self.staffing.tethered else cause
                text = f"{cause} bars the plan's station for {name}; it stays empty"
                self._events.append(Event(time_s, text, warning=True))
            elif number in self._open.keys() - before.keys():
                self._events.append(Event(time_s, f"the plan's station for {name} is open again"))

    def is_behind(self, count: int) -> bool:
        return not self._has_begun

    def update(
        self,
        time_s: float,
        crew: Collection[str],
        hazards: Sequence[Volume],
        holders: Mapping[int, VehicleState],
        flying: Mapping[str, Point3],
        relaying: Collection[str],
    ) -> None:
        if not self._has_begun:
            self._begin()
        self._fit_to_packs(time_s, holders)

    def _begin(self) -> None:
        self.stations = {number: at for number, at in self._open.items() if number not in self._shortage.stations}
        self._has_begun = True
