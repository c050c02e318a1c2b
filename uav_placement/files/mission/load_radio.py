"""The radios of a mission, its vehicles and its towers, with what follows from its other sections and its files."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from uav_placement.files.mission.keys import MissionFile, beside
from uav_placement.files.signal.calibration_file import FittedFor, read_calibration
from uav_placement.files.text import note
from uav_placement.fleet.fleet_settings import FleetSettings
from uav_placement.fleet.tethers import tether_of
from uav_placement.model.cells import Kind, Tower
from uav_placement.model.errors import InputError
from uav_placement.model.radio import Radio
from uav_placement.model.radio.link_budget import refuse_contradictions
from uav_placement.model.radio.own_radio import has_own_data_sheet, own_radio
from uav_placement.model.radio.propagation import RadioMap
from uav_placement.model.site.airspace import Airspace
from uav_placement.model.site.ground import Ground
from uav_placement.model.site.origin import Origin

_KEY = "radio.calibration"
_SAME_BAND = 1.15  # as a ratio of frequencies
_FITTED = ("extra_loss_db", "extra_loss_per_decade_db", "environment", "path_loss_exponent")
_READS_CALIBRATION = ContextVar("reads_calibration", default=True)


class MissionRadio(NamedTuple):
    radio: Radio
    radio_map: RadioMap | None = None
    paths: tuple[Path, ...] = ()
    of_vehicles: tuple[Radio, ...] = ()  # for each that the fleet lists
    of_towers: tuple[Radio, ...] = ()

    def kinds(self, airspace: Airspace, fleet: FleetSettings) -> tuple[Kind, ...]:
        if not fleet.tethered and set(self.of_vehicles) <= {self.radio}:
            return ()
        kinds: dict[Radio | str, Kind] = {}
        for vehicle, radio in zip(fleet.roster, self.of_vehicles, strict=True):
            if vehicle.tether_m:
                kinds[vehicle.name] = Kind(radio, (vehicle.name,), tether_of(vehicle, airspace, fleet))
            else:
                kinds[radio] = Kind(radio, (*kinds.get(radio, Kind(radio, ())).names, vehicle.name))
        return tuple(kinds.values())

    def towers(self, written: MissionFile, ground: Ground) -> tuple[Tower, ...]:
        return tuple(
            Tower(name, (*tower.at, ground.surface_at(tower.at) + tower.height_m), radio)
            for name, tower, radio in zip(_tower_names(written), written.towers, self.of_towers, strict=True)
        )


@contextmanager
def without_calibration() -> Iterator[None]:
    """For making a mission's calibration, which may not be there yet."""
    token = _READS_CALIBRATION.set(False)
    try:
        yield
    finally:
        _READS_CALIBRATION.reset(token)


def read_radio(path: Path, written: MissionFile, origin: Origin | None) -> MissionRadio:
    if (table := written.radio.table) and table.is_blank:
        alike = (written.radio,)
        return MissionRadio(written.radio, None, (), alike * len(written.fleet.vehicles), alike * len(written.towers))
    if table and table.doubt:
        note(path, table.doubt)
    found = MissionRadio(stated := _among_buildings(path, written))
    if budget := written.radio.model.budget:
        refuse_contradictions(written.radio, budget)
    if objection := _capacity_objection(written.radio):
        raise InputError(objection, key="radio.capacity_mbps")
    if written.radio.calibration and _READS_CALIBRATION.get():
        found = _calibrated(beside(path, written.radio.calibration), found.radio, written, origin)
    if budget and (found.paths or _has_data_sheet(written.radio)):
        note(path, found.radio.budget_summary())
    own = _OwnRadios(stated, found.radio)
    vehicles = zip(written.fleet.roster, written.fleet.vehicles, strict=False)
    # A tower's antenna does not point down, as a UAV's beam does.
    level: dict[str, Any] = {"beamwidth_deg": None} if stated.beamwidth_deg else {}
    towers = enumerate(zip(_tower_names(written), written.towers, strict=True))
    found = found._replace(
        of_vehicles=tuple(own.of(each.name, given.radio, f"fleet.vehicles[{each.index}]") for each, given in vehicles),
        of_towers=tuple(own.of(name, level | (each.radio or {}), f"towers[{index}]") for index, (name, each) in towers),
    )
    for text, names in own.notes.items():
        note(path, f"{', '.join(names)}: {text}")
    return found


class _OwnRadios:
    def __init__(self, stated: Radio, calibrated: Radio) -> None:
        self._stated, self._calibrated = stated, calibrated
        self.notes: dict[str, list[str]] = {}  # each with the names of those that it is about

    def of(self, name: str, own: Mapping[str, Any] | None, key: str) -> Radio:
        if not own:
            return self._calibrated
        radio, notes = own_radio(self._stated, own, key := f"{key}.radio"), []
        if (budget := radio.model.budget) and has_own_data_sheet(own):
            stated = radio if "max_path_loss_db" in own else replace(radio, max_path_loss_db=None)
            refuse_contradictions(stated, stated.model.budget or budget, key)
        if objection := _capacity_objection(radio):
            if "preset" in own:
                raise InputError(objection, key=f"{key}.capacity_mbps")
            notes.append(f"its capacity is more than the band of the preset {radio.preset} carries; give its own band")
        if self._calibrated is not self._stated:
            if _is_same_band(radio.model.frequency_hz, self._stated.model.frequency_hz):
                fitted = {each: getattr(self._calibrated, each) for each in _FITTED if each not in own}
                radio = replace(radio, **fitted)
            else:
                notes.append("the calibration's extra loss is left out, since it was fitted in another band")
            radio = replace(radio, scatter_db=self._calibrated.scatter_db)
        if radio.budget_summary() != self._calibrated.budget_summary() and _has_data_sheet(radio):
            notes.append(radio.budget_summary())
        for text in notes:
            self.notes.setdefault(text, []).append(name)
        return radio


