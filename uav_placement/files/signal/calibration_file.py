"""calibration.json. Positions are in degrees, so that it suits any mission with the same radio."""

from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from uav_placement.files.atomic import write_json
from uav_placement.files.text import read_versioned_json
from uav_placement.model.errors import InputError
from uav_placement.model.radio.air_to_ground import Environment
from uav_placement.model.radio.calibration.kriging import ResidualMap
from uav_placement.model.schema import build, setting
from uav_placement.model.site.origin import Origin

if TYPE_CHECKING:
    from uav_placement.model.radio.calibration.fit import Calibration
    from uav_placement.model.site.ground import Ground


@dataclass(frozen=True)
class Fitted:
    """Keys of the mission's `radio`."""

    extra_loss_db: float = setting(at_least=-150, at_most=150)
    extra_loss_per_decade_db: float = setting(at_least=-10, at_most=60)
    scatter_db: float = setting(above=0, at_most=30)
    environment: Environment | None = None  # a link has this or the exponent
    path_loss_exponent: float | None = setting(None, at_least=1, at_most=8)


@dataclass(frozen=True)
class FittedFor:
    """What the extra loss counts from."""

    terrain: bool
    buildings: bool
    power_and_gains_dbm: float
    frequency_hz: float = setting(above=0)
    plug_in_loss: str = ""  # a digest of the path loss, if that was a plug-in's


@dataclass(frozen=True)
class StoredMap:
    range_m: float = setting(at_least=1, at_most=1e5)
    known_share: float = setting(at_least=0, at_most=0.99)
    sites: tuple[tuple[float, float, float], ...] = setting(at_least=-1e3, at_most=1e5)  # lat, lon, height
    cells: tuple[tuple[int, float, float, float], ...] = setting(at_least=-1e3, at_most=1e3)  # site, lat, lon, weight

    def __post_init__(self) -> None:
        if not self.cells or any(not 0 <= cell[0] < len(self.sites) for cell in self.cells):
            raise InputError("it needs 'cells', each of which names one of its 'sites'")

    def in_map(self, origin: Origin, has_terrain: bool) -> ResidualMap:
        sites, cells = np.array(self.sites), np.array(self.cells)
        sites = np.column_stack([*origin.to_map(*sites.T[:2]), sites[:, 2] - origin.ground_amsl * has_terrain])
        xy = np.column_stack(origin.to_map(*cells.T[1:3]))
        return ResidualMap(sites, cells[:, 0].astype(np.intp), xy, cells[:, 3], self.range_m, self.known_share)


@dataclass(frozen=True)
class CalibrationFile:
    format: Literal[1]
    radio: Fitted
    fitted_for: FittedFor
    report: dict[str, Any] = field(default_factory=dict)  # for people; nothing reads it
    map: StoredMap | None = None


def read_calibration(path: Path) -> CalibrationFile:
    document = read_versioned_json(path)
    try:
        return build(CalibrationFile, document)
    except InputError as error:
        raise InputError(f"{path}: not as `uav-placement calibrate` writes it: {error}") from None


def write_calibration(
    path: Path, calibration: "Calibration", report: dict[str, Any], ground: "Ground", origin: Origin
) -> None:
    model, has_terrain = calibration.model, bool(ground.map_cell_m)
    radio, stored = model.trend.radio, None
    has_environment = radio.model.has_environment
    if residual := model.residual:
        heights_m = residual.sites[:, 2] + origin.ground_amsl * has_terrain
        sites = np.column_stack([*origin.to_lat_lon(*residual.sites.T[:2]), heights_m]).round(6)
        cells = np.column_stack([*origin.to_lat_lon(*residual.cell_xy.T), residual.cell_weights_db]).round(6)
        stored = StoredMap(
            round(residual.range_m, 1),
            round(residual.known_share, 3),
            tuple(map(tuple, sites.tolist())),
            tuple((site, *cell) for site, cell in zip(residual.cell_sites.tolist(), cells.tolist(), strict=True)),
        )
    fitted = Fitted(
        radio.extra_loss_db,
        radio.extra_loss_per_decade_db,
        round(model.scatter_db, 2),
        radio.surroundings if has_environment else None,
        None if has_environment else radio.path_loss_exponent,
    )
    link, digest = radio.model, radio.table.loss_digest if radio.table else ""
    basis = FittedFor(has_terrain, bool(ground.buildings), round(link.lossless_dbm, 2), link.frequency_hz, digest)
    write_json(path, asdict(CalibrationFile(1, fitted, basis, report, stored)))
