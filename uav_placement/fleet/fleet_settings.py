"""The mission's `fleet` section."""

import math
import re
from collections import Counter
from dataclasses import asdict, dataclass, field
from functools import cached_property
from itertools import product
from typing import Any

from uav_placement.fleet.packs.settings import PackSettings, pools_of
from uav_placement.model.arrays import Point2
from uav_placement.model.errors import InputError
from uav_placement.model.power import RotaryWing
from uav_placement.model.scenario import Scenario
from uav_placement.model.schema import build, setting
from uav_placement.model.site.gatherings import StandOff
from uav_placement.model.site.origin import Origin
from uav_placement.model.wind import Wind

_DEFAULT_COUNT = 3
_DEFAULT_MAX_AIRSPEED_M_S = 15.0
_DEFAULT_BATTERY_WH = 100.0
_LONGEST_ENDURANCE_MIN = 600.0  # more is likely to be seconds
_AGREEMENT = 0.1  # between a stated power and the power that an endurance implies
_HOVER_W_PER_KG = (30.0, 600.0)  # wide of every multicopter
_CABLE_BOW = 0.2  # of its length, in a strong wind
_BEYOND_A_CABLE_M = 10.0  # a default pad is clear of the flight's margins too
_RESERVED_NAMES = ("fleet", "users", "coverage", "energy")


@dataclass(frozen=True)
class VehicleSettings:
    """None takes the fleet's default."""

    name: str = ""
    url: str | None = None
    system_id: int | None = setting(None, at_least=1, at_most=254)
    pad: Point2 | None = None
    battery_wh: float | None = setting(None, above=0)
    endurance_min: float | None = setting(None, above=0, at_most=_LONGEST_ENDURANCE_MIN)
    speed_m_s: float | None = setting(None, above=0, at_most=20)
    max_airspeed_m_s: float | None = setting(None, above=0, at_most=50)
    radio: dict[str, Any] | None = field(default=None, hash=False)  # its own values, over the mission's
    power: dict[str, Any] | None = field(default=None, hash=False)  # likewise, over the fleet's
    tether_m: float | None = setting(None, above=0, at_most=1000)

    def __post_init__(self) -> None:
        if self.name and not re.fullmatch(r"[A-Za-z](_?[A-Za-z0-9])*", self.name):
            raise InputError(f"the name {self.name!r} must be a ROS name: a letter, then letters, digits or _")
        if self.name in _RESERVED_NAMES:
            raise InputError(f"the name {self.name!r} is taken by the package's own topics")
        build(RotaryWing, self.power, "power")


@dataclass(frozen=True)
class Vehicle:
    """One member of the fleet, with every default filled in."""

    index: int
    name: str
    url: str | None
    system_id: int
    pad: Point2
    battery_wh: float
    speed_m_s: float
    max_airspeed_m_s: float
    power: RotaryWing
    tether_m: float | None = None


