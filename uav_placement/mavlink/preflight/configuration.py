"""The changes that `configure` makes to one vehicle."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from uav_placement.mavlink.preflight.parameter_rules import wanted_values
from uav_placement.mavlink.preflight.visit import PreflightClient
from uav_placement.mavlink.storage.geofence import geofence_for
from uav_placement.mavlink.storage.items import Item, Kind, are_same
from uav_placement.mavlink.storage.mission_protocol import Write
from uav_placement.model.site.origin import Origin

_MOST_SET_AT_ONCE = 8


class Settings(NamedTuple):
    """Some parameters and lists of one vehicle."""

    system_id: int
    autopilot: str
    parameters: Mapping[str, float]
    lists: Mapping[Kind, Sequence[Item]]


def settings_for_mission(client: PreflightClient, origin: Origin) -> Settings:
    autopilot, lists, flight = client.readings.autopilot, client.connection.lists, client.flight
    assert autopilot
    wanted: dict[Kind, Sequence[Item]] = {kind: [] for kind in filter(lists.is_foreign, Kind)}
    wanted[Kind.FENCE] = geofence_for(flight.airspace, origin).items
    parameters = wanted_values(autopilot, flight, client.reader.values)
    return Settings(client.connection.system_id, autopilot.name, parameters, wanted)


class ConfigurationChange:
    def __init__(self, client: PreflightClient, wanted: Settings) -> None:
        self._client, self._lists, self._wanted = client, client.connection.lists, wanted
        self._unwritten = [kind for kind, items in wanted.lists.items() if not self._holds(kind, items)]
        values = client.reader.values
        # All lists are saved, since a bridge will write over an empty one too.
        self.before = wanted._replace(
            parameters={name: values[name] for name in self._unset()},
            lists={kind: self._lists.items[kind] if self._lists.content(kind) else [] for kind in Kind},
        )

    @property
    def pending(self) -> list[str]:
        refusals = self._lists.refusals
        lists = (f"{kind.label} ({refusals[kind]})" if kind in refusals else kind.label for kind in self._unwritten)
        return [*lists, *self._unset()]

    def lines(self) -> Iterator[str]:
        for name, value in self.before.parameters.items():
            yield f"{name} {value:g} -> {self._wanted.parameters[name]:g}"
        for kind in self._unwritten:
            yield f"{kind.label}: {len(self._lists.content(kind))} item(s) -> {len(self._wanted.lists[kind])}"

    def write(self) -> bool:
        """Goes on writing, and returns whether there is more to wait for. The lists come before what turns them on."""
        if not self._unwritten:
            for name in self._unset()[:_MOST_SET_AT_ONCE]:
                self._client.connection.set_parameter(name, self._wanted.parameters[name])
        elif (kind := self._unwritten[0]) in self._lists.refusals:
            return False
        elif not self._lists.is_busy:
            self._lists.write(kind, [Write(self._wanted.lists[kind])], lambda: self._unwritten.remove(kind))
        return bool(self.pending)

    def _unset(self) -> list[str]:
        values, wanted = self._client.reader.values, self._wanted.parameters
        return [
            name for name in wanted if name in values and not math.isclose(values[name], wanted[name], rel_tol=1e-6)
        ]

    def _holds(self, kind: Kind, items: Sequence[Item]) -> bool:
        stored = self._lists.content(kind)
        return are_same(kind, stored, items[len(self._lists.items[kind]) - len(stored) :])
