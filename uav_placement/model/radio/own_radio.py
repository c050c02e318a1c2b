"""A vehicle's or a tower's own `radio` values, over the mission's."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from uav_placement.model.errors import InputError
from uav_placement.model.radio import Radio
from uav_placement.model.radio.link_budget import Budget
from uav_placement.model.radio.radio_settings import PRESETS
from uav_placement.model.schema import build

# These say who counts as covered, or how the site behaves, so one value must hold for all cells.
_SHARED = (
    "link",
    "scatter_db",
    "margin_db",
    "margin_m",
    "position_error_m",
    "calibration",
    "measured_from",
    "share_band",
    "max_ber",
    "modulation_order",
    "min_coverage_probability",
    "shadowing",
    "table",
)
_WITHOUT_A_LEVEL = ("radius_m", "capacity_mbps", "frequency_hz", "extra_loss_db", "extra_loss_per_decade_db")
_LEVELS = ("tx_power_dbm", "sensitivity_dbm", "user_tx_power_dbm", "uav_sensitivity_dbm")
_GAINS = ("antenna_gain_db", "cable_loss_db", "user_antenna_gain_db", "user_loss_db")


def own_radio(mission: Radio, own: Mapping[str, Any], key: str) -> Radio:
    """What is said of the one cell outranks whatever the mission says of the same thing in other words."""
    values = asdict(mission)
    for name in own:
        _refuse_if_not_its_own(mission, values, name, own[name], f"{key}.{name}")
    if (preset := own.get("preset")) in tuple(PRESETS):
        values |= {"max_path_loss_db": None, "noise_dbm": None} | _data_sheet(mission, preset, "link" in own, key)
    elif own.get("max_path_loss_db") and mission.is_from_data_sheet and mission.beamwidth_deg is None:
        values["antenna_gain_db"] = mission.antenna_gain_db or 0.0  # not the papers' antenna
    if isinstance(own.get("options"), Mapping):
        own = {**own, "options": mission.options | dict(own["options"])}
    radio = build(Radio, values | {name: value for name, value in own.items() if name not in _SHARED}, key)
    changed = [name for name in (*_LEVELS, *_GAINS) if name in own]
    if changed and radio.max_path_loss_db and radio.model.needs_sensitivity and "max_path_loss_db" not in own:
        return replace(radio, max_path_loss_db=_budget_after(mission, radio, changed, key))
    return radio


def has_own_data_sheet(own: Mapping[str, Any]) -> bool:
    return any(own.get(name) is not None for name in ("preset", *_LEVELS))


def _refuse_if_not_its_own(mission: Radio, values: Mapping[str, Any], name: str, value: Any, key: str) -> None:
    link = mission.model
    if name in _SHARED:
        if value != (mission.deviation_db if name == "scatter_db" else values[name]):
            raise InputError("it is the same for all vehicles and towers; give it in the mission's own 'radio'", key)
    elif name in values and link.budget is None and name not in _WITHOUT_A_LEVEL:
        raise InputError(f"the {mission.link} link knows no signal level; give its reach as 'radius_m'", key)
    elif name == "max_path_loss_db" and value and not link.needs_sensitivity:
        raise InputError(f"the {mission.link} link does not use it; give 'tx_power_dbm' or 'sensitivity_dbm'", key)


def _data_sheet(mission: Radio, preset: str, states_link: bool, key: str) -> dict[str, Any]:
    sheet = dict(PRESETS[preset])
    suits = sheet.pop("link", None) == mission.link if "wifi" in (preset, mission.link) else True
    if not (suits or states_link):
        raise InputError(
            f"all vehicles and towers share the mission's link, {mission.link}, and the preset {preset} is made for "
            f"another. To use its data sheet on that link, add `link: {mission.link}` here",
            f"{key}.preset",
        )
    return sheet


def _budget_after(mission: Radio, radio: Radio, changed: list[str], key: str) -> float | None:
    """The mission's `max_path_loss_db` moves by what the changes gain, or yields to a whole data sheet."""
    unknown = [name for name in changed if getattr(mission, name) is None]
    if {"tx_power_dbm", "sensitivity_dbm"} <= set(changed) or (unknown and radio.has_downlink):
        return None
    if unknown:
        raise InputError(
            f"the mission's radio reaches {mission.max_path_loss_db:g} dB, but does not say with what "
            f"'{unknown[0]}'. How far does this one reach? Give its own 'max_path_loss_db', or both 'tx_power_dbm' "
            "and 'sensitivity_dbm'",
            f"{key}.{unknown[0]}",
        )
    assert mission.max_path_loss_db and mission.model.budget and radio.model.budget
    return round(mission.max_path_loss_db + _closed_db(radio.model.budget) - _closed_db(mission.model.budget), 9)


def _closed_db(budget: Budget) -> float:
    return min(budget.downlink_db, budget.uplink_db or budget.downlink_db)
