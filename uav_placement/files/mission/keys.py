"""The mission file's keys, and the checks that need no other file."""

import os
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Literal

import numpy as np

from uav_placement.files.feeds.feed_settings import ServerSettings
from uav_placement.files.geodata.ground.ground_settings import BuildingSettings, TerrainSettings
from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.files.mission.site import (
    FARTHEST_M,
    AltitudeSettings,
    AreaSettings,
    ZoneSettings,
    ZonesFile,
)
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.mavlink.mavlink_settings import MavlinkSettings
from uav_placement.model.arrays import Point2
from uav_placement.model.cells import TowerSettings
from uav_placement.model.errors import InputError
from uav_placement.model.faults import Fault
from uav_placement.model.plug_ins import are_left_out
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul
from uav_placement.model.radio.true_radio import TrueRadio
from uav_placement.model.scenario import Objective
from uav_placement.model.schema import setting, suggestion
from uav_placement.model.site.gatherings import StandOff
from uav_placement.model.site.origin import Origin
from uav_placement.model.wind import Wind
from uav_placement.optimizers.guarded import guarded, runs_apart
from uav_placement.optimizers.registry import OPTIMIZERS, find_optimizer
from uav_placement.optimizers.settings import PlannerSettings
from uav_placement.optimizers.solve import check_planner

_MOST_VEHICLES = 10_000


@dataclass(frozen=True)
class RosSettings:
    remote_users: bool = False  # whether other computers may publish users' positions and their signal


@dataclass(frozen=True)
class TrafficSettings:
    """One source of crewed traffic."""

    url: str | None = None  # of a receiver that sends SBS lines
    file: str | None = None  # for rehearsal

    def __post_init__(self) -> None:
        if bool(self.url) == bool(self.file):
            raise InputError("give either 'url' or 'file'")


@dataclass(frozen=True)
class BasemapSettings:
    file: str  # PMTiles, MBTiles or a GeoTIFF


@dataclass(frozen=True)
class MissionFile:
    """The keys as written."""

    format: Literal[1] = 1
    start: datetime | None = None
    origin: Origin | None = None
    terrain: TerrainSettings | str | None = None  # the only text is "flat"
    buildings: BuildingSettings | None = None
    area: AreaSettings | None = None
    no_fly: tuple[tuple[Point2, ...] | ZonesFile | ZoneSettings, ...] | ZonesFile | ZoneSettings | None = setting(
        (), at_least=-FARTHEST_M, at_most=FARTHEST_M
    )
    altitude: AltitudeSettings = AltitudeSettings()
    users: UserSettings | tuple[UserSettings, ...] = UserSettings()
    radio: Radio = Radio()
    towers: tuple[TowerSettings, ...] = ()
    backhaul: Backhaul | None = None
    objective: Objective = Objective()
    fleet: FleetSettings = FleetSettings()
    planner: PlannerSettings = field(default_factory=PlannerSettings)
    mavlink: MavlinkSettings = MavlinkSettings()
    ros: RosSettings = RosSettings()
    send_to_tak: ServerSettings | None = None
    faults: tuple[Fault, ...] = ()
    wind: Wind | None = None
    true_radio: TrueRadio | None = None
    traffic: tuple[TrafficSettings, ...] | TrafficSettings | None = ()
    stand_off: StandOff | bool = True
    basemap: BasemapSettings | None = None

    @property
    def zones(self) -> tuple[ZonesFile | ZoneSettings, ...]:
        entries = (self.no_fly,) if isinstance(self.no_fly, ZonesFile | ZoneSettings) else self.no_fly or ()
        return tuple(ZoneSettings(entry) if isinstance(entry, tuple) else entry for entry in entries)

    @property
    def user_sources(self) -> tuple[UserSettings, ...]:
        return self.users if isinstance(self.users, tuple) else (self.users,)

    @property
    def masts(self) -> dict[str, Point2]:
        """Where the gateways and the towers stand, by their keys."""
        backhaul = self.backhaul
        points = {"backhaul.gateway": backhaul.gateway} if backhaul and backhaul.gateway else {}
        gateways = enumerate(backhaul.gateways if backhaul else ())
        points |= {f"backhaul.gateways[{index}].at": gateway.at for index, gateway in gateways}
        return points | {f"towers[{index}].at": tower.at for index, tower in enumerate(self.towers)}

    @property
    def traffic_sources(self) -> tuple[TrafficSettings, ...]:
        return (self.traffic,) if isinstance(self.traffic, TrafficSettings) else self.traffic or ()


def beside(mission: Path, name: str) -> Path:
    """A mission written on Windows has backslashes."""
    path = mission.parent / os.path.expanduser(name)  # noqa: PTH111 (Path's own raises for an unknown user)
    return path if "\\" not in name or os.path.lexists(path) else Path(str(path).replace("\\", "/"))


def check_keys(written: MissionFile, in_flight: bool = False) -> None:
    if written.fleet.on_station + written.fleet.spares > _MOST_VEHICLES:
        raise InputError(f"more than {_MOST_VEHICLES} vehicles", key="fleet")
    if isinstance(written.terrain, str) and written.terrain != "flat":
        raise InputError(
            f"expected `flat`, or keys such as `{{file: dem.tif}}`; got {written.terrain!r}", key="terrain"
        )
    for key in ("wind", "stand_off"):
        if getattr(written.fleet, key):
            raise InputError(f"'{key}' is a section of its own; move it out of 'fleet'", key=f"fleet.{key}")
    _check_wind(written)
    if written.true_radio and written.radio.model.budget is None:
        raise InputError(
            f"the {written.radio.link} link has no signal level; choose another 'radio.link'", key="true_radio"
        )
    if not are_left_out():
        _check_planner(guarded(written.planner) if in_flight else written.planner)
    masts = {key: [point] for key, point in written.masts.items()}
    for key, points in ({"fleet": [each.pad for each in written.fleet.roster]} | masts).items():
        if np.abs(points).max() > FARTHEST_M:
            raise InputError("a position is off the globe; positions are metres from the origin", key=key)
    names = [vehicle.name for vehicle in written.fleet.roster]
    for index, fault in enumerate(written.faults):
        if fault.uav is not None and fault.uav not in names:
            raise InputError(
                f"no vehicle is named {fault.uav!r}; {suggestion(fault.uav, names)}", key=f"faults[{index}].uav"
            )


def _check_planner(settings: PlannerSettings) -> None:
    try:
        (OPTIMIZERS.entry_point if runs_apart(settings) else find_optimizer)(settings.optimizer)
    except InputError as error:
        raise InputError(str(error), key="planner.optimizer") from None
    check_planner(settings)


def _check_wind(written: MissionFile) -> None:
    weakest = min(written.fleet.roster, key=lambda vehicle: vehicle.max_airspeed_m_s)
    if written.wind and written.wind.speed_m_s >= weakest.max_airspeed_m_s:
        raise InputError(
            f"{weakest.name} cannot hold its place in {written.wind.speed_m_s:g} m/s, since its "
            f"max_airspeed_m_s is {weakest.max_airspeed_m_s:g}; wait for less wind, or state what it can do "
            "in fleet.max_airspeed_m_s",
            key="wind.speed_m_s",
        )