def _tower_names(written: MissionFile) -> list[str]:
    """A record says by name who served each user, so no vehicle or other tower may have the same."""
    names, taken = [], {vehicle.name for vehicle in written.fleet.roster} if written.towers else set()
    for index, tower in enumerate(written.towers):
        if (name := tower.name or f"tower{index + 1}") in taken:
            raise InputError(f"a vehicle or another tower is named {name!r} too; rename one", key=f"towers[{index}]")
        names.append(name)
        taken.add(name)
    return names


def _capacity_objection(radio: Radio) -> str:
    if radio.preset and radio.capacity_mbps and radio.capacity_mbps > 1.05 * (best := radio.model.best_rate_mbps(1.0)):
        return (
            f"it is {radio.capacity_mbps:g} Mbit/s, but the preset {radio.preset} carries at most {best:.3g}. "
            "Which is right? Lower 'capacity_mbps', or give your radio's 'bandwidth_hz' and 'max_bits_per_hz'"
        )
    return ""


def _is_same_band(one_hz: float, other_hz: float) -> bool:
    return 1 / _SAME_BAND < one_hz / other_hz < _SAME_BAND


def _has_data_sheet(radio: Radio) -> bool:
    """Whether it gives values that its user expects to decide the reach."""
    if radio.has_downlink or radio.uav_sensitivity_dbm is not None:
        return True
    stated = (radio.tx_power_dbm, radio.sensitivity_dbm, radio.antenna_gain_db)
    return radio.model.needs_sensitivity and radio.max_path_loss_db is None and stated != (None, None, None)


def _calibrated(path: Path, radio: Radio, written: MissionFile, origin: Origin | None) -> MissionRadio:
    if not path.exists():
        raise InputError(f"{path} does not exist; `uav-placement calibrate` writes it", key=_KEY)
    stored, link = read_calibration(path), radio.model
    fitted, basis = stored.radio, stored.fitted_for
    if not link.budget or link.has_environment != bool(fitted.environment):
        raise InputError(f"{path} was fitted for another link than {radio.link}; calibrate with this mission", key=_KEY)
    if basis.plug_in_loss != (radio.table.loss_digest if radio.table else ""):
        raise InputError(f"{path} was fitted for another path loss than {radio.link} has now; calibrate again", _KEY)
    _check_basis(path, basis, radio, written)
    if radio.extra_loss_db or radio.extra_loss_per_decade_db:
        note(path, "its extra loss takes the place of the mission's own")
    radio = replace(
        radio,
        extra_loss_db=fitted.extra_loss_db,
        extra_loss_per_decade_db=fitted.extra_loss_per_decade_db,
        environment=fitted.environment or radio.environment,
        path_loss_exponent=fitted.path_loss_exponent or radio.path_loss_exponent,
        scatter_db=fitted.scatter_db if radio.scatter_db is None and link.can_scatter else radio.scatter_db,
    )
    if radio.deviation_db < fitted.scatter_db - 0.5 and link.can_scatter:
        note(
            path, f"it found a scatter of {fitted.scatter_db:.1f} dB, but the mission's smaller radio.scatter_db holds"
        )
    if stored.map and not origin:
        note(path, "its map is left out, since the mission has no 'origin' to place it by")
    return MissionRadio(radio, stored.map.in_map(origin, basis.terrain) if stored.map and origin else None, (path,))


def _check_basis(path: Path, basis: FittedFor, radio: Radio, written: MissionFile) -> None:
    link, has_terrain = radio.model, written.terrain not in (None, "flat")
    for differs, what in (
        (not _is_same_band(link.frequency_hz, basis.frequency_hz), f"at {basis.frequency_hz / 1e6:g} MHz"),
        (has_terrain != basis.terrain, f"{'with' if basis.terrain else 'without'} a map of the terrain"),
        (
            bool(written.buildings) != basis.buildings,
            f"{'with' if basis.buildings else 'without'} buildings in its area",
        ),
    ):
        if differs:
            raise InputError(f"{path} was fitted {what}, unlike this mission; calibrate with this mission", key=_KEY)
    if abs(change_db := link.lossless_dbm - basis.power_and_gains_dbm) > 0.1:
        note(
            path,
            f"the mission's power and gains have changed by {change_db:+.1f} dB since this was fitted. That is right "
            "if the radio has changed. If you only corrected the mission, calibrate again",
        )


def _among_buildings(path: Path, written: MissionFile) -> Radio:
    """Buildings count once: as walls, or as an environment's mean loss."""
    radio = written.radio
    if written.buildings is None or not radio.model.has_environment:
        return radio
    if radio.environment is None:
        return replace(radio, environment="free_space")
    if radio.surroundings.eta_nlos_db > 0:
        note(
            path,
            "radio.environment already holds the mean loss of buildings, so with 'buildings' they count twice; "
            "leave it out or write free_space, unless it stands for trees or walls that the file lacks",
        )
    return radio
