"""One placement problem."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from uav_placement.model.arrays import Bools, Floats, Ints, Point2
from uav_placement.model.capacity import Limits, without_gateways
from uav_placement.model.cells import Kind, Tower
from uav_placement.model.errors import InputError
from uav_placement.model.movement import Movement
from uav_placement.model.radio import Radio
from uav_placement.model.radio.backhaul import Backhaul, Network
from uav_placement.model.radio.propagation import Paths, RadioMap
from uav_placement.model.schema import setting
from uav_placement.model.serving import in_pieces
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import Ground
from uav_placement.model.users import Users


@dataclass(frozen=True)
class Objective:
    """The mission's `objective` section: weights of terms that each run from 0 to 1."""

    coverage: float = setting(1.0, at_least=0)
    rate: float = setting(0.0, at_least=0)
    energy: float = setting(0.0, at_least=0)
    movement: Movement = Movement()

    def __post_init__(self) -> None:
        if self.coverage == self.rate == 0:
            raise InputError("'coverage' or 'rate' must be above 0")


@dataclass(frozen=True, eq=False)
class Scenario:
    """Vary one with `dataclasses.replace`."""

    users: Users
    airspace: Airspace
    count: int  # the most UAVs that a plan may use
    radio: Radio = Radio()
    min_separation_m: float = 0.0
    backhaul: Backhaul | None = None
    objective: Objective = Objective()
    base: Point2 = (0.0, 0.0)
    starts: Floats | None = None  # where UAVs move from, one row each; None means from the base
    radio_map: RadioMap | None = None
    kinds: tuple[Kind, ...] = ()  # none if every vehicle is free, and has `radio`
    towers: tuple[Tower, ...] = ()

    @cached_property
    def kind_by_name(self) -> dict[str, int]:
        """Empty if all vehicles are alike."""
        return {name: index for index, kind in enumerate(self.kinds) for name in kind.names}

    def kinds_of(self, names: Iterable[str]) -> Ints | None:
        """For each vehicle, its index in `kinds`. None if all are alike."""
        try:
            return np.array([self.kind_by_name[name] for name in names], dtype=int) if self.kinds else None
        except KeyError as name:
            raise InputError(f"the fleet has no vehicle named {name}, and its vehicles' radios differ") from None

    @property
    def vehicle_names(self) -> list[str]:
        """Those in `kinds`, in the fleet's order."""
        return [name for kind in self.kinds for name in kind.names]

    def kinds_or_first(self, rows: int, kinds: Ints | None = None) -> Ints:
        """A kind for each row. Where none are given, row i is the fleet's vehicle i."""
        if not self.kinds:
            return np.zeros(rows, dtype=int)
        if kinds is None:
            known = self.kinds_of(self.vehicle_names[:rows])
            assert known is not None
            return np.append(known, np.zeros(rows - len(known), dtype=int))
        if len(kinds) != rows:
            raise ValueError(f"{len(kinds)} kinds for {rows} positions")
        return np.asarray(kinds, dtype=int)

    def radio_of(self, kind: int) -> Radio:
        return self.kinds[kind].radio if self.kinds else self.radio

    def radio_named(self, name: str) -> Radio:
        """A vehicle's."""
        return self.radio_of(self.kind_by_name[name]) if name in self.kind_by_name else self.radio

    def of_kind(self, kind: int) -> "Scenario":
        """The same problem for free vehicles that all have this kind's radio."""
        return replace(self, radio=self.radio_of(kind), kinds=()) if self.kinds else self

    def cell_radios(self, rows: int, kinds: Ints | None = None) -> tuple[Radio, ...]:
        """Those of so many UAVs, and then the towers'."""
        own = map(self.radio_of, self.kinds_or_first(rows, kinds).tolist()) if self.kinds else (self.radio,) * rows
        return (*own, *(tower.radio for tower in self.towers))

    @property
    def radios(self) -> tuple[Radio, ...]:
        """Each kind's, and then each tower's. They share their link, scatter and margins with `radio`."""
        return (*([kind.radio for kind in self.kinds] or [self.radio]), *(tower.radio for tower in self.towers))

    @cached_property
    def has_capacity(self) -> bool:
        """Whether a cell or a gateway can be full."""
        return any(radio.capacity_mbps for radio in self.radios) or bool(self.network and self.network.has_capacities)

    def backhaul_of(self, uavs: Floats, radios: Sequence[Radio], is_linked: bool = False) -> tuple[Bools, Limits]:
        """For UAVs of shape (..., UAVs, 3) and the towers: which have a backhaul, and what they can carry.

        With `is_linked`, every UAV is taken to reach every gateway.
        """
        network, count = self.network, uavs.shape[-2]
        cells_mbps = tuple(radio.capacity_mbps or np.inf for radio in radios)
        working = np.ones((*uavs.shape[:-2], len(radios)), dtype=bool)
        if not (network and len(network.gateway)):
            if network and not is_linked:
                working[..., :count] = network.connected(uavs)
            return working, without_gateways(cells_mbps)
        exits = np.zeros((*working.shape, len(network.gateway)), dtype=bool)
        exits[..., :count, :] = is_linked or network.gateways_reached(uavs)
        working[..., :count] = exits[..., :count, :].any(axis=-1)
        return working, Limits(np.array(cells_mbps, dtype=float), exits, network.capacities_mbps)

    @property
    def ground(self) -> Ground:
        return self.airspace.ground

    @cached_property
    def network(self) -> Network | None:
        return Network(self.backhaul, self.ground, self.radio.model.frequency_hz) if self.backhaul else None

    def paths(self, users: Users | None = None, radio: Radio | None = None) -> Paths:
        """To its own users, or to these; with its own radio, or with this one."""
        xy = (self.users if users is None else users).xy
        return Paths(self.ground, (radio or self.radio).model, xy, self.radio_map)

    @property
    def is_open(self) -> bool:
        """Whether a path's mean loss depends on its length and height alone, and grows with its length."""
        return self.has_discs and self.radio_map is None

    @cached_property
    def has_discs(self) -> bool:
        """Whether, but for a radio map, a lone UAV reaches just those within a circle."""
        span_m = self.airspace.heights.span_m
        return self.ground.is_flat and all(radio.model.alone.reaches_a_disc(*span_m) for radio in self.radios)

    def in_pieces(self) -> "Scenario":
        """The same problem for a search that serves only whole rows. It is this one unless a row is large."""
        if not self.has_capacity:
            return self
        capacities = [radio.capacity_mbps for radio in self.radios if radio.capacity_mbps]
        capacities += [mbps for mbps in self.network.capacities_mbps if mbps < np.inf] if self.network else []
        loads = round((self.count + len(self.towers)) * max(capacities) / min(capacities))
        pieces = in_pieces(self.users, min(capacities), loads)
        return self if pieces is self.users else replace(self, users=pieces)

    def at_mean_signal(self) -> "Scenario":
        """The same problem without scatter, where a user is either covered or not."""
        return self.with_radios(Radio.at_mean_signal) if self.radio.deviation_db else self

    def without_margins(self) -> "Scenario":
        """With the radios as users meet them."""
        return self.with_radios(Radio.without_margins) if self.radio.margin_db or self.radio.margin_m else self

    def without_capacities(self) -> "Scenario":
        """The same problem where no cell or gateway is ever full."""
        scenario = self.with_radios(lambda radio: replace(radio, capacity_mbps=None))
        if not self.backhaul:
            return scenario
        gateways = tuple(replace(each, capacity_mbps=None) for each in self.backhaul.gateways)
        return replace(scenario, backhaul=replace(self.backhaul, gateways=gateways))

    def by_worth(self) -> "Scenario":
        """The same problem with worth as its weight, for a search that knows only weights."""
        return self if self.users.priority is None else replace(self, users=self.users.by_worth())

    def with_radios(self, changed: Callable[[Radio], Radio]) -> "Scenario":
        """With the same change to every radio."""
        kinds = tuple(replace(kind, radio=changed(kind.radio)) for kind in self.kinds)
        towers = tuple(replace(tower, radio=changed(tower.radio)) for tower in self.towers)
        return replace(self, radio=changed(self.radio), kinds=kinds, towers=towers)

    def with_radios_of(self, other: "Scenario") -> "Scenario":
        """With the radios and the map of the same mission, as they have been learnt."""
        kinds = tuple(replace(own, radio=new.radio) for own, new in zip(self.kinds, other.kinds, strict=True))
        return replace(self, radio=other.radio, radio_map=other.radio_map, kinds=kinds, towers=other.towers)

    def origins(self, at_least: int = 0) -> Floats:
        """Where each UAV of the fleet moves from: `starts`, then the base for the rest."""
        starts = np.empty((0, 3)) if self.starts is None else np.reshape(self.starts, (-1, 3))
        waiting = max(max(self.count, at_least) - len(starts), 0)
        return np.vstack([starts, np.tile(self.ground.on_surface(self.base), (waiting, 1))])

    def origins_of(self, positions: Floats) -> Floats:
        """For each position, where the UAV that takes it moves from."""
        origins = self.origins(len(positions))
        return origins[self.objective.movement.match(origins, positions)]

    @property
    def full_travel_m(self) -> float:
        """The whole fleet's travel at which the energy term is 1: each UAV at its cap, or across the airspace."""
        low, high = self.airspace.bounds_agl
        across_m = float(np.linalg.norm([*(high - low)[:2], high[2]]))
        return max(self.count, 1) * min(across_m, self.objective.movement.max_travel_m)