@dataclass(frozen=True)
class FleetSettings:
    count: int | None = setting(None, at_least=1)
    spares: int = setting(0, at_least=0)
    vehicles: tuple[VehicleSettings, ...] = ()
    min_separation_m: float = setting(15.0, at_least=0)
    base: Point2 | None = None
    pad_spacing_m: float | None = setting(None, above=0)
    speed_m_s: float = setting(10.0, above=0, at_most=20)
    max_airspeed_m_s: float | None = setting(None, above=0, at_most=50)
    battery_wh: float | None = setting(None, above=0)
    endurance_min: float | None = setting(None, above=0, at_most=_LONGEST_ENDURANCE_MIN)
    reserve: float = setting(0.2, at_least=0, at_most=0.9)
    swap_time_s: float = setting(120.0, at_least=0)
    packs: PackSettings | tuple[PackSettings, ...] = ()  # with none, a full pack is always at hand
    power: RotaryWing = RotaryWing()
    position_margin_m: float = setting(5.0, at_least=2)
    height_margin_m: float = setting(6.0, at_least=0)
    replan_period_s: float = setting(10.0, above=0)
    travel_cost: float = setting(0.02, at_least=0)
    feed_timeout_s: float = setting(30.0, above=0)
    hold_after_s: float = setting(5.0, at_least=2)
    return_after_s: float = setting(30.0, at_least=2)
    wind: Wind | None = None  # the mission's own `wind`, which loading puts here
    stand_off: StandOff | None = None  # likewise

    def __post_init__(self) -> None:
        if self.vehicles and not 1 <= self.on_station <= len(self.vehicles) - self.spares:
            raise InputError(f"'vehicles' lists {len(self.vehicles)}, too few for 'count' plus 'spares'")
        for key in ("name", "system_id") if self.vehicles else ():
            value, uses = Counter(getattr(vehicle, key) for vehicle in self.roster).most_common(1)[0]
            if uses > 1:
                raise InputError(f"'vehicles' uses the {key} {value!r} {uses} times; each needs its own")
        self._check_tethered_spares()
        for given in self.vehicles or (VehicleSettings(),):
            self._check_endurance(given)
            speed_m_s = given.speed_m_s or self.speed_m_s
            if speed_m_s > (most_m_s := self._max_airspeed_m_s(given)):
                raise InputError(
                    f"'speed_m_s' is {speed_m_s:g}, above a 'max_airspeed_m_s' of {most_m_s:g}; lower 'speed_m_s'"
                )
        if self.packs:
            _ = self.pools  # which checks the vehicles that they name

    @cached_property
    def pools(self) -> tuple[PackSettings, ...]:
        """Those of `packs`, each with all its vehicles."""
        free = [each.name for each in self.roster if not each.tether_m]
        tethered = [each.name for each in self.roster if each.tether_m]
        return pools_of(self.packs if isinstance(self.packs, tuple) else (self.packs,), free, tethered)

    @property
    def on_station(self) -> int:
        """How many UAVs serve at once."""
        if self.count is not None:
            return self.count
        return len(self.vehicles) - self.spares if self.vehicles else _DEFAULT_COUNT

    @property
    def clearance_m(self) -> float:
        """How far apart reserved routes stay: the separation, and each vehicle's margin for straying."""
        return self.min_separation_m + 2 * self.position_margin_m

    def cable_room_m(self, tether_m: float) -> float:
        """How far from a tethered vehicle's pad the others stay."""
        return self.clearance_m + _CABLE_BOW * tether_m

    @cached_property
    def tethered(self) -> tuple[Vehicle, ...]:
        return tuple(vehicle for vehicle in self.roster if vehicle.tether_m)

    @cached_property
    def roster(self) -> tuple[Vehicle, ...]:
        """Every vehicle, spares included."""
        listed = self.vehicles or (VehicleSettings(),) * (self.on_station + self.spares)
        pads = self._pads(listed)
        return tuple(
            Vehicle(
                index=index,
                name=given.name or f"uav{index + 1}",
                url=given.url,
                system_id=given.system_id or index + 1,
                pad=pads[index],
                battery_wh=self._battery_wh(given),
                speed_m_s=given.speed_m_s or self.speed_m_s,
                max_airspeed_m_s=self._max_airspeed_m_s(given),
                power=self._power(given),
                tether_m=given.tether_m,
            )
            for index, given in enumerate(listed)
        )

    def _pads(self, listed: tuple[VehicleSettings, ...]) -> list[Point2]:
        """They default to a square grid centred on the base. Beside a cable, they take its nearest places with room."""
        columns = math.ceil(math.sqrt(len(listed)))
        rows = math.ceil(len(listed) / columns)
        spacing = self.pad_spacing_m or self.clearance_m + 5.0
        base_x, base_y = base = self.base or (0.0, 0.0)

        def place(row: int, column: int) -> Point2:
            return base_x + (column - (columns - 1) / 2) * spacing, base_y + (row - (rows - 1) / 2) * spacing

        if not any(given.tether_m for given in listed):
            return [given.pad or place(*divmod(index, columns)) for index, given in enumerate(listed)]
        rooms_m = [
            1.02 * self.cable_room_m(given.tether_m) + _BEYOND_A_CABLE_M if given.tether_m else 0.99 * spacing
            for given in listed
        ]
        pads = {index: given.pad for index, given in enumerate(listed) if given.pad}
        for index in sorted(set(range(len(listed))) - pads.keys(), key=lambda index: (rooms_m[index], index)):
            reach, free = columns, list[Point2]()
            while not free:
                places = (place(*cell) for cell in product(range(-reach, columns + reach), repeat=2))
                needs_m = [(pad, max(rooms_m[index], rooms_m[other])) for other, pad in pads.items()]
                free = [xy for xy in places if all(math.dist(xy, pad) >= need_m for pad, need_m in needs_m)]
                reach *= 2
            pads[index] = min(free, key=lambda xy: math.dist(xy, base))
        return [pads[index] for index in range(len(listed))]

    def _check_tethered_spares(self) -> None:
        names = [vehicle.name for vehicle in self.tethered] if self.vehicles else []
        if names and self.on_station < len(names) + bool(self.spares):
            raise InputError(
                f"'count' and 'spares' leave {self.on_station} on station, but a tethered vehicle ({', '.join(names)}) "
                "is never a spare, and needs none; lower 'spares', raise 'count', or list more free vehicles"
            )

    def _airframe(self, given: VehicleSettings) -> RotaryWing:
        return build(RotaryWing, asdict(self.power) | given.power) if given.power else self.power

    def _max_airspeed_m_s(self, given: VehicleSettings) -> float:
        by_default = max(_DEFAULT_MAX_AIRSPEED_M_S, given.speed_m_s or self.speed_m_s)
        return given.max_airspeed_m_s or self.max_airspeed_m_s or by_default

    def _battery_wh(self, given: VehicleSettings) -> float:
        minutes = given.endurance_min or self.endurance_min
        by_default = self._airframe(given).rotors_w * minutes / 60 if minutes else _DEFAULT_BATTERY_WH
        return given.battery_wh or self.battery_wh or by_default

    def _power(self, given: VehicleSettings) -> RotaryWing:
        """A battery and an endurance together say what a hover takes."""
        minutes, battery_wh = given.endurance_min or self.endurance_min, given.battery_wh or self.battery_wh
        airframe = self._airframe(given)
        return airframe.hovering_on(60 * battery_wh / minutes) if minutes and battery_wh else airframe

    def _check_endurance(self, given: VehicleSettings) -> None:
        minutes, battery_wh = given.endurance_min or self.endurance_min, given.battery_wh or self.battery_wh
        if not (minutes and battery_wh):
            return
        if not given.endurance_min and self.battery_wh and battery_wh != self.battery_wh:
            raise InputError(
                f"'endurance_min' is {minutes:g} with {self.battery_wh:g} Wh. How long does "
                f"{given.name or 'a vehicle'} hover with its {battery_wh:g} Wh? Give it its own 'endurance_min'"
            )
        power, hover_w = self._airframe(given), 60 * battery_wh / minutes
        implied = f"'battery_wh' {battery_wh:g} and 'endurance_min' {minutes:g} mean a hover on {hover_w:,.0f} W"
        if (power.blade_power_w or power.induced_power_w) and abs(hover_w / power.rotors_w - 1) > _AGREEMENT:
            raise InputError(f"{implied}, but 'power' gives {power.rotors_w:,.0f} W. Which is right? Delete the other")
        if power.mass_kg and not _HOVER_W_PER_KG[0] <= hover_w / power.mass_kg <= _HOVER_W_PER_KG[1]:
            raise InputError(f"{implied}, which does not fit a 'power.mass_kg' of {power.mass_kg:g}. Which is wrong?")


@dataclass(frozen=True, eq=False)
class FleetScenario(Scenario):
    """A mission's problem, with its own limits, and the fleet that is to fly the plan."""

    fleet: FleetSettings = FleetSettings()
    states_pads: bool = True  # if not, the pads are only a guess, and the crew will find room
    origin: Origin | None = None  # these two are only for showing a plan
    start_s: float = 0.0

    @property
    def vehicle_names(self) -> list[str]:
        order = {vehicle.name: vehicle.index for vehicle in self.fleet.roster}
        return sorted(super().vehicle_names, key=lambda name: order.get(name, len(order)))
