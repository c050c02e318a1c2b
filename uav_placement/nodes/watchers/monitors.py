"""Coverage and energy, from where the vehicles really are."""

import math
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64, Float64MultiArray

from uav_placement.fleet.coverage_figures import expected_by_priority
from uav_placement.fleet.tally import EnergyMeter, ExpectedCoverageMeter, Service, further_figures, measure_service
from uav_placement.model.arrays import Floats
from uav_placement.model.scenario import Scenario
from uav_placement.nodes.ground_node import GroundNode
from uav_placement.nodes.messages.results import Entry, entries, labelled
from uav_placement.nodes.signal_topics import LearntTopic
from uav_placement.nodes.user_topics import UserTopics, table_to_cloud

_PERIOD_S = 0.5
_NUMBERED = re.compile(r"#-?\d+")  # the id of a row of a cloud or an array
_USER = np.dtype(
    [
        *((name, "<f4") for name in ("x", "y", "z", "weight", "chance")),
        ("cell", "<i4"),
        ("id", "<f8"),
        ("priority", "<f8"),
    ]
)


class CoverageMonitor(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("coverage_monitor", **node_arguments)
        self._learnt, self._users = LearntTopic(self), UserTopics(self)
        self._meter, self._plans_meter = ExpectedCoverageMeter(), ExpectedCoverageMeter()
        self._cells = [*self.names, *(tower.name for tower in self._learnt.scenario.towers)]
        self._expected = self.create_publisher(Float64, "coverage/expected", 10)
        self._fraction = self.create_publisher(Float64, "coverage/fraction", 10)
        self._promise = self.create_publisher(Float64, "plan/coverage", 10)
        self._by_priority = self.create_publisher(Float64MultiArray, "coverage/by_priority", 10)
        self._people = self.create_publisher(Float64MultiArray, "coverage/people", 10)
        self._loads = self.create_publisher(Float64MultiArray, "coverage/load_mbps", 10)
        self._cloud = self.create_publisher(PointCloud2, "coverage/users", 1)
        self._named = self.create_publisher(DiagnosticArray, "coverage/named_users", 1)
        self.every(_PERIOD_S, self._report)

    def _report(self) -> None:
        users, _ = self._users.read(self.mission_time_s())
        if not len(users):
            self.diagnose(DiagnosticStatus.WARN, "no users", {})
            return
        service = measure_service(self._learnt.scenario, self.vehicles(), users)
        evaluation = service.evaluation
        coverage = evaluation.coverage
        held = self._meter.update(service, coverage)
        expected = held.coverage
        self._expected.publish(Float64(data=float(expected)))
        self._fraction.publish(Float64(data=float(coverage)))
        values = {"expected_coverage": expected, "coverage": coverage, "uavs_in_the_air": len(service.names)}
        values |= {key: value for key, value in evaluation.metrics.items() if key not in values}
        values.pop("expected_coverage_without_uavs", None)  # this evaluation is at mean signal
        further = further_figures(service, held, users.priority is not None)
        values |= further
        both = f"{expected:.1%} expected coverage ({coverage:.1%} at mean signal)"
        self.diagnose(
            DiagnosticStatus.OK, both if self.mission.radio.deviation_db else f"{coverage:.1%} covered", values
        )
        if self._by_priority.get_subscription_count():
            self._by_priority.publish(labelled(expected_by_priority(further, expected)))
        for publisher, figure in ((self._people, "served_weight"), (self._loads, "load_mbps")):
            if publisher.get_subscription_count():
                working = [*evaluation.uav_metrics[figure], *evaluation.tower_metrics.get(figure, ())]
                figures: Mapping[str, Any] = dict(zip(service.cell_names, working, strict=True))
                publisher.publish(labelled({name: figures.get(name, 0.0) for name in self._cells}))
        if held.users is service.users:  # or the chances are still those of another crowd
            self._report_users(service, held.chance)
        self._report_promise(service.scenario)

    def _report_users(self, service: Service, chance: Floats) -> None:
        users, serving, header = service.users, service.evaluation.serving, self.header(self.map_frame)
        ids = users.ids or ()
        if self._cloud.get_subscription_count():
            cells = np.array([*map(self._cells.index, service.cell_names), -1])  # UNSERVED picks the last
            numbers = [float(each[1:]) if _NUMBERED.fullmatch(each) else math.nan for each in ids]
            place = (*users.xy.T, self.mission.airspace.ground.bare_z(users.xy))
            columns = [*place, users.weight, chance, cells[serving], numbers, users.priorities]
            self._cloud.publish(table_to_cloud(header, np.rec.fromarrays(columns, _USER)))
        if self._named.get_subscription_count():
            names = (*service.cell_names, "")
            rows = (row for row, each in enumerate(ids) if not _NUMBERED.fullmatch(each))
            named = (Entry(ids[row], names[serving[row]], {"chance": round(chance[row], 4)}) for row in rows)
            self._named.publish(entries(header, named))

    def _report_promise(self, scenario: Scenario) -> None:
        """Scored as the vehicles are, so that the two figures meet once each is at its station."""
        plan = self.planner_status.plan
        if not (plan and self.has_planner and self._promise.get_subscription_count()):
            self._plans_meter = ExpectedCoverageMeter()  # so that no old figure comes back
            return
        names = tuple(scenario.kinds[kind].names[0] if scenario.kinds else "" for *_, kind in plan)
        service = Service(names, np.array(plan, dtype=float)[:, :3], scenario)
        self._promise.publish(Float64(data=float(self._plans_meter.update(service, service.served.coverage).coverage)))


class EnergyMonitor(GroundNode):
    def __init__(self, **node_arguments: Any) -> None:
        super().__init__("energy_monitor", **node_arguments)
        self._meter = EnergyMeter(self.mission.fleet)
        self._used = self.create_publisher(Float64, "energy/used_wh", 10)
        self._by_vehicle = self.create_publisher(Float64MultiArray, "energy/by_vehicle_wh", 10)
        self.every(_PERIOD_S, self._report)

    def _report(self) -> None:
        vehicles = self.vehicles()
        self._meter.add(self.mission_time_s(), vehicles)
        self._used.publish(Float64(data=float(self._meter.total_wh)))
        if self._by_vehicle.get_subscription_count():
            self._by_vehicle.publish(labelled(self._meter.used_wh))
        low = [state.name for state in vehicles if state.airborne and (state.endurance_s or 0.0) < 0]
        text = f"below the reserve: {', '.join(low)}" if low else f"{self._meter.total_wh:.1f} Wh used"
        values = {f"{name}_used_wh": used for name, used in self._meter.used_wh.items()}
        self.diagnose(DiagnosticStatus.WARN if low else DiagnosticStatus.OK, text, values)
