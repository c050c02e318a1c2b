"""A mission as the commands and the nodes use it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

from shapely import Polygon

from uav_placement.files.feeds.feed_settings import ServerSettings
from uav_placement.files.geodata.people.user_settings import UserSettings
from uav_placement.files.geodata.zones.published import Zone
from uav_placement.files.mission.base import default_base
from uav_placement.files.mission.generated_users import whole_crowd
from uav_placement.files.mission.keys import RosSettings, TrafficSettings
from uav_placement.fleet.fleet_settings import FleetScenario, FleetSettings
from uav_placement.fleet.pads import inside_margins
from uav_placement.fleet.tethers import tether_of, with_cables, without_cables
from uav_placement.mavlink.mavlink_settings import MavlinkSettings
from uav_placement.model.arrays import Floats
from uav_placement.model.cells import Kind, Tower
from uav_placement.model.faults import Fault
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul, Network
from uav_placement.model.radio.propagation import RadioMap
from uav_placement.model.radio.true_radio import RadioWorld, TrueRadio
from uav_placement.model.scenario import Objective
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.origin import Origin
from uav_placement.model.users import Crowd, Users
from uav_placement.optimizers.settings import PlannerSettings


@dataclass(frozen=True)
class Mission:
    """A mission with its files read and its defaults filled in."""

    path: Path
    origin: Origin | None
    airspace: Airspace
    users: tuple[UserSettings, ...]  # its sources
    recorded_users: Crowd | None  # of all its files
    radio: Radio
    backhaul: Backhaul | None
    objective: Objective
    fleet: FleetSettings
    planner: PlannerSettings
    mavlink: MavlinkSettings
    faults: tuple[Fault, ...]
    files: tuple[Path, ...] = ()  # all that it was read from, which no command may write over
    users_summary: str = ""  # who its users are and how they were read, with a line for each source
    states_terrain: bool = False  # it names a map, or says that the ground is flat
    ros: RosSettings = RosSettings()
    radio_map: RadioMap | None = None  # from its calibration
    states_pads: bool = True  # it gives a base or a pad
    true_radio: TrueRadio | None = None
    start_s: float = 0.0  # the clock of `plan` and `simulate`, in seconds since 1970
    traffic: tuple[TrafficSettings, ...] = ()  # a `file` is a whole path
    zones: tuple[Zone, ...] = ()  # all near the site, also those that close nothing
    stated_start_s: float | None = None  # its `start`, even in flight
    closure: str = ""  # if it is loaded in flight while timed zones cover the whole area: which, and until when
    kinds: tuple[Kind, ...] = ()
    towers: tuple[Tower, ...] = ()
    basemap: Path | None = None  # it may be missing or damaged
    send_to_tak: ServerSettings | None = None
    persons: Mapping[str, str] = field(default_factory=dict, kw_only=True)  # for a recorded row's id, its live id
    base_amid: Floats | None = field(default=None, kw_only=True, compare=False)  # where a default base is wanted

    @property
    def network(self) -> Network | None:
        return self.scenario().network

    def radio_of(self, name: str) -> Radio:
        """A vehicle's."""
        return self.scenario().radio_named(name)

    @property
    def station_airspace(self) -> Airspace:
        """The airspace without what no vehicle can reach. The margins from its limits are left in."""
        from uav_placement.fleet.dispatch.batteries.reach import usable_in_stated_wind  # routing is slow to import

        usable = usable_in_stated_wind(self.airspace, self.fleet).airspace
        ruled_out = inside_margins(self.airspace, self.fleet).area.difference(
            usable.area.buffer(0.01) if usable else Polygon()
        )
        return (
            replace(self.airspace, area=self.airspace.area.difference(ruled_out)) if ruled_out.area else self.airspace
        )

    def seeded(self, seed: int) -> "Mission":
        """A base that it does not state keeps clear of the gatherings among the users that this seed generates."""
        if self.states_pads or not (any(source.generate for source in self.users) and self.fleet.stand_off):
            return self
        airspace, unplaced = without_cables(self.airspace), replace(self.fleet, base=None)
        crowd = whole_crowd(self.users, self.recorded_users, airspace, seed)
        fleet = replace(self.fleet, base=default_base(airspace.lasting, self.start_s, crowd, self.base_amid, unplaced))
        tethers = {vehicle.name: tether_of(vehicle, airspace, fleet) for vehicle in fleet.tethered}
        kinds = tuple(replace(kind, tether=tethers.get(kind.names[0])) for kind in self.kinds)
        return replace(self, fleet=fleet, airspace=with_cables(airspace, fleet), kinds=kinds)

    def with_stand_off(self, users: Users | None) -> "Mission":
        """With these users' gatherings in its airspace."""
        from uav_placement.fleet.planning import with_stand_off  # routing is slow to import

        return self if users is None else replace(self, airspace=with_stand_off(self.scenario(users)).airspace)

    def radio_world(self, seed: int) -> RadioWorld | None:
        """For a simulator alone, if the mission has `true_radio`."""
        return RadioWorld(self.scenario(), self.true_radio, seed) if self.true_radio else None

    def scenario(self, users: Users | None = None) -> FleetScenario:
        """The placement problem for these users, with the limits themselves. `solve` adds the flight's margins."""
        assert self.fleet.base is not None
        return FleetScenario(
            users=Users.at_points([]) if users is None else users,
            airspace=self.airspace,
            count=self.fleet.on_station,
            radio=self.radio,
            min_separation_m=self.fleet.min_separation_m,
            backhaul=self.backhaul,
            objective=self.objective,
            base=self.fleet.base,
            radio_map=self.radio_map,
            kinds=self.kinds,
            towers=self.towers,
            fleet=self.fleet,
            states_pads=self.states_pads,
            origin=self.origin,
            start_s=self.start_s,
        )
