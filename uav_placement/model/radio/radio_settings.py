"""The keys of the mission's `radio` section, and the terms of the link budget that follow from them."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from uav_placement.model.arrays import Floats
from uav_placement.model.radio.air_to_ground import ENVIRONMENTS, FREE_SPACE, Environment, ExtraLoss, Shadowing
from uav_placement.model.radio.link_table import LinkTable
from uav_placement.model.schema import setting

_THERMAL_NOISE_DBM_PER_HZ = -174.0  # at 290 K
UNSTATED: Any = object()  # the default of a key that a preset may fill, since `null` is a statement too

# docs/reference/models.md gives the sources.
PRESETS: dict[str, dict[str, Any]] = {
    "lte_small_cell": {
        "frequency_hz": 1842.5e6,
        "bandwidth_hz": 10e6,
        "max_bits_per_hz": 3.7,
        "tx_power_dbm": 24.0,
        "sensitivity_dbm": -94.0,
        "user_tx_power_dbm": 23.0,
        "uav_sensitivity_dbm": -92.0,
    },
    "wifi": {
        "link": "wifi",
        "frequency_hz": 2412e6,
        "bandwidth_hz": 20e6,
        "max_bits_per_hz": 2.7,
        "tx_power_dbm": 20.0,
        "sensitivity_dbm": -82.0,
        "user_tx_power_dbm": 16.0,
        "uav_sensitivity_dbm": -82.0,
    },
    "lora": {
        "frequency_hz": 869.525e6,
        "bandwidth_hz": 250e3,
        "max_bits_per_hz": 1070 / 250e3,
        "tx_power_dbm": 22.0,
        "sensitivity_dbm": -131.0,
        "user_tx_power_dbm": 22.0,
        "uav_sensitivity_dbm": -131.0,
    },
}
_WITHOUT_A_PRESET = dict.fromkeys(PRESETS["wifi"]) | {
    "link": "path_loss",
    "max_bits_per_hz": 7.4,  # 256-QAM at the highest code rate of 5G NR
}


@dataclass(frozen=True)
class Band:
    width_hz: float = 10e6
    max_bits_per_hz: float | None = None

    def rate_mbps(self, signal_to_noise: ArrayLike) -> Floats:
        """Shannon's rate, up to the radio's best."""
        bits_per_hz = np.minimum(np.log2(np.add(signal_to_noise, 1)), self.max_bits_per_hz or np.inf)
        return np.asarray(self.width_hz / 1e6 * bits_per_hz)


@dataclass(frozen=True)
class MeasuredFrom:
    """Where a radio was while its signal was logged, for a log that does not say."""

    height_m: float = setting(at_least=0, at_most=30_000)
    lat: float | None = setting(None, at_least=-90, at_most=90)
    lon: float | None = setting(None, at_least=-180, at_most=180)
    id: Any = None  # as the log has it: a PCI, a BSSID or a node's number


@dataclass(frozen=True)
class RadioSettings:
    """docs/reference/models.md explains the keys. None takes a default that depends on the link."""

    link: str
    preset: str | None = setting(None, choices=PRESETS.keys)
    environment: Literal["free_space", "suburban", "urban", "dense_urban", "high_rise"] | Environment | None = None
    frequency_hz: float | None = setting(UNSTATED, at_least=1e6, at_most=1e12)
    max_path_loss_db: float | None = setting(None, above=0, at_most=200)
    radius_m: float | None = setting(None, above=0)
    capacity_mbps: float | None = setting(None, above=0)
    scatter_db: float | None = setting(None, at_least=0, at_most=30)
    margin_db: float = setting(0.0, at_least=0, at_most=100)
    margin_m: float = setting(0.0, at_least=0)
    position_error_m: float | None = setting(None, at_least=0, at_most=1000)
    tx_power_dbm: float | None = setting(UNSTATED, at_least=-50, at_most=100)
    antenna_gain_db: float | None = setting(None, at_least=-50, at_most=60)
    cable_loss_db: float = setting(0.0, at_least=0, at_most=100)
    uav_sensitivity_dbm: float | None = setting(UNSTATED, at_least=-200, at_most=0)
    user_tx_power_dbm: float | None = setting(UNSTATED, at_least=-50, at_most=100)
    user_antenna_gain_db: float = setting(0.0, at_least=-50, at_most=60)
    user_loss_db: float = setting(0.0, at_least=0, at_most=100)
    noise_dbm: float | None = setting(None, at_least=-200, at_most=0)
    noise_figure_db: float = setting(7.0, at_least=0, at_most=50)
    sensitivity_dbm: float | None = setting(UNSTATED, at_least=-200, at_most=0)
    bandwidth_hz: float | None = setting(UNSTATED, at_least=1e3)
    max_bits_per_hz: float | None = setting(UNSTATED, above=0)
    share_band: bool = True
    max_ber: float = setting(1e-6, above=0)
    modulation_order: int = setting(2, at_least=2, at_most=1024)
    beamwidth_deg: float | None = setting(None, at_least=1, at_most=180)
    side_lobe_db: float = setting(-20.0, at_least=-100, at_most=0)
    shadowing: Shadowing = Shadowing()
    min_coverage_probability: float | None = setting(None, above=0, at_most=1)
    path_loss_exponent: float = setting(2.2, at_least=1, at_most=8)
    extra_loss_db: float = setting(0.0, at_least=-150, at_most=150)
    extra_loss_per_decade_db: float = setting(0.0, at_least=-10, at_most=60)
    calibration: str | None = None  # a file's name; loading the mission puts its values into the other keys
    measured_from: MeasuredFrom | tuple[MeasuredFrom, ...] | None = None
    options: dict[str, Any] = field(default_factory=dict, hash=False, metadata={"of": "a plug-in's link"})
    table: LinkTable | None = None  # of a plug-in's link; it is filled in, and a record keeps it

    def __post_init__(self) -> None:
        for key, value in (_WITHOUT_A_PRESET | (PRESETS[self.preset] if self.preset else {})).items():
            if getattr(self, key) is UNSTATED:
                object.__setattr__(self, key, value)

    @property
    def surroundings(self) -> Environment:
        if isinstance(self.environment, Environment):
            return self.environment
        return FREE_SPACE if self.environment == "free_space" else ENVIRONMENTS[self.environment or "urban"]

    @property
    def band(self) -> Band:
        return Band(self.bandwidth_hz or Band.width_hz, self.max_bits_per_hz)

    @property
    def extra_loss(self) -> ExtraLoss:
        return ExtraLoss(self.extra_loss_db, self.extra_loss_per_decade_db)

    @property
    def has_downlink(self) -> bool:
        return self.tx_power_dbm is not None and self.sensitivity_dbm is not None

    @property
    def is_from_data_sheet(self) -> bool:
        return self.has_downlink and self.max_path_loss_db is None

    @property
    def noise_floor_dbm(self) -> float:
        thermal_dbm = _THERMAL_NOISE_DBM_PER_HZ + 10 * math.log10(self.band.width_hz)
        return thermal_dbm + self.noise_figure_db if self.noise_dbm is None else self.noise_dbm

    def carrier_hz(self, usual_hz: float = 2e9) -> float:
        return self.frequency_hz or usual_hz

    def gains_db(self, usual_gain_db: float = 4.53) -> float:
        """Both antennas' gains less both ends' losses, which count alike in each direction."""
        if self.beamwidth_deg:
            usual_gain_db = 10 * math.log10(29000 / self.beamwidth_deg**2)
        elif self.is_from_data_sheet or self.preset or self.user_tx_power_dbm is not None:
            usual_gain_db = 0.0  # a real radio is not credited with the papers' antenna
        gain_db = usual_gain_db if self.antenna_gain_db is None else self.antenna_gain_db
        return gain_db - self.cable_loss_db + self.user_antenna_gain_db - self.user_loss_db

    def lossless_dbm(self, usual_power_dbm: float = 30.0, usual_gain_db: float = 4.53) -> float:
        """What the user's device would receive in the main lobe if the path lost nothing."""
        return (usual_power_dbm if self.tx_power_dbm is None else self.tx_power_dbm) + self.gains_db(usual_gain_db)
